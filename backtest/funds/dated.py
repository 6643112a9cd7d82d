"""Selections that a file dictates: dated weights, dated holdings, or trades."""

from collections.abc import Collection, Iterable
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from backtest.arrays import Floats
from backtest.engine.view import View
from backtest.errors import InputError, unknown_name
from backtest.funds.files import read_rows
from backtest.funds.selection import Selection
from backtest.market.panels import days_of
from backtest.notes import Note
from backtest.strategies.lookup import create


class Dated(Selection):
    """Rows that are taken up on their date, or on the next with a bond quote."""

    every: Literal["daily", "weekly", "monthly", "never"] = "daily"
    """How often to look for new rows."""

    def adopt(self, rows: pd.DataFrame, source: str, notes: list[Note]) -> Self:
        self.rows, self.source, self._notes = rows, source, notes
        self.dates = days_of(rows["date"])
        return self

    def left_out(self, known: Iterable[str], market: Collection[str]) -> None:
        """Count the rows of the `market`'s bonds that are not `known`, and refuse other names."""
        known = list(known)
        strange = self.rows[~self.rows["instrument"].isin(known)]
        for row in strange[~strange["instrument"].isin(list(market))].head(1).itertuples():
            where = f"instrument in {self.source}, row {row.row}:"
            raise unknown_name(where, row.instrument, known)
        if len(strange):
            message = f"Rows of {self.source} name a bond that is not held in this window."
            counts = strange["instrument"].value_counts().to_dict()
            self._notes = [*self._notes, Note("left out", "rows_unused", message, counts, "rows")]

    def notes(self, view: View) -> list[Note]:
        return self._notes


class Weights(Dated):
    """Each date of the file gives the whole portfolio."""

    _taken = -1

    def adopt(self, rows: pd.DataFrame, source: str, notes: list[Note]) -> Self:
        for row in rows[rows.duplicated(["date", "instrument"])].head(1).itertuples():
            raise InputError(
                f"{source}, row {row.row} gives {row.instrument} again for {row.date:%Y-%m-%d}. "
                "Give each bond once a date."
            )
        return super().adopt(rows, source, notes)

    def select(self, view: View) -> "pd.Series[float] | None":
        end = int(np.searchsorted(self.dates, np.datetime64(view.date), "right"))
        if end in (0, self._taken):
            return None
        self._taken = end
        rows = self.rows.iloc[np.searchsorted(self.dates, self.dates[end - 1]) : end]
        return rows.set_index("instrument")[self.gives].reindex(view.positions)


class Holdings(Weights):
    """The same in face amounts."""

    gives: ClassVar[Literal["weight", "face"]] = "face"


class Trades(Dated):
    """Each row is a trade: face, shares or notional, positive to buy."""

    gives: ClassVar[Literal["weight", "face"]] = "face"

    prices: Literal["auto", "clean", "dirty"] = "auto"
    """What the file's bond prices are. auto: clean if `bond_prices` has that column."""

    def due(self, face: Floats) -> None:
        """The account hands over the trades that can be made today."""
        self._face = face

    def select(self, view: View) -> Floats | None:
        if not self._face.any():
            return None
        wanted = view.face + self._face
        return np.where(np.abs(wanted) < 1e-12 * np.abs(self._face), 0.0, wanted)


def from_table(source: Any, changes: dict[str, str]) -> Dated:
    """The selection that a file or a table means, by the column that holds its amounts."""
    rows, name, notes = read_rows(source)
    kind = Weights if "weight" in rows else Holdings if "face" in rows else Trades
    return create(kind, changes).adopt(rows, name, notes)
