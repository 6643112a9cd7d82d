"""Telling the rows of data from empty rows, repeated headers, totals and notes."""

import re

import numpy as np
import pandas as pd

from backtest.arrays import Flags
from backtest.market.reading.cells import is_missing, matching, shown, tidy
from backtest.market.reading.dates import looks_like_date, why_not_a_date
from backtest.market.reading.hints import BadValueError, Hints, Log, NoTableError, listed
from backtest.market.reading.layout import Layout, Row
from backtest.market.reading.numbers import looks_like_number
from backtest.market.reading.roles import find_column
from backtest.market.reading.series import Roles
from backtest.market.reading.vendors import fits
from backtest.market.reading.vocabulary import NAME
from backtest.market.schema import Table

_TOTAL = re.compile(
    r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|moyenne|合计|总计|平均)\b.*"
)


def data_rows(layout: Layout, roles: Roles, table: Table, hints: Hints, log: Log) -> pd.DataFrame:
    """The rows that hold data. A row that may be data with a bad date is an error, not a note."""
    source = layout.sheet.source
    dates = [
        c for c, r in roles.items() if r.field in ("date", "maturity", "start", "maturity_date")
    ]
    anchor = layout.date if layout.date is not None else next(iter(dates), None)
    body = _not_left_out(layout, roles, table, hints, log)
    _refuse_long_rows(layout, body)
    body = (
        _undated(layout, body, roles, log)
        if anchor is None
        else _dated(layout, body, roles, anchor, log)
    )
    if body.empty and not hints.in_folder:
        remedy = (
            "Check --skip-rows and --missing."
            if hints.skip_rows or hints.missing
            else "Export it again."
        )
        raise NoTableError(f"{source} has a header but no rows of data. {remedy}")
    _mention_short_rows(layout, body, max(roles), log)
    return body


def _not_left_out(
    layout: Layout, roles: Roles, table: Table, hints: Hints, log: Log
) -> pd.DataFrame:
    """Without the rows that flags leave out, which so cannot be refused."""
    body, source = layout.body, layout.sheet.source

    def leave_out(rows: Flags, flag: str) -> pd.DataFrame:
        if rows.any():
            log.skipped.append(f"{source}: rows left out by {flag}: {rows.sum():,}")
        return body[~rows] if rows.any() else body

    for skip in hints.skip_rows:
        if (rows := skip.covers(layout.sheet, body.index.to_numpy())).any():
            log.used.add(f"--skip-rows {skip}")
            body = leave_out(rows, "--skip-rows")
    for header, value in hints.where.items():
        values = body[find_column(layout, header)[0]]
        wanted = matching(values, re.compile(re.escape(value), re.I).fullmatch)
        if not wanted.any():
            raise NoTableError(
                f"{source}: no row has {header} = {value}. Correct --where; "
                f"the column holds {listed(dict.fromkeys(filter(None, map(tidy, values))))}."
            )
        body = leave_out(~wanted, "--where")
    for column, role in roles.items() if hints.missing else ():
        if role.field in (*table.keys, "date", "maturity", "maturity_date", NAME.get(table.name)):
            body = leave_out(hints.is_missing(body[column], log), "--missing")
    return body


def _dated(layout: Layout, body: pd.DataFrame, roles: Roles, anchor: int, log: Log) -> pd.DataFrame:
    stored = body[anchor].dtype.kind == "M"
    dated = body[anchor].notna().to_numpy() if stored else matching(body[anchor], looks_like_date)
    rest = body.loc[~dated, list(roles)]
    empty = np.logical_and.reduce([matching(rest[column], is_missing) for column in rest])
    first, last = body.index[dated][[0, -1]] if dated.any() else (0, 0)
    notes = []
    for number in rest.index[~empty]:
        row = {column: tidy(cell) for column, cell in body.loc[number].items()}
        if fits("live", row[anchor]) and first and number in (first - 1, last + 1):
            log.assumed.append(
                f"{layout.sheet.source}, row {number}: {row[anchor]!r} is a live quote with no "
                "date, and is left out"
            )
        elif _is_note(row, layout, roles, anchor, number > last):
            notes.append(number)
        elif layout.date is None and is_missing(row[anchor]):
            dated = dated | (body.index == number)  # a bond with no maturity is dealt with later
        else:
            raise BadValueError(
                f"{layout.place(anchor, number)}: {shown(row[anchor])} "
                f"{why_not_a_date(row[anchor])} "
                f"If another column holds the dates, use --column {roles[anchor].field}=HEADER.",
                layout.sheet.source,
                number,
                row[anchor],
            )
    _mention_skipped(layout, int(empty.sum()), notes, log)
    return body[dated]


def _undated(layout: Layout, body: pd.DataFrame, roles: Roles, log: Log) -> pd.DataFrame:
    """A snapshot's rows. With no date to go by, a note is a lone text after the last number."""
    filled = sum((~matching(body[column], is_missing)).astype(int) for column in roles)
    numeric = np.logical_or.reduce([matching(body[c], looks_like_number) for c in roles])
    last = body.index[numeric][-1] if numeric.any() else np.inf
    opening = body[min(roles)]
    notes = matching(opening, lambda text: _TOTAL.fullmatch(text) or text.startswith("# "))
    # TOTAL is a company too, so only the last row can be a total.
    notes &= body.index >= last
    notes |= (filled == 1) & ~numeric & (body.index > last)
    notes |= np.logical_and.reduce([matching(body[c], layout.header[c].__eq__) for c in roles])
    _mention_skipped(layout, int(np.sum(filled == 0)), list(body.index[notes & (filled > 0)]), log)
    return body[(filled > 0) & ~notes]


def _mention_skipped(layout: Layout, empty: int, notes: list[int], log: Log) -> None:
    if empty:
        log.skipped.append(f"{layout.sheet.source}: empty rows: {empty:,}")
    if notes:
        log.skipped.append(
            f"{layout.sheet.source}: notes, totals or headers on rows {listed(notes)}"
        )


def _is_note(row: Row, layout: Layout, roles: Roles, at: int, end: bool) -> bool:
    first = next(cell for cell in row.values() if cell)
    if all(row[column] == layout.header[column] for column in roles) or first.startswith("# "):
        return True
    if _TOTAL.fullmatch(row[at]) or (not row[at] and _TOTAL.fullmatch(first)):
        return True
    if re.match(r"\d+[-/.]\d", row[at]) or re.match(r"\d+[-/.]\d+[-/.]\d", first):
        return False
    numbers = any(looks_like_number(row[column]) for column in roles)
    return end and not (numbers and re.search(r"\d|^$|^#", row[at]))


def _refuse_long_rows(layout: Layout, body: pd.DataFrame) -> None:
    """An unquoted `3,64` in a file of commas would otherwise be read as 3."""
    sheet = layout.sheet
    if sheet.widths is None:
        return
    width = sheet.widths[layout.header_row - 1]
    for number in body.index[sheet.widths[body.index - 1] > width]:
        cells = [tidy(cell) for cell in body.loc[number]]
        data = looks_like_date if layout.date is not None else looks_like_number
        if any(cells[width:]) and any(map(data, cells)):
            raise BadValueError(
                f"{sheet.source}, row {number}: it has {sheet.widths[number - 1]} fields, but the "
                f"header has {width}. Put quotes around values that hold {sheet.separator!r}.",
                sheet.source,
                number,
            )


def _mention_short_rows(layout: Layout, body: pd.DataFrame, last_used: int, log: Log) -> None:
    widths = layout.sheet.widths
    if widths is None:
        return
    needed = max(last_used, *(column for column, text in layout.header.items() if text), 0) + 1
    short = body.index[widths[body.index - 1] < needed]
    if len(short):
        log.assumed.append(
            f"{layout.sheet.source}: rows {listed(short)} have fewer fields than the header, "
            "and the last ones were taken as empty"
        )
