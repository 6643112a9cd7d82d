"""A position's F, Sharpe and drawdown. A fund's, which compound, are in `funds/figures.py`.

Returns are P&L over the initial capital and drawdown is additive, as in Xu (2022), "Delta Hedging
Convertible Bonds with Credit Risk", section 6.1. Functions take the daily rows of many positions at
once, ordered by position and then by date.

A year is 365 calendar days, however many rows it has. `year_days` makes it that many trading days.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Dates, Flags, Floats, Ints
from backtest.days import running, totals

TRADING_DAYS = 252
WEEKDAYS = 261
# The longest run of weekdays without a close that is still read as a holiday (Chinese New Year).
_LONGEST_HOLIDAY = 8


@dataclass(frozen=True)
class Intervals:
    """Spans from one fresh quote to a later one: rows `start` (excluded) to `end` (included)."""

    position: Ints
    start: Ints
    end: Ints
    days: Floats

    def total(self, values: Floats) -> Floats:
        """The sum of a daily series over each span."""
        sums, (long, edges) = values[self.end].astype(float, copy=False), self._long
        if len(long):
            sums[long] = np.add.reduceat(np.append(values, 0.0), edges)[::2]
        return sums

    def by_position(self, values: Floats, count: int) -> Floats:
        """The sum over each position's spans."""
        return totals(values, np.searchsorted(self.position, np.arange(count + 1)))

    @cached_property
    def _long(self) -> tuple[Ints, Ints]:
        """The spans of several rows, which are few, and their edges."""
        long = np.flatnonzero(self.end - self.start > 1)
        return long, np.column_stack([self.start[long] + 1, self.end[long] + 1]).ravel()


@dataclass(frozen=True)
class Track:
    """One strategy's daily returns, and the rows on which its position and hedges were quoted."""

    returns: Floats
    fresh: Flags


class Timeline:
    """When each row falls, and which rows may end a span of risk.

    `position` numbers the positions from 0 and never falls. `days` is the trading days since the
    row before and `years` the calendar time, both 0 on a position's first row.
    """

    def __init__(self, position: Ints, dates: Dates, fresh: Flags):
        self.position, self.dates, self.fresh = position, dates, fresh
        self.count = int(position[-1]) + 1
        self.bounds = np.searchsorted(position, np.arange(self.count + 1))
        """Position n has the rows from `bounds[n]` up to `bounds[n + 1]`."""
        self._intervals: dict[int, Intervals] = {}
        self._narrowed: Timeline | None = None

    @cached_property
    def days(self) -> Floats:
        numbers = self.dates.astype(np.int64) + 3  # Day 0 is a Thursday.
        weeks = numbers // 7
        gaps = self._steps(5 * weeks + np.minimum(numbers - 7 * weeks, 5))
        days = np.zeros(len(gaps))
        for start, stop in pairwise(self.bounds.tolist()):
            days[start + 1 : stop] = _trading_days(gaps[start + 1 : stop])
        return days

    @cached_property
    def stamps(self) -> NDArray[np.datetime64]:
        """The dates as tables have them."""
        return self.dates.astype("datetime64[us]")

    @cached_property
    def years(self) -> Floats:
        return self._steps(self.dates.astype(np.int64)) / 365

    def _steps(self, numbers: Ints) -> Ints:
        steps = np.diff(numbers, prepend=0)
        steps[self.bounds[:-1]] = 0
        return steps

    def only(self, fresh: Flags) -> "Timeline":
        """The same rows, fresh only where `fresh` is true too."""
        if not (self.fresh & ~fresh).any():
            return self
        # Strategies with the same hedges ask for the same rows.
        narrowed, fresh = self._narrowed, self.fresh & fresh
        if narrowed is None or not np.array_equal(narrowed.fresh, fresh):
            narrowed = copy.copy(self)
            narrowed.fresh, narrowed._intervals, narrowed._narrowed = fresh, {}, None
            narrowed.days, narrowed.years, self._narrowed = self.days, self.years, narrowed
        return narrowed

    def days_a_year(self, year_days: int | None = None) -> Floats:
        """For each position, the trading days that its own calendar has in a year."""
        if year_days is not None:
            return np.full(self.count, float(year_days))
        return ratio(self.total(self.days), self.total(self.years))

    def span_counts(self, horizon: int = 1) -> Ints:
        return np.diff(np.searchsorted(self.intervals(horizon).position, np.arange(self.count + 1)))

    def total(self, values: Floats) -> Floats:
        """The sum of a daily series for each position."""
        return totals(values, self.bounds)

    def intervals(self, horizon: int = 1) -> Intervals:
        """Spans between fresh quotes about `horizon` trading days apart, with no overlap."""
        if horizon not in self._intervals:
            clock = running(np.add, self.days, self.bounds)
            rows = np.flatnonzero(self.fresh)
            # The first fresh quote of each block of `horizon` days ends one span, starts the next.
            block = np.floor(clock[rows] / horizon + 1e-9)
            moved = np.diff(self.position[rows], prepend=-1) != 0
            # So does the last, or a default in an unfinished block would go unseen.
            last = np.roll(moved, -1)
            rows = rows[moved | last | (np.diff(block, prepend=-1) != 0)]
            same = np.diff(self.position[rows]) == 0
            start, end = rows[:-1][same], rows[1:][same]
            spans = Intervals(self.position[end], start, end, clock[end] - clock[start])
            self._intervals[horizon] = spans
        return self._intervals[horizon]


def _trading_days(gaps: Ints) -> Floats:
    """From one position's gaps in weekdays. Where it is quoted daily, a short gap is a holiday."""
    days = np.maximum(gaps * TRADING_DAYS / WEEKDAYS, 1.0)
    if len(gaps) and (2 * np.count_nonzero(gaps <= 1) > len(gaps) or np.median(gaps) <= 1):
        days[gaps <= _LONGEST_HOLIDAY] = 1.0
    return days


def scaled_returns(timeline: Timeline, returns: Floats, horizon: int = 1) -> Floats:
    """Each interval's return less its position's drift, over the root of its trading days."""
    spans = timeline.intervals(horizon)
    sums = spans.total(returns)
    drift = ratio(*(spans.by_position(own, timeline.count) for own in (sums, spans.days)))
    return (sums - drift[spans.position] * spans.days) / np.sqrt(spans.days)


def daily_variance(timeline: Timeline, returns: Floats, horizon: int = 1) -> Floats:
    """Variance for one trading day, measured between fresh quotes. NaN under two intervals."""
    squares = scaled_returns(timeline, returns, horizon) ** 2
    total = timeline.intervals(horizon).by_position(squares, timeline.count)
    return ratio(total, (timeline.span_counts(horizon) - 1).astype(float))


def paired_ratio(timeline: Timeline, own: Track, other: Track) -> Floats:
    """Each position's variance under `own` over that under `other`, on the spans that both have."""
    shared = timeline.only(own.fresh & other.fresh)
    return ratio(daily_variance(shared, own.returns), daily_variance(shared, other.returns))


def drawdown(position: Ints, returns: Floats) -> Floats:
    """Cumulative return less its high-water mark, which starts at 0, for each row."""
    bounds = np.append(np.flatnonzero(np.diff(position, prepend=-1)), len(position))
    cumulative = running(np.add, returns, bounds)
    return cumulative - np.maximum(running(np.maximum, cumulative, bounds), 0.0)


def annualised(total: Floats, days: Floats, days_a_year: Floats | int = TRADING_DAYS) -> Floats:
    """A return over so many trading days, compounded to a year. NaN over none."""
    periods = ratio(np.zeros(days.shape) + days_a_year, days)
    with np.errstate(over="ignore"):
        # A loss of more than the capital cannot be compounded: it is shown as -100% a year.
        return np.where(np.isnan(periods), np.nan, np.maximum(1 + total, 0.0) ** periods - 1)


def cash_returns(timeline: Timeline, rates: Floats) -> Floats:
    """Each row's return on the initial capital, had it been left in cash.

    A row's rate is compounded continuously, and earned from that row to the next.
    """
    earned = np.roll(rates, 1) * timeline.years
    so_far = running(np.add, earned, timeline.bounds)
    return np.exp(so_far - earned) * np.expm1(earned)


def performance(
    timeline: Timeline, returns: Floats, risk_free: Floats, year_days: int | None = None
) -> dict[str, Floats]:
    """Each position's statistics. `risk_free` is a rate for each position, compounded yearly."""
    total, days_a_year = timeline.total(returns), timeline.days_a_year(year_days)
    annual = annualised(total, timeline.total(timeline.days), days_a_year)
    volatility = np.sqrt(days_a_year * daily_variance(timeline, returns))
    worst = np.minimum.reduceat(drawdown(timeline.position, returns), timeline.bounds[:-1])
    return {
        "annual_return": annual,
        "annual_volatility": volatility,
        "sharpe": ratio(annual - risk_free, volatility),
        "max_drawdown": worst,
        "total_return": total,
    }


def variance_ratio(volatility: Floats, baseline_volatility: Floats) -> Floats:
    """F: a hedge's variance over its baseline's. Below 1 is better."""
    return ratio(volatility, baseline_volatility) ** 2


def ratio(top: Floats, bottom: Floats) -> Floats:
    """`top / bottom`, and NaN where `bottom` is not above zero."""
    return np.divide(
        top, bottom, out=np.full(np.broadcast(top, bottom).shape, np.nan), where=bottom > 0
    )
