"""Coupon dates, amounts and accrued interest of a fixed-rate bond. Holidays move no date."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backtest.arrays import DAY, MONTH, Dates, Floats, Ints
from backtest.errors import InputError

_HOLIDAY = 4 * DAY
"""The furthest that a holiday moves a payment."""


def add_months(date: np.datetime64, months: Ints) -> Dates:
    """`date` moved by whole months. A month's last day stays a last day."""
    month = date.astype("datetime64[M]")
    first = (month + months * MONTH).astype("datetime64[D]")
    last = (month + (months + 1) * MONTH).astype("datetime64[D]") - DAY
    if (date + DAY).astype("datetime64[M]") != month:
        return last
    return np.minimum(first + (date - month.astype("datetime64[D]")), last)


def days_30_360(start: Dates, end: Dates, day_count: str, maturity: np.datetime64) -> Floats:
    """The four 30/360 conventions differ in when a month's last day counts as the 30th."""
    months = [dates.astype("datetime64[M]") for dates in (start, end)]
    first = np.minimum((start - months[0]).astype(int) + 1, 30)
    last = (end - months[1]).astype(int) + 1
    if day_count in ("30/360 US", "30E/360 ISDA"):
        from_february, to_february = (
            (month.astype(int) % 12 == 1) & ((dates + DAY).astype("datetime64[M]") != month)
            for dates, month in zip((start, end), months, strict=True)
        )
        to_february &= from_february if day_count == "30/360 US" else end != maturity
        first, last = np.where(from_february, 30, first), np.where(to_february, 30, last)
    last = np.where(day_count.startswith("30E") | (first == 30), np.minimum(last, 30), last)
    return 30.0 * (months[1] - months[0]).astype(int) + last - first


def _periods_between(bounds: Dates, start: Dates, end: Dates) -> Floats:
    """Each day counts as its share of the period of `bounds` that it lies in."""
    days, count = bounds.astype(float), np.arange(len(bounds))
    return np.interp(end.astype(float), days, count) - np.interp(start.astype(float), days, count)


@dataclass(frozen=True)
class Schedule:
    """Coupon periods, per 100 face.

    A whole one pays rate / frequency, except on ACT/360 and ACT/ACT ISDA, which pay by its days.
    """

    regular: Dates
    """The bounds that periods would have if all were whole, from the issue or before."""
    starts: Dates
    ends: Dates
    rates: Floats
    frequency: int
    day_count: str

    @cached_property
    def amounts(self) -> Floats:
        earned = self._earned(np.arange(len(self.ends)), self.ends)
        if self.day_count in ("ACT/360", "ACT/ACT ISDA"):
            return earned
        last = np.searchsorted(self.regular, self.ends)
        whole = (self.regular[last] == self.ends) & (self.regular[last - 1] == self.starts)
        return np.where(whole, 100 * self.rates / self.frequency, earned)

    def accrued(self, dates: Dates) -> Floats:
        """Interest earned and not yet paid. It is zero on a coupon date."""
        period = np.minimum(np.searchsorted(self.ends, dates, side="right"), len(self.ends) - 1)
        inside = (dates > self.starts[period]) & (dates < self.ends[period])
        return np.where(inside, self._earned(period, dates), 0.0)

    def paid(self, dates: Dates) -> Floats:
        """All coupons paid up to and including each date."""
        totals = np.concatenate([[0.0], np.cumsum(self.amounts)])
        return totals[np.searchsorted(self.ends, dates, side="right")]

    def years(self, dates: Dates) -> Floats:
        """Years since issue as the coupons count them, which is the time in a bond's yield."""
        unit = replace(self, rates=np.full(len(self.rates), 0.01))
        return unit.paid(dates) + unit.accrued(dates)

    def _earned(self, period: Ints, dates: Dates) -> Floats:
        start = self.starts[period]
        if self.day_count.startswith("30"):
            years = days_30_360(start, dates, self.day_count, self.ends[-1]) / 360
        elif self.day_count == "ACT/ACT":
            years = _periods_between(self.regular, start, dates) / self.frequency
        elif self.day_count == "ACT/ACT ISDA":
            first, last = self.regular[[0, -1]].astype("datetime64[Y]").astype(int)
            new_years = np.arange(first, last + 2).astype("datetime64[Y]").astype("datetime64[D]")
            years = _periods_between(new_years, start, dates)
        else:
            years = (dates - start).astype(float) / (360 if self.day_count == "ACT/360" else 365)
        return 100 * self.rates[period] * years


def coupon_schedule(
    issue: np.datetime64,
    maturity: np.datetime64,
    yearly_rates: Sequence[float],
    frequency: int,
    day_count: str,
    first_coupon: np.datetime64 | None = None,
) -> Schedule:
    """Periods counted back from maturity. The last of `yearly_rates` holds for any later years.

    Nothing is paid before `first_coupon`, so the first period can be long. If that date is not on
    maturity's cycle, periods are counted from it, and the last one is short.
    """
    step = 12 // frequency
    regular = _cycle(maturity, step, issue, maturity)
    paying = issue + DAY
    if first_coupon is not None and not np.isnat(first_coupon):
        first_coupon = first_coupon.astype("datetime64[D]")
        if first_coupon > maturity:
            raise InputError(
                f"first_coupon is {first_coupon}, after the maturity {maturity}. Correct either."
            )
        paying = max(paying, first_coupon)
        if first_coupon not in regular:
            own = _cycle(first_coupon, step, issue, maturity)
            moved = np.abs(regular[1:-1] - first_coupon) <= _HOLIDAY
            if maturity not in own and moved.any():
                regular[1:-1][moved] = first_coupon
            else:
                regular = own
    ends = np.minimum(regular[regular >= paying], maturity)
    starts = np.append(issue, ends[:-1])
    middle = ((starts - issue).astype(float) + (ends - issue).astype(float)) / 2 / 365.25
    rates = np.asarray(yearly_rates, float)[np.minimum(middle.astype(int), len(yearly_rates) - 1)]
    return Schedule(regular, starts, ends, rates, frequency, day_count)


def _cycle(anchor: np.datetime64, step: int, issue: np.datetime64, end: np.datetime64) -> Dates:
    """Every `step` months through `anchor`, from the last by `issue` to the first from `end`."""
    months = np.array([issue, end], "datetime64[M]") - anchor.astype("datetime64[M]")
    first, last = months.astype(int) // step
    dates = add_months(anchor, step * np.arange(first - 1, last + 2))
    return dates[np.searchsorted(dates, issue, side="right") - 1 : np.searchsorted(dates, end) + 1]
