"""Shares on their own dates: closes, splits, dividends, and what their past says of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import DAY, NO_DATE, Dates, Flags, Floats, Ints
from backtest.days import Days, take
from backtest.engine.instrument import Instrument, Shared
from backtest.instruments import kinds
from backtest.market.market import Market
from backtest.market.series import Series

YEAR_DAYS = 365
_QUARTER_DAYS = 91


class Stocks:
    """Arrays over `days`: each ticker's dates with a close, a split or a dividend.

    The series of `days` are `tickers`, from the market's `stocks`. `value` is the close of one
    share, `split_factor` the shares today for each at the start of the data, and `dividends` the
    cash paid so far on one of those. `quoted` and `tradable` flag the closes that are new and that
    can be dealt on. `instrument()` gives one share for a `Book`.

    >>> rows = {"date": ["2024-03-04", "2024-03-05"], "close": [50, 26], "split": [1, 2]}
    >>> stocks = Stocks(Market(stocks=pd.DataFrame(rows).assign(ticker="ACME")), ["ACME"])
    >>> (stocks.value * stocks.split_factor).tolist()
    [50.0, 52.0]
    """

    def __init__(self, market: Market, tickers: Sequence[str]):
        self.tickers = list(tickers)
        self.table = table = Series(market["stocks"], "ticker", tickers)
        split = np.nan_to_num(table["split"], nan=1.0)
        dividend = np.nan_to_num(table["dividend"])
        kept = ~np.isnan(table["close"]) | (split != 1) | (dividend != 0)
        self.days: Days = table.days[kept]
        days, close, split, dividend = self.days, table["close"][kept], split[kept], dividend[kept]

        self.split_factor: Floats = pd.Series(split).groupby(days.series).cumprod().to_numpy()
        """Shares today for each share at the start of the data."""
        self._payments = dividend * self.split_factor / split
        self.dividends: Floats = days.cumsum(self._payments)
        """Cash paid so far on each share at the start of the data."""
        self.knows_dividends: Flags = table.days.ever(~np.isnan(table["dividend"]))[kept]
        """The data has stated a dividend by this date, if only a zero."""

        closed, repeats = ~np.isnan(close), days.repeats(close)
        self.quoted: Flags = closed & (repeats == 0)
        """There is a close, and it is not the last one again."""
        self.tradable: Flags = closed & (repeats <= 1)
        """One unchanged close is common on a day of real trading. A run of them is a halt."""
        last = days.last_row(closed)
        self.close_date = take(days.dates, last, NO_DATE)
        value = take(close, last) * (take(self.split_factor, last) / self.split_factor)
        value -= (self.dividends - take(self.dividends, last)) / self.split_factor
        self.value: Floats = value
        """The close. One that is carried forward follows splits and dividends."""
        self._split, self._dividend = split, dividend

    def column(self, name: str) -> Floats:
        """The latest value of a column of the table, on `days`."""
        return self.table.latest(name, self.days.series, self.days.dates)

    def instrument(self, series: Ints | None = None) -> Instrument:
        """One share. `series` gives each position's ticker, by its place; None: one each."""
        series = np.arange(self.days.count) if series is None else series
        given = (name for name in ("half_spread_bp", "borrow_rate") if name in self.table)
        costs: dict[str, Any] = {name: self.column(name) for name in given}
        return Instrument(
            kinds.STOCK,
            self.value,
            self.tradable,
            self.quoted,
            income=self._dividend,
            split=self._split,
            names=tuple(self.tickers[n] for n in series),
            shared=Shared(self.days, series),
            **costs,
        )

    def on_dates(self, values: NDArray[Any], dates: Dates, blank: Any = np.nan) -> NDArray[Any]:
        """An array over `days` as of each of `dates`: dates by tickers."""
        return take(values, self.days.find(np.arange(self.days.count), dates[:, None]), blank)

    def side_by_side(self, dates: Dates) -> Instrument:
        """One share of each ticker, as an instrument with a label for each, on `dates`."""
        each = self.instrument().on(Days.of([dates] * self.days.count))
        arrays: dict[str, Any] = {
            name: values.reshape(-1, len(dates)).T
            for name, values in vars(each).items()
            if isinstance(values, np.ndarray)
        }
        return replace(each, labels=tuple(self.tickers), **arrays)

    def log_returns(self) -> tuple[Floats, Ints]:
        """Total log returns since the day of trading before, and the weekdays that each took."""
        days, worth = self.days, self.value * self.split_factor
        before = days.previous(days.last_row(self.tradable), -1)
        paid = self.dividends - take(self.dividends, before)
        with np.errstate(divide="ignore", invalid="ignore"):
            returns = np.log((worth + paid) / take(worth, before))
        weekdays = np.busday_count(days.dates[before], days.dates)
        usable = self.tradable & np.isfinite(returns)
        return np.where(usable, returns, np.nan), np.maximum(weekdays, 1)

    @cached_property
    def history_days(self) -> Ints:
        """Calendar days since the ticker's first row."""
        return self.days.cumsum(self.days.step)

    def yearly_dividends(self) -> tuple[Floats, Floats, Ints]:
        """The cash paid in the last year, the estimate of a year's, and the payments seen in it.

        With under a year of history the two differ: the estimate is the mean payment, as often as
        the longest wait for one allows. Amounts are on a share at the start of the data.
        """
        days, pays = self.days, self._payments > 0
        year_ago = days.find(days.series, days.dates - YEAR_DAYS * DAY)
        paid = self.dividends - take(self.dividends, year_ago, 0.0)
        count = days.cumsum(pays.astype(np.int64))
        count = count - take(count, year_ago, 0)
        waited = self.history_days - take(
            self.history_days, days.previous(days.last_row(pays), -1), 0
        )
        longest = pd.Series(waited).groupby(days.series).cummax().to_numpy()
        # It takes a few payments to tell a monthly payer from a special dividend.
        longest = np.maximum(longest, np.where(count < 3, _QUARTER_DAYS, 30))
        a_year = np.maximum(np.round(YEAR_DAYS / longest), count)
        scaled = paid * a_year / np.maximum(count, 1)
        return paid, np.where(self.history_days < YEAR_DAYS, scaled, paid), count
