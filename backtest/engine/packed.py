"""Keeping a large run small: columns that seldom change, and tables that are made when read."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from backtest.arrays import Floats, Ints

Owner = TypeVar("Owner", bound=type)

ROWS_AT_ONCE = 140_000
"""Of a large table, as it is made or saved."""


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
            return np.array(np.broadcast_to(self._values[0], self._shape)[rows])
        values = self._values if self._lengths is None else self._values.repeat(self._lengths)
        chosen = values.reshape(self._shape, order="F")[rows]
        return chosen.copy() if np.may_share_memory(chosen, self._values) else chosen


class Parts(list[Callable[[], pd.DataFrame]]):
    """A table as the calls that make its parts, so that it can be saved a part at a time."""


def made_when_read(*names: str) -> Callable[[Owner], Owner]:
    """Let these fields of a dataclass take `Parts`, which are joined when they are first read."""

    def table(name: str) -> property:
        def read(instance: Any) -> pd.DataFrame:
            if isinstance(vars(instance)[name], Parts):
                vars(instance)[name] = joined([make() for make in vars(instance)[name]])
            return vars(instance)[name]

        return property(read, lambda instance, value: vars(instance).update({name: value}))

    def decorate(owner: Owner) -> Owner:
        for name in names:
            setattr(owner, name, table(name))
        return owner

    return decorate


def as_parts(table: Parts | pd.DataFrame) -> Parts:
    """A table that is already whole is its only part."""
    return table if isinstance(table, Parts) else Parts([lambda: table])


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Frames with the same columns as one.

    It empties `parts` a column at a time, since they are most of a large run's memory.
    """
    if len(parts) == 1:
        return parts[0].reset_index(drop=True)
    columns, loose = {}, [dict(parts.pop(0).items()) for _ in range(len(parts))]
    for name in list(loose[0]):
        pieces = [part.pop(name) for part in loose]
        if isinstance(pieces[0].dtype, pd.CategoricalDtype):
            columns[name] = pd.api.types.union_categoricals(pieces, sort_categories=True)
        else:
            columns[name] = pd.concat(pieces, ignore_index=True)
    return pd.DataFrame(columns, copy=False)
