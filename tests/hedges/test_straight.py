"""A straight bond's life, and its hedges."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.models import merton
from tests.convertible_backtest.test_causality import scrambled
from tests.hedges.markets import (
    DAYS,
    FREE,
    MONTHS,
    bond,
    codes,
    curve,
    daily,
    full,
    run,
    spreads,
    straight,
    wander,
)

EVERY = [
    *("delta-cds", "credit-delta-level", "credit-delta-return", "merton-delta", "rate-hedge"),
    *("index-hedge", "index-hedge:scope=book", "min-variance", "min-variance:scope=book"),
    *("proxy-hedge", "proxy-hedge:rates=true,scope=book"),
]


def total(result):
    """The unhedged gain on 100 of face."""
    return daily(result, "unhedged")["pnl"].sum() / 1e4


def test_it_runs_with_no_stocks_and_is_measured_against_the_rate_hedge(command, tmp_path):
    bt.Market(**straight()).save(tmp_path / "m")
    assert command("run", tmp_path / "m", "--out", tmp_path / "o", "--no-report")[0] == 0
    result = bt.load_run(tmp_path / "o")
    assert result.about["baseline"] == "rate-hedge"
    assert result.strategies == ["unhedged", "rate-hedge", "min-variance"]
    assert daily(result, "rate-hedge")["fresh"].tolist() == [True] * len(MONTHS)
    assert {"yield", "spread", "pnl_explained"} <= set(bt.report(result).charts)


def test_carry_rates_and_spread_add_up_to_the_whole_gain():
    result = run(straight())
    parts = result.risks[["explained_time", "explained_rates", "explained_credit"]]
    assert parts.sum(axis=1).tolist() == pytest.approx(daily(result, "unhedged")["pnl"].tolist())
    still = run(straight() | {"rates": curve(moving=False)}).risks
    assert (still["explained_rates"] == 0).all() and (still["explained_time"][1:] > 0).all()


def test_maturity_pays_principal_and_coupons():
    # Bought at 101 with 136 days of 30/360 accrued. Three coupons are paid.
    result = run(straight(101 - 0.05 * np.arange(14), MONTHS[:14], maturity="2022-03-15") | clock())
    assert total(result) == pytest.approx(107.5 - 101 - 5 * 136 / 360)


def clock():
    """An unrelated stock, so that the market's dates run on after the bond's."""
    return {"stocks": pd.DataFrame({"date": DAYS, "ticker": "Z", "close": 9 + DAYS.day / 99})}


def test_default_pays_recovery_and_the_protection():
    given = straight(101 - np.arange(5.0), MONTHS[:5]) | clock()
    given["cds"] = spreads("A", 200 + wander(len(DAYS), 1, 2))
    given["defaults"] = pd.DataFrame({"date": ["2021-06-17"], "ticker": "A", "recovery": 0.3})
    result = run(given, "delta-cds")
    assert total(result) == pytest.approx(30 + 2.5 - 101 - 5 * 136 / 360)
    before, last = daily(result, "delta-cds").iloc[-2:].to_dict("records")
    assert last["pnl_cds"] / before["cds_notional"] == pytest.approx(0.7, abs=0.06)
    assert last["government_face"] == 0 and "default_without_close" not in codes(result)


def test_a_call_notice_and_a_put_end_it():
    notice = {"date": ["2021-04-20"], "bond": "B", "event": "call", "effective_date": "2021-05-20"}
    called = run(straight() | {"bond_events": pd.DataFrame(notice | {"price": 103.0})})
    first = daily(called, "unhedged")["price"].iloc[0]
    assert total(called) == pytest.approx(103 + 2.5 - first)
    assert called.risks.set_index("date").loc["2021-05-03", "duration"] == pytest.approx(17 / 365)
    put = run(straight(90 + 0.1 * np.arange(29), put_date="2021-09-15", put_price=100))
    assert total(put) == pytest.approx(105 - 90 - 5 * 136 / 360)


def test_a_price_far_above_a_call_that_is_days_away_is_carried_sanely():
    dates = pd.to_datetime(["2021-02-10", "2021-03-12", "2021-04-12"])
    given = straight([110, 110.5, 110.2], dates, call_start="2020-01-01", call_price=100)
    result = run(given | {"stocks": clock()["stocks"].assign(ticker="A")}, end="2021-04-12")
    assert daily(result, "unhedged")["price"].between(109, 115).all()
    assert codes(result)["above_call_price"] == 3


def test_one_missed_month_keeps_the_hedge_and_a_long_silence_unwinds_it():
    prices = 104 + wander(len(MONTHS), 3, 1.0)
    prices[[2, 10, 11, 12, 13]] = np.nan
    result = run(straight(prices))
    held = daily(result, "rate-hedge")["government_face"]
    assert codes(result)["quotes_stopped"] == 1 and (held == 0).sum() == 1
    assert MONTHS[11] < held.index[held == 0][0] < MONTHS[12]


def test_with_no_prices_it_is_marked_at_the_cds_and_the_hedge_leaves_next_to_nothing():
    given = {"bonds": pd.DataFrame([bond()]), "rates": curve()}
    result = run(given | {"cds": spreads("A", 100 + wander(len(DAYS), 5, 3))}, "delta-cds")
    left = result.summary.set_index("strategy")
    assert set(left["marking"]) == {"model-marked"}
    assert left.loc["delta-cds", "variance_vs_unhedged"] < 0.02


def test_min_variance_learns_a_bond_that_moves_less_than_the_index():
    index = 80 + wander(len(DAYS), 6, 2)
    model = {"bonds": pd.DataFrame([bond()]), "rates": curve()}
    marks = run(model | {"cds": spreads("A", 100 + 0.5 * index)}).daily.drop_duplicates("date")
    prices = pd.DataFrame({"date": marks["date"], "bond": "B", "dirty_price": marks["price"]})
    given = model | {"bond_prices": prices, "cds": spreads("CDX.IG", index)}
    result = run(given, ["min-variance", "index-hedge"])
    for name in ("min-variance", "index-hedge"):
        per_cr01 = daily(result, name)["index_notional"] / result.risks["cr01"].to_numpy()
        assert per_cr01.iloc[-1] / per_cr01.iloc[0] == pytest.approx(0.5, abs=0.07)


def test_merton_sells_the_shares_that_a_move_in_the_assets_calls_for():
    result = run(full(), "merton-delta", bonds=["B"])
    risks, shares = result.risks.iloc[100], daily(result, "merton-delta")["shares"].iloc[100]
    terms = 8e7, risks["rate"], risks["duration"]
    firm = merton.implied_firm(1e6 * risks["stock"], risks["volatility"], *terms)
    moved = merton.value_firm(firm.assets * (1 + 1e-6), firm.asset_volatility, *terms)
    ratio = (moved.debt_value / firm.debt_value - 1) / (moved.equity / firm.equity - 1)
    assert ratio > 0.005
    assert -shares * risks["stock"] == pytest.approx(1e4 * risks["model_price"] * ratio, rel=1e-4)


def test_each_kind_has_the_same_result_alone_and_beside_the_other():
    names = ["bs-delta", "delta-cds", "min-variance", "index-hedge"]
    mixed = run(full(), names, bt.Costs(), end="2021-08-31").daily
    for bonds in (["B", "C"], ["CB"]):
        alone = run(full(), names, bt.Costs(), bonds=bonds, end="2021-08-31").daily
        for name in names:
            ours, theirs = (
                d.query(
                    "strategy == @name and position in @bonds",
                    local_dict={"name": name, "bonds": bonds},
                )
                for d in (alone, mixed)
            )
            assert ours["nav"].tolist() == pytest.approx(theirs["nav"].tolist(), rel=1e-12)


def test_the_future_changes_nothing():
    cut, product = (
        pd.Timestamp("2021-11-18"),
        bt.Convertibles(proxies=["FUT"], par_yields=True, end="2022-01-14"),
    )
    given = full()
    # A tenor that is first quoted later must not change today's hedges either.
    late = given["rates"].query("tenor == 5 and date > '2021-12-01'").assign(tenor=7.0)
    market = bt.Market(**given | {"rates": pd.concat([given["rates"], late])})

    def decisions(own):
        rows = bt.run(own, EVERY, product=product).daily
        return rows[rows["date"] <= cut].reset_index(drop=True)

    whole = decisions(market)
    assert whole["strategy"].nunique() == len(EVERY) + 2
    pd.testing.assert_frame_equal(decisions(market.as_of(cut)), whole, rtol=1e-9, atol=1e-6)
    tables = scrambled(market.narrowed(cds=market["cds"].drop(columns="factor")), cut).tables()
    tables["cds"] = tables["cds"].merge(market["cds"][["date", "ticker", "factor"]])
    pd.testing.assert_frame_equal(decisions(bt.Market(**tables)), whole, check_exact=True)


def test_a_sweep_and_a_fund_take_straight_bonds(tmp_path):
    market = bt.Market(**straight())
    swept = bt.sweep(market, "min-variance", {"trust": [0.0, 0.5]}, out=tmp_path, workers=1)
    alone = bt.run(market, "min-variance").summary.set_index("strategy")["variance_ratio"]
    assert swept.summary["variance_ratio"].iloc[-1] == pytest.approx(alone["min-variance"])
    fund = bt.fund(market, "equal", 1e6, "min-variance", costs=FREE)
    assert fund.about["baseline"] == "rate-hedge"
    assert set(fund.holdings["kind"]) >= {"bond", "government"}
