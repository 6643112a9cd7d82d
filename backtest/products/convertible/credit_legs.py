"""Protection on each bond's issuer, and on an index."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.arrays import DAY, Dates, Ints
from backtest.days import Days
from backtest.errors import unknown_name
from backtest.products.cds_leg import INDEX_NAME, STALE_DAYS, USUAL_YEARS, CdsHedge, cds_leg
from backtest.products.convertible.universe import Universe


@dataclass(frozen=True)
class Protection:
    """Contracts on their own `days`, and for each bond the `series` of them that hedges it."""

    hedge: CdsHedge
    days: Days
    series: Ints


def choose_index(universe: Universe) -> tuple[str | None, str]:
    """The index's ticker, or None and the reason that there is none."""
    chosen, tickers = universe.product.index, list(universe.market["cds"]["ticker"].unique())
    if chosen is not None:
        if chosen not in tickers:
            raise unknown_name("index (a ticker of cds)", chosen, tickers)
        return chosen, ""
    stocks = set(universe.market["stocks"]["ticker"].unique())
    found = [name for name in tickers if INDEX_NAME.search(name) and name not in stocks]
    if len(found) == 1:
        return found[0], ""
    if found:
        return None, f"The market has several indices. Choose with --index: {', '.join(found)}."
    return None, "No CDS index was found. Add one to cds, and name it with --index."


def issuer_protection(universe: Universe) -> Protection:
    """A CDS for each bond whose issuer has quotes, at the tenor nearest the bond's life."""
    bonds, series = universe.bonds_with_cds, np.full(len(universe.names), -1)
    series[bonds] = np.arange(len(bonds))
    calendars = [universe.dates[universe.days.rows(n)] for n in bonds]
    parts = [
        _contracts(
            universe,
            universe.tickers[universe.issuers[n]],
            universe.currencies.iloc[n],
            dates,
            years=universe.years_left[universe.days.rows(n), None],
        )
        for n, dates in zip(bonds, calendars, strict=True)
    ]
    return Protection(_end_to_end(parts), Days.of(calendars), series)


def index_protection(universe: Universe, ticker: str) -> Protection:
    """The index once for each currency, on every day, so that no bond's dates come into it."""
    series, currencies = universe.currencies.factorize()
    quoted = universe.market["cds"].query("ticker == @ticker")["date"].min()
    first = min(np.datetime64(quoted, "D"), universe.dates.min())
    dates = np.arange(first, universe.dates.max() + DAY)
    parts = [
        _contracts(universe, ticker, currency, dates, years=USUAL_YEARS, kind="index")
        for currency in currencies
    ]
    hedge = _end_to_end(parts)
    hedge.leg.patience_days = STALE_DAYS
    return Protection(hedge, Days.of([dates] * len(currencies)), series)


def _contracts(
    universe: Universe, ticker: str, currency: str, dates: Dates, **terms: Any
) -> CdsHedge:
    rates, recovery = universe.rates(currency, dates), universe.product.recovery
    return cds_leg(universe.market, [ticker], dates, rates=rates, recovery=recovery, **terms)


def _end_to_end(parts: list[Any]) -> Any:
    """Dataclasses of arrays with one column each, joined into one of flat arrays."""
    first = parts[0]
    if dataclasses.is_dataclass(first):
        joined = {
            field.name: _end_to_end([getattr(part, field.name) for part in parts])
            for field in dataclasses.fields(first)
        }
        return type(first)(**joined)  # type: ignore[misc]
    return np.concatenate(parts)[:, 0] if isinstance(first, np.ndarray) else first
