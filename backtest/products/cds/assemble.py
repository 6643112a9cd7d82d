"""From a market to the book of a backtest of credit default swaps."""

from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Dates, Flags, Floats
from backtest.days import Days, take
from backtest.engine.book import POSITION, Book, Field, Life
from backtest.engine.instrument import Shared
from backtest.errors import InputError, unknown_name
from backtest.instruments import kinds
from backtest.instruments.cds import CdsHedge, cds_leg, end_to_end
from backtest.instruments.cds_index import choose_index, index_leg
from backtest.instruments.hedges import Hedges
from backtest.instruments.rates import Rates, rates_for
from backtest.market.market import Market
from backtest.market.panels import days_of, default_events
from backtest.models.cds.standards import INDEX_NAME
from backtest.notes import Note, counted, left_out
from backtest.products.cds.settings import Settings


def build_book(market: Market, product: Settings) -> Book:
    cds = market.require("cds", "a backtest of credit default swaps")
    index = choose_index(market, product.index)
    today = min(days_of(cds["date"]).max(), np.datetime64(product.end or "9999-12-31", "D"))
    every_day = np.arange(min(days_of(cds["date"]).min(), today), today + DAY)
    rates = rates_for(market, product.currency, every_day)
    quotes = dict(iter(cds.groupby("ticker", observed=True)))
    known = [name for name in quotes if name != index.ticker and not INDEX_NAME.search(name)]
    swaps, reasons = {}, {}
    for name in dict.fromkeys(known if product.names is None else product.names):
        if name not in quotes:
            raise unknown_name("name (a ticker of cds)", name, quotes)
        if found := _swap(market.narrowed(cds=quotes[name]), name, product, rates, every_day):
            swaps[name] = found
        else:
            reasons[name] = "It has no quote between the start and the end, before any default."
    if not swaps:
        listed = " ".join(f"{name}: {why}" for name, why in list(reasons.items())[:3])
        raise InputError(f"No swap can be held. {listed or 'Name a ticker of cds with --names.'}")

    names, days = list(swaps), Days.of([dates for dates, _ in swaps.values()])
    held = end_to_end([swap for _, swap in swaps.values()], names=tuple(names))
    own, rates_on_days = held.leg, rates.on(np.searchsorted(every_day, days.dates))
    ends = np.asarray(own.split) == 0
    life = Life(days, closing=ends, fresh=np.asarray(own.quoted) | ends)
    hedges = Hedges(lacks={"index": dict.fromkeys(names, index.why_not)})
    if index.ticker is not None:
        hedge = index_leg(market, index.ticker, every_day, [rates], product.recovery)
        hedges = _index(hedge, Days.of([every_day]), life, names, index.why_not)
    fields = {"spread_bp": held.spread_bp, "cr01": held.cr01, "years_left": held.years_left}
    positions = {
        "position": names,
        "quantity": product.notional if product.side == "buy" else -product.notional,
        "capital": product.notional,
        "currency": product.currency or "",
        "maturity": _maturity(days.dates, held.years_left, days.first).astype("datetime64[us]"),
    }
    defaulted = ends & (days.dates >= default_events(market, names)[0][days.series])
    off_curve = (
        "The swap's remaining life was outside the quoted tenors, so it was marked at the nearest, "
        "and that quote's step at each roll is in its P&L. Quote shorter tenors too."
    )
    return Book(
        life,
        pd.DataFrame(positions),
        {POSITION: replace(own, rolled=None), **hedges.instruments},
        fields=fields | {"priced": ~ends} | hedges.fields,
        saved=tuple(fields),
        price=100 * np.where(ends, np.asarray(own.income), own.value),
        cash_rate=rates_on_days.cash,
        kinds=kinds.ALWAYS_REPORTED,
        lacks=hedges.lacks,
        reads={"cds": [*names, index.ticker or ""], "defaults": names, "rates": None},
        notes=[
            *left_out("name", reasons),
            *counted("info", "default", "The name defaulted.", names, days.any(defaulted)),
            *counted("fallback", "off_curve", off_curve, names, days.total(held.off_curve), "days"),
            *held.notes(names, days.total),
            *rates_on_days.notes(names, days, life.live),
            *hedges.notes,
        ],
    )


def _swap(
    market: Market, name: str, product: Settings, rates: Rates, every_day: Dates
) -> tuple[Dates, CdsHedge] | None:
    """A swap's dates, which are those of its name's quotes and of its end, and its marks."""

    def marked(dates: Dates) -> CdsHedge:
        curve = rates.on(np.searchsorted(every_day, dates))
        terms = [name], dates, product.years, curve
        return cds_leg(market, *terms, recovery=product.recovery, fixed=True)

    prices = market["cds"].reindex(columns=["spread_bp", "price"])
    dates = np.unique(days_of(market["cds"]["date"])[prices.notna().any(axis=1)])
    default = default_events(market, [name])[0][0]
    dates = dates[~(dates < np.datetime64(product.start or "NaT", "D")) & ~(dates >= default)]
    dates = dates[dates <= every_day[-1]]
    if not len(dates) or np.isnan(years := marked(dates[:1]).years_left[0]).any():
        return None
    maturity = _maturity(dates[:1], years, np.ones(1, bool))[0]
    end = np.busday_offset(np.fmin(maturity, default), 0, roll="forward")
    dates = dates[dates < np.fmin(maturity, default)]
    dates = np.append(dates, end) if end <= every_day[-1] else dates
    return dates, marked(dates)


def _maturity(dates: Dates, years_left: Floats, chosen: Flags) -> Dates:
    return dates[chosen] + np.rint(365 * years_left[chosen]).astype(np.int64) * DAY


def _index(hedge: CdsHedge, own: Days, life: Life, names: list[str], why_not: str) -> Hedges:
    days, shared = life.days, Shared(own, np.zeros(len(names), np.int64))
    leg, rows = replace(hedge.leg, shared=shared, full_size=np.ones(len(days))), shared.rows(days)
    tradable = np.asarray(leg.on(days).tradable)

    def live_days(flags: Flags) -> Floats:
        return days.total(take(flags, rows, False))

    return Hedges(
        {"index": leg},
        {
            "index_cr01": Field(take(hedge.cr01, rows)),
            "index_spread_bp": Field(take(hedge.spread_bp, rows)),
            "index_fresh": Field(tradable, event=True),
        },
        {"index": {names[n]: why_not for n in np.flatnonzero(~days.any(tradable))}},
        [
            Note("info", "index", f"The CDS index is {leg.names[0]}."),
            *hedge.notes(names, live_days),
        ],
    )
