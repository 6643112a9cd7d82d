"""What is about to happen to some bonds, as far as it is known on one date."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Floats, Ints
from backtest.products.convertible.endings import call_payment
from backtest.products.convertible.shocks import Revaluer
from backtest.products.convertible.terms import DAYS_A_YEAR

COLUMNS = ["event_date", "instrument", "event", "face", "amount", "count", "needed", "detail"]
HORIZON_DAYS = 92
_NEAR_COUNT, _NEAR_PARITY = 1 / 3, 0.05
"""A trigger is near with this part of its closes counted, or with parity so close to it."""
Event = tuple[Any, str, float, str]
"""The date, its name, the cash for 100 of face, and more about it."""


def coming(
    revaluer: Revaluer, rows: Ints, units: Floats, fx: Floats, date: np.datetime64
) -> pd.DataFrame:
    """A row for each event within `HORIZON_DAYS` and each count near its trigger, soonest first.

    `rows` are the book's latest days of the bonds. `amount` is the cash on `units`, times `fx`.
    """
    book, found = revaluer.book, []
    for row, held, rate in zip(rows, units, fx, strict=True):
        own = {"instrument": book.names[book.days.series[row]], "face": 100 * held}
        for when, event, cash, detail in _dated(revaluer, row, date):
            more = {"event_date": when, "event": event, "detail": detail}
            found.append(own | more | {"amount": cash * held * rate})
        found += [own | near for near in _counts(revaluer, row)]
    table = pd.DataFrame(found, columns=COLUMNS)
    table["event_date"] = pd.to_datetime(table["event_date"])
    return table.sort_values(["event_date", "instrument"], na_position="first", ignore_index=True)


def _dated(revaluer: Revaluer, row: int, date: np.datetime64) -> Iterator[Event]:
    universe, day = revaluer.pricer.universe, revaluer.bond_days[row]
    n, events = universe.bond[day], universe.events
    terms, called = universe.terms[n], events.call_known[n] <= date
    end, until = events.call[n] if called else events.maturity[n], date + HORIZON_DAYS * DAY
    parity = "" if universe.is_straight[n] else f" Parity is {universe.parity[day]:,.2f}."
    for when, amount in zip(terms.schedule.ends, terms.schedule.amounts, strict=True):
        if amount and date < when <= until and when < end:
            yield when, "coupon", amount, f"{amount:.4g} per 100."
    if called:
        paid = call_payment(universe)[n]
        detail = f"Announced on {events.call_known[n]}. It pays {paid:,.2f} per 100.{parity}"
        yield end, "call", paid, detail
    elif end <= until:
        yield end, "maturity", terms.repayment, f"It pays {terms.repayment:,.2f} per 100.{parity}"
    for put in terms.contract.puts:
        when = terms.origin + round(put.time * DAYS_A_YEAR) * DAY
        if date < when <= until and when < end:
            price = revaluer.book.price[row]
            detail = f"The holder may put it at {put.price:,.2f}. Its price is {price:,.2f}."
            yield when, "put", put.price + terms.schedule.accrued(np.array([when]))[0], detail


def _counts(revaluer: Revaluer, row: int) -> Iterator[dict[str, Any]]:
    """Of the triggers that are in force within the horizon."""
    book, universe, day = revaluer.book, revaluer.pricer.universe, revaluer.bond_days[row]
    contract, now = universe.terms[universe.bond[day]].contract, universe.elapsed[day]
    soon, parity = now + HORIZON_DAYS / DAYS_A_YEAR, universe.parity[day]
    calls = [call for call in contract.calls if call.trigger and call.end >= now]
    put, reset = contract.conditional_put, contract.issuer_reset
    tests = {}
    if calls and calls[0].start <= soon:
        tests["call"] = calls[0].trigger, contract.call_days, contract.call_window
    if put and put.trigger and put.start <= soon:
        tests["put"] = put.trigger, put.days, put.window
    if reset and reset.trigger:
        tests["reset"] = reset.trigger, reset.days, reset.window
    for clause, (trigger, days, window) in tests.items():
        if universe.called[day] or f"{clause}_count" not in book.fields:
            continue
        count, needed = book.field(f"{clause}_count")[row], max(days, 1)
        beyond = (parity / (100 * trigger) - 1) * (1 if clause == "call" else -1)
        if np.isfinite(count) and (count >= _NEAR_COUNT * needed or beyond >= -_NEAR_PARITY):
            detail = (
                f"{count:.0f} of the last {max(window, 1)} closes had parity "
                f"{'over' if clause == 'call' else 'under'} {100 * trigger:g}, and {needed} are "
                f"needed. It is {parity:,.1f}."
            )
            yield {"event": f"{clause} count", "count": count, "needed": needed, "detail": detail}
