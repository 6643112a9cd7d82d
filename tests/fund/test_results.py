"""The figures, the folder, the tearsheet, and sweeps of a fund."""

import numpy as np
import pandas as pd
import pypdf
import pytest

import backtest as bt
from tests.fund.markets import DATES, FREE, assert_adds_up, fund, held, tables, walk, walks


@pytest.fixture(scope="module")
def market():
    return bt.simulate_market(issuers=6, years=1)


def test_the_figures_are_those_of_plain_pandas():
    index = walk(3000, 9)
    result = fund(tables(walks("A1", "B1"), {"INDEX": index}), benchmark="INDEX")
    own, nav = result.summary.set_index("strategy").loc["unhedged"], result.nav
    returns, theirs = nav.pct_change().iloc[1:], pd.Series(index, DATES).pct_change().iloc[1:]
    years = (DATES[-1] - DATES[0]).days / 365
    root = np.sqrt(69 / years)
    annual = (nav["unhedged"].iloc[-1] / 1e6) ** (1 / years) - 1
    excess = annual - ((index[-1] / index[0]) ** (1 / years) - 1)
    error = (returns["unhedged"] - theirs).std() * root
    wanted = {
        "annual_return": annual,
        "sharpe": annual / (returns["unhedged"].std() * root),
        "max_drawdown": (nav["unhedged"] / nav["unhedged"].cummax()).min() - 1,
        "variance_ratio": returns["unhedged"].var() / returns["bs-delta"].var(),
        "excess_return": excess,
        "beta": returns["unhedged"].cov(theirs) / theirs.var(),
        "tracking_error": error,
        "information_ratio": excess / error,
    }
    assert own[list(wanted)].to_dict() == pytest.approx(wanted)
    assert own["variance_ratio_low"] < own["variance_ratio"] < own["variance_ratio_high"]
    np.testing.assert_allclose(result.returns.iloc[1:], returns, atol=1e-14)
    np.testing.assert_allclose(result.benchmark.iloc[1:], theirs, atol=1e-14)


def test_the_command_writes_a_folder_that_opens_again(market, command, tmp_path):
    market.save(tmp_path / "market")
    out, flags = tmp_path / "fund", ["--select", "double-low:n=3", "--capital", "1e7"]
    more = ["--benchmark", "SIM01", "--proxy", "SIM02", "--set", "leverage=2", "--lag", 1]
    status, printed, _ = command("fund", tmp_path / "market", *flags, *more, "--out", out)
    assert status == 0 and "Fund double-low:n=3" in printed and "simulated data" in printed
    result = bt.load_run(out)
    assert list(result.fund)[:5] == ["date", "strategy", "nav", "cash", "pnl"]
    assert list(result.holdings)[:6] == [
        "date",
        "strategy",
        "instrument",
        "kind",
        "quantity",
        "value",
    ]
    assert {"bond", "stock", "cds", "index"} <= set(result.holdings["kind"])
    assert_adds_up(result)
    by_bond = result.daily.groupby("strategy")["pnl"].sum()
    whole = result.fund.groupby("strategy")[["pnl", "pnl_financing"]].sum()
    np.testing.assert_allclose(by_bond, whole["pnl"] - whole["pnl_financing"])
    costs = [
        table.groupby("strategy", observed=True)["cost"].sum()
        for table in (result.trades, result.fills)
    ]
    assert costs[0].to_dict() == pytest.approx(costs[1].to_dict())
    pages = [page.extract_text() for page in pypdf.PdfReader(out / "report.pdf").pages]
    assert len(pages) <= 8 and all("simulated data" in page.lower() for page in pages)
    assert "Sharpe ratio" in pages[0] and "Against SIM01" in pages[0]
    assert {"nav", "margin", "net_cr01", "quantiles"} <= set(bt.report(result).charts)


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--select", "double-lo"], "Did you mean 'double-low'"),
        (["--select", "equal:n=3"], "Unknown setting of Equal 'n'"),
        (["--select", "cheapest:n=0"], "n is 0"),
        (["--select", "equal:min_rating=AA"], "min_rating needs the column rating"),
        (["--select", "equal:where=prce<100"], "Did you mean 'price'"),
        (["--select", "equal:where=price<"], "Cannot use where"),
        (["--select", "equal:where=price+1"], "not true or false"),
        (["--select", "market-value"], "needs amount_outstanding"),
        (["--select", "nowhere.csv"], "Cannot read nowhere.csv"),
        (["--capital", "0"], "capital is 0"),
        (["--capital", "nan"], "capital is nan"),
        (["--benchmark", "Z"], "Unknown benchmark"),
        (["--set", "leverage=-1"], "leverage is -1"),
    ],
)
def test_bad_input_gets_one_error_and_no_folder(command, tmp_path, flags, message):
    bt.Market(**tables({"A1": walk(100, 1, 5)}, dates=DATES[:5])).save(tmp_path / "market")
    usual = ["--select", "equal", "--capital", "1e6", "--out", tmp_path / "fund"]
    status, _, error = command("fund", tmp_path / "market", *usual, *flags)
    assert status == 2 and message in error and not (tmp_path / "fund").exists()


def test_a_fund_that_holds_nothing_or_lasts_a_day_has_a_report():
    for result in (
        fund(tables(walks("A1")), "equal:max_price=1"),
        fund(tables({"A1": [100.0]}, dates=DATES[:1])),
    ):
        assert "cannot be told" in bt.report(result).document.sections[0].blocks[0].text


def test_a_fund_and_a_run_share_one_cached_book(market, monkeypatch, tmp_path):
    monkeypatch.setenv("BACKTEST_CACHE_MB", "100")
    monkeypatch.setenv("BACKTEST_CACHE_DIR", str(tmp_path))
    bt.run(market, "bs-delta")
    bt.fund(market, "cheapest:n=2", 1e7, "bs-delta", rules=bt.FundRules(leverage=2))
    assert len(list(tmp_path.glob("*.book"))) == 1


def test_straight_bonds_with_monthly_quotes_are_held_and_rate_hedged():
    days = pd.bdate_range("2022-01-03", "2023-12-29")
    rate = pd.Series(0.03 + np.cumsum(np.random.default_rng(0).normal(0, 5e-4, len(days))), days)
    months = days[~days.to_period("M").duplicated()]
    terms = {"bond": ["A", "B"], "kind": "straight", "face": 100.0, "coupon": 0.0}
    terms |= {"issue_date": "2020-01-02", "maturity": pd.to_datetime(["2027-06-01", "2030-06-01"])}
    prices = [
        {
            "date": months,
            "bond": bond,
            "dirty_price": 100 * np.exp(-(rate[months] + 0.01) * (end - months).days / 365),
        }
        for bond, end in zip(terms["bond"], terms["maturity"], strict=True)
    ]
    market = bt.Market(
        bonds=pd.DataFrame(terms),
        bond_prices=pd.concat(map(pd.DataFrame, prices)),
        rates=pd.concat(
            pd.DataFrame({"date": days, "tenor": t, "rate": rate}) for t in (1, 2, 5, 10)
        ),
    )
    result = bt.fund(market, "equal", 1e7, "rate-hedge", costs=FREE)
    assert held(result, strategy="rate-hedge").gt(0).all(axis=None)
    assert result.summary["variance_vs_unhedged"].iloc[1] < 0.02
    dv01 = result.fund.pivot(index="date", columns="strategy", values="dv01")
    assert (dv01["rate-hedge"].abs() < 1e-6 * dv01["unhedged"].abs()).all()
    assert_adds_up(result)


def test_market_value_follows_the_official_index(shared):
    """On half a year, as the whole takes a minute. benchmarks/fund.py measures that."""
    whole = bt.load_market(shared / "markets" / "cn-convertibles").as_of("2018-07-31")
    costs = bt.Costs(bid_ask=False)
    options = {
        "costs": costs,
        "benchmark": "CSI.CONVERTIBLE",
        "product": bt.Convertibles(spread_source="flat"),
    }
    own = bt.fund(whole, "market-value:every=daily", 1e8, "unhedged", **options).summary.iloc[0]
    assert own["tracking_error"] < 0.3 * own["annual_volatility"]


GRID = {"n": [1, 3], "leverage": [1, 2]}
FUND = {"select": "double-low", "capital": 1e7, "lag": 1}


def test_a_sweeps_cell_is_the_fund_with_its_settings(market):
    swept = bt.sweep(market, "delta-cds", GRID, workers=1, **FUND)
    alone = bt.fund(
        market, "double-low:n=3", 1e7, "delta-cds", rules=bt.FundRules(leverage=2), lag=1
    )
    shown = ["annual_return", "sharpe", "variance_ratio", "variance_vs_unhedged", "turnover"]
    assert swept.cells.loc[3, shown].to_dict() == pytest.approx(
        alone.summary.iloc[-1][shown].to_dict()
    )
    assert 0 < swept.overfitting.at["sharpe", "deflated_sharpe"] < 1
    assert swept.ranked().index[0] == swept.overfitting.at["sharpe", "best_cell"]
    with pytest.raises(bt.InputError, match=r"selection\.every"):
        bt.sweep(market, "bs-delta", {"every": ["daily"]}, **FUND)
    with pytest.raises(bt.InputError, match="needs its capital"):
        bt.sweep(market, "bs-delta", GRID, select="equal")


def test_a_users_selection_is_swept_on_dask(market):
    distributed = pytest.importorskip("distributed")

    class Dearest(bt.Ranking):
        def score(self, view):
            return view.price

    options = FUND | {"select": Dearest}
    here = bt.sweep(market, "bs-delta", {"n": [1, 2]}, workers=1, **options)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        there = bt.sweep(market, "bs-delta", {"n": [1, 2]}, scheduler=client, **options)
    pd.testing.assert_frame_equal(here.cells, there.cells)


def test_a_fund_walked_forward_earns_what_each_chosen_cell_did(market):
    walk = bt.walk_forward(
        market,
        "bs-delta",
        {"n": [1, 5]},
        train=3,
        test=2,
        objective="sharpe",
        workers=1,
        costs=FREE,
        **FUND,
    )
    assert walk.windows["n"].nunique() > 1
    assert_adds_up(walk.result)
    funds = {
        n: bt.fund(market, f"double-low:n={n}", 1e7, "bs-delta", costs=FREE, lag=1) for n in (1, 5)
    }
    for window in walk.windows.itertuples():
        alone = funds[window.n]
        # After the first week, in which the switch is made.
        dates = slice(window.test_start + pd.Timedelta(days=7), window.test_end)
        for own, theirs in (("walk-forward", "bs-delta"), ("unhedged", "unhedged")):
            found, wanted = walk.result.returns.loc[dates, own], alone.returns.loc[dates, theirs]
            np.testing.assert_allclose(found, wanted, rtol=0.1, atol=1e-9)
    with pytest.raises(bt.InputError, match=r"cannot choose rules\.bond_haircut"):
        bt.walk_forward(market, "bs-delta", {"bond_haircut": [0.1, 0.2]}, **FUND)
