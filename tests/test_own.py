"""What users can bring: their data, pricer, product, sizes, and a strategy for one position."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import backtest as bt
from backtest import memory
from tests.convertible_backtest.markets import FREE, daily, run, tables, walk, weekdays

EXAMPLE = Path(__file__).parents[1] / "examples" / "covered_call.py"
DATES, CLOSE = weekdays(40), walk(100, 40)


@pytest.fixture(scope="module")
def market():
    return bt.simulate_market(5, issuers=3, years=1)


class Call:
    """Par and a European call, discounted at the spread."""

    def value(self, bonds):
        width = bonds["volatility"] * np.sqrt(bonds["years_left"])
        d1 = np.log(bonds["parity"] / 100) / width + width / 2
        floor = 100 * np.exp(-bonds["spread_bp"] / 1e4 * bonds["years_left"])
        return floor + bonds["parity"] * norm.cdf(d1) - 100 * norm.cdf(d1 - width)


def test_every_column_of_the_users_is_a_field_as_of_its_date():
    given = tables(DATES[:4], CLOSE[:4], CLOSE[:4] + 20, sector="Banks", rank=3)
    given["stocks"] = given["stocks"].assign(**{"my signal": [np.nan, 2, np.nan, 5], "rank": 7})
    given["bond_prices"] = given["bond_prices"].assign(
        rating=[None, "A", None, "B"], watch=[None, True, None, False], delta=0.25
    )
    seen = []

    class Reads(bt.Strategy):
        def hedge(self, view):
            seen.append((view["my signal"][0], view.rating[0], view.watch[0]))
            assert (view.sector[0], view.rank[0], view.stocks_rank[0]) == ("Banks", 3, 7)
            assert view.bond_prices_delta[0] == 0.25 != view.delta[0]
            assert {"rating", "my signal", "delta_shares", "history"} <= set(dir(view))
            assert list(view.history("rating")[:, 0]) == [rating for _, rating, _ in seen]
            return {}

    run(given, Reads)
    assert np.isnan(seen[0][0])
    assert seen == [(seen[0][0], "", False), (2, "A", True), (2, "A", True), (5, "B", False)]


def test_a_pricer_of_the_users_gives_the_risks_and_the_implied_spread():
    years = (pd.Timestamp("2028-01-03") - DATES).days.to_numpy() / 365
    inputs = {"parity": CLOSE, "volatility": 0.3, "years_left": years, "spread_bp": 400}
    given = tables(DATES, CLOSE, Call().value(pd.DataFrame(inputs)).to_numpy())
    given["stocks"] = given["stocks"].assign(volatility=0.3, dividend_yield=0.0)
    result = run(given, model=Call())
    width = 0.3 * np.sqrt(years)
    d1 = np.log(CLOSE / 100) / width + width / 2
    assert result.risks["spread_bp"].to_numpy() == pytest.approx(400, abs=0.01)
    assert result.risks["delta"].to_numpy() == pytest.approx(norm.cdf(d1), abs=1e-4)
    vega = CLOSE * norm.pdf(d1) * np.sqrt(years) / 100
    assert result.risks["vega"].to_numpy() == pytest.approx(vega, rel=1e-3)
    assert result.risks["cr01"].to_numpy() == pytest.approx(
        -years * np.exp(-0.04 * years) / 100, rel=1e-3
    )
    assert result.about["settings"]["product"]["model"] == "Call"
    assert "Stress" in bt.report(result)._repr_html_()
    swept = bt.sweep(
        bt.Market(**given), "bs-delta", {"model": [Call(), "afv"]}, costs=FREE, workers=1
    )
    assert swept.cells["variance_vs_unhedged"][0] == result.summary["variance_vs_unhedged"][1]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda bonds: {"price": 100, "dleta": 1}, "no usable 'dleta'"),
        (lambda bonds: bonds["parity"] * np.nan, "nan for B on 2023-01-02"),
        (lambda bonds: bonds["spot"], r"failed at .*test_own.py, line \d+: KeyError"),
    ],
)
def test_a_faulty_pricer_gets_one_clear_error(answer, message):
    model = type("Mine", (), {"value": staticmethod(answer)})()
    with pytest.raises(bt.InputError, match=message):
        run(tables(DATES, CLOSE, CLOSE + 20), model=model)


def test_ready_made_risks_are_used_and_their_gaps_are_counted():
    given = tables(DATES, CLOSE, CLOSE + 20)
    given["bond_prices"]["delta"] = np.where(np.arange(40) < 3, np.nan, 0.4)
    result = run(given, model="data")
    assert daily(result)["shares"].iloc[3:].to_numpy() == pytest.approx(-4000)
    assert {note.code: note.total for note in result.notes}["delta_from_model"] == 3
    given["bond_prices"]["delta"] = 40.0
    with pytest.raises(bt.InputError, match=r"0\.65 for 65%"):
        run(given, model="data")


def test_a_strategy_for_one_position_equals_the_one_for_all(market):
    class One(bt.SimpleStrategy):
        def hedge_one(self, bond):
            assert type(bond.delta) is float and bond.position.startswith(bond.ticker)
            self.days = getattr(self, "days", 0) + 1
            if bond.stock > bond.history("stock", 5).mean() and self.days > 3:
                return {"stock": -bond.delta_shares}
            return {}

    class All(bt.Strategy):
        def hedge(self, view):
            self.days = getattr(self, "days", 0) + (view.live & view.dated)
            rising = view.stock > view.history("stock", 5).mean(axis=0)
            return {"stock": np.where(rising & (self.days > 3), -view.delta_shares, 0)}

    result = bt.run(market, [One, All])
    one, every = (daily(result, name)["shares"] for name in ("one", "all"))
    assert 0.2 < (one != 0).mean() < 0.8
    assert list(one) == list(every)


def test_sizes_may_differ_by_bond_and_holdings_add_up(market, tmp_path):
    alike = bt.run(market, "delta-cds")
    bonds = market["bonds"].assign(mine=[2e6, -5e5, 1e6])
    sized = bt.Market(**market.tables() | {"bonds": bonds})
    result = bt.run(sized, "delta-cds", product=bt.Convertibles(face_amount="mine"))
    scale = result.daily["position"].map(bonds.set_index("bond")["mine"] / 1e6)
    for column in ("shares", "cds_notional", "pnl_position"):
        assert result.daily[column].to_numpy() == pytest.approx(
            alike.daily[column] * scale, abs=1e-5
        )

    bt.save_run(result, tmp_path, report=False)
    held = bt.load_run(tmp_path).holdings.query(
        "strategy == 'delta-cds' and position == 'SIM01-CB'"
    )
    units = held.pivot(index="date", columns="kind", values="quantity")
    rows = daily(result, "delta-cds").query("position == 'SIM01-CB'").loc[units.index]
    assert set(units["bond"]) == {2e6}
    assert list(units["stock"]) == list(rows["shares"])
    assert list(units["cds"]) == list(rows["cds_notional"])
    assert set(held["instrument"]) == {"SIM01-CB", "SIM01"}


def test_a_product_in_one_short_file_runs_and_gets_a_tearsheet_and_a_sweep(tmp_path):
    assert len(EXAMPLE.read_text().splitlines()) < 80
    example = runpy.run_path(str(EXAMPLE))
    dates = weekdays(45)
    close = np.where(dates < "2023-01-20", 100.0, 120.0) + np.arange(45) / 1e9
    market = bt.Market(stocks=pd.DataFrame({"date": dates, "ticker": "S", "close": close}))
    product = example["CoveredCall"](tickers=["S"])
    result = bt.run(market, product=product, costs=bt.Costs(bid_ask=False))
    # January's call, struck at 105, is sold for its Black-Scholes price and pays 15.
    width = 0.3 * np.sqrt(30 / 365)
    d1 = np.log(100 / 105) / width + width / 2
    premium = 100 * norm.cdf(d1) - 105 * norm.cdf(d1 - width)
    january = daily(result, "sell-calls").loc[:"2023-02-01"]
    assert january["pnl"].sum() == pytest.approx(1e4 * (5 + premium), abs=0.005)
    assert "model-marked hedge" in result.labels
    assert "Call hedge" in bt.report(result)._repr_html_()
    swept = bt.sweep(market, "sell-calls", {"moneyness": [1.0, 1.2]}, product=product, workers=1)
    assert swept.cells["variance_vs_unhedged"].is_monotonic_increasing


def test_a_job_that_cannot_fit_is_refused_before_any_pricing(market, monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 1000)
    with pytest.raises(bt.InputError, match=r"3 bonds with [\d,]+ bond-days need .* GB .*--bond"):
        bt.run(market, product=bt.Convertibles(model=type("Never", (), {"value": print})()))


def test_what_is_no_product_is_refused_with_the_remedy(market):
    with pytest.raises(bt.InputError, match=r"derived from bt\.Product"):
        bt.run(market, product=object())
