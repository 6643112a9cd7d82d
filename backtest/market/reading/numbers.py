"""Numbers with decimal commas, thousands marks, currency and percent signs."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd
import pyarrow as pa

from backtest.arrays import Floats
from backtest.market.reading.cells import (
    CellError,
    distinct,
    first_row,
    is_missing,
    is_number_cell,
    shown,
    tidy,
)

PER_ONE = {"decimal": 1, "percent": 100, "bp": 10_000}
MARKS = {"point": ".", "comma": ","}
_SIGNS = {"%": 100, "bp": 10_000, "bps": 10_000}
_MONEY = r"(?:[$€£¥￥元]|usd|eur|gbp|jpy|cny|chf|hkd)"
_SHAPE = re.compile(
    rf"(?P<sign>[-+–]?) ?{_MONEY}? ?(?P<late>-?)(?P<digits>[0-9.,][0-9.,'’ ]*?)"
    rf"(?P<power>e[-+]?[0-9]{{1,3}})? ?(?:(?P<unit>%|bps?)|{_MONEY})?"
)
_DIGITS = {
    mark: re.compile(
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.))"
        rf"(?:[{mark}](?P<part>\d*))?"
    )
    for mark, other in (".,", ",.")
}
# No thousands mark is followed by other than three digits.
_SURELY_POINT = r"-?[0-9]{1,15}\.([0-9]{1,2}|[0-9]{4,20})"
_PLAIN = r"-?[0-9]{1,15}(\.[0-9]{1,20})?"


class _Token(NamedTuple):
    values: dict[str, float]
    """The value under each decimal mark that fits."""
    per_one: int = 0


@dataclass(frozen=True)
class Numbers:
    values: Floats
    per_one: npt.NDArray[np.int16] | None = None
    """100 for a cell with a percent sign, 10,000 for bp, else 0. None if no cell has a sign."""
    mark: str = "."


def looks_like_number(text: str) -> bool:
    return bool(_token(text).values)


def plain_number(text: str) -> float | None:
    """The value of one text, with a decimal point if that fits."""
    return next(iter(_token(text).values.values()), None)


def proven_mark(cells: Iterable[Any]) -> str | None:
    """The decimal mark that some of these cells need and none rules out."""
    tokens = (_token(tidy(cell)).values for cell in cells if isinstance(cell, str))
    marks = {mark for values in tokens if len(values) == 1 for mark in values}
    return marks.pop() if len(marks) == 1 else None


def usually_point(seen: str) -> str | None:
    """`1.234` is read with a decimal point, while `1,234` needs proof."""
    return "." if seen == "." else None


def read_numbers(
    values: pd.Series,
    mark: str | None = None,
    usual: Callable[[str], str | None] = usually_point,
    words: Callable[[str], float | None] | None = None,
) -> Numbers:
    """A column of numbers, with NaN for missing ones.

    Where no cell proves the decimal mark (`1,234`), `usual` is asked, given the mark that was seen.
    `words` gives the value of text such as `5Y`.
    """
    if values.dtype.kind in "fiu":
        return Numbers(values.to_numpy(float, na_value=np.nan))
    stated = mark is not None
    numbers, rest = np.full(len(values), np.nan), np.arange(len(values))
    may_cast = isinstance(values.dtype, pd.StringDtype) and mark != ","
    if may_cast and (mark or values.str.fullmatch(_SURELY_POINT).any()):
        plain = values.str.fullmatch(_PLAIN).fillna(False).to_numpy(bool)
        numbers[plain] = pa.array(values[plain]).cast(pa.float64()).to_numpy()
        mark, rest = ".", np.flatnonzero(~plain)
    codes, cells = distinct(values.iloc[rest])

    def refuse(code: int, problem: str) -> CellError:
        return CellError(rest[first_row(codes, code)], f"{shown(cells[code])} {problem}")

    tokens = [_cell(cell, words) for cell in cells]
    for code, token in enumerate(tokens):
        if not token.values:
            raise refuse(code, "is not a number. Correct it or leave it empty.")
        mark = mark or (next(iter(token.values)) if len(token.values) == 1 else None)
        if mark and mark not in token.values:
            raise refuse(code, f"does not have the column's decimal mark {mark!r}. Use one mark.")
    either = [code for code, token in enumerate(tokens) if len(set(token.values.values())) > 1]
    if either and not mark:
        marks = {"," if "," in tidy(cells[code]) else "." for code in either}
        mark = usual("".join(sorted(marks)))
        if not mark:
            point, comma = (tokens[either[0]].values[m] for m in ".,")
            raise refuse(
                either[0],
                f"may be {point:g} (--decimal point) or {comma:g} (--decimal comma). Import the "
                "file with one of those flags, or write numbers with no thousands mark.",
            )
    mark = mark or "."
    numbers[rest] = np.array([token.values[mark] for token in tokens])[codes]
    grouped = [code for code in either if mark not in tidy(cells[code])]
    if grouped and not stated:
        # One 112,053 typed among prices like 111.14 is a slip, not a hundred thousand.
        others = np.abs(np.delete(numbers, rest[np.isin(codes, grouped)]))
        others = others[others > 0]
        top = others.max() if others.size > len(grouped) else math.inf
        for code in grouped:
            if abs(tokens[code].values[mark]) > 200 * top:
                raise refuse(
                    code, "would be hundreds of times the rest. Correct it, or give --decimal."
                )
    if not any(token.per_one for token in tokens):
        return Numbers(numbers, None, mark)
    per_one = np.zeros(len(values), np.int16)
    per_one[rest] = np.array([token.per_one for token in tokens])[codes]
    return Numbers(numbers, per_one, mark)


def rescale(values: Floats, per_one: npt.ArrayLike, wanted: int) -> Floats:
    """A change of unit that gives what a person would write: 3.672% is exactly 0.03672."""
    with np.errstate(all="ignore"):
        scaled = values * wanted / np.asarray(per_one)
        shift = 10.0 ** (14 - np.floor(np.log10(np.abs(scaled))))
        rounded = np.where((shift >= 1) & (shift <= 1e22), np.round(scaled * shift) / shift, scaled)
    return np.where(np.equal(per_one, wanted), values, rounded)


def _cell(cell: Any, words: Callable[[str], float | None] | None) -> _Token:
    if is_number_cell(cell):
        return _Token(dict.fromkeys(".,", float(cell)))
    text = tidy(cell)
    token = _token(text)
    if token.values:
        return token
    value = math.nan if is_missing(text) else words(text) if words else None
    return _Token({} if value is None else dict.fromkeys(".,", value))


def _token(text: str) -> _Token:
    bracketed = text.startswith("(") and text.endswith(")")
    found = (
        _SHAPE.fullmatch((text[1:-1] if bracketed else text).lower()) if len(text) < 80 else None
    )
    if not found or bracketed + bool(found["sign"]) + bool(found["late"]) > 1:
        return _Token({})
    sign = "-" if bracketed or found["late"] or found["sign"] in ("-", "–") else ""
    values = {}
    for mark, pattern in _DIGITS.items():
        parts = pattern.fullmatch(found["digits"])
        if parts and (parts["whole"] or parts["part"]):
            whole = re.sub(r"\D", "", parts["whole"])
            if not found["power"] or whole == parts["whole"]:
                values[mark] = float(f"{sign}0{whole}.{parts['part'] or 0}{found['power'] or ''}")
    return _Token(values, _SIGNS.get(found["unit"], 0))
