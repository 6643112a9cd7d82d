"""Tickers of `stocks` that any position may hedge with: indices, funds and futures."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from backtest.arrays import Flags, Floats
from backtest.days import Days, take
from backtest.engine.book import Field, Life
from backtest.engine.instrument import Instrument, Shared
from backtest.errors import InputError, unknown_name
from backtest.instruments import kinds
from backtest.instruments.hedges import Hedges
from backtest.instruments.stocks import Stocks
from backtest.market.market import Market
from backtest.notes import Note, counted

_STALE_DAYS = 7


def proxy_hedges(
    market: Market,
    tickers: Sequence[str],
    life: Life,
    currencies: Collection[str],
    names: list[str],
    worth: Floats,
    taken: Collection[str],
) -> Hedges:
    """An instrument for each of `tickers`, under that name, which must not be `taken`.

    `worth` is that of one unit of the position on each of its days, which is a full hedge.
    """
    days, everyone = life.days, np.zeros(len(names), np.int64)
    hedges = Hedges(constants={"proxies": np.array(tickers, str)})
    served, prices, calendars = np.zeros(len(names), bool), [], []
    for ticker in tickers:
        if ticker in taken:
            raise InputError(f"The proxy {ticker!r} has an instrument's name. Rename it in stocks.")
        stocks = Stocks(market, [ticker])
        if not len(stocks.days):
            raise unknown_name(
                "proxy (a ticker of stocks)", ticker, set(market["stocks"]["ticker"])
            )
        own, price = share_or_future(stocks, everyone)
        rows = Shared(stocks.days, everyone).rows(days)
        with np.errstate(divide="ignore", invalid="ignore"):
            hedges.instruments[ticker] = replace(own, full_size=worth / take(price, rows))
        age = (days.dates - take(stocks.close_date, rows, np.datetime64("NaT"))) / np.timedelta64(
            1, "D"
        )
        served |= days.any(life.live & (age == 0))
        hedges.notes.extend(_notes(ticker, own, names, days, life.live & ~(age <= _STALE_DAYS)))
        prices.append(price)
        calendars.append(stocks.days)
    reason = "No proxy has a close while it is held." if tickers else "Name one with --proxy."
    hedges.lacks["proxies"] = {names[n]: reason for n in np.flatnonzero(~served)}
    if tickers and len(currencies) > 1:
        message = (
            "The positions are in several currencies, and each trades a proxy as if its closes "
            "were in its own. Run each currency apart, with its own proxies."
        )
        hedges.notes.append(Note("warning", "proxy_currency", message))
    if tickers:
        every = Days.of([np.unique(np.concatenate([own.dates for own in calendars]))])
        shared = Shared(every, everyone)
        rows_of = [own.find(every.series, every.dates) for own in calendars]
        side_by_side = [take(price, rows) for price, rows in zip(prices, rows_of, strict=True)]
        hedges.fields["proxy_price"] = Field(np.column_stack(side_by_side), shared=shared)
        fresh = [
            take(np.asarray(hedges.instruments[ticker].quoted), rows, False)
            & (own.dates[rows] == every.dates)
            for ticker, own, rows in zip(tickers, calendars, rows_of, strict=True)
        ]
        hedges.fields["proxy_fresh"] = Field(np.column_stack(fresh), event=True, shared=shared)
    return hedges


def share_or_future(stocks: Stocks, series: np.ndarray) -> tuple[Instrument, Floats]:
    """One share or contract, and the exposure that it gives."""
    share, days = stocks.instrument(series), stocks.days
    multiplier = stocks.column("multiplier")
    flagged = np.zeros(len(days), bool)
    if "roll" in stocks.table:
        rolls = stocks.table.days.cumsum(stocks.table.raw("roll").eq(True).to_numpy(np.int64))
        so_far = days.carry(
            rolls[stocks.table.days.find(days.series, days.dates)].astype(float),
            stocks.close_date == days.dates,
        )
        flagged = so_far > days.previous(so_far)
    if np.isnan(multiplier).all():
        if flagged.any():
            raise InputError(
                f"stocks, column 'roll': {stocks.tickers[0]} rolls on {days.dates[flagged][0]}, "
                "but has no multiplier. Give a future its multiplier."
            )
        return replace(share, kind=kinds.PROXY), stocks.value
    # A future is settled each day, so it is worth nothing and its gains are income.
    exposure = multiplier * stocks.value
    gain = days.previous(multiplier) * (stocks.value - days.previous(stocks.value))
    future = replace(
        share,
        kind=kinds.FUTURE,
        value=0.0 * exposure,
        income=np.where(flagged, 0.0, np.nan_to_num(gain)),
        split=np.nan_to_num(days.previous(multiplier) / multiplier, nan=1.0),
        rolled=flagged,
        cost_per_bp=exposure / 1e4,
        borrow_rate=None,
    )
    return future, exposure


def _notes(ticker: str, own: Instrument, names: list[str], days: Days, stale: Flags) -> list[Note]:
    message = f"The proxy {ticker} had no close in the last {_STALE_DAYS} days, and was not traded."
    notes = counted("warning", "proxy_stale", message, names, days.total(stale), "days")
    if own.rolled is None:
        message = (
            f"The proxy {ticker} is traded at its closes, as a share is. If it is an index, it "
            "stands in for a future or an ETF, whose basis and borrow it lacks. An index of the "
            "market that is being hedged, such as a convertible index, holds these very bonds, "
            "which flatters the hedge."
        )
        return [*notes, Note("info", "proxy_stands_in", message)]
    if own.rolled.any():
        message = (
            f"The future {ticker} rolled {own.rolled.sum():,} times. Each of those days' change "
            "was taken as the step to the new contract, not as P&L."
        )
        return [*notes, Note("fallback", "future_rolled", message)]
    message = (
        f"The future {ticker} has no flagged roll, so any step between contracts counts as P&L. "
        "Flag each new contract's first close in the roll column of stocks."
    )
    return [*notes, Note("warning", "future_never_rolled", message)]
