"""Where each series stands on the date that the event loop has reached."""

import numpy as np

from backtest.arrays import Ints
from backtest.days import Days
from backtest.models.jit import bound, kernel


class Cursor:
    """`latest` is each series' row as of the date, and `today` its row of that very date, or -1.

    Both have one entry more than there are series, so that series -1 has no row. `move()` goes on
    to the later day, counted from 1970, that `clock` then holds.
    """

    def __init__(self, days: Days, clock: Ints):
        self.latest, self.today = np.full((2, days.count + 1), -1)
        numbers = days.dates.view(np.int64)
        self.move = bound(_advance, numbers, days.bounds, clock, self.latest, self.today)
        self.move()


@kernel(_nrt=False)
def _advance(days: Ints, bounds: Ints, clock: Ints, latest: Ints, today: Ints) -> None:
    day = clock[0]
    for n in range(len(bounds) - 1):
        row = max(latest[n], bounds[n])
        while row < bounds[n + 1] and days[row] < day:
            latest[n] = row
            row += 1
        today[n] = -1
        if row < bounds[n + 1] and days[row] == day:
            latest[n] = today[n] = row
