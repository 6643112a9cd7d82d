"""Curves, yields, Z-spreads and durations against QuantLib, and yields against a vendor's."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import backtest as bt
from backtest.models.curve import zero_rates
from tests.credit.quantlib import DAYS as ACT_365, day
from tests.hedges.markets import MONTHS, TENORS, run, straight

COUNTS = {
    "30/360": lambda _: ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": lambda _: ql.Thirty360(ql.Thirty360.European),
    "ACT/ACT": lambda schedule: ql.ActualActual(ql.ActualActual.ISMA, schedule),
}


def their_bond(issue, maturity, coupon, frequency, count, redemption=100.0):
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    schedule = ql.Schedule(issue, maturity, ql.Period(12 // frequency, ql.Months), *rules)
    basis = COUNTS[count](schedule)
    return ql.FixedRateBond(0, 100.0, schedule, [coupon], basis, ql.Unadjusted, redemption), basis


def their_curve(today, rates):
    """Linear in the zero rate. A tenor that is no whole day has a node on each side of it."""
    days = np.unique([0, *np.floor(TENORS * 365), *np.ceil(TENORS * 365), 20_000])
    zeros = np.interp(days / 365, TENORS, rates)
    return ql.ZeroCurve([today + int(count) for count in days], list(zeros), ACT_365)


@pytest.mark.parametrize("frequency", [1, 2])
def test_the_bootstrap(frequency):
    today = ql.Settings.instance().evaluationDate = day("2021-01-15")
    tenors, par = np.array([1.0, 2, 5, 10, 30]), np.array([0.051, 0.046, 0.04, 0.042, 0.048])
    helpers = []
    for years, coupon in zip(tenors, par, strict=True):
        own, basis = their_bond(
            today, today + ql.Period(int(years), ql.Years), coupon, frequency, "30/360"
        )
        helpers.append(ql.BondHelper(ql.QuoteHandle(ql.SimpleQuote(100.0)), own))
    theirs = ql.PiecewiseLinearZero(today, helpers, basis)
    expected = [theirs.zeroRate(years, ql.Continuous).rate() for years in tenors]
    assert zero_rates(tenors, par[None], frequency)[0] == pytest.approx(expected, abs=1e-10)
    holed = zero_rates(np.insert(tenors, 2, 3), np.insert(par, 2, np.nan)[None], frequency)[0]
    assert np.isnan(holed[2]) and np.delete(holed, 2) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("count", "frequency", "issue"),
    [("30/360", 2, "2020-03-15"), ("ACT/ACT", 1, "2020-11-20"), ("30E/360", 4, "2021-01-04")],
)
def test_yield_spread_duration_and_key_rates(count, frequency, issue):
    given = straight(day_count=count, frequency=frequency, issue_date=issue)
    risks = run(given).risks.set_index("date")
    for date, clean in given["bond_prices"][["date", "clean_price"]].to_numpy()[::7]:
        ours, today = risks.loc[date], day(date)
        ql.Settings.instance().evaluationDate = today
        own, basis = their_bond(day(issue), day("2031-03-15"), 0.05, frequency, count)
        price = ql.BondPrice(clean, ql.BondPrice.Clean)
        rate = own.bondYield(price, basis, ql.Compounded, frequency, today, 1e-12)
        assert ours["yield_to_maturity"] == pytest.approx(rate, abs=1e-9)
        duration = ql.BondFunctions.duration(own, rate, basis, ql.Compounded, frequency)
        assert ours["modified_duration"] == pytest.approx(duration, abs=1e-7)
        zeros = given["rates"].query("date == @date")["rate"].to_numpy()
        terms = ACT_365, ql.Continuous, ql.NoFrequency
        spread = ql.BondFunctions.zSpread(
            own, price, their_curve(today, zeros), *terms, today, 1e-12
        )
        assert ours["z_spread_bp"] == pytest.approx(1e4 * spread, abs=1e-5)

        values = []
        for bump in [*np.eye(len(TENORS)), np.ones(len(TENORS))]:
            for shift in (1e-6, -1e-6):
                moved = their_curve(today, zeros + spread + shift * bump)
                values.append(ql.BondFunctions.cleanPrice(own, moved))
        *key_rates, whole = (np.array(values[::2]) - values[1::2]) * 50
        assert ours.filter(like="dv01_").tolist() == pytest.approx(key_rates, abs=1e-8)
        assert ours["cr01"] == pytest.approx(whole, abs=1e-8)
        assert ours["duration"] == pytest.approx(-1e4 * whole / (clean + own.accruedAmount()))


@pytest.mark.parametrize(
    ("terms", "price", "end", "paid"),
    [
        ({"call_start": "2026-03-15", "call_price": 101}, 112, "2026-03-15", 101),
        ({"call_start": "2026-03-15", "call_price": 101}, 88, "2031-03-15", 100),
        ({"put_date": "2026-03-15", "put_price": 100}, 88, "2026-03-15", 100),
        ({"put_date": "2026-03-15", "put_price": 100}, 118, "2031-03-15", 100),
    ],
)
def test_a_call_or_a_put_in_the_money_ends_the_bond_for_yield_and_risk(terms, price, end, paid):
    ours = run(straight(price + np.arange(3), MONTHS[:3], **terms)).risks.iloc[0]
    ql.Settings.instance().evaluationDate = day(MONTHS[0])
    own, basis = their_bond(day("2020-03-15"), day(end), 0.05, 2, "30/360", paid)
    rate = own.bondYield(ql.BondPrice(price, ql.BondPrice.Clean), basis, ql.Compounded, 2)
    assert ours["yield_to_worst"] == pytest.approx(rate, abs=1e-7)
    duration = ql.BondFunctions.duration(own, rate, basis, ql.Compounded, 2)
    assert ours["modified_duration"] == pytest.approx(duration, abs=1e-5)
    assert ours["duration"] == pytest.approx(duration, rel=0.05)


def test_yields_agree_with_the_vendor_on_most_rows(shared):
    tables = bt.load_market(shared / "markets" / "us-bonds").tables()
    bonds = tables["bonds"][::20]
    quotes = tables["bond_prices"][tables["bond_prices"]["bond"].isin(bonds["bond"])]
    bids = quotes.assign(clean_price=quotes["clean_price"] * (1 - quotes["half_spread_bp"] / 1e4))
    risks = run({"bonds": bonds, "bond_prices": bids, "rates": tables["rates"]}).risks
    both = pd.merge(risks, bids, left_on=["date", "position"], right_on=["date", "bond"])
    # The vendor compounds some yields twice a year, and others once.
    ours = both["yield_to_maturity"]
    twice, once = ((own - both["vendor_yield"]).abs() for own in (ours, (1 + ours / 2) ** 2 - 1))
    assert len(both) > 2000 and (twice < 5e-4).mean() > 0.6
    assert (np.minimum(twice, once) < 1e-4).mean() > 0.85
