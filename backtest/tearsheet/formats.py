"""Numbers as a report shows them. What is missing or infinite is a dash, and zero has no sign.

The minus is the keyboard's, so that a table pasted into a spreadsheet is read as numbers.
"""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

MISSING = "–"
TOO_WIDE = "too wide to tell"


def number(value: float | None, digits: int = 2, *, signed: bool = False, unit: str = "") -> str:
    """1,234.57. From a billion up it is 1.2e+09, to keep its column narrow."""
    if value is None or not math.isfinite(value):
        return MISSING
    sign = "+" if signed and round(value, digits) else ""
    form = f"z,.{digits}f" if abs(value) < 1e9 else ".1e"
    return f"{value:{sign}{form}}{unit}"


def percent(value: float | None, digits: int = 1, *, signed: bool = False) -> str:
    """0.1234 is 12.3%."""
    return number(None if value is None else 100 * value, digits, signed=signed, unit="%")


def ratio(value: float | None) -> str:
    """A variance ratio such as F: 0.873, with more decimals under 0.01 and fewer from 10 up."""
    size = abs(value or 0.0)
    return number(value, 4 if 0 < size < 0.01 else 3 if size < 10 else 1 if size < 1000 else 0)


def money(value: float | None, currency: str = "") -> str:
    """Whole units: 1,234,568 USD."""
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:z,.0f} {currency}".rstrip()


def interval(low: float, high: float, form: Any = ratio) -> str:
    """0.812 to 0.934, each end written by `form`."""
    return f"{form(low)} to {form(high)}" if math.isfinite(low + high) else MISSING


def doubt(low: float, high: float) -> str:
    """What to call a ratio's interval that says little, or nothing if it says enough."""
    if low < 1 < high and high > 10 * low:
        return TOO_WIDE
    return "very wide" if high > 100 * low else ""


def ratio_and_interval(value: float, low: float, high: float) -> str:
    """0.873 (0.812 to 0.934). A ratio of a series to itself has no uncertainty to show."""
    if not high - low > 1e-9:
        return ratio(value)
    return f"{ratio(value)} ({doubt(low, high) or interval(low, high)})"


def date(value: Any) -> str:
    """2024-03-15."""
    return MISSING if pd.isna(value) else f"{pd.Timestamp(value):%Y-%m-%d}"


def count(size: int, noun: str) -> str:
    """1 bond, 1,200 bonds."""
    return f"{size:,} {noun}{'' if size == 1 else 's'}"


def listing(names: Iterable[str], most: int = 6) -> str:
    """A, B and C; or the first `most` and how many more."""
    items = list(names)
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
