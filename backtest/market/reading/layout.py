"""Finding the table on a sheet: its header, the labels around it, and the rows below."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import pandas as pd

from backtest.market.reading.cells import distinct, is_missing, matching, tidy
from backtest.market.reading.dates import looks_like_date
from backtest.market.reading.hints import Hints, NoTableError
from backtest.market.reading.numbers import looks_like_number
from backtest.market.reading.sheet import Sheet
from backtest.market.reading.turning import with_dates_down
from backtest.market.reading.vendors import VENDORS, Vendor, fits
from backtest.market.reading.vocabulary import (
    TERMS,
    field_of,
    header_key,
    keys,
    listed_keys,
    meaning,
    plain,
    tenor_word,
)

TOP_ROWS = 200
"""The header must be among these."""
_LABEL_ROWS = 3
_LOOK_AHEAD = 12

Row = dict[int, str]
"""The text of a row by column."""


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    header: Row
    header_row: int
    body: pd.DataFrame
    labels: tuple[Row, ...] = ()
    """The rows that touch the header, nearest first: names, tenors or units."""
    preamble: tuple[Row, ...] = ()
    date: int | None = None
    side_by_side: bool = False
    """One of several tables on the sheet, each with its own column of dates."""
    as_of: str = ""
    """The one date of a table that has no column of them, if the sheet gives it."""
    vendor: Vendor = field(default_factory=Vendor)

    def holds_numbers(self, column: int) -> bool:
        return self._share(column, looks_like_number) >= 0.5

    def holds_dates(self, column: int) -> bool:
        return self._share(column, looks_like_date) >= 0.5

    def holds_words(self, column: int) -> bool:
        """Whether a column has values, and none is a number or a date."""
        return self._share(column, lambda t: not (looks_like_number(t) or looks_like_date(t))) == 1

    def is_empty(self, column: int) -> bool:
        return bool(matching(self.body[column], is_missing).all())

    def _share(self, column: int, test: Callable[[str], bool]) -> float:
        """Of a column's first distinct values, the share that pass."""
        cells = map(tidy, distinct(self.body[column])[1][:200])
        texts = [text for text in cells if not is_missing(text)]
        return sum(map(test, texts)) / max(len(texts), 1)

    def place(self, column: int, row: int) -> str:
        return f"{self.sheet.source}, column {self.title(column)}, row {row}"

    def title(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else str(column + 1)

    def stated(self, *labels: str) -> str:
        """The value beside a label such as `Security` above the header."""
        for row in self.preamble:
            cells = [cell for cell in row.values() if cell]
            cells = cells[0].split(":", 1) if len(cells) == 1 else cells
            if len(cells) == 2 and plain(cells[0]) in labels:
                return cells[1].strip()
        return ""


def find_layouts(sheet: Sheet, table: str, hints: Hints) -> list[Layout]:
    """The tables of a sheet. With --set date, no column is taken for the date."""
    if table in TERMS or "date" in hints.constants:
        layouts = _layouts(sheet, table, hints, dated=False)
    else:
        try:
            turned = sheet if "date" in hints.columns else with_dates_down(sheet)
            layouts = _layouts(turned, table, hints, dated=True)
        except NoTableError as refusal:
            try:
                (layout,) = _layouts(sheet, table, hints, dated=False)
            except NoTableError:
                raise refusal from None
            as_of = layout.stated(*listed_keys("as_of"))
            if "date" in hints.columns or not looks_like_date(as_of, serials=False):
                raise
            layouts = [replace(layout, as_of=as_of)]
    return [replace(layout, vendor=_vendor(layout, table)) for layout in layouts]


def _vendor(layout: Layout, table: str) -> Vendor:
    rows = (layout.header, *layout.labels)
    found = {header_key(row[column]) for row in rows for column in layout.header}
    for vendor in VENDORS:
        known = any(found.issuperset(keys(headers)) for headers in vendor.when)
        if table in vendor.tables and known and found.isdisjoint(keys(vendor.unless)):
            return vendor
    return Vendor()


def _layouts(sheet: Sheet, table: str, hints: Hints, dated: bool) -> list[Layout]:
    top = [dict(enumerate(map(tidy, row))) for row in sheet.cells.head(TOP_ROWS).to_numpy(object)]
    if sheet.header is not None:
        header = dict(enumerate(sheet.header))
        about = tuple({0: key, 1: tidy(value)} for key, value in sheet.about.items())
        date = None
        if dated:
            held = [c for c in header if top and looks_like_date(top[0][c], serials=False)]
            date = (_date_headers(header, table, hints) or _of_quotes(sheet, header, held))[0]
        return [Layout(sheet, header, 0, sheet.cells, preamble=about, date=date)]
    if dated:
        row, dates = _dated_header(sheet, top, table, hints)
    else:
        row, dates = _known_header(sheet, top, table, hints), []
    start = row + 1
    while start < min(len(top), row + _LOOK_AHEAD) and not _holds_data(top[start], dates):
        start += 1
    above = []
    for earlier in reversed(top[0 if sheet.turned else max(row - _LABEL_ROWS, 0) : row]):
        if not any(earlier.values()):
            break
        above.append(earlier)
    labels = (*top[row + 1 : start], *(above if dated or table in TERMS else ()))
    whole = Layout(sheet, top[row], row + 1, sheet.cells.iloc[start:], labels, tuple(top[:row]))
    if len(dates) < 2:
        return [replace(whole, date=dates[0] if dates else None)]
    return [
        replace(
            whole,
            header={column: top[row][column] for column in range(first, end)},
            date=first,
            side_by_side=True,
        )
        for first, end in zip(dates, [*dates[1:], len(top[row])], strict=True)
    ]


def _holds_data(row: Row, dates: list[int]) -> bool:
    """Rows between the header and the first that holds data are labels, such as units."""
    if not dates:
        return any(looks_like_number(cell) or looks_like_date(cell) for cell in row.values())
    return any(looks_like_date(row[column]) for column in dates) or (
        any(map(looks_like_number, row.values())) and not meaning(row[dates[0]], "cds")
    )


def _date_headers(row: Row, table: str, hints: Hints) -> list[int]:
    """The columns that bear the best name for a date."""
    if "date" in hints.columns:
        wanted = plain(hints.columns["date"])
        return [column for column, cell in row.items() if cell and plain(cell) == wanted]
    found = {column: meaning(cell, table) for column, cell in row.items() if cell}
    ranks = {column: role[1] for column, role in found.items() if role and role[0] == "date"}
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def _dated_header(sheet: Sheet, top: list[Row], table: str, hints: Hints) -> tuple[int, list[int]]:
    named = {}
    for place, row in enumerate(top):
        if any(looks_like_date(cell, serials=False) for cell in row.values()) and (
            sum(map(bool, row.values())) < 3 or any(map(looks_like_number, row.values()))
        ):
            continue  # data, or a line of the preamble such as "Date, 2024-01-02"
        if dates := _date_headers(row, table, hints):
            named[place] = dates
    for place, dates in named.items():
        for below in range(place + 1, min(place + _LOOK_AHEAD, len(top))):
            if below in named and named[below][0] == dates[0]:
                break
            if any(looks_like_date(top[below][column]) for column in dates):
                return place, dates
    if "date" not in hints.columns and (found := _above_first_dates(sheet, top)):
        return found
    if named:  # its dates cannot be read, which the reader of dates will explain
        return max(named.items(), key=lambda item: sum(map(bool, top[item[0]].values())))
    raise _no_dates(sheet)


def _above_first_dates(sheet: Sheet, top: list[Row]) -> tuple[int, list[int]] | None:
    """A column of dates with an unknown name, or none, is known by what it holds."""
    filled = [place for place, row in enumerate(top) if any(row.values())]
    for order, place in enumerate(filled):
        row, following = top[place], top[filled[min(order + 1, len(filled) - 1)]]
        dates = [
            column
            for column in row
            if all(looks_like_date(cells[column], serials=False) for cells in (row, following))
        ]
        values = [cell for column, cell in row.items() if column not in dates]
        if dates and any(looks_like_number(cell) or is_missing(cell) for cell in values if cell):
            header = top[filled[max(order - 1, 0)]]
            if not order or re.search(r"\d[-/.]\d", header[dates[0]]):
                raise NoTableError(
                    f"{sheet.source} has no header row. Add one that names each column."
                )
            dates = _of_quotes(sheet, header, dates)
            return filled[order - 1], [c for c in dates if header[c] == header[dates[0]]]
    return None


def _of_quotes(sheet: Sheet, header: Row, dates: list[int]) -> list[int]:
    """Of columns that hold dates, those that are not of a listing, an issue or a maturity."""
    others = [
        column
        for column in dates
        if fits("other_date", plain(header[column]))
        or field_of(header[column], "bonds") == "maturity"
        or field_of(header[column], "rates") == "maturity_date"
    ]
    if len(others) == len(dates):
        raise _no_dates(sheet, header[others[0]] if others else "")
    return [column for column in dates if column not in others]


def _known_header(sheet: Sheet, top: list[Row], table: str, hints: Hints) -> int:
    """With no dates to go by, the row that names the most of our columns."""
    given = {plain(name) for name in hints.columns.values()}

    def known(row: Row) -> int:
        cells = [cell for cell in row.values() if cell]
        if len(cells) == 2 and any(looks_like_date(cell, serials=False) for cell in cells):
            return 0  # a line of the preamble
        return sum(bool(meaning(c, table) or plain(c) in given or tenor_word(c)) for c in cells)

    counts = list(map(known, top))
    if max(counts, default=0) >= (2 if table == "bonds" else 1):
        return counts.index(max(counts))
    if table == "bonds":
        raise NoTableError(
            f"{sheet.source} has no header that names bond terms. Give a row for each bond under "
            "bond, ticker, face, maturity and conversion_ratio, or map yours with --column."
        )
    for place, (row, below) in enumerate(pairwise(top)):  # a column for each name
        if any(row.values()) and any(map(looks_like_number, below.values())):
            return place
    raise NoTableError(
        f"{sheet.source} has no header that names a column of {table}. Map yours with --column."
    )


def _no_dates(sheet: Sheet, other: str = "") -> NoTableError:
    seen = f" ({other!r} does not look like the day of a quote)" if other else ""
    return NoTableError(
        f"{sheet.source} has no column of dates that we can find{seen}. If it is a snapshot of one "
        "day, give that with --set date=YYYY-MM-DD. Otherwise use --column date=HEADER."
    )
