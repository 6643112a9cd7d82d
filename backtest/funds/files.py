"""Reading a user's file or table of dated weights or trades."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import InputError
from backtest.market.findings import Origin
from backtest.market.reading.cells import tidy
from backtest.market.reading.files import frame_sheet, open_sheets
from backtest.market.reading.hints import Hints, Log
from backtest.market.reading.vocabulary import plain
from backtest.market.schema import Column, Table
from backtest.market.validate import validate
from backtest.notes import Note

AMOUNTS = ("weight", "face", "quantity")
_OURS = {plain(name): name for name in ("date", "instrument", "kind", "price", *AMOUNTS)}
_OURS |= {plain("trade_date"): "date", "bond": "instrument"}


def read_rows(source: Any) -> tuple[pd.DataFrame, str, list[Note]]:
    """Rows in the order of their dates, what the source is called, and what had to be assumed.

    They have `date`, `instrument`, one of `AMOUNTS`, `kind`, `price` and their `row` in the source.
    A table with a date and then a column for each bond is read as weights.
    """
    given = source if isinstance(source, Path) else frame_sheet(source, "select")
    sheets = open_sheets(given, Hints(), Log())
    if len(sheets) != 1:
        raise InputError(f"{source} has {len(sheets)} sheets. Give a workbook with one.")
    name, cells, header = sheets[0].source, sheets[0].cells, sheets[0].header
    if header is None:
        header, cells = [tidy(cell) for cell in cells.iloc[:1].to_numpy().ravel()], cells.iloc[1:]
    words = [_OURS.get(plain(word), word) for word in header]
    for word in words:
        if words.count(word) > 1 and word:
            raise InputError(f"{name} has two columns for {word}. Remove or rename one.")
    frame = cells.set_axis(words, axis=1).assign(row=cells.index) if len(cells) else pd.DataFrame()
    if "date" in frame and not {"instrument", *AMOUNTS} & set(words):
        frame = frame.melt(["date", "row"], var_name="instrument", value_name="weight")
        frame = frame.assign(weight=frame["weight"].mask(frame["weight"].map(tidy) == "", 0.0))
    amounts = [word for word in AMOUNTS if word in frame]
    if len(amounts) != 1 or not {"date", "instrument"} <= set(frame):
        raise InputError(
            f"{name} has the columns {', '.join(header) or 'none'} and {len(cells)} rows. Give "
            "rows with date, instrument and one of weight, face (to hold) or quantity (traded)."
        )
    columns = (
        Column("date", "date", required=True),
        Column("instrument", "text", required=True),
        Column(amounts[0], "number", True, unit="decimal" if amounts == ["weight"] else ""),
        Column("kind", "text"),
        Column("price", "number", low=0),
        Column("row", "number", required=True),
    )
    known = frame[[column.name for column in columns if column.name in frame]]
    table = Table("selection", ("date", "row", "instrument"), columns)
    origin = Origin.counting(name, int(frame["row"].max())).take(frame["row"].to_numpy() - 1)
    checked, findings = validate(known.reset_index(drop=True), table, origin)
    rows = checked.frame.reindex(columns=[column.name for column in columns])
    if rows.empty:
        raise InputError(f"{name} has no rows. Add some.")
    for row in rows.loc[~np.isfinite(rows[amounts[0]]), "row"][:1]:
        raise InputError(f"{name}, row {row:.0f}, column {amounts[0]!r} is empty. Give a number.")
    kind = rows["kind"].astype(object).fillna("").astype(str).str.lower()
    rows = rows.assign(kind=kind, instrument=rows["instrument"].astype(str))
    notes = [finding.note() for finding in findings]
    if unread := [word for word in frame if word and word not in known]:
        notes.append(Note("info", "columns_unread", f"Not read from {name}: {', '.join(unread)}."))
    return rows.astype({"row": int, "price": float}), name, notes
