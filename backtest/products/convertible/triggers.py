"""The closes counted so far towards each trigger, and the calls and puts that are open."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Flags, Floats, Ints
from backtest.days import take
from backtest.models.convertible import Convertible
from backtest.products.convertible.universe import Universe

_ROUNDING = 1e-9
_CLOSES = ("closes", 0.0)


class Count(NamedTuple):
    """Arrays of bond-days. A trigger with no count of days has a window of one close."""

    closes: NDArray[np.int16]
    """Those of the window that were beyond the trigger, or -1 if the bond has no such trigger."""
    age: NDArray[np.int16]
    """The closes that have come since the last of them."""
    met: Flags


def _test(contract: Convertible, clause: str) -> tuple[list[tuple[float, float]], int, int]:
    """Each trigger with the time up to which it holds, and the N and M of the test."""
    if clause == "call":
        soft = [(call.trigger, call.end) for call in contract.calls if call.trigger]
        return soft, contract.call_days, contract.call_window
    own = contract.conditional_put if clause == "put" else contract.issuer_reset
    if own is None or not own.trigger:
        return [], 0, 0
    return [(own.trigger, contract.years)], own.days, own.window


def count(universe: Universe, clause: str, cushion: float = 0.0) -> Count:
    """For `call`, `put` or `reset`. Each close is held against its own day's conversion price."""
    if (clause, cushion) not in universe.counts:
        universe.counts[clause, cushion] = _count(universe, clause, cushion)
    return universe.counts[clause, cushion]


def _closes(universe: Universe) -> dict[int, tuple[Floats, Ints]]:
    """For each bond with a trigger: its parity at each close, and each bond-day's latest close."""
    if _CLOSES not in universe.counts:
        stocks = universe.stocks
        closed = np.flatnonzero(stocks.close_date == stocks.days.dates)
        bounds = np.searchsorted(closed, stocks.days.bounds)
        rows = {
            n: closed[slice(*bounds[issuer : issuer + 2])]
            for n, (terms, issuer) in enumerate(zip(universe.terms, universe.issuers, strict=True))
            if any(_test(terms.contract, clause)[0] for clause in ("call", "put", "reset"))
        }
        sizes, every = [len(own) for own in rows.values()], np.concatenate([[], *rows.values()])
        dates, worth = (own[every.astype(int)] for own in (stocks.days.dates, stocks.worth))
        parity = worth * universe.conversion.shares(np.fromiter(rows, int).repeat(sizes), dates)
        parts = (np.split(own, np.cumsum(sizes)) for own in (parity, dates))
        universe.counts[_CLOSES] = {
            n: (own, np.searchsorted(on, universe.dates[universe.days.rows(n)], "right") - 1)
            for n, own, on in zip(rows, *parts, strict=False)
        }
    return universe.counts[_CLOSES]


def _count(universe: Universe, clause: str, cushion: float) -> Count:
    size, closes_seen = len(universe.days), _closes(universe)
    found = Count(np.full(size, -1, np.int16), np.zeros(size, np.int16), np.zeros(size, bool))
    for n, terms in enumerate(universe.terms):
        triggers, days, window = _test(terms.contract, clause)
        if not triggers or universe.is_straight[n]:
            continue
        rows = universe.days.rows(n)
        parity, latest = closes_seen[n]
        place = np.arange(len(parity))
        # Last to first, so that each day is left with the trigger in force, or else the next.
        for k, (trigger, until) in enumerate(reversed(triggers)):
            level = 100 * trigger * (1 + cushion) - _ROUNDING
            beyond = parity >= level if clause == "call" else parity < level
            total = np.append(0, np.cumsum(beyond))
            closes = total[1:] - total[np.maximum(place + 1 - max(window, 1), 0)]
            age = place - np.maximum.accumulate(np.where(beyond, place, 0))
            applies = (universe.elapsed[rows] <= until) | (k == 0)
            found.closes[rows][applies] = take(closes, latest, 0)[applies]
            found.age[rows][applies] = take(np.where(closes > 0, age, 0), latest, 0)[applies]
        found.met[rows] = found.closes[rows] >= max(days, 1)
    return found


def open_calls(universe: Universe, by_touch: bool = False) -> Floats:
    """The clean price at which the issuer may call on each bond-day, or NaN.

    `by_touch` takes one close over a trigger as enough, whatever the count.
    """
    price, met = np.full(len(universe.days), np.nan), count(universe, "call").met
    for n, terms in enumerate(universe.terms):
        rows = universe.days.rows(n)
        elapsed, parity = universe.elapsed[rows], universe.parity[rows]
        for call in terms.contract.calls:
            now = (elapsed >= call.start) & (elapsed <= call.end)
            if call.start == call.end:
                now = _first_on_or_after(elapsed, call.start)
            if call.trigger:
                now &= met[rows] | (by_touch & (parity >= 100 * call.trigger))
            price[rows][now] = call.price
    return price


def open_puts(universe: Universe) -> tuple[Floats, Floats]:
    """The clean prices of a put on its date, and of a conditional put that is open. Else NaN."""
    dated, standing = np.full((2, len(universe.days)), np.nan)
    met = count(universe, "put").met
    for n, terms in enumerate(universe.terms):
        rows = universe.days.rows(n)
        elapsed = universe.elapsed[rows]
        for put in terms.contract.puts:
            dated[rows][_first_on_or_after(elapsed, put.time)] = put.price
        if own := terms.contract.conditional_put:
            standing[rows][(elapsed >= own.start) & (met[rows] | (not own.trigger))] = own.price
    return dated, standing


def _first_on_or_after(elapsed: Floats, time: float) -> Flags:
    return np.arange(len(elapsed)) == np.searchsorted(elapsed, time)
