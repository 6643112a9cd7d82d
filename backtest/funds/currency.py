"""A book in the one currency of a fund."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backtest.arrays import Floats
from backtest.engine.book import Book
from backtest.engine.instrument import Instrument, Kind
from backtest.errors import InputError
from backtest.instruments.rates import rates_for
from backtest.market.fx import STALE_DAYS, exchange_rate
from backtest.market.market import Market
from backtest.notes import Note, counted

CURRENCY = "currency"
"""The instrument that hedges it: one unit of a position's currency, on deposit."""
_KIND = Kind(CURRENCY, "currency_half_spread_bp")
_UNSTATED = ("", "unstated")


@dataclass(frozen=True)
class Converted:
    book: Book
    """With every instrument in the fund's currency. Its fields are still in the positions' own."""
    currency: str
    fx: Floats
    """For each of the book's days, one unit of the position's currency in the fund's."""
    cash_rate: Floats
    """For each of the book's dates, the rate on the fund's cash."""
    notes: list[Note]


def converted(
    market: Market, book: Book, currency: str | None, hedged: bool, *par: Any
) -> Converted:
    """`par` says how the product reads the curve, as `rates_for` takes it."""
    own = book.positions["currency"].to_numpy(str)
    base = _base(market, sorted(set(own)), currency)
    rates = rates_for(market, None if base in _UNSTATED else base, book.dates, *par)
    days = book.days
    fx, age = np.ones(len(days)), np.zeros(len(days))
    foreign = sorted(set(own) - {base})
    if not foreign:
        return Converted(book, base, fx, rates.cash, [])
    for name in foreign:
        rows = (own == name)[days.series]
        fx[rows], age[rows] = exchange_rate(market, name, base, days.dates[rows])
    instruments = {name: _scaled(book, name, fx) for name in book.instruments}
    if hedged:
        earned = np.nan_to_num(days.previous(book.cash_rate)) * days.step / 365
        same = tuple(np.unique(own, return_inverse=True)[1].tolist())
        instruments[CURRENCY] = Instrument(
            _KIND, fx, income=fx * earned, names=tuple(own), same=same
        )
    live = book.life.live
    message = f"fx had no rate into {base} yet, so the bond could not be bought."
    notes = counted(
        "left out", "fx_missing", message, book.names, days.total(live & np.isnan(fx)), "days"
    )
    message = f"The latest rate into {base} was over {STALE_DAYS} days old."
    notes += counted(
        "warning", "fx_stale", message, book.names, days.total(live & (age > STALE_DAYS)), "days"
    )
    if np.isnan(rates.age).all():
        message = f"rates has none for {base}, so the fund's cash earned nothing."
        notes.append(Note("fallback", "rate_missing", message))
    return Converted(replace(book, instruments=instruments), base, fx, rates.cash, notes)


def _base(market: Market, held: list[str], wanted: str | None) -> str:
    if len(held) == 1 and (wanted is None or wanted.upper() == held[0]):
        return held[0]
    if set(held) & set(_UNSTATED):
        raise InputError(
            "Some bonds have no currency, so the fund cannot convert them. Fill the column "
            "currency of bonds."
        )
    named = ", ".join(sorted({*held, *([wanted.upper()] if wanted else [])}))
    if market["fx"].empty:
        raise InputError(
            f"The fund would mix {named}, and {market.name} has no fx table. Add one, or hold the "
            "bonds of one currency (--bond)."
        )
    bases = market["fx"]["base"].unique()
    if wanted is None and len(bases) > 1:
        raise InputError(
            f"The bonds are in {named}. Give the fund's with --set currency={held[0]}."
        )
    return wanted.upper() if wanted else str(bases[0])


def _scaled(book: Book, name: str, fx: Floats) -> Instrument:
    own = book.instrument(name)
    rate = fx.reshape(-1, *[1] * (own.value.ndim - 1))
    amounts = {part: getattr(own, part) for part in ("value", "income", "cost_per_bp")}
    scaled = {part: values * rate for part, values in amounts.items() if values is not None}
    same = tuple(book.instruments[name].groups(len(book.names)).tolist())
    return replace(own, **scaled, same=same)
