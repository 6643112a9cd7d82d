"""The market's own tables on the view: each column as a field, and whole tables up to a date."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.engine.book import Field
from backtest.engine.instrument import Shared
from backtest.market.market import Market, known_on
from backtest.market.panels import days_of
from backtest.market.schema import TABLES
from backtest.market.series import Series


class MarketFields:
    """A field for each column of the tables in `keys`, read when it is first asked for.

    A name that is `taken`, or that an earlier table has, gets its table's name in front.
    """

    def __init__(self, market: Market, keys: Mapping[str, NDArray[Any]], taken: Collection[str]):
        self._market, self._keys = market, keys
        self._read: dict[str, Field | NDArray[Any]] = {}
        self.names: dict[str, tuple[str, str]] = {}
        for table in keys:
            for column in market[table].columns.drop(list(TABLES[table].keys), errors="ignore"):
                clash = column in taken or column in self.names
                self.names[f"{table}_{column}" if clash else column] = table, column

    def get(self, name: str) -> Field | NDArray[Any] | None:
        if name in self.names and name not in self._read:
            self._read[name] = self._field(*self.names[name])
        return self._read.get(name)

    def _field(self, table: str, column: str) -> Field | NDArray[Any]:
        frame, key, wanted = self._market[table], TABLES[table].keys[0], self._keys[table]
        if "date" not in frame:
            values = frame.set_index(key)[column].reindex(wanted.ravel())
            return _plain(values).reshape(wanted.shape)
        series, names = pd.factorize(wanted.ravel())
        given = Series(frame[frame[column].notna()], key, list(names))
        shared = Shared(given.days, series.reshape(wanted.shape))
        return Field(_plain(given.raw(column)), shared=shared)


def _plain(values: pd.Series) -> NDArray[Any]:
    """Numbers, flags, dates or text. What is missing is NaN, False, NaT or empty."""
    kind = values.dtype.kind
    if kind in "fiu":
        return values.to_numpy(float, na_value=np.nan)
    if kind == "M":
        return days_of(values)
    # A column of flags with gaps in it is stored as text.
    words = values.astype(object).where(values.notna(), "").astype(str).to_numpy(object)
    if kind == "b" or (values.notna().any() and set(words) <= {"True", "False", ""}):
        return words == "True"
    return words


class GrowingTable:
    """A table as it was known on a date, at a cost that does not grow with its length.

    Rows are copied into buffers as their dates come, so that the later ones are not there to find.
    """

    def __init__(self, market: Market, name: str):
        self._name, self._whole, self._shown = name, market[name], 0
        self._dated = "date" in TABLES[name].keys
        if not self._dated:
            return
        self._whole = self._whole.sort_values("date", kind="stable", ignore_index=True)
        self._dates = days_of(self._whole["date"])
        self._buffers = {
            column: np.zeros(len(values), values.dtype)
            for column, values in self._whole.items()
            if isinstance(values.dtype, np.dtype)
        }
        columns = {
            column: pd.Series(self._buffers.get(column, values), dtype=values.dtype, copy=False)
            for column, values in self._whole.items()
        }
        self._frame = pd.DataFrame(columns, copy=False)

    def until(self, date: np.datetime64) -> pd.DataFrame:
        if not self._dated or self._name == "make_whole":
            return known_on(self._whole, str(date))
        end = int(np.searchsorted(self._dates, date, side="right"))
        for column, buffer in self._buffers.items():
            buffer[self._shown : end] = self._whole[column].to_numpy()[self._shown : end]
        self._shown = end
        return self._frame.iloc[:end].copy(deep=False)
