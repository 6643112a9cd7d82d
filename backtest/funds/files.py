"""Reading a user's file or table of dated weights or trades."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import InputError
from backtest.market.findings import Origin
from backtest.market.market import Market
from backtest.market.reading.cells import tidy
from backtest.market.reading.files import frame_sheet, open_sheets
from backtest.market.reading.hints import Hints, Log
from backtest.market.reading.vocabulary import plain
from backtest.market.schema import Column, Table
from backtest.market.validate import validate
from backtest.notes import Note, counted

AMOUNTS = ("weight", "face", "quantity")
_OURS = {plain(name): name for name in ("date", "instrument", "kind", "price", *AMOUNTS)}
_OURS |= {plain("trade_date"): "date", "bond": "instrument", "side": "side"}
_BROKERS = {
    "instrument": ("symbol", "ticker", "securityid", "isin", "cusip", "security"),
    "quantity": ("qty", "position", "units", "shares", "nominal", "notional"),
    "kind": ("assetclass", "securitytype", "assettype"),
    "side": ("buysell", "longshort"),
}
"""Other names for a column, of which the first that a file has is read if it lacks ours."""
_SIDES = dict.fromkeys(("buy", "b", "long", "l"), 1.0) | dict.fromkeys(("sell", "s", "short"), -1.0)
_HEADER_ROWS = 30


def read_rows(source: Any, book: bool = False) -> tuple[pd.DataFrame, str, list[Note]]:
    """Rows in the order of their dates, what the source is called, and what had to be assumed.

    They have `date`, `instrument`, one of `AMOUNTS`, `kind`, `price` and their `row` in the source.
    A table with a date and then a column for each bond is read as weights. A `book` has
    quantities, and needs no dates.
    """
    given = (
        source if isinstance(source, Path) else frame_sheet(source, "book" if book else "select")
    )
    sheets = open_sheets(given, Hints(), Log())
    if len(sheets) != 1:
        raise InputError(f"{source} has {len(sheets)} sheets. Give a workbook with one.")
    name, cells, header = sheets[0].source, sheets[0].cells, sheets[0].header
    if header is None:
        # A broker's file may open with a few lines about the account.
        top = [[tidy(cell) for cell in row] for row in cells.iloc[:_HEADER_ROWS].to_numpy()] or [[]]
        found = (n for n, row in enumerate(top) if {"instrument", "quantity"} <= set(_named(row)))
        header, cells = top[at := next(found, 0)], cells.iloc[at + 1 :]
    words = _named(header)
    if book and "quantity" not in words:
        words = ["quantity" if word == "face" else word for word in words]
    for word in words:
        if words.count(word) > 1 and word:
            raise InputError(f"{name} has two columns for {word}. Remove or rename one.")
    frame = cells.set_axis(words, axis=1).assign(row=cells.index) if len(cells) else pd.DataFrame()
    if "date" in frame and not {"instrument", *AMOUNTS} & set(words):
        frame = frame.melt(["date", "row"], var_name="instrument", value_name="weight")
        frame = frame.assign(weight=frame["weight"].mask(frame["weight"].map(tidy) == "", 0.0))
    amounts = [word for word in AMOUNTS if word in frame]
    wanted = "date, instrument and one of weight, face (to hold) or quantity (traded)"
    needed = {"date", "instrument"}
    if book:
        amounts, needed = ["quantity"], {"instrument", "quantity"}
        wanted = "instrument and quantity (face, shares or notional, negative if short)"
    if len(amounts) != 1 or not needed <= set(frame):
        raise InputError(
            f"{name} has the columns {', '.join(header) or 'none'} and {len(cells)} rows. Give "
            f"rows with {wanted}."
        )
    columns = (
        Column("date", "date", required=not book),
        Column("instrument", "text", required=True),
        Column(amounts[0], "number", True, unit="decimal" if amounts == ["weight"] else ""),
        Column("kind", "text"),
        Column("side", "text"),
        Column("price", "number", low=0),
        Column("row", "number", required=True),
    )
    known = frame[[column.name for column in columns if column.name in frame]]
    table = Table(
        "selection", ("row", "instrument") if book else ("date", "row", "instrument"), columns
    )
    origin = Origin.counting(name, int(frame["row"].max())).take(frame["row"].to_numpy() - 1)
    checked, findings = validate(known.reset_index(drop=True), table, origin)
    rows = checked.frame.reindex(columns=[column.name for column in columns])
    if rows.empty:
        raise InputError(f"{name} has no rows. Add some.")
    for row in rows.loc[~np.isfinite(rows[amounts[0]]), "row"][:1]:
        raise InputError(f"{name}, row {row:.0f}, column {amounts[0]!r} is empty. Give a number.")
    kind = rows["kind"].astype(object).fillna("").astype(str).str.lower()
    rows = rows.assign(kind=kind, instrument=rows["instrument"].astype(str))
    rows["date"] = pd.to_datetime(rows["date"])
    rows[amounts[0]] = _signed(rows, amounts[0], name)
    notes = [finding.note() for finding in findings]
    if unread := [word for word in frame if word and word not in known]:
        notes.append(Note("info", "columns_unread", f"Not read from {name}: {', '.join(unread)}."))
    return rows.astype({"row": int, "price": float}), name, notes


def twice_named(rows: pd.DataFrame, source: str, market: Market) -> list[Note]:
    """A name that is both a bond's and a ticker means the bond, unless its row has a `kind`."""
    both = set(market["bonds"]["bond"]).intersection(market["stocks"]["ticker"].unique())
    unsaid = rows[(rows["kind"] == "") & rows["instrument"].isin(both)]
    longs = unsaid["quantity"].gt(0).groupby([unsaid["instrument"], unsaid["date"]], dropna=False)
    for row in unsaid[longs.transform("nunique") > 1].head(1).to_dict("records"):
        raise InputError(
            f"{source}, row {row['row']}: {row['instrument']} names both a bond and a stock, and "
            "is both long and short. Add a column kind, with bond or stock."
        )
    message = "A name of both a bond and a stock was read as the bond. For shares, give their kind."
    counts = unsaid["instrument"].value_counts()
    return counted("warning", "read_as_bond", message, counts.index, counts, "rows")


def _named(header: list[str]) -> list[str]:
    """Our names for the columns that we know."""
    words, given = [_OURS.get(plain(word), word) for word in header], [*map(plain, header)]
    for ours, others in _BROKERS.items():
        taken = set(AMOUNTS) if ours == "quantity" else {ours}
        if taken.isdisjoint(words) and (found := [word for word in others if word in given]):
            words[given.index(found[0])] = ours
    return words


def _signed(rows: pd.DataFrame, amount: str, source: str) -> "pd.Series[float]":
    """A `side` gives the sign of an amount that has none."""
    side = rows["side"].astype(object).fillna("").astype(str).str.lower()
    sign = side.map(_SIDES)
    wrong = (side != "") & (sign.isna() | ((sign > 0) & (rows[amount] < 0)))
    for row in rows[wrong].head(1).to_dict("records"):
        raise InputError(
            f"{source}, row {row['row']:.0f}, column 'side': {row['side']!r} does not fit a "
            f"{amount} of {row[amount]:g}. Write buy, sell, long or short."
        )
    return rows[amount].mask(sign < 0, -rows[amount].abs())
