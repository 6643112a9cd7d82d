"""Large tables that are made a part at a time, when they are read or saved."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Owner = TypeVar("Owner", bound=type)

ROWS_AT_ONCE = 140_000
"""Of a large table, as it is made or saved."""


class Words(NamedTuple):
    """A column of text, as places in `words`, which are distinct. -1 is for none."""

    places: NDArray[Any]
    words: tuple[str, ...]
    category: bool = True
    """It is read as categories, and not as plain text."""

    @classmethod
    def of(cls, each: Sequence[str], rows: NDArray[Any], category: bool = True) -> "Words":
        """`each[rows]`, with its words in order."""
        places, words = _in_order(tuple(each))
        return cls(places.take(rows), words, category)

    @classmethod
    def repeated(cls, word: str, count: int, category: bool = True) -> "Words":
        return cls(np.zeros(count, np.int32), (word,), category)

    def only_used(self) -> "Words":
        used = np.bincount(self.places, minlength=len(self.words)) > 0
        if used.all():
            return self
        places = (used.cumsum(dtype=np.int32) - 1).take(self.places)
        return self._replace(places=places, words=tuple(compress(self.words, used)))

    def for_pandas(self) -> Any:
        kind = _categories(self.words)
        if self.category:
            return pd.Categorical.from_codes(self.places, dtype=kind, validate=False)
        return kind.categories.take(self.places)


@lru_cache(maxsize=64)
def _in_order(each: tuple[str, ...]) -> tuple[NDArray[np.int32], tuple[str, ...]]:
    places = {word: place for place, word in enumerate(sorted(set(each)))}
    return np.array([places[word] for word in each], np.int32), tuple(places)


@lru_cache(maxsize=64)
def _categories(words: tuple[str, ...]) -> pd.CategoricalDtype:
    """Many parts of a table share them, and each is slow to make."""
    return pd.CategoricalDtype(pd.Index(words, dtype=str))


Columns = dict[str, Any]
"""Arrays and `Words`. They are saved without pandas, which would hold up the other threads."""
Part = Callable[[], Columns | pd.DataFrame]


class Parts(list[Part]):
    """A table as the calls that make its parts, so that it can be saved a part at a time."""


def as_frame(part: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
    if isinstance(part, pd.DataFrame):
        return part
    columns = {n: own.for_pandas() if isinstance(own, Words) else own for n, own in part.items()}
    return pd.DataFrame(columns, copy=False)


def made_when_read(*names: str) -> Callable[[Owner], Owner]:
    """Let these fields of a dataclass take `Parts`, which are joined when they are first read."""

    def table(name: str) -> property:
        def read(instance: Any) -> pd.DataFrame:
            if isinstance(vars(instance)[name], Parts):
                vars(instance)[name] = joined([as_frame(make()) for make in vars(instance)[name]])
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
