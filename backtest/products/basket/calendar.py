"""The dates of a basket: its run, its premiums and its defaults."""

import re
from dataclasses import dataclass

import numpy as np

from backtest.arrays import DAY, Dates, Floats
from backtest.errors import InputError, unknown_name
from backtest.market.market import Market
from backtest.market.panels import days_of, default_events, rate_rows
from backtest.models.schedule import add_months
from backtest.products.basket.curves import name_quotes
from backtest.products.basket.settings import Settings

HISTORY_DAYS = 730
"""Before the start, for trailing estimates to learn from."""
_START_WITHIN_DAYS = 7
_UNWIND_WITHIN_DAYS = 31
"""How long after its end a run waits for the quotes at which to unwind the hedges."""


@dataclass(frozen=True)
class Calendar:
    dates: Dates
    """History, and then the `held` dates."""
    first: int
    """The row of the start in `dates`."""
    payments: Dates
    default_date: Dates
    """For each ticker. NaT unless it is within both the run and the contract."""
    recovered: Floats
    end: np.datetime64
    """The maturity, or the date of the kth default. The data may stop before it."""

    @property
    def held(self) -> Dates:
        return self.dates[self.first :]

    def years(self, dates: Dates) -> Floats:
        """From the start, ACT/365. NaT is inf."""
        return np.where(np.isnat(dates), np.inf, (dates - self.held[0]).astype(float) / 365)


def calendar_of(product: Settings, market: Market) -> Calendar:
    """A run has a date for each quote and each default of the basket's names.

    It goes on from the basket's end until every surviving name can be traded.
    """
    cds = market.require("cds", "a basket")
    cds = cds[cds.reindex(columns=["spread_bp", "price"]).notna().any(axis=1)]
    first_quote = cds.groupby("ticker", observed=True)["date"].min()
    for ticker in product.tickers:
        if ticker not in first_quote.index:
            raise unknown_name("name (a ticker of cds)", ticker, first_quote.index)
    own = cds.loc[cds["ticker"].isin(product.tickers), ["date", "ticker"]].drop_duplicates()
    quoted, names = np.unique(days_of(own["date"]), return_counts=True)
    start = _start(product, quoted, days_of(first_quote[list(product.tickers)]))
    complete = quoted[(names == len(product.tickers)) & (quoted >= start)]
    if len(complete) and complete[0] <= start + _START_WITHIN_DAYS * DAY:
        start = complete[0]
    when, recovered = default_events(market, product.tickers)
    for ticker, date in zip(product.tickers, when, strict=True):
        if date <= start:
            raise InputError(
                f"{ticker} defaulted on {date}, by the start on {start}. Leave it out, or start "
                "earlier."
            )
    payments = _payments(start, product.years)
    dates = quoted
    if product.marking == "paper":
        more = _other_dates(product, market, start)
        dates = np.union1d(dates, more[(more > start) & np.is_busday(more)])
    # A default after the data ends is not booked. But where none survives, the last defaults are
    # themselves why the quotes end.
    if not when.max() <= dates[-1] + _START_WITHIN_DAYS * DAY:
        when = np.where(when <= dates[-1], when, np.datetime64("NaT", "D"))
    dates = np.union1d(dates, when[~np.isnat(when)])
    dates = dates[dates >= start - HISTORY_DAYS * DAY]
    if product.end is not None:
        dates = dates[dates <= np.datetime64(product.end)]
        if not (dates >= start).any():
            raise InputError(f"end is {product.end}. Give a date after the start, {start}.")
    last = np.fmin(payments[-1], np.sort(when[: len(product.names)])[product.k - 1])
    final = int(np.searchsorted(dates, last))
    if product.marking == "market" and final < len(dates):
        final += _wait(product, market, dates[final:], when)
    dates = dates[: final + 1]
    when = np.where(when <= min(dates[-1], payments[-1]), when, np.datetime64("NaT", "D"))
    first = int(np.searchsorted(dates, start))
    return Calendar(dates, first, payments, when, recovered, last)


def own_label(product: Settings, known: list[str]) -> str | None:
    """The basket of that label, or the one that lists these names, or the only other one.

    A label that lists other names is another basket's.
    """
    if product.label is not None:
        return product.label if product.label in known else None
    for label in known:
        if {name.strip() for name in re.split("[,;+]", label)} == set(product.names):
            return label
    unlisted = [label for label in known if not re.search("[,;+]", label)]
    return unlisted[0] if len(unlisted) == 1 else None


def _other_dates(product: Settings, market: Market, start: np.datetime64) -> Dates:
    """Fixed curves need no quote after the first, so any row that concerns the basket will do."""
    correlations, stocks = market["correlations"], market["stocks"]
    known = correlations.loc[correlations["date"] <= start, "basket"].unique().tolist()
    tables = (
        correlations[correlations["basket"] == own_label(product, known)],
        rate_rows(market, product.currency),
        stocks[stocks["ticker"].isin(product.tickers)],
    )
    return np.concatenate([days_of(table["date"]) for table in tables])


def _wait(product: Settings, market: Market, dates: Dates, defaults: Dates) -> int:
    """How many of `dates` after the first it takes until each survivor has been tradable."""
    dates = dates[dates <= dates[0] + _UNWIND_WITHIN_DAYS * DAY]
    waits = [0]
    for quotes, default in zip(name_quotes(product, market, dates), defaults, strict=True):
        done = (quotes.tradable & (quotes.age == 0)).any(axis=1) | (dates >= default)
        waits.append(int(done.argmax()) if done.any() else len(dates) - 1)
    return max(waits)


def _start(product: Settings, quoted: Dates, first_quotes: Dates) -> np.datetime64:
    wanted = first_quotes.max() if product.start is None else np.datetime64(product.start)
    if wanted > quoted[-1]:
        raise InputError(
            f"start is {wanted}, but the names' CDS quotes end on {quoted[-1]}. Start earlier."
        )
    if first_quotes.max() > wanted + _START_WITHIN_DAYS * DAY:
        raise InputError(
            f"start is {wanted}, but cds has no quote for {product.tickers[first_quotes.argmax()]} "
            f"until {first_quotes.max()}. Start then, or leave it out."
        )
    return quoted[np.searchsorted(quoted, max(wanted, first_quotes.max()))]


def _payments(start: np.datetime64, years: float) -> Dates:
    """Every three months, and at the maturity."""
    months = int(years * 12 + 1e-9)
    maturity = add_months(start, np.array([months]))[0] + round((years - months / 12) * 365) * DAY
    regular = add_months(start, np.arange(3, months + 1, 3))
    return np.append(regular[regular < maturity], maturity)
