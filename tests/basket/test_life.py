"""Baskets on quotes with holes, rolls and awkward defaults."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.products.basket import model_risk
from backtest.products.basket.product import Basket
from tests.basket.markets import START, market, tables
from tests.credit.test_conventions import still_curve, weekdays

NOTIONAL = 10_000_000


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr(model_risk, "PATHS", 1000)


def run(data, strategies="unhedged", **terms):
    product = Basket(**{"names": ("A", "B", "C"), "start": START, "years": 0.25} | terms)
    return bt.run(data, strategies, product=product)


def test_nothing_is_fresh_or_traded_while_a_name_has_no_quote():
    cds = tables({})["cds"]
    halted = cds["date"].between("2022-02-07", "2022-02-09") | cds["date"].between(
        "2022-04-01", "2022-04-06"
    )
    data = market({}, cds=cds[~(halted & (cds["ticker"] == "B"))])
    result = run(data, ["spread-delta", "correlation-delta"])
    daily = result.daily.query("strategy == 'unhedged'").set_index("date")
    stale = ["02-07", "02-08", "02-09", "04-01"]
    assert list(daily.index[~daily["fresh"]].strftime("%m-%d")) == stale
    trades = result.trades[result.trades["instrument"].str.contains("cds:B|basket")]
    assert len(trades) and not trades["date"].isin(cds["date"][halted]).any()
    # It matures on 3 April, and the hedge on B is sold at B's next quote.
    assert daily.index[-1] == trades["date"].max() == pd.Timestamp("2022-04-07")
    assert (result.daily.groupby("strategy")["cds_notional"].last() == 0).all()


@pytest.mark.parametrize("accrued", [True, False])
@pytest.mark.parametrize("years", [0.25, 1])
def test_a_default_on_a_payment_day_is_covered_and_pays_that_premium(years, accrued):
    result = run(market({"B": ("2022-04-03", 0.25)}), years=years, accrued=accrued)
    premium = result.positions["premium_bp"].iloc[0] / 1e4 * 90 / 360
    assert result.daily["pnl_position"].sum() == pytest.approx(NOTIONAL * (0.75 - premium))


def test_the_last_survivors_default_is_booked_though_it_ends_the_quotes():
    data = market({"A": ("2022-02-01", 0.4), "B": ("2022-03-01", 0.25)})
    result = run(data, names=("A", "B"), k=2)
    assert result.daily["pnl_position"].iloc[-1] > 0.7 * NOTIONAL


def test_the_jump_at_a_roll_is_not_a_baskets_profit():
    dates = weekdays("2023-03-01", "2023-03-31")

    def roll_day(tenors):
        cds = pd.concat(t for name in "AB" for t in still_curve(dates, tenors, ticker=name))
        result = run(bt.Market(cds=cds), names=("A", "B"), start=None, years=4.5)
        gain = result.daily.set_index("date")["pnl_position"]["2023-03-20"] / NOTIONAL
        return gain, "curve_roll_jump" in {note.code for note in result.notes}

    # The jump of 10 bp in both names would be worth 0.7% of the notional.
    assert roll_day([5.0]) == (pytest.approx(0, abs=3e-4), True)
    assert roll_day([1.0, 2.0, 3.0, 4.0, 5.0]) == (pytest.approx(0, abs=5e-4), False)


def test_a_days_move_does_not_change_that_days_estimated_correlation():
    stocks = tables({})["stocks"]
    shock = (stocks["ticker"] == "A") & (stocks["date"] >= "2022-02-01")
    moved = stocks.assign(close=np.where(shock, 0.7, 1.0) * stocks["close"])
    calm, shocked = (
        run(market({}, stocks=own), correlation="stocks").risks.set_index("date")["correlation"]
        for own in (stocks, moved)
    )
    assert (calm != shocked).idxmax() == pd.Timestamp("2022-02-02")
