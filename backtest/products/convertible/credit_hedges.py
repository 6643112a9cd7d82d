"""Protection on each bond's issuer, and on an index."""

import dataclasses

import numpy as np

from backtest.arrays import DAY, Flags, Floats, Ints
from backtest.days import Days, take
from backtest.engine.book import Field, Life
from backtest.engine.instrument import Shared
from backtest.instruments.cds import CdsHedge, cds_leg, end_to_end
from backtest.instruments.cds_index import Index, index_leg
from backtest.instruments.cds_quotes import STALE_DAYS, is_new
from backtest.instruments.hedges import Hedges
from backtest.market.panels import cds_curves, days_of
from backtest.notes import Note
from backtest.products.convertible.universe import Universe


def credit_hedges(universe: Universe, life: Life, index: Index) -> Hedges:
    """The instruments `cds` and `index`, where the market has quotes for them."""
    hedges = Hedges(fields={"cds_curve": _curves(universe)})
    reasons = {"cds": "The issuer has no CDS quote while the bond is held.", "index": index.why_not}
    for name, reason in reasons.items():
        hedges.lacks[name] = dict.fromkeys(universe.names, reason)
    if len(universe.bonds_with_cds):
        _add(hedges, "cds", *_on_issuers(universe), universe, life)
    if index.ticker is not None:
        hedges.notes.append(Note("info", "index", f"The CDS index is {index.ticker}."))
        _add(hedges, "index", *_on_index(universe, index.ticker), universe, life)
    return hedges


def _add(
    hedges: Hedges, name: str, contracts: CdsHedge, shared: Shared, universe: Universe, life: Life
) -> None:
    days, rows = life.days, shared.rows(life.days)
    full_size = np.full(len(days), 100.0)
    own = dataclasses.replace(contracts.leg, shared=shared, full_size=full_size)
    tradable = own.on(days).tradable
    assert tradable is not None
    hedges.instruments[name] = own
    for risk, values in (("cr01", contracts.cr01), ("spread_bp", contracts.spread_bp)):
        # On the bond's own days, so that the dates of other names cannot move what is seen.
        earlier = Field(values, shared=shared)
        hedges.fields[f"{name}_{risk}"] = Field(take(values, rows), before=earlier)
    terms = contracts.years_left, contracts.coupon_bp, contracts.priced_recovery
    for term, values in zip(("years_left", "coupon_bp", "recovery"), terms, strict=True):
        hedges.fields[f"{name}_{term}"] = Field(values, shared=shared)
    hedges.fields[f"{name}_fresh"] = Field(tradable, event=True)
    for n in np.flatnonzero(days.any(life.live & tradable)):
        del hedges.lacks[name][universe.names[n]]

    def live_days(flags: Flags) -> Floats:
        return days.total(life.live & take(flags, rows, False))

    hedges.notes.extend(contracts.notes(universe.names, live_days))


def _on_issuers(universe: Universe) -> tuple[CdsHedge, Shared]:
    """A CDS for each bond whose issuer has quotes, at the tenor nearest the bond's life.

    The life is rounded up to whole years, so that protection does not run out before the bond.
    """
    bonds, series = universe.bonds_with_cds, np.full(len(universe.names), -1)
    series[bonds] = np.arange(len(bonds))
    calendars, parts = [], []
    for n in bonds:
        rows, ticker = universe.days.rows(n), universe.credit_tickers[n]
        dates = own = universe.dates[rows]
        if universe.is_straight[n]:
            # Its own dates may be a month apart, and a roll must not take in a month's move.
            quoted = days_of(universe.credit[ticker]["cds"]["date"])
            dates = np.union1d(own, quoted[(quoted > own[0]) & (quoted < own[-1])])
        calendars.append(dates)
        years = universe.years_left[rows][np.searchsorted(own, dates, "right") - 1]
        rates = universe.rates(universe.currencies.iloc[n], dates)
        terms = [ticker], dates, np.ceil(years[:, None]), rates
        parts.append(cds_leg(universe.credit[ticker], *terms, recovery=universe.product.recovery))
    names = tuple(universe.credit_tickers)
    contracts = end_to_end(parts, names=names, patience_days=STALE_DAYS)
    return contracts, Shared(Days.of(calendars), series)


def _on_index(universe: Universe, ticker: str) -> tuple[CdsHedge, Shared]:
    """The index once for each currency, on every day, so that no bond's dates come into it."""
    series: Ints
    series, currencies = universe.currencies.factorize()
    quoted = universe.market["cds"].query("ticker == @ticker")["date"].min()
    dates = np.arange(
        min(np.datetime64(quoted, "D"), universe.dates.min()), universe.dates.max() + DAY
    )
    curves = [universe.rates(currency, dates) for currency in currencies]
    contracts = index_leg(universe.market, ticker, dates, curves, universe.product.recovery)
    return contracts, Shared(Days.of([dates] * len(currencies)), series)


def _curves(universe: Universe) -> Field:
    """On the days of each bond's stock, its issuer's new quotes at `cds_tenors`."""
    stocks = universe.stocks.days
    keys = list(zip(universe.issuers.tolist(), universe.credit_tickers, strict=True))
    places = {key: n for n, key in enumerate(dict.fromkeys(keys))}
    days = stocks
    if len(places) > stocks.count:
        days = Days.of([stocks.dates[stocks.rows(stock)] for stock, _ in places])
    values = np.full((len(days), len(universe.cds_tenors)), np.nan)
    for key in {keys[n] for n in universe.bonds_with_cds}:
        rows, ticker = days.rows(places[key]), key[1]
        curve = cds_curves(universe.credit[ticker], [ticker], days.dates[rows])
        new = np.where(is_new(curve.age, days.dates[rows]), curve.values, np.nan)
        values[rows, np.searchsorted(universe.cds_tenors, curve.tenors)] = new[:, 0]
    return Field(values, event=True, shared=Shared(days, np.array([places[key] for key in keys])))
