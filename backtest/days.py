"""Many dated series laid end to end, so that arrays hold only the days that exist.

An array over `Days` has a row for each series and each of that series' own dates: bond-days, or
ticker-days. Every running operation looks back within one series only, which is what keeps a result
free of later dates and of other names.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Dates, Flags, Floats, Ints
from backtest.models.jit import kernel

_SPAN = 2**23
"""More than twice the days that dates can span, so that a series and a date fit one integer."""


@dataclass(frozen=True, eq=False)
class Days:
    """Rows ordered by series and then by date. A series, such as a bond's dates, may have none.

    `series` has each row's series, numbered from 0, `dates` its `datetime64[D]`, and `count` is the
    number of series. The methods take arrays with an entry for each row, and look back within one
    series only.

    >>> week = np.arange("2024-01-01", "2024-01-06", dtype="datetime64[D]")
    >>> Days.of([week[:2], week[:3]]).previous(np.array([1.0, 2.0, 10.0, 20.0, 30.0])).tolist()
    [nan, 1.0, nan, 10.0, 20.0]
    """

    series: Ints
    dates: Dates
    count: int

    @classmethod
    def of(cls, calendars: Sequence[Dates]) -> "Days":
        """From each series' rising dates."""
        series = np.repeat(np.arange(len(calendars)), [len(dates) for dates in calendars])
        dates = np.concatenate([np.zeros(0, "datetime64[D]"), *calendars])
        return cls(series, dates.astype("datetime64[D]", copy=False), len(calendars))

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, rows: Flags | Ints) -> "Days":
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.sum() == len(self):
            return self
        return Days(self.series[rows], self.dates[rows], self.count)

    @cached_property
    def bounds(self) -> Ints:
        """Series n has the rows from `bounds[n]` up to `bounds[n + 1]`."""
        return np.searchsorted(self.series, np.arange(self.count + 1))

    def rows(self, series: int) -> slice:
        return slice(self.bounds[series], self.bounds[series + 1])

    @cached_property
    def first(self) -> Flags:
        first = np.zeros(len(self) + 1, bool)
        first[self.bounds] = True
        return first[:-1]

    @cached_property
    def last(self) -> Flags:
        return np.roll(self.first, -1)

    @cached_property
    def step(self) -> Ints:
        """Calendar days since the row before, and 0 on a series' first."""
        numbers, step = self.dates.view(np.int64), np.empty(len(self), np.int64)
        np.subtract(numbers[1:], numbers[:-1], out=step[1:])
        step[self.first] = 0
        return step

    def calendar(self, rows: Flags | slice) -> Dates:
        """The dates that some rows have, in order."""
        numbers = self.dates.view(np.int64)[rows]
        first = numbers.min() if len(numbers) else 0
        return (first + np.flatnonzero(np.bincount(numbers - first))).view(self.dates.dtype)

    def find(self, series: Ints, dates: Dates | np.datetime64) -> Ints:
        """The latest row of each series that is dated up to each date, or -1."""
        wanted = np.broadcast_arrays(series, np.asarray(dates).view(np.int64))
        rows = np.empty(wanted[0].shape, np.int64)
        own = _line(self.dates.view(np.int64)), _line(self.bounds)
        _find(*own, _line(wanted[0]), _line(wanted[1]), rows.reshape(-1))
        return rows

    def previous(self, values: NDArray[Any], first: Any = np.nan) -> NDArray[Any]:
        """The row before, with `first` on each series' first row."""
        shifted = np.roll(values, 1, axis=0)
        shifted[self.first] = first
        return shifted

    def last_row(self, known: Flags) -> Ints:
        """For each row, the latest so far that is `known`, or -1."""
        rows = np.empty(len(self), np.int64)
        known = np.broadcast_to(known, rows.shape)
        _last_row(_line(self.bounds), _line(known, bool), rows)
        return rows

    def carry(self, values: Floats, known: Flags | None = None) -> Floats:
        """The value on the latest row that is `known` (by default, that has a number)."""
        return take(values, self.last_row(~np.isnan(values) if known is None else known))

    def ever(self, flags: Flags) -> Flags:
        """Whether a row, or an earlier one of its series, is flagged."""
        first = self.first_rows(flags)
        runs = np.column_stack([first - self.bounds[:-1], self.bounds[1:] - first]).ravel()
        return np.tile([False, True], self.count).repeat(runs)

    def first_rows(self, flags: Flags) -> Ints:
        """For each series, its first flagged row, or else the row after its last."""
        # Only the first of a run of flags can be the first of its series.
        runs = np.flatnonzero(flags[1:] > flags[:-1]) + 1
        starts, stops = self.bounds[:-1], self.bounds[1:]
        later = np.append(runs, len(flags))[np.searchsorted(runs, starts)]
        return np.minimum(np.where(np.append(flags, False)[starts], starts, later), stops)

    def first_time(self, flags: Flags) -> Flags:
        rows, found = self.first_rows(flags), np.zeros(len(flags), bool)
        found[rows[rows < self.bounds[1:]]] = True
        return found

    def cumsum(self, values: NDArray[Any]) -> NDArray[Any]:
        """NaN adds nothing, and stays NaN on its own row."""
        sums = np.array(values, np.result_type(values, np.int64))
        unknown = np.isnan(sums)
        sums[unknown] = 0
        sums = running(np.add, sums, self.bounds)
        return np.where(unknown, np.nan, sums) if unknown.any() else sums

    def total(self, values: NDArray[Any]) -> Floats:
        """The sum for each series."""
        return totals(values, self.bounds)

    def any(self, flags: Flags) -> Flags:
        """For each series, whether any of its rows is flagged."""
        return self.first_rows(flags) < self.bounds[1:]

    def repeats(self, values: Floats) -> Ints:
        """How many times running the latest number has merely repeated the one before it.

        NaN is passed over. A series that has never moved is taken as stated, and gives 0.
        """
        seen = ~np.isnan(values)
        before = self.previous(self.carry(values))
        moved = self.last_row(seen & ~np.isnan(before) & (values != before))
        count = np.cumsum(seen)
        return np.where(moved < 0, 0, count - count[moved])


def _line(values: NDArray[Any], dtype: type = np.int64) -> NDArray[Any]:
    """Always of one kind, or a kernel would be compiled for each."""
    line: NDArray[Any] = np.asarray(values, dtype).ravel().view()
    line.setflags(write=False)
    return line


@kernel(_nrt=False)
def _find(days: Ints, bounds: Ints, series: Ints, dates: Ints, rows: Ints) -> None:
    row = 0
    for n, date in enumerate(dates):
        own = series[n]
        start, stop = (bounds[own], bounds[own + 1]) if 0 <= own < len(bounds) - 1 else (0, 0)
        low, high = start, stop
        # Dates are mostly asked for in order, so the last answer is a good place to start.
        if start <= row < stop and days[row] <= date:
            low, high = row + 1, row + 2 if row + 2 < stop and days[row + 2] > date else stop
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if days[middle] <= date else (low, middle)
        rows[n] = row = low - 1 if low > start else -1


@kernel(_nrt=False)
def _last_row(bounds: Ints, known: Flags, rows: Ints) -> None:
    for n in range(len(bounds) - 1):
        last = -1
        for row in range(bounds[n], bounds[n + 1]):
            rows[row] = last = row if known[row] else last


def keys_of(series: Ints, dates: Dates | np.datetime64) -> Ints:
    """Numbers that are in the order of series and then of date."""
    return series * _SPAN + dates.astype(np.int64)


def merged(*calendars: Dates) -> Dates:
    """The dates that any of them has, in order. It is quick where each is nearly in order."""
    numbers = np.sort(np.concatenate(calendars).view(np.int64), kind="stable")
    return numbers[np.append(True, numbers[1:] != numbers[:-1])[: len(numbers)]].view("M8[D]")


def take(values: NDArray[Any], rows: Ints, blank: Any = np.nan) -> NDArray[Any]:
    """`values[rows]`, with `blank` where the row is -1."""
    if not len(values):
        return np.full(rows.shape + values.shape[1:], blank, values.dtype)
    taken = values.take(rows, axis=0)
    taken[rows < 0] = blank
    return taken


def running(operation: np.ufunc, values: NDArray[Any], bounds: Ints) -> NDArray[Any]:
    """`operation` accumulated from each of the rising `bounds` up to the next."""
    found = np.empty_like(values)
    for start, stop in pairwise(bounds.tolist()):
        operation.accumulate(values[start:stop], out=found[start:stop])
    return found


def totals(values: NDArray[Any], bounds: Ints) -> Floats:
    """The sum of the rows from each of the rising `bounds` up to the next. The last is the end."""
    sums, some = np.zeros(len(bounds) - 1), np.diff(bounds) > 0
    sums[some] = np.add.reduceat(values, bounds[:-1][some], dtype=float)
    return sums
