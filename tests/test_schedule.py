import numpy as np
import pytest
import QuantLib as ql

from backtest.arrays import DAY
from backtest.errors import InputError
from backtest.market.terms import day_count
from backtest.models.schedule import coupon_schedule

DAY_COUNTS = {
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "30/360 US": ql.Thirty360(ql.Thirty360.USA),
    "30E/360 ISDA": ql.Thirty360(ql.Thirty360.German),
    "ACT/ACT ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISMA),
}


def day(text):
    return ql.DateParser.parseISO(str(text))


@pytest.mark.parametrize("basis", DAY_COUNTS)
@pytest.mark.parametrize(
    ("maturity", "frequency"), [("2026-03-15", 2), ("2025-12-31", 1), ("2026-05-10", 4)]
)
def test_accrued_interest_matches_quantlib(basis, maturity, frequency):
    issue = np.datetime64("2023-01-20")
    ours = coupon_schedule(issue, np.datetime64(maturity), [0.05], frequency, basis)
    dates = ql.MakeSchedule(
        day(issue), day(maturity), ql.Period(12 // frequency, ql.Months), backwards=True
    )
    bond = ql.FixedRateBond(0, 100, dates, [0.05], DAY_COUNTS[basis], ql.Unadjusted)
    days = np.arange(issue, np.datetime64(maturity), 11 * DAY)
    assert [day(end) for end in ours.ends] == list(dates)[1:]
    expected = [bond.accruedAmount(day(date)) for date in days]
    assert ours.accrued(days) == pytest.approx(expected, abs=1e-10)


def test_steps_pay_one_rate_for_each_year_of_life():
    issue, maturity = np.datetime64("2019-03-01"), np.datetime64("2022-03-01")
    schedule = coupon_schedule(issue, maturity, [0.003, 0.005, 0.01], 1, "ACT/365F")
    assert schedule.amounts == pytest.approx([0.3, 0.5, 1.0])
    assert schedule.paid(np.array(["2020-02-29", "2020-03-01"], "M8[D]")) == pytest.approx([0, 0.3])


@pytest.mark.parametrize("basis", DAY_COUNTS)
@pytest.mark.parametrize(
    ("issue", "first", "maturity", "backwards"),
    [
        ("2017-01-17", "2017-08-31", "2021-08-31", True),  # Long, through February's ends.
        ("2023-01-20", "2023-09-15", "2026-03-15", True),
        ("2023-01-20", "2023-03-15", "2026-03-15", True),  # Short.
        ("2023-01-20", "2023-09-15", "2026-05-01", False),  # Long, and the last is short.
    ],
)
def test_odd_coupons_match_quantlib(basis, issue, first, maturity, backwards):
    issue, first, maturity = np.array([issue, first, maturity], "M8[D]")
    ours = coupon_schedule(issue, maturity, [0.05], 2, basis, first_coupon=first)
    rule = ql.DateGeneration.Backward if backwards else ql.DateGeneration.Forward
    plain = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted
    dates = ql.Schedule(day(issue), day(maturity), ql.Period("6M"), *plain, rule, True, day(first))
    # Given the schedule, QuantLib keeps the notional periods on month ends too.
    icma = ql.ActualActual(ql.ActualActual.ISMA, dates)
    count = icma if basis == "ACT/ACT" and backwards else DAY_COUNTS[basis]
    bond = ql.FixedRateBond(0, 100, dates, [0.05], count, ql.Unadjusted)
    assert [day(end) for end in ours.ends] == list(dates)[1:]
    days = np.arange(issue, maturity, DAY)
    expected = [bond.accruedAmount(day(date)) for date in days]
    assert ours.accrued(days) == pytest.approx(expected, abs=1e-10)
    assert ours.amounts[0] == pytest.approx(bond.cashflows()[0].amount())
    if not backwards:
        assert ours.amounts[-1] == pytest.approx(bond.cashflows()[-2].amount())


def test_a_first_coupon_moved_by_a_holiday_leaves_the_later_ones_alone():
    issue, first, maturity = np.array(["2023-10-15", "2024-06-17", "2025-06-15"], "M8[D]")
    ends = coupon_schedule(issue, maturity, [0.05], 2, "30/360", first).ends
    assert list(ends.astype(str)) == ["2024-06-17", "2024-12-15", "2025-06-15"]
    with pytest.raises(InputError, match="after the maturity"):
        coupon_schedule(issue, first, [0.05], 2, "30/360", maturity)


def test_each_spelling_names_its_own_convention():
    assert [day_count(name) for name in DAY_COUNTS] == list(DAY_COUNTS)
    assert day_count("30U/360") == "30/360 US"
    assert day_count("US 30/360 NON-EOM") == day_count("Bond Basis") == "30/360"
    assert day_count("GERMAN:30/360") == "30E/360 ISDA"
    assert day_count("Actual/Actual (ISDA)") == "ACT/ACT ISDA"
