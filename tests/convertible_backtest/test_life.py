"""How a bond ends, and what it is worth between quotes."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.models.convertible import Convertible, value_batch
from tests.convertible_backtest.markets import (
    CALLABLE,
    codes,
    daily,
    run,
    summary,
    tables,
    walk,
    weekdays,
    with_other,
    without,
)

DATES = weekdays(140)
HIGH = walk(200, 140)
"""So far past the call trigger that the bond is worth its parity, and a delta hedge is perfect."""


def notice(known, effective, event="call", price=np.nan):
    row = {"date": known, "bond": "B", "event": event, "effective_date": effective, "price": price}
    return {"bond_events": pd.DataFrame([row])}


def default(date, recovery=0.3):
    return {"defaults": pd.DataFrame({"date": [date], "ticker": "S", "recovery": recovery})}


def test_a_called_bond_converts_and_its_shares_close_the_short_for_nothing():
    given = tables(DATES, HIGH, without(HIGH, np.s_[95:]), **CALLABLE)
    result = run(given | notice(DATES[80], DATES[100], price=100.5), costs=bt.Costs())
    rows = daily(result)
    assert rows.index[-1] == DATES[100]
    assert rows[["pnl_position", "pnl_stock"]].sum(axis=1).abs().max() < 1
    assert list(rows.iloc[-1][["shares", "pnl_costs"]]) == pytest.approx([0, 0], abs=0.01)
    # With no short to close, the shares received are sold at the bid.
    assert daily(result, "unhedged")["pnl_costs"].sum() == pytest.approx(-1e4 * HIGH[100] * 5e-4)
    last = result.trades.query("strategy == 'unhedged'").iloc[-1]
    assert (last["delivered"], last["quantity"]) == (10_000, -10_000)


@pytest.mark.parametrize(("price", "paid"), [(101.25, 101.25), (np.nan, 100 + 3.6 * 139 / 360)])
def test_a_called_bond_below_its_call_price_is_paid_that(price, paid):
    given = tables(DATES, walk(60, 140), walk(101, 140, 1, 0.001), coupon=0.036, call_price=100.0)
    result = run(given | notice(DATES[80], DATES[100], price=price))
    assert daily(result)["price"].iloc[-1] == pytest.approx(paid)
    risks = result.risks.set_index("date")
    assert risks.loc[DATES[80], "years_left"] == pytest.approx(28 / 365)
    assert risks.loc[DATES[79], "years_left"] > 4
    assert ("call_price_assumed" in codes(result)) == np.isnan(price)


@pytest.mark.parametrize("repeated", [False, True])
def test_quotes_that_only_stop_leave_no_naked_short(repeated):
    close = np.append(HIGH[:100], HIGH[99] * np.linspace(1.01, 1.2, 40))
    price = np.append(close[:100], np.full(40, close[99] if repeated else np.nan))
    result = run(tables(DATES, close, price, **CALLABLE))
    rows = daily(result)
    assert rows["pnl"].abs().max() < 1
    assert rows.index[-1] == DATES[99] + pd.Timedelta(days=38)
    assert rows["shares"].iloc[-1] == 0
    assert not rows["fresh"].iloc[100:].any()
    assert "presumed_converted" in codes(result)


@pytest.mark.parametrize("repeated", [False, True])
def test_a_halted_stock_is_not_traded_and_the_short_stays_on(repeated):
    close = np.append(HIGH[:60], 0.8 * HIGH[60:])
    close[60:120] = close[59] if repeated else np.nan
    result = run(with_other(tables(DATES, close, close, **CALLABLE), DATES))
    assert not result.trades["date"].isin(DATES[61:120]).any()
    assert daily(result)["pnl"].abs().max() < 1
    assert summary(result, "unhedged")["total_return"] == pytest.approx(close[-1] / close[0] - 1)


def test_a_hedge_waits_for_a_close_after_the_bond_has_ended():
    close = without(walk(60, 140), np.s_[98:104])
    given = tables(DATES, close, 100 + close / 100, maturity=DATES[100])

    class Short(bt.Strategy):
        def hedge(self, view):
            return {"stock": -1000}

    rows = daily(run(given, Short), "short")
    assert list(rows.index[-3:]) == [DATES[97], DATES[100], DATES[104]]
    assert list(rows["shares"].iloc[-3:]) == [-1000, -1000, 0]
    assert list(rows["fresh"].iloc[-3:]) == [True, False, True]
    assert rows["pnl"].iloc[-1] == pytest.approx(-1000 * (close[104] - close[97]))


def test_between_quotes_the_mark_follows_the_model_but_not_a_vendors_volatility():
    close, years = walk(95, 140), (pd.Timestamp("2028-01-03") - DATES).days.to_numpy() / 365
    inputs = {"volatility": 0.3, "rate": 0.0, "hazard": 0.025, "stock_drop": 0.3, "risks": ()}
    true = value_batch([Convertible(years=9)], 0, 9 - years, spot=close, **inputs).price
    quoted = np.arange(140) % 10 == 0
    given = tables(DATES, close, np.where(quoted, true + 2, np.nan))
    given["stocks"]["volatility"] = np.where(np.arange(140) == 55, 1.3, 0.3)
    rows = daily(run(given, spread_source="flat", imply_dividends=False))
    assert rows["price"].to_numpy() == pytest.approx(true + 2, abs=0.02)
    assert list(rows["fresh"]) == list(quoted)


@pytest.mark.parametrize("missing", [True, False])
def test_a_day_with_no_real_close_ends_no_span_of_risk(missing):
    close = HIGH.copy()
    close[5::10] = np.nan if missing else HIGH[4::10]
    result = run(tables(DATES, close, HIGH, **CALLABLE))
    assert summary(result)["variance_vs_unhedged"] < 1e-9
    assert summary(result)["intervals"] == 139 - 14


@pytest.mark.parametrize("terms", [CALLABLE, {"conversion_ratio": 0.3}])
def test_a_default_long_after_the_bond_has_gone_is_not_booked(terms):
    dates = weekdays(500)
    close = walk(200, 500)
    price = np.maximum(close * terms.get("conversion_ratio", 1), 70 + close / 10)
    given = tables(dates, close, without(price, np.s_[60:]), **terms)
    result = run(given | default(dates[480]))
    pd.testing.assert_frame_equal(result.daily, run(given).daily)
    assert "default_not_booked" in codes(result)


def test_a_default_soon_after_quotes_stop_is_booked():
    given = tables(DATES, walk(10, 140), without(walk(50, 140, 1), np.s_[40:]))
    rows = daily(run(given | default(DATES[120])), "unhedged")
    assert rows.index[-1] == DATES[120]
    assert rows["pnl"].sum() == pytest.approx(1e4 * (30 - rows["price"].iloc[0]))


def test_a_default_after_the_data_ends_is_not_booked():
    given = tables(DATES, walk(10, 140), walk(50, 140, 1))
    result = run(given | default(DATES[-1] + pd.Timedelta(days=4)))
    pd.testing.assert_frame_equal(result.daily, run(given).daily)


@pytest.mark.parametrize("due", ["2023-06-17", "2023-06-19"])
@pytest.mark.parametrize("years", [0, 2])
def test_a_default_on_a_payment_day_pays_neither_principal_nor_coupon(due, years):
    maturity = pd.Timestamp(due) + pd.DateOffset(years=years)
    given = tables(DATES, walk(5, 140), walk(40, 140, 1), coupon=0.06, maturity=maturity)
    rows = daily(run(given | default("2023-06-19")), "unhedged")
    assert rows["pnl"].iloc[-1] == pytest.approx(1e4 * (30 - rows["price"].iloc[-2]))


def test_a_delisted_bond_stands_at_its_mark_and_its_hedge_is_unwound():
    given = tables(DATES, walk(60, 140), walk(90, 140, 1))
    result = run(given | notice(DATES[50], DATES[60], "delisting"))
    assert daily(result).index[-1] == DATES[60]
    assert daily(result)["shares"].iloc[-1] == 0
    assert "delisted" in codes(result)


def test_a_bond_is_model_marked_until_its_first_quote_and_the_step_is_no_gain():
    close = walk(100, 140)
    given = tables(DATES, close, without(close + 50 + walk(1, 140, 1), np.s_[:50]))
    whole = run(given, spread_source="flat")
    cut = {name: f[f["date"] < DATES[40]] if "date" in f else f for name, f in given.items()}
    early = daily(run(cut, spread_source="flat"))
    pd.testing.assert_frame_equal(daily(whole).iloc[:40], early, check_categorical=False)
    assert daily(whole)["price"].diff().iloc[50] > 20
    assert abs(daily(whole)["pnl"].iloc[50]) < 1000
    assert summary(whole)["marking"] == "model-marked until quoted"
    assert summary(whole)["intervals"] == whole.returns("bs-delta")[1].span_counts()[0] == 89
    assert daily(run(given, spread_source="flat", marks="market")).index[0] == DATES[50]


def test_a_long_first_coupon_is_paid_once_and_whole():
    dates = pd.bdate_range("2017-01-17", "2017-09-05")
    terms = {"coupon": 0.05, "day_count": "ACT/ACT", "issue_date": dates[0]}
    terms |= {"first_coupon": "2017-08-31", "maturity": "2026-02-28"}
    rows = daily(run(tables(dates, walk(50, len(dates)), 100.0, **terms)), "unhedged")
    paid = (rows["pnl"] / 1e4 - rows["price"].diff()).iloc[1:].round(9)
    assert paid[paid != 0].to_dict() == {
        pd.Timestamp("2017-08-31"): pytest.approx(2.5 * (1 + 42 / 181))
    }
