"""Rows that are stored by position, in the order in which the event loop meets them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Dates, Flags, Ints
from backtest.days import Days
from backtest.models.jit import kernel


class Cursor:
    """Goes through `days` from their start or, to save time, from the date `first`."""

    def __init__(self, days: Days, first: np.datetime64 | None = None):
        self._numbers = np.require(days.dates.view(np.int64), requirements=["C", "W"])
        self._bounds, self._next = days.bounds, days.bounds[:-1].copy()
        if first is not None:
            self._next = np.maximum(days.find(np.arange(days.count), first), self._next)

    def rows(self, dates: Dates) -> Ints:
        """For some later `dates`, by series: the rows as of each, and those of that very date.

        -1 is for none. There is a column more than there are series, so that series -1 has none.
        """
        rows = np.full((2, len(dates), len(self._bounds)), -1)
        _walk(self._numbers, self._bounds, self._next, dates.astype(np.int64), rows)
        return rows


class Slots:
    """The `live` rows by date and then by position, so that one date's lie side by side in memory.

    `rows` has each slot's row, `of_live` each live row's slot, and `bounds` where each of `dates`
    starts.
    """

    def __init__(self, days: Days, live: Flags, dates: Dates):
        numbers = dates.astype(np.int64)
        day = days[live].dates.view(np.int64) - numbers[0]
        starts = np.append(0, np.bincount(day, minlength=numbers[-1] - numbers[0] + 1).cumsum())
        self.bounds = np.append(starts[numbers - numbers[0]], len(day))
        self.of_live, self.rows = day, np.empty(len(day), np.int64)
        _number(live, day, starts, self.rows)
        self._tables: dict[Hashable, NDArray[Any]] = {}

    def table(self, values: NDArray[Any] | None, dtype: type = float, name: Hashable = None) -> Any:
        """Slots by labels. It has no rows if there is no number. One with a `name` is made once."""
        if name in self._tables:
            return self._tables[name]
        table: NDArray[Any] = np.zeros((0, 0), dtype)
        if values is not None and not (dtype is float and np.isnan(values).all()):
            table = np.asarray(values, dtype).take(self.rows, 0).reshape(len(self.rows), -1)
        if name is not None:
            self._tables[name] = table
        return table

    def forget(self) -> None:
        """Free the named tables."""
        self._tables = {}


@kernel(_nrt=False)
def _walk(days: Ints, bounds: Ints, following: Ints, dates: Ints, rows: Ints) -> None:
    for n, row in enumerate(following):
        for t, date in enumerate(dates):
            while row < bounds[n + 1] and days[row] <= date:
                row += 1
            if row > bounds[n]:
                rows[0, t, n] = row - 1
                rows[1, t, n] = row - 1 if days[row - 1] == date else -1
        following[n] = row


@kernel(_nrt=False)
def _number(live: Flags, days: Ints, next_free: Ints, rows: Ints) -> None:
    """Turn each live row's day into its slot, given each day's first, and fill in the `rows`."""
    n = 0
    for row in range(len(live)):
        if live[row]:
            day = days[n]
            days[n], rows[next_free[day]] = next_free[day], row
            next_free[day] += 1
            n += 1
