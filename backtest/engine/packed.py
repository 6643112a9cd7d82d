"""Keeping a large run small, since most of its columns seldom change."""

import numpy as np

from backtest.arrays import Floats, Ints


class Packed:
    """A column, kept as its runs of equal values if there are few of them, and else as it is."""

    def __init__(self, values: Floats):
        self._shape, flat = values.shape, values.ravel("F")
        self._values, self._lengths, changes = flat, None, flat[1:] != flat[:-1]
        if 3 * np.count_nonzero(changes) < flat.size:
            starts = np.append(0, np.flatnonzero(changes) + 1)
            self._values, self._lengths = flat[starts], np.diff(starts, append=flat.size)

    def unpack(self, rows: Ints | slice) -> Floats:
        """A copy of some rows."""
        if len(self._values) == 1:
            count = len(range(self._shape[0])[rows] if isinstance(rows, slice) else rows)
            return np.full((count, *self._shape[1:]), self._values[0])
        values = self._values if self._lengths is None else self._values.repeat(self._lengths)
        chosen = values.reshape(self._shape, order="F")[rows]
        return chosen.copy() if np.may_share_memory(chosen, self._values) else chosen
