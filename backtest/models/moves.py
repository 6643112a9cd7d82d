"""When a series has moved far enough to be looked at again."""

import numpy as np

from backtest.arrays import Flags, Floats
from backtest.models.jit import kernel


def moved(levels: Floats) -> Flags:
    """The rows on which any column is 1 or more from where it was on the last such row."""
    found = np.zeros(len(levels), bool)
    _flag(np.ascontiguousarray(levels.T), found)
    return found


@kernel(_nrt=False)
def _flag(levels: Floats, found: Flags) -> None:
    last = 0
    for row in range(len(found)):
        for column in range(len(levels)):
            if row == 0 or abs(levels[column, row] - levels[column, last]) >= 1 - 1e-9:
                found[row], last = True, row
                break
