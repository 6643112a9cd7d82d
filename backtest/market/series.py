"""A market table as one dated series for each name, to be read as of any date."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backtest.arrays import Dates, Floats, Ints
from backtest.days import Days, keys_of, take
from backtest.market.panels import days_of


class Series:
    """The rows of `frame` whose `key` is one of `names`, as `days` in the order of those names."""

    def __init__(self, frame: pd.DataFrame, key: str, names: Sequence[str]):
        codes, found = pd.factorize(frame[key])
        series = np.append(pd.Index(names).get_indexer(found), -1).astype(np.int64)[codes]
        dates = days_of(frame["date"])
        chosen = np.flatnonzero(series >= 0)
        self._frame = frame
        self._rows = chosen[np.argsort(keys_of(series[chosen], dates[chosen]), kind="stable")]
        self.days = Days(series[self._rows], dates[self._rows], len(names))

    def __contains__(self, column: str) -> bool:
        return column in self._frame

    def __getitem__(self, column: str) -> Floats:
        """A column of numbers on `days`. One that the table lacks is all NaN."""
        if column not in self._frame:
            return np.full(len(self._rows), np.nan)
        return self._frame[column].to_numpy(float, na_value=np.nan)[self._rows]

    def raw(self, column: str) -> pd.Series:
        """A column of any type on `days`."""
        return self._frame[column].iloc[self._rows]

    def latest(self, column: str, series: Ints, dates: Dates) -> Floats:
        """The last value given up to each date, or NaN."""
        if column not in self._frame:
            return np.full(len(series), np.nan)
        return take(self.days.carry(self[column]), self.days.find(series, dates))
