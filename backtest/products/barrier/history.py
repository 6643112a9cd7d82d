"""The names' prices, dividends and rates on every date that one of them closed."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from backtest.arrays import DAY, NO_DATE, Dates, Flags, Floats
from backtest.engine.instrument import Instrument
from backtest.errors import InputError, unknown_name
from backtest.instruments.rates import Rates, rates_for
from backtest.instruments.stocks import YEAR_DAYS, Stocks
from backtest.market.market import Market
from backtest.market.panels import days_of, default_events
from backtest.models.running import previous
from backtest.products.barrier.settings import Settings


@dataclass(frozen=True)
class History:
    """Arrays are dates by names. Row t uses only data up to `dates[t]`."""

    dates: Dates
    share: Instrument
    age: Floats
    """Days since the last close."""
    split_factor: Floats
    dividends: Floats
    """Cash paid so far on a share held since the start of the data."""
    adjusted: Floats
    """The value of one share held since the start of the data, through its splits."""
    worthless: Flags
    """The name has defaulted, and has had no close since."""
    quoted: Flags
    """It has a close of that date that is no repeat, or is worthless."""
    tradable: Flags
    dividend_yields: Floats
    part_year: Flags
    """The yield is from cash dividends, of which there is under a year's history."""
    accrued: Flags
    """It has a yield and no cash dividends so far, so a share held earns the yield each day."""
    rates: Rates

    @property
    def complete(self) -> Flags:
        """By date: every name has a real close of that date, above zero."""
        return np.logical_and.reduce(self.quoted & (self.adjusted > 0), axis=1)


def read_history(product: Settings, market: Market) -> History:
    table, names = market.require("stocks", "a barrier option"), product.names
    known = set(table["ticker"].unique())
    for name in names:
        if name not in known:
            raise unknown_name("ticker in stocks", name, known)
    table = table[table["ticker"].isin(names)]
    dates = np.unique(days_of(table.loc[table["close"].notna(), "date"]))
    if product.end:
        dates = dates[dates <= np.datetime64(product.end)]
    if not len(dates):
        raise InputError(f"stocks has no close of {', '.join(names)} by the end. Give a later end.")
    stocks = Stocks(market, names)
    share = stocks.side_by_side(dates)
    age = (dates[:, None] - stocks.on_dates(stocks.close_date, dates, NO_DATE)) / DAY
    since_default = (dates[:, None] - default_events(market, names)[0]) / DAY
    worthless = (since_default >= 0) & (age > since_default)
    value = np.where(worthless, 0.0, np.maximum(share.value, 0.0))
    split_factor = stocks.on_dates(stocks.split_factor, dates, 1.0)
    adjusted = value * split_factor

    paid, yearly, payments = stocks.yearly_dividends()
    # One payment does not show how often they come.
    cash = stocks.on_dates(np.where(payments > 1, yearly, paid), dates, 0.0)
    trailing = np.log1p(np.divide(cash, adjusted, out=np.zeros_like(cash), where=adjusted > 0))
    stated = stocks.on_dates(stocks.column("dividend_yield"), dates)
    part_year = stocks.on_dates((stocks.history_days < YEAR_DAYS) & (paid > 0), dates, False)
    accrued = (stated > 0) & ~stocks.on_dates(stocks.knows_dividends, dates, False)
    years = np.diff(dates, prepend=dates[0]).astype(float)[:, None] / 365
    earned = np.where(previous(accrued, False) & accrued, previous(value * stated) * years, 0.0)
    quoted, tradable = share.quoted | worthless, share.tradable | worthless
    return History(
        dates=dates,
        share=dataclasses.replace(
            share, value=value, income=earned + share.income, tradable=tradable, quoted=quoted
        ),
        age=age,
        split_factor=split_factor,
        dividends=stocks.on_dates(stocks.dividends, dates, 0.0),
        adjusted=adjusted,
        worthless=worthless,
        quoted=quoted,
        tradable=tradable,
        dividend_yields=np.where(np.isnan(stated), trailing, stated),
        part_year=part_year & np.isnan(stated),
        accrued=accrued,
        rates=rates_for(market, product.currency, dates),
    )
