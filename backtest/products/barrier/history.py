"""The names' prices, dividends and rates on every date that one of them closed."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from backtest.arrays import Dates, Flags, Floats
from backtest.errors import InputError, unknown_name
from backtest.market.market import Market
from backtest.market.panels import days_of, default_events, latest
from backtest.models.running import last_row, previous
from backtest.products.rates import Rates, rates_for
from backtest.products.stock_leg import Stocks, stock_leg

if TYPE_CHECKING:
    from backtest.products.barrier.product import Barrier


@dataclass(frozen=True)
class History:
    """Arrays are dates by names. Row t uses only data up to `dates[t]`."""

    dates: Dates
    stocks: Stocks
    adjusted: Floats
    """The value of one share held since the start of the data, through its splits."""
    worthless: Flags
    """The name has defaulted, and has had no close since."""
    quoted: Flags
    """It has a close of that date that is no repeat, or is worthless."""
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


def read_history(product: "Barrier", market: Market) -> History:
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
    stocks = stock_leg(market, names, dates)
    since_default = (dates[:, None] - default_events(market, names)[0]) / np.timedelta64(1, "D")
    worthless = (since_default >= 0) & (stocks.age > since_default)
    value = np.where(worthless, 0.0, np.maximum(stocks.leg.value, 0.0))
    adjusted = value * stocks.split_factor
    stated = latest(table, "ticker", names, "dividend_yield", dates).values
    trailing, part_year = _trailing_yields(dates, stocks, adjusted)
    yields, part_year = np.where(np.isnan(stated), trailing, stated), part_year & np.isnan(stated)
    accrued = (stated > 0) & np.isnan(latest(table, "ticker", names, "dividend", dates).values)
    years = np.diff(dates, prepend=dates[0]).astype(float)[:, None] / 365
    leg = stocks.leg
    quoted = (leg.tradable if leg.quoted is None else leg.quoted) | worthless
    earned = np.where(previous(accrued, False) & accrued, previous(value * stated) * years, 0.0)
    leg = dataclasses.replace(
        leg,
        value=value,
        income=earned if leg.income is None else earned + leg.income,
        cost_per_bp=value / 1e4,
        tradable=leg.tradable | worthless,
        quoted=quoted,
    )
    stocks, rates = dataclasses.replace(stocks, leg=leg), rates_for(market, product.currency, dates)
    return History(dates, stocks, adjusted, worthless, quoted, yields, part_year, accrued, rates)


def _trailing_yields(dates: Dates, stocks: Stocks, adjusted: Floats) -> tuple[Floats, Flags]:
    """The cash paid in the last year, as a yield compounded continuously, and whether the history
    is shorter than that. Two payments or more then set the pace for the rest of the year."""
    paid, days = stocks.paid_last_year(dates), dates.astype(float)
    pays = np.diff(stocks.dividends, axis=0, prepend=0.0) > 0
    part_year = (days[:, None] - days[np.isfinite(stocks.age).argmax(axis=0)] < 365) & (paid > 0)
    count, span = pays.cumsum(axis=0), days[last_row(pays)] - days[pays.argmax(axis=0)]
    a_year = np.rint(365 * (count - 1) / np.maximum(span, 1))
    # More than monthly is no pace, but a special dividend beside an ordinary one.
    paced = part_year & (a_year > count) & (a_year <= 12)
    paid = np.where(paced, paid * a_year / np.maximum(count, 1), paid)
    yields = np.log1p(np.divide(paid, adjusted, out=np.zeros_like(paid), where=adjusted > 0))
    return yields, part_year
