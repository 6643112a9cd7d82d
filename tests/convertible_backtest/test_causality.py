"""Cutting or scrambling the data after a date changes no decision up to that date."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.strategies.lookup import built_in
from tests.convertible_backtest.markets import with_clauses

DEFAULT, ON_REQUEST = built_in(bt.Convertibles), bt.Convertibles.on_request
STRATEGIES = [
    *DEFAULT,
    *(kind for kind in ON_REQUEST if "fx" not in kind.needs),
    "delta-cds:rates=true",
    "min-variance:rates=true,scope=book",
    "credit-delta-level:window=static,tenors=shared-intercept",
    "credit-delta-return:window=63,tenors=joint,vega=true",
    "index-hedge:scope=book",
]
CUT = pd.Timestamp("2021-06-30")
SETUPS = {
    "default": {"product": bt.Convertibles(proxies=["SIM04"])},
    "estimated": {
        "product": bt.Convertibles(
            spread_source="merton",
            volatility_source="history",
            start="2021-03-01",
            proxies=["SIM03", "SIM04"],
            par_yields=True,
        ),
        "rebalance": bt.Rebalance(every="weekly", risk_aversion=5),
        "lag": 2,
    },
}


def decisions(market, strategies, setup, until):
    daily = bt.run(market, strategies, **setup).daily
    return daily[daily["date"] <= until].reset_index(drop=True)


def scrambled(market, after):
    """Later values shuffled and rescaled, with some later rows gone and any default moved."""
    random, tables = np.random.default_rng(1), market.tables()
    for name, frame in tables.items():
        if "date" not in frame or name == "make_whole":
            continue
        later = (frame["date"] > after).to_numpy()
        frame = frame.copy()
        for column in frame.select_dtypes(float).columns.drop(["tenor", "split"], errors="ignore"):
            frame.loc[later, column] *= random.uniform(0.8, 1.2, later.sum())
        if name == "defaults":
            frame.loc[later, "date"] = after + pd.Timedelta(days=1)
        tables[name] = frame[~later | (random.random(len(frame)) < 0.8) | (name == "defaults")]
    return bt.Market(simulated=market.simulated, **tables)


@pytest.mark.parametrize("setup", SETUPS.values(), ids=SETUPS)
def test_the_future_changes_nothing_on_a_simulated_market(setup):
    market = bt.simulate_market(3, issuers=4, years=1)
    whole = decisions(market, STRATEGIES, setup, CUT)
    assert whole["strategy"].nunique() == len(STRATEGIES)
    traded = whole.groupby("strategy")[["shares", "government_face", "pnl_proxy"]].min() < 0
    assert traded["shares"].drop(["unhedged", "rate-hedge", "proxy-hedge"]).all()
    assert traded["government_face"]["rate-hedge"] and traded["pnl_proxy"]["proxy-hedge"]
    for other in (market.as_of(CUT), scrambled(market, CUT)):
        pd.testing.assert_frame_equal(
            decisions(other, STRATEGIES, setup, CUT), whole, check_exact=True
        )


@pytest.mark.parametrize(
    "settings", [{}, {"spread_source": "peers", "volatility_source": "implied"}]
)
def test_the_future_changes_no_risk_of_bonds_with_further_clauses(settings):
    given = bt.simulate_market(3, issuers=4, years=1).tables()
    for choice, name in enumerate(given["bonds"]["bond"]):
        given = with_clauses(given, name, choice)
    market = bt.Market(simulated=True, **given)

    def risks(market):
        found = bt.run(market, "bs-delta", product=bt.Convertibles(**settings)).risks
        return found[found["date"] <= CUT].reset_index(drop=True)

    whole = risks(market)
    assert whole["position"].nunique() == 4
    for other in (market.as_of(CUT), scrambled(market, CUT)):
        pd.testing.assert_frame_equal(risks(other), whole, check_exact=True)


def test_the_future_changes_nothing_on_real_quotes(shared):
    """New issues, gaps and failed fits all fall on both sides of the cut."""
    market, cut = bt.load_market(shared / "markets" / "us-convertibles"), pd.Timestamp("2024-07-10")
    whole = decisions(market, None, {}, cut)
    for other in (market.as_of(cut), scrambled(market, cut)):
        pd.testing.assert_frame_equal(decisions(other, None, {}, cut), whole, check_exact=True)
