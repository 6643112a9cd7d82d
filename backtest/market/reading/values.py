"""Reading the numbers of one of our columns, whether they come from a file or a DataFrame."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from backtest.arrays import Floats
from backtest.market.reading.cells import CellError, read_text, shown, tidy
from backtest.market.reading.numbers import Numbers, read_numbers, rescale, usually_point
from backtest.market.reading.vocabulary import tenor_word
from backtest.market.schema import Column
from backtest.market.terms import frequency_word


def _split_word(text: str) -> float | None:
    """New shares for old: `3:2`."""
    found = re.fullmatch(r"([0-9]{1,6}) ?(?::|for) ?([1-9][0-9]{0,5})", text)
    return int(found[1]) / int(found[2]) if found else None


_WORDS = {"tenor": tenor_word, "frequency": frequency_word, "split": _split_word}
_PER_ONE = {"decimal": 1, "per 100": 100, "bp": 10_000}


def column_numbers(
    values: pd.Series,
    column: Column,
    mark: str | None = None,
    usual: Callable[[str], str | None] = usually_point,
) -> Numbers:
    numbers = read_numbers(values, mark, usual, _WORDS.get(column.name))
    if numbers.per_one is not None:
        signed = numbers.per_one > 0
        bare = ~signed & (np.abs(numbers.values) > 0)
        if not column.unit or bare.any():
            row = int((bare if column.unit else signed).argmax())
            problem = "has no % or bp, as other cells do" if column.unit else "is not an amount"
            raise CellError(row, f"{shown(values.iloc[row])} {problem}. Correct it.")
    return numbers


def read_choices(values: pd.Series, column: Column) -> pd.Categorical:
    """One of the column's few words, in any case."""
    words = pd.Series(read_text(values, names=False)).astype(object).map(lambda c: tidy(c).lower())
    words = words.mask(words.isin(["no", "false"]), "")
    unknown = ~words.isin([*column.choices, ""]).to_numpy()
    if unknown.any():
        row = int(unknown.argmax())
        problem = f"{shown(values.iloc[row])} is not a {column.name} that we know."
        raise CellError(row, f"{problem} Write {' or '.join(column.choices)}.")
    return read_text(words, names=False)


def in_our_unit(numbers: Numbers, column: Column, per_one: int | None = None) -> Floats:
    """The values in the column's unit, from their own signs or else from `per_one`."""
    given = per_one if numbers.per_one is None else np.maximum(numbers.per_one, 1)
    if given is None or not column.unit:
        return numbers.values
    return rescale(numbers.values, given, _PER_ONE[column.unit])
