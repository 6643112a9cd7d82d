"""The closes counted so far towards each trigger, and the calls and puts that are open."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Flags, Floats
from backtest.days import take
from backtest.models.convertible import Convertible
from backtest.products.convertible.universe import Universe

_ROUNDING = 1e-9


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


def _count(universe: Universe, clause: str, cushion: float) -> Count:
    size = len(universe.days)
    found = Count(np.full(size, -1, np.int16), np.zeros(size, np.int16), np.zeros(size, bool))
    tests = [
        ([], 0, 0) if straight else _test(terms.contract, clause)
        for terms, straight in zip(universe.terms, universe.is_straight, strict=True)
    ]
    days, window = np.maximum([test[1:] for test in tests], 1).T
    # Last to first, so that each day is left with the trigger in force, or else the next.
    for k in range(max(len(test[0]) for test in tests)):
        lines = [own[-1 - k] if k < len(own) else (np.nan, np.nan) for own, _, _ in tests]
        trigger, until = np.array(lines).T
        closed, parity, latest = universe.parity_at_closes
        level = (100 * trigger * (1 + cushion) - _ROUNDING)[closed.series]
        beyond = parity >= level if clause == "call" else parity < level
        total, place = np.append(0, np.cumsum(beyond)), np.arange(len(parity))
        start = np.maximum(place + 1 - window[closed.series], closed.bounds[closed.series])
        closes = total[1:] - total[start]
        age = (place - np.maximum.accumulate(place * beyond)) * (closes > 0)
        applies = universe.elapsed <= (until if k else until + np.inf)[universe.bond]
        np.copyto(found.closes, take(closes, latest, 0), where=applies)
        np.copyto(found.age, take(age, latest, 0), where=applies)
    found.met[:] = found.closes >= days[universe.bond]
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
