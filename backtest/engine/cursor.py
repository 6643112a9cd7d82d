"""Where each series stands on the date that the event loop has reached."""

import numpy as np

from backtest.arrays import Ints
from backtest.days import Days
from backtest.models.jit import kernel


class Cursor:
    """`latest` is each series' row as of the date, and `today` its row of that very date, or -1.

    Both have one entry more than there are series, so that series -1 has no row.
    """

    def __init__(self, days: Days):
        self._days, self._bounds, self._day = days.dates.view(np.int64), days.bounds, None
        self.latest, self.today = np.full((2, days.count + 1), -1)

    def move(self, day: int) -> "Cursor":
        """Go on to a later day, counted from 1970."""
        if day != self._day:
            _advance(self._days, self._bounds, day, self.latest, self.today)
            self._day = day  # type: ignore[assignment]
        return self


@kernel()
def _advance(days: Ints, bounds: Ints, day: int, latest: Ints, today: Ints) -> None:
    for n in range(bounds.size - 1):
        row = max(latest[n] + 1, bounds[n])
        today[n] = -1
        while row < bounds[n + 1] and days[row] <= day:
            latest[n] = row
            if days[row] == day:
                today[n] = row
            row += 1
