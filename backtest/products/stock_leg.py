"""Shares as an instrument of the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backtest.arrays import DAY, Dates, Floats
from backtest.engine.book import Leg
from backtest.market.market import Market
from backtest.market.panels import latest
from backtest.models.running import last_row, repeats


@dataclass(frozen=True)
class Stocks:
    """Arrays of dates by tickers."""

    leg: Leg
    age: Floats
    """Days since the last close."""
    split_factor: Floats
    """Shares today for each share at the start of the data."""
    dividends: Floats
    """Cash paid so far on each share at the start of the data."""

    def paid_last_year(self, dates: Dates) -> Floats:
        """The dividends of the 365 days up to each date, on a share at the start of the data."""
        year_ago = np.searchsorted(dates, dates - 365 * DAY, side="right") - 1
        return self.dividends - np.where(year_ago[:, None] < 0, 0.0, self.dividends[year_ago])

    def log_returns(self) -> Floats:
        """Total log returns from the close before. NaN on dates with no close, and on the first."""
        worth = self.leg.value * self.split_factor + self.dividends
        quoted = np.maximum(last_row(self.age == 0), 0)
        before = np.take_along_axis(worth, quoted, 0)[:-1]
        paid = np.take_along_axis(self.dividends, quoted, 0)[:-1]
        returns = np.full(worth.shape, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            returns[1:] = np.log((worth[1:] - paid) / (before - paid))
        return np.where((self.age == 0) & np.isfinite(returns), returns, np.nan)


def stock_leg(market: Market, tickers: Sequence[str], dates: Dates) -> Stocks:
    """One share of each ticker. A close that is carried forward follows splits and dividends."""
    stocks = market["stocks"]
    stocks = stocks[stocks["ticker"].isin(tickers)]
    stocks = stocks.assign(split=stocks.get("split", 1.0), dividend=stocks.get("dividend", 0.0))
    split, dividend = stocks["split"].fillna(1.0), stocks["dividend"].fillna(0.0)
    factor = split.groupby(stocks["ticker"]).cumprod()
    paid = (dividend * factor / split).groupby(stocks["ticker"]).cumsum()
    no_close = stocks["close"].isna()
    stocks = stocks.assign(
        factor=factor, paid=paid, factor_then=factor.mask(no_close), paid_then=paid.mask(no_close)
    )

    def panel(column: str) -> Floats:
        return latest(stocks, "ticker", tickers, column, dates).values

    close = latest(stocks, "ticker", tickers, "close", dates)
    factors, dividends = np.nan_to_num(panel("factor"), nan=1.0), np.nan_to_num(panel("paid"))
    value = close.values * (panel("factor_then") / factors)
    value -= (dividends - panel("paid_then")) / factors
    earlier = np.vstack([factors[:1], factors[:-1]])
    repeated = repeats(np.where(close.age == 0, close.values, np.nan))
    leg = Leg(
        kind="stock",
        part="stock",
        value=value,
        tradable=(close.age == 0) & (repeated <= 1),
        quoted=(close.age == 0) & (repeated == 0),
        income=np.diff(dividends, axis=0, prepend=dividends[:1]) / earlier,
        split=factors / earlier,
        cost_per_bp=value / 1e4,
        half_spread_bp=panel("half_spread_bp") if "half_spread_bp" in stocks else None,
        borrow_rate=panel("borrow_rate") if "borrow_rate" in stocks else None,
        columns=("shares",),
    )
    return Stocks(leg, close.age, factors, dividends)
