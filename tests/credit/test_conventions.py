"""Rolls, coupons, prices, repeats and tenors that stop."""

import numpy as np
import pandas as pd
import pytest

from backtest.days import Days
from backtest.errors import InputError
from backtest.instruments import kinds
from backtest.instruments.rates import rates_for
from backtest.market.market import Market
from backtest.market.panels import cds_curves
from backtest.models.cds import ZeroCurve, standard_maturity
from tests.credit.quantlib import QuantLibCds
from tests.credit.test_cds_leg import days, gains, hedge, quotes


def weekdays(start, end):
    return pd.bdate_range(start, end).to_numpy().astype("M8[D]")


def still_curve(dates, tenors, quarterly=False, ticker="A"):
    """20 bp for each year to the contract's maturity, for ever."""
    lives = [standard_maturity(dates, tenor, quarterly=quarterly) - dates for tenor in tenors]
    return [
        quotes(dates, 20 * life.astype(float) / 365, tenor, ticker)
        for life, tenor in zip(lives, tenors, strict=True)
    ]


def codes(found):
    return {note.code: note.total for note in found.notes(["B"], sum)}


@pytest.mark.parametrize("tenors", [[5.0], [5.0, 7.0]])
def test_the_jump_at_a_roll_is_not_profit_off_the_end_of_the_curve(tenors):
    dates = weekdays("2022-01-03", "2023-12-29")
    found, whole = (hedge(still_curve(dates, own), dates) for own in (tenors, [4.0, 5.0]))
    assert gains(found) == pytest.approx(gains(whole), abs=1e-4)
    assert codes(found)["cds_roll_jump"] == 4 and "cds_roll_jump" not in codes(whole)


def test_a_move_too_large_for_a_roll_is_still_pnl():
    dates = days("2020-03-19", "2020-03-20")
    found = hedge([quotes(dates, [100.0, 250.0])], dates)
    old, new = (
        QuantLibCds(date, ZeroCurve(1, 0.0)).cash_settlement("2024-12-20", 100, spread, 0.4)
        for date, spread in zip(dates, (100, 250 / 1.25), strict=True)
    )
    assert gains(found)[0] == pytest.approx(new - old, abs=1e-4)


def test_single_names_rolled_quarterly_until_december_2015_and_indices_never_did():
    dates = weekdays("2015-05-01", "2016-10-03")

    def rolls(ticker, **options):
        found = hedge([quotes(dates, 100.0, ticker=ticker)], dates, [ticker], **options)
        return list(dates[found.leg.rolled[:, 0]].astype(str))

    assert rolls("A") == ["2015-06-22", "2015-09-21", "2016-03-21", "2016-09-20"]
    assert rolls("CDX.IG", kind=kinds.INDEX) == ["2015-09-21", "2016-03-21", "2016-09-20"]
    assert rolls("CDX.NA.HY", kind=kinds.INDEX) == ["2015-09-28", "2016-03-28", "2016-09-27"]
    early = weekdays("2013-01-02", "2013-12-31")
    earned = gains(hedge(still_curve(early, [3.0, 5.0], quarterly=True), early))
    assert earned.max() < 0


@pytest.mark.parametrize(
    ("ticker", "kind", "given", "coupon"),
    [
        ("ITRAXX.XOVER", "index", {}, 500),
        ("CDX HY CDSI GEN 5Y", "index", {}, 500),
        ("CDX.IG", "index", {}, 100),
        ("HY", "cds", {}, 100),
        ("A", "cds", {"coupon_bp": 25.0}, 25),
        ("ITRAXX.XOVER", "index", {"coupon_bp": 300.0}, 300),
    ],
)
def test_coupons(ticker, kind, given, coupon):
    dates = days("2019-10-01")
    found = hedge([quotes(dates, 230.0, ticker=ticker, **given)], dates, [ticker], kind=kind)
    peer = QuantLibCds(dates[0], ZeroCurve(1, 0.0)).cash_settlement("2024-12-20", coupon, 230, 0.4)
    assert found.leg.value[0, 0] == pytest.approx(peer, abs=1e-9)


def test_an_index_quoted_as_a_price_is_marked_at_that_price():
    dates = days("2024-04-01", "2024-04-02", "2024-04-03")
    table = quotes(dates, np.nan, ticker="CDX.HY", price=[107.0, 102.0, 102.0])
    found = hedge([table], dates, ["CDX.HY"], rate=0.04, kind=kinds.INDEX)
    assert gains(found) == pytest.approx([0.05 - 0.05 / 360, -0.05 / 360])
    assert found.leg.quoted[:, 0].tolist() == [True, True, False]
    rates = pd.DataFrame({"date": pd.to_datetime(dates), "tenor": 1.0, "rate": 0.04})
    spread = cds_curves(Market(cds=table, rates=rates), ["CDX.HY"], dates).values[0, 0, 0]
    peer = QuantLibCds(dates[0], ZeroCurve(1, 0.04)).cash_settlement("2029-06-20", 500, spread, 0.4)
    assert peer == pytest.approx(-0.07 - 0.05 * 13 / 360, abs=1e-9)
    with pytest.raises(InputError, match=r"CDX.HY on 2024-04-01: no spread gives 150"):
        hedge([table.assign(price=150.0)], dates, ["CDX.HY"], kind=kinds.INDEX)


def test_a_repeat_ends_no_span_and_a_second_cannot_be_traded_or_rolled_on():
    dates = weekdays("2024-03-15", "2024-03-22")
    leg = hedge([quotes(dates, [99.0, 100, 100, 100, 100, 110])], dates).leg
    assert leg.quoted[:, 0].tolist() == [True, True, False, False, False, True]
    assert leg.tradable[:, 0].tolist() == [True, True, True, False, False, True]
    assert leg.rolled[:, 0].tolist() == [False] * 5 + [True]


def test_a_tenor_that_stops_is_dropped_and_a_slow_one_is_kept():
    dates = weekdays("2023-01-02", "2023-12-29")
    own = {1.0: dates[:20], 3.0: dates[::22], 5.0: dates, 7.0: dates[:100:5]}
    cds = pd.concat(quotes(when, 100 * tenor, tenor) for tenor, when in own.items())
    rates = cds.assign(rate=cds["tenor"] / 100)[["date", "tenor", "rate"]]
    market = Market(cds=cds, rates=rates)
    curves = cds_curves(market, ["A"], dates)
    # The daily one stands for 7 days after its last quote, and the weekly one for 17.
    assert np.isfinite(curves.values[:, 0]).sum(axis=0).tolist() == [25, 260, 260, 109]
    found = rates_for(market, None, dates)
    assert (found.cash[24], found.cash[25]) == (0.01, 0.03)
    notes = found.notes(["B"], Days.of([dates]), np.ones(len(dates), bool))
    assert {note.code: note.total for note in notes} == {"rates_tenor_stopped": 235}
    assert np.isfinite(cds_curves(market, ["A"], days("2030-01-01")).values).sum() == 2


def test_the_change_to_another_tenor_when_the_held_one_stops_is_not_pnl():
    dates = weekdays("2023-04-03", "2023-06-15")
    paused = np.r_[dates[:10], dates[40:]]
    found = hedge([quotes(paused, 100.0, 3.0), quotes(dates, 200.0)], dates, years=3.0)
    assert set(found.spread_bp[:, 0]) == {100, 200}
    assert np.abs(gains(found)).max() < 2e-4
    assert codes(found)["cds_tenor_stopped"] == 25
