"""What each clause pays, by hand. A million of face is 10,000 bonds of one share each."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from tests.convertible_backtest.markets import codes, daily, run, tables, walk, weekdays

DATES = weekdays(60)
DRIFT = 0.01 * np.arange(60)
"""Added to prices, so that none repeats."""
PAYS = {"coupon": 0.036, "frequency": 1, "issue_date": "2020-01-02", "maturity": "2028-01-02"}
"""0.01 accrues a day by 30/360, from 2 January."""
MAKE_WHOLE = pd.DataFrame(
    [
        ("B", date, price, extra)
        for date in ("2023-01-01", "2024-01-01")
        for price, extra in ((100.0, 0.2), (200.0, 0.1))
    ],
    columns=["bond", "date", "stock_price", "extra_shares"],
)


def cents(amount):
    return pytest.approx(amount, abs=0.005)


def schedule(*rows):
    return {"schedules": pd.DataFrame([{"bond": "B"} | row for row in rows])}


def notice(known, effective, **more):
    row = {"date": DATES[known], "bond": "B", "event": "call", "effective_date": DATES[effective]}
    return {"bond_events": pd.DataFrame([row | more])}


def ending(result):
    """The last date, and all that the unhedged position has by then."""
    rows = daily(result, "unhedged")
    return rows.index[-1], rows["nav"].iloc[-1]


def ratios(result):
    return result.risks["conversion_shares"].to_numpy() / 10_000


def test_the_first_put_that_is_worth_it_is_used():
    puts = schedule(
        {"clause": "put", "start": DATES[5], "price": 90.0},
        {"clause": "put", "start": DATES[12], "price": 101.0},
    )
    result = run(tables(DATES, 50 + DRIFT, 95 + DRIFT, **PAYS) | puts)
    assert ending(result) == (pd.Timestamp("2023-01-18"), cents(10_000 * (101 + 0.16)))


def test_a_notice_without_a_price_pays_that_of_the_call_in_force():
    calls = schedule(
        {"clause": "call", "start": "2022-01-03", "end": "2023-01-10", "price": 104.0},
        {"clause": "call", "start": "2023-01-10", "end": "2028-01-02", "price": 102.0},
    )
    result = run(tables(DATES, 50 + DRIFT, 101 + DRIFT, **PAYS) | calls | notice(2, 12))
    assert ending(result) == (DATES[12], cents(10_000 * 102.16))


@pytest.mark.parametrize(("paid", "interest"), [(True, 0.16), (False, 0.0)])
def test_accrued_interest_on_conversion(paid, interest):
    given = tables(DATES, 140 + DRIFT, 141 + DRIFT, accrued_on_conversion=paid, **PAYS)
    result = run(given | notice(2, 12, price=100.16))
    assert ending(result) == (DATES[12], cents(10_000 * (140.12 + interest)))


def test_the_last_coupon_is_kept_on_conversion_at_maturity():
    terms = PAYS | {"issue_date": "2020-01-18", "maturity": "2023-01-18"}
    result = run(tables(DATES, 101 + DRIFT, 102 + DRIFT, accrued_on_conversion=True, **terms))
    assert ending(result) == (DATES[12], cents(10_000 * (101.12 + 3.6)))


@pytest.mark.parametrize(
    ("cap", "stated", "shares"), [(2.0, None, 1.15), (1.1, None, 1.1), (2.0, 1.12, 1.12)]
)
def test_make_whole_shares_are_fixed_at_the_notice_and_counted_once(cap, stated, shares):
    close = np.where(np.arange(60) <= 2, 149.98, 170.0) + DRIFT
    given = tables(DATES, close, 1.2 * close, call_price=100.0, max_conversion_ratio=cap)
    given["bond_prices"]["conversion_ratio"] = np.where(np.arange(60) < 4, 1.0, stated or 1.0)
    result = run(given | notice(2, 12, price=100.0) | {"make_whole": MAKE_WHOLE})
    assert ending(result) == (DATES[12], cents(10_000 * shares * 170.12))


def test_the_models_issuer_waits_for_the_count_and_gives_notice():
    close = np.where(np.arange(60) < 10, 120.0, 149.86) + DRIFT
    terms = {"call_price": 100.0, "call_trigger": 1.3, "call_days": 5, "call_window": 8}
    terms |= {"call_notice_days": 14, "coupon": 0.09, "accrued_on_conversion": True}
    given = tables(DATES, close, **terms) | {"make_whole": MAKE_WHOLE.assign(extra_shares=0.01)}
    result = run(given, spread_source="flat")
    assert list(result.risks["call_count"][8:20]) == [0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 8, 8]
    assert list(ratios(result)[13:15]) == [1, pytest.approx(1.01)]
    assert ending(result) == (DATES[24], cents(10_000 * (1.01 * 150.10 + 4.5 + 0.75)))


def test_a_call_on_one_date_is_made_on_that_date_alone():
    call = schedule({"clause": "call", "start": DATES[12], "price": 100.0})
    result = run(tables(DATES, 90 + DRIFT, **PAYS) | call, spread_source="flat")
    assert ending(result) == (DATES[12], cents(10_000 * 100.16))


def test_counts_take_in_closes_from_before_the_position_and_follow_the_ratio():
    terms = {"reset_trigger": 0.85, "reset_days": 15, "reset_window": 30, "issue_date": DATES[20]}
    given = tables(DATES, 80 + DRIFT, 100 + DRIFT, **terms)
    given["bond_prices"]["conversion_ratio"] = np.where(np.arange(60) < 40, 1.0, 1.25)
    risks = run(given).risks.set_index("date")
    assert list(risks.loc[DATES[[20, 39, 40, 59]], "reset_count"]) == [21, 30, 29, 10]
    assert risks[["call_count", "put_count"]].isna().all(axis=None)


@pytest.mark.parametrize("price", [95.0, 40.0])
def test_a_conditional_put_waits_for_its_count_and_is_not_paid_by_a_failing_issuer(price):
    close = np.where(np.arange(60) < 8, 80.0, 60.0) + DRIFT
    terms = {"put_price": 100.0, "put_trigger": 0.7, "put_days": 5, "put_window": 5}
    result = run(tables(DATES, close, price + DRIFT, **PAYS, **terms))
    if price == 95:
        assert ending(result) == (DATES[12], cents(10_000 * 100.16))
    else:
        assert ending(result)[0] == DATES[-1]
        assert "put_doubted" in codes(result)


def test_automatic_resets_stop_at_their_floor_and_give_way_to_a_stated_ratio():
    close = np.select([np.arange(60) < 15, np.arange(60) < 25], [89.9, 94.8], 50.0) + DRIFT
    resets = schedule(
        *(
            {"clause": "reset", "start": DATES[n], "trigger": 0.95, "floor": 0.8}
            for n in (10, 20, 30)
        )
    )
    given = tables(DATES, close, 105 + DRIFT) | resets
    assert ratios(run(given))[[9, 10, 20, 30]] == pytest.approx([1, 1 / 0.9, 1 / 0.9, 1.25])
    given["bond_prices"].loc[10, "conversion_ratio"] = 1.05
    assert ratios(run(given))[[9, 10, 20, 30]] == pytest.approx([1, 1.05, 1.05, 1.25])


def test_a_reset_from_before_the_data_is_warned_of():
    reset = schedule({"clause": "reset", "start": "2021-01-04"})
    assert "reset_unknown" in codes(run(tables(DATES[:3], 80 + DRIFT[:3], 100.0) | reset))


def with_dividends(method):
    """Two dividends of 1.5 against a threshold of 2 a year, and a split between them."""
    close = np.where(np.arange(60) < 15, 100.0, 49.81) + DRIFT
    dividend = np.select([np.arange(60) == 10, np.arange(60) == 20], [1.5, 0.75], 0.0)
    terms = {"dividend_protection": method, "dividend_threshold": 2.0}
    given = tables(DATES, close, 120 + DRIFT, dividend, **terms)
    given["stocks"]["split"] = np.where(np.arange(60) == 15, 2.0, 1.0)
    return given


def test_dividends_over_the_years_threshold_are_passed_on_in_cash():
    gains = daily(run(with_dividends("cash")), "unhedged")["pnl_position"].to_numpy()
    assert gains[[10, 20, 21]] == cents([100, 100 + 10_000, 100])


def test_dividends_over_the_threshold_raise_the_ratio_once():
    given = with_dividends("ratio")
    assert ratios(run(given))[[10, 19, 20, 59]] == pytest.approx([1, 2, 2 / 0.99, 2 / 0.99])
    given["bond_prices"].loc[22, "conversion_ratio"] = 2.02
    assert ratios(run(given))[[20, 22, 59]] == pytest.approx([2 / 0.99, 2.02, 2.02])


@pytest.mark.parametrize(("close", "shares"), [(80.0, 1.0), (110.0, 100 / 110.12), (150.0, 0.8)])
def test_a_mandatory_is_redeemed_in_shares_with_its_last_coupon(close, shares):
    terms = PAYS | {"issue_date": "2020-01-18", "maturity": "2023-01-18", "kind": "mandatory"}
    terms |= {"conversion_ratio": 0.8, "max_conversion_ratio": 1.0}
    result = run(tables(DATES, close + DRIFT, 100 + DRIFT, **terms))
    assert ending(result) == (DATES[12], cents(10_000 * (shares * (close + 0.12) + 3.6)))
    assert daily(result)["shares"].iloc[-1] == 0


@pytest.mark.parametrize(
    ("failing", "secured", "paid"),
    [("ISSUER", False, 30.0), ("ISSUER", True, 60.12 + 0.3 * 39.88), ("S", False, 100.0)],
)
def test_an_exchangeable_has_two_companies_that_can_default(failing, secured, paid):
    terms = {"kind": "exchangeable", "credit_ticker": "ISSUER", "secured": secured}
    given = tables(DATES, 60 + DRIFT, 95 + DRIFT, **terms)
    given["defaults"] = pd.DataFrame({"date": [DATES[12]], "ticker": failing, "recovery": 0.3})
    given["cds"] = pd.concat(
        pd.DataFrame({"date": DATES, "ticker": name, "tenor": 5.0, "spread_bp": bp + DRIFT})
        for name, bp in (("ISSUER", 300), ("S", 50))
    )
    result = run(given, "delta-cds")
    assert ending(result) == (DATES[12], cents(10_000 * paid))
    assert result.risks["spread_bp"].iloc[0] == pytest.approx(300)
    protection = daily(result, "delta-cds")
    gain = protection["pnl_cds"].iloc[-1] / protection["cds_notional"].iloc[-2]
    assert (gain > 0.5) == (failing == "ISSUER")


def test_shares_in_another_currency_hedge_it_and_so_does_a_deposit():
    rate, close = walk(1.25, 60, size=0.01), 80 + DRIFT / 100
    dividend = np.where(np.arange(60) == 30, 0.001, 0.0)
    given = tables(DATES, close, None, dividend, currency="USD", stock_currency="EUR")
    given["fx"] = pd.DataFrame({"date": DATES, "currency": "USD", "base": "EUR", "rate": 1 / rate})
    result = run(given, ["bs-delta", "fx-hedge"], spread_source="flat")
    risks, rows = result.risks, daily(result)
    assert risks["parity"].to_numpy() == pytest.approx(close * rate)
    assert list(risks["fx_delta"]) == pytest.approx(list(risks["delta"] * close * rate / 100))
    gain = np.diff(close * rate) + (dividend * rate)[1:]
    assert rows["pnl_stock"].to_numpy()[1:] == cents(rows["shares"].to_numpy()[:-1] * gain)
    assert (result.medians().loc[["bs-delta", "fx-hedge"], "variance_vs_unhedged"] < 0.01).all()


def test_terms_that_clash_name_their_bond():
    calls = schedule(
        {"clause": "call", "start": "2024-01-02", "end": "2026-01-02", "price": 104.0},
        {"clause": "call", "start": "2025-01-02", "end": "2027-01-02", "price": 102.0},
    )
    with pytest.raises(bt.InputError, match=r"terms of B .* overlap"):
        run(tables(DATES, 50 + DRIFT, 101 + DRIFT) | calls)
