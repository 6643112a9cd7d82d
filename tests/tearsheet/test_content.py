"""What a run's report says, against figures worked out here from the daily rows."""

import dataclasses

import numpy as np
import pytest

import backtest as bt
from backtest.tearsheet.findings import only
from tests.tearsheet.helpers import blocks, first_page, renamed, table

BOND = "SIM01-CB"


class Scaled(bt.Strategy):
    """The model's delta times `scale`."""

    name = "scaled"
    scale: float = 1.0

    def hedge(self, view):
        return {"stock": -self.scale * view.delta_shares}


@pytest.fixture(scope="module")
def sheet(result):
    return bt.report(result, BOND)


@pytest.fixture(scope="module")
def rows(result):
    """One bond's daily rows by strategy, with P&L as a fraction of capital."""
    own = only(result, BOND)
    daily = own.daily.assign(gain=own.daily["pnl"] / own.positions["capital"][0])
    return {name: frame.set_index("date") for name, frame in daily.groupby("strategy")}


@pytest.fixture(scope="module")
def best(result):
    return result.summary.query("position == @BOND").set_index("strategy").variance_ratio.idxmin()


def lines(sheet, name):
    return {line.get_label(): line.get_ydata() for line in sheet.figure(name).axes[0].lines}


def test_the_first_page_names_the_winner_its_gain_cost_and_limits(result, sheet, best):
    own = result.summary.set_index(["position", "strategy"]).loc[BOND, best]
    words = first_page(sheet.document)
    assert words.startswith(f"{best} left the least variance")
    assert f"{1 - own.variance_ratio:.0%} less than bs-delta" in words
    assert "is distinguishable from noise" in words
    assert f"cost {own.annual_cost:.2%} of capital a year" in words
    assert "simulated" in words
    assert "Quotes were stale" in words


def test_a_strategy_on_fewer_bonds_is_not_ranked_but_compared_on_those_bonds(result):
    assert result.medians().variance_ratio.idxmin() == "delta-cds"
    words = first_page(bt.report(result).document)
    assert "The run holds 1 default" in words
    assert words.startswith("credit-delta-level left the least variance on the median bond")
    ratios = result.summary.pivot(index="position", columns="strategy", values="variance_ratio")
    paired = (ratios["delta-cds"] / ratios["credit-delta-level"]).median()
    assert (
        f"only 3 bonds; there, its variance over that of credit-delta-level was {paired:.3f}"
        in words
    )


def test_a_gain_within_the_noise_and_a_clear_loss_are_called_so(market):
    class Nudged(bt.Strategy):
        """Differs from the model's delta by a hair, one way on odd days and the other on even."""

        sign: int = 1

        def hedge(self, view):
            return {"stock": -view.delta_shares * (1 + self.sign * 1e-3 * (-1) ** view.date.day)}

    strategies = [Nudged(), Nudged(sign=-1), Scaled(scale=-1.0)]
    result = bt.run(market, strategies, product=bt.Convertibles(bonds=(BOND,)))
    words = first_page(bt.report(result).document)
    assert "which may be chance" in words
    assert "is not distinguishable from noise" in words
    assert "scaled:scale=-1.0 did clearly worse than bs-delta" in words


def test_when_every_hedge_adds_risk_it_says_so(result):
    swapped = renamed(only(result, BOND), {"unhedged": "delta-cds", "delta-cds": "unhedged"})
    summary = swapped.summary.set_index("strategy")
    summary["variance_vs_unhedged"] /= summary.at["unhedged", "variance_vs_unhedged"]
    words = first_page(
        bt.report(dataclasses.replace(swapped, summary=summary.reset_index())).document
    )
    assert words.startswith("No hedge lowered the variance")


def test_charts_show_the_run_s_own_series(result, sheet, rows, best):
    total = rows[best].gain.cumsum()
    drawn = lines(sheet, "cumulative_return")
    assert drawn[best] == pytest.approx(total.to_numpy())
    assert drawn["high-water mark"] == pytest.approx(total.cummax().clip(lower=0).to_numpy())
    summary = only(result, BOND).summary.set_index("strategy")
    for name, line in lines(sheet, "drawdown").items():
        assert line.min() == pytest.approx(summary.max_drawdown[name])
    delta = only(result, BOND).risks["delta"].to_numpy()
    assert lines(sheet, "hedge_ratio")["bs-delta"] == pytest.approx(delta, abs=0.02)
    assert np.nanmedian(lines(sheet, "rolling_f")[best]) == pytest.approx(
        summary.variance_ratio[best], rel=0.3
    )


def test_the_fitted_line_finds_the_simulated_p():
    market = bt.simulate_market(issuers=1, years=1, p=1.5, spread_noise=0, events=False)
    five_years = market["cds"].query("tenor == 5")
    flat_curves = bt.Market(
        **{name: market[name] for name in ("stocks", "bonds", "rates")}, cds=five_years
    )
    sheet = bt.report(bt.run(flat_curves, "bs-delta"))
    assert "fitted: p = 1.50, R² = 1.00" in lines(sheet, "spread_against_stock")
    assert sheet.document.labels == ["model-marked"]
    assert "The bond is model-marked" in first_page(sheet.document)


def test_explained_parts_and_sources_add_up(sheet, rows, best):
    *parts, whole = [bar.get_width() for bar in sheet.figure("pnl_explained").axes[0].patches]
    own = rows[best]
    assert len(parts) == 7
    assert sum(parts) == pytest.approx(whole)
    assert whole == pytest.approx(own.pnl_position.sum() * own.gain.sum() / own.pnl.sum())
    for name, *cells, money in table(sheet.document, "P&L by source").rows:
        *parts, total = (float(cell.rstrip("%")) for cell in cells)
        assert sum(parts) == pytest.approx(total, abs=0.04)
        assert money == f"{rows[name].pnl.sum():,.0f}"


def test_monthly_and_worst_day_tables(sheet, rows, best):
    gain = rows[best].gain
    months = [float(cell) for cell in table(sheet.document, "Monthly").rows[0][1:13]]
    assert months == pytest.approx(list(100 * gain.groupby(gain.index.month).sum()), abs=0.05)
    moves = gain.cumsum()[rows[best].fresh].diff()
    date, _, loss, *_ = table(sheet.document, "Worst days").rows[0]
    assert (date, loss) == (f"{moves.idxmin():%Y-%m-%d}", f"{moves.min():.2%}")


def test_one_stress_grid_and_the_differences_give_every_strategy_s_figures(result, sheet):
    stress = only(result, BOND).tables["stress"].set_index("strategy")
    default = stress.query("scenario == 'default'").pnl
    corner = stress.query("stock_move == -0.3 and spread_move_bp == 1000").pnl
    (section,) = (part for part in sheet.document.sections if part.title == "Stress")
    _, grid, others = section.blocks
    assert f"{default['bs-delta']:+.1%} on a default" in grid.title
    assert grid.rows[-1][1] == f"{100 * corner['bs-delta']:z.1f}"
    assert {row[0] for row in others.rows} == set(result.strategies) - {"bs-delta"}
    for name, *_, both, jump in others.rows:
        assert float(both) == pytest.approx(100 * (corner[name] - corner["bs-delta"]), abs=0.05)
        assert float(jump) == pytest.approx(100 * (default[name] - default["bs-delta"]), abs=0.05)


def test_current_risks_are_what_the_hedges_of_the_last_day_offset(result, sheet, rows):
    def amount(cell):
        return float(cell.split()[0].replace(",", ""))

    risks = {row[0]: amount(row[3]) for row in table(sheet.document, "The bond, by").rows}
    held = {row[0]: row[1:] for row in table(sheet.document, "The hedges held").rows}
    assert risks["Delta"] == pytest.approx(-rows["bs-delta"].shares.iloc[-1], abs=0.5)
    assert (held["bs-delta"][1], amount(held["unhedged"][1])) == ("0", risks["Delta"])
    assert amount(held["delta-cds"][2]) == round(rows["delta-cds"].cds_notional.iloc[-1])
    # The delta-hedged bond gains half of gamma times the move squared, whichever way it goes.
    own = only(result, BOND)
    grid = own.tables["stress"].query("strategy == 'bs-delta' and spread_move_bp == 0")
    gain = grid[grid.stock_move.abs() == 0.1].pnl.mean() * own.positions.capital[0]
    assert gain == pytest.approx(risks["Gamma"] * 10 * 0.1 * own.risks.stock.iloc[-1] / 2, rel=0.1)
    assert risks["CR01"] == round(own.risks.cr01.iloc[-1] * 1e4)


def test_currencies_are_never_added(result):
    positions = result.positions.assign(currency=["USD", "JPY", "USD", "USD"])
    sheet = bt.report(dataclasses.replace(result, positions=positions))
    document = sheet.document
    alone = result.summary.query("position == 'SIM02-CB' and strategy == 'unhedged'").iloc[0]
    assert table(document, "The JPY book: 1 bond,") not in document.sections[0].blocks
    assert table(document, "The USD book: 3 bonds,") in document.sections[0].blocks
    assert "the USD bonds (the largest of 2 currencies' books)" in first_page(document)
    assert lines(sheet, "cumulative_return_JPY")["unhedged"][-1] == pytest.approx(
        alone.total_return
    )
    assert not any("USD" in name for name in table(document, "P&L by source").header)


def test_a_position_s_report_has_only_its_own_notes(result):
    def notes(position):
        return str(
            [vars(block).get("rows") for block in blocks(bt.report(result, position).document)]
        )

    assert "defaulted" in notes("SIM04-CB")
    assert "defaulted" not in notes(BOND)
    assert "SIM04" not in notes(BOND)


def test_every_axis_has_a_unit(result, sheet):
    universe = bt.report(result)
    figures = [sheet.figure(name) for name in sheet.charts]
    figures += [universe.figure(name) for name in universe.document.charts()]
    for figure in figures:
        assert "simulated data" in figure.get_supxlabel()
        for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis):
            dates_or_names = axis.have_units() or "Fixed" in type(axis.get_major_locator()).__name__
            assert axis.get_label_text() or dates_or_names


@pytest.mark.parametrize(
    ("end", "bonds", "words"),
    [
        ("2021-01-04", None, "No hedge can be ranked"),
        ("2021-01-05", (BOND,), "No hedge can be ranked"),
        ("2021-01-08", None, "too short to tell"),
    ],
)
def test_very_short_histories(market, tmp_path, pdf_pages, end, bonds, words):
    result = bt.run(market, "bs-delta", product=bt.Convertibles(end=end, bonds=bonds))
    pages = pdf_pages(bt.report(result).save(tmp_path)[1])
    assert words in pages[0]
    assert not {"nan", "nan%", "inf", "NaT"} & set(" ".join(pages).split())
