"""Dates in their common spellings. A column is read one way throughout, or not at all."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from backtest.arrays import Ints
from backtest.market.reading.cells import CellError, distinct, first_row, is_missing, shown, tidy
from backtest.market.reading.vocabulary import unaccented

STYLES = {
    "dmy": "day first",
    "mdy": "month first",
    "ymd": "year first",
    "excel": "Excel serial numbers",
    "r": "R serial numbers",
    "roc": "years of the Republic of China (Taiwan)",
}
FIRST_YEAR, LAST_YEAR = 1900, 2200
_EPOCHS = {"excel": datetime.date(1899, 12, 30), "r": datetime.date(1970, 1, 1)}
_R_1980, _EXCEL_1970, _EXCEL_1990 = 3_652, 25_569, 32_874

_MONTH_NAMES = (
    "january janvier januar enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_MONTHS = {
    name[:size]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for size in range(3, len(name) + 1)
    if name[:size] != "jui"  # juin or juillet
}
_TIME = re.compile(
    r"(?:t|,? +|:)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?"
    r"(?:[a-z]{1,5}(?:/[a-z_]+)?)? ?(?:[+-]\d\d?:?(?:\d\d)?)?(?: ?[(\[][a-z/_ ]+[)\]])?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_THREE = re.compile(r"(\d{1,4}) ?([-/. 年]) ?(\d\d?) ?[-/. 月] ?(\d{1,4})[日.]?", re.ASCII)
_NAMED = (
    re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?[-/. ]*(?P<m>[a-z]+)[-/., ]*(?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<m>[a-z]+)[-/. ]*(?P<d>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<y>\d{4})[-/. ]*(?P<m>[a-z]+)[-/. ]*(?P<d>\d\d?)"),
)
_NUMBER = re.compile(r"(\d{4,13})(?:[.,]\d*)?", re.ASCII)
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "r": 2018, "h": 1988, "s": 1925}
"""The year before each Japanese era's first."""
_ROC = 1911
_JAPANESE = re.compile(
    rf"({'|'.join(_ERAS)})\.? ?([0-9]{{1,2}}|元)[-/.年]([0-9]{{1,2}})[-/.月]([0-9]{{1,2}})日?"
)
_TAIWANESE = (
    re.compile(
        r"(?:(?:中華)?民國 ?)?(1?\d\d) ?[-/.年] ?(\d\d?) ?[-/.月] ?(\d\d?) ?日?[*]?", re.ASCII
    ),
    re.compile(r"(1?\d\d|0[6-9]\d)(\d\d)(\d\d)", re.ASCII),
)

Readings = dict[str, datetime.date]
"""The date that a cell means in each style that fits it; under "" if it can mean only one."""


@dataclass(frozen=True)
class DateColumn:
    values: npt.NDArray[np.datetime64]
    style: str = ""
    assumed: bool = False
    """The style is a convention: the cells alone did not prove it."""


def looks_like_date(text: str, *, serials: bool = True) -> bool:
    if any(serials or style not in _EPOCHS for style in _readings(text)):
        return True
    # In digits alone, such a date could as well be a volume.
    return (serials or not text.isdigit()) and _taiwanese(text) is not None


def why_not_a_date(text: str) -> str:
    found = re.match(r"([0-9]{4})-[01][0-9]-[0-3][0-9]", text)
    if found and int(found[1]) > LAST_YEAR:
        return (
            f"is after {LAST_YEAR}, the last year that we read. Vendors write it for a perpetual "
            "bond, which we do not price: leave the bond out, or give the maturity to price it "
            "to, such as its first call date."
        )
    if found and int(found[1]) < FIRST_YEAR:
        return f"is before {FIRST_YEAR}, the first year that we read. Leave a missing date empty."
    if _taiwanese(text):
        return "is not a date, unless of Taiwan's calendar (--dates roc). Write it as YYYY-MM-DD."
    return "is not a date. " + ("No such day exists." if found else "Write it as YYYY-MM-DD.")


def read_dates(values: pd.Series, style: str | None = None) -> DateColumn:
    """Calendar dates as written: a time or zone is dropped, never converted."""
    if values.dtype.kind == "M" and not isinstance(values.dtype, pd.ArrowDtype):
        return DateColumn(_stored(values))
    codes, cells = distinct(values)
    texts = [tidy(cell) for cell in cells]
    readings = [_readings(text) for text in texts]
    # A year of three digits is Taiwan's, and then so are those of two.
    taiwanese = style == "roc" or any(
        not found and len(text) != 6 and _taiwanese(text)
        for text, found in zip(texts, readings, strict=True)
    )
    if taiwanese:
        eras = map(_taiwanese, texts)
        readings = [{"roc": day} if day else r for day, r in zip(eras, readings, strict=True)]
    for code, text in enumerate(texts):
        if not readings[code] and not is_missing(text):
            raise CellError(first_row(codes, code), f"{shown(text)} {why_not_a_date(text)}")
    chosen, assumed = set(), False
    for family in (("dmy", "mdy", "ymd"), tuple(_EPOCHS), ("roc",)):
        members = {c: r for c, r in enumerate(readings) if r.keys() & family}
        if members:
            allowed = [style] if style and style in family else list(family)
            found, by_convention = _settle(members, allowed, texts, codes)
            chosen.add(found)
            assumed |= by_convention
    days = [next((day for s, day in r.items() if not s or s in chosen), None) for r in readings]
    if swapped := _half_converted(cells, readings, days):
        if style not in ("dmy", "mdy"):
            raise CellError(
                first_row(codes, swapped[0]),
                "days up to the 12th are stored as dates and later ones as text, so a spreadsheet "
                "has probably swapped their day and month. Import the original CSV, or swap them "
                f"back with --dates {min(chosen)}.",
            )
        for code in swapped:
            days[code] = datetime.date(cells[code].year, cells[code].day, cells[code].month)
    dates = np.array(days, "datetime64[D]")[codes]
    described = " and ".join(STYLES[name] for name in sorted(chosen))
    return DateColumn(dates.astype("datetime64[us]"), described, assumed)


def _stored(values: pd.Series) -> npt.NDArray[np.datetime64]:
    local = values.dt.tz_localize(None) if values.dt.tz else values
    days = local.to_numpy().astype("datetime64[D]")
    outside = (days < np.datetime64(f"{FIRST_YEAR}")) | (days >= np.datetime64(f"{LAST_YEAR + 1}"))
    if outside.any():
        text = str(days[outside][0])
        raise CellError(int(outside.argmax()), f"{text!r} {why_not_a_date(text)}")
    return days.astype("datetime64[us]")


def _readings(text: str) -> Readings:
    if len(text) > 64:
        return {}
    text = _TIME.sub("", _WEEKDAY.sub("", unaccented(text)))
    if found := _NUMBER.fullmatch(text):
        return _from_number(found[1])
    options = {}
    if found := _JAPANESE.fullmatch(text):
        year = _ERAS[found[1]] + (1 if found[2] == "元" else int(found[2]))
        options = {"": (str(year), found[3], found[4])}
    elif found := _THREE.fullmatch(text):
        a, mark, b, c = found.groups()
        if len(a) == 4 or mark == "年":
            options = {"": (a, b, c)}
        else:
            options = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    for pattern in _NAMED:
        if (found := pattern.fullmatch(text)) and found["m"] in _MONTHS:
            options = {"": (found["y"], str(_MONTHS[found["m"]]), found["d"])}
    return {style: day for style, parts in options.items() if (day := _date(*parts))}


def _taiwanese(text: str) -> datetime.date | None:
    for pattern in _TAIWANESE:
        if found := pattern.fullmatch(text):
            return _date(str(_ROC + int(found[1])), found[2], found[3])
    return None


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    try:
        return (
            datetime.date(full, int(month), int(day)) if FIRST_YEAR <= full <= LAST_YEAR else None
        )
    except ValueError:
        return None


def _from_number(digits: str) -> Readings:
    number = int(digits)
    if len(digits) == 8:
        day = _date(digits[:4], digits[4:6], digits[6:])
        return {"": day} if day else {}
    if len(digits) <= 5 and number >= _R_1980:
        return {style: epoch + datetime.timedelta(number) for style, epoch in _EPOCHS.items()}
    seconds = number // 1000 if len(digits) >= 12 else number
    if 3e8 < seconds < 4e9:  # Unix time, 1979 to 2096
        return {"": _EPOCHS["r"] + datetime.timedelta(seconds // 86_400)}
    return {}


def _settle(
    members: dict[int, Readings], styles: list[str], texts: list[str], codes: Ints
) -> tuple[str, bool]:
    """The one style that fits every cell, and whether a convention had to choose it."""
    witness = ""
    for code, readings in members.items():
        left = [style for style in styles if style in readings]
        if not left:
            raise CellError(
                first_row(codes, code),
                f"{shown(texts[code])} cannot be read {STYLES[styles[0]]}{witness}. "
                "Write all the dates one way, or correct --dates.",
            )
        if len(left) < len(styles):
            styles, witness = left, f", as {shown(texts[code])} is"
    open_cells = [c for c, r in members.items() if len({r[style] for style in styles}) > 1]
    if not open_cells:
        return styles[0], False
    if "excel" in styles:
        latest = (max(r["excel"] for r in members.values()) - _EPOCHS["excel"]).days
        if not _EXCEL_1970 <= latest < _EXCEL_1990:
            return ("r" if latest < _EXCEL_1970 else "excel"), True
    else:
        days = {style: [r[style] for r in members.values()] for style in styles}
        spans = {style: max(found) - min(found) for style, found in days.items()}
        # Read year first, a run of 15/01/24, 16/01/24 would leap a year at each row.
        if spans.get("ymd") and spans["ymd"] > min(spans.values()):
            styles = [style for style in styles if style != "ymd"]
        if len(styles) == 1:
            return styles[0], True
        if styles == ["dmy", "mdy"] and all("." in texts[code][:3] for code in members):
            return "dmy", True
    code = open_cells[0]
    meanings = " or ".join(f"{members[code][style]} (--dates {style})" for style in styles)
    raise CellError(
        first_row(codes, code),
        f"{shown(texts[code])} may be {meanings}, and no other row settles it. "
        "Import the file with one of those flags, or write the dates as YYYY-MM-DD.",
    )


def _half_converted(
    cells: list[Any], readings: list[Readings], days: list[datetime.date | None]
) -> list[int]:
    """A spreadsheet set to the other order swaps day and month where it can, and only there."""
    stored = [code for code, cell in enumerate(cells) if isinstance(cell, datetime.date)]
    typed = [
        day for day, r in zip(days, readings, strict=True) if day and r.keys() & {"dmy", "mdy"}
    ]
    if len(stored) < 2 or not typed or any(day.day <= 12 for day in typed):
        return []
    known = [day for day in days if day]
    in_order = known in (sorted(known), sorted(known, reverse=True))
    return stored if not in_order and all(cells[code].day <= 12 for code in stored) else []
