"""The ledger's arithmetic for one date, compiled.

`today[n]` is position n's row of the book, or -1 if this is not one of its live days. Instrument
arrays are rows by labels, and one that is absent has no rows. Holdings that have the same number
in `groups` are one holding of one account, so they are netted before they pay to trade or borrow.
"""

from typing import NamedTuple

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.jit import kernel

FINANCING, BORROW, COSTS, TRADED, NAV, FIRST_PART = range(6)
"""The columns of `Books.daily`. Each kind of instrument's gains follow."""
HELD, BOUGHT, ROLLED, COST, DELIVERED = range(5)
"""The last axis of `Holding.record`."""


_posting = kernel(_nrt=False)
"""These kernels allocate nothing, and counting references to their many arrays would double their
time."""


class Books(NamedTuple):
    """What every instrument posts to."""

    today: Ints
    account: Ints
    """For each position."""
    cash: Floats
    """For each account."""
    worth: Floats
    """For each position, the value of all that is held for it."""
    years: Floats
    """For each row, since the row before."""
    daily: Floats
    fresh: Flags


class Marks(NamedTuple):
    value: Floats
    income: Floats
    split: Floats
    borrow_rate: Floats
    default_borrow_rate: float
    part: int


class Dealing(NamedTuple):
    value: Floats
    tradable: Flags
    quoted: Flags
    rolled: Flags
    delivered: Floats
    cost_per_bp: Floats
    half_spread_bp: Floats
    default_half_spread_bp: float
    by_notional: bool


class Holding(NamedTuple):
    """Of one instrument. All but `record` are positions by labels."""

    held: Floats
    groups: Ints
    record: Floats
    waited: Ints
    """Days on which an order could not be filled, though the instrument had a mark."""
    unmarked: Ints
    """Days on which it had none."""
    net: Floats
    """Room for three sums for each group."""


@_posting
def _given(values: Floats, row: int, k: int, default: float) -> float:
    if values.shape[0] == 0 or np.isnan(values[row, k]):
        return default
    return values[row, k]


@_posting
def open_day(books: Books, rows: Ints, live: Flags, position: Floats, overnight: Floats) -> None:
    """Go on to those of `rows` that are live, whose holdings are about to be marked anew."""
    for n in range(len(books.today)):
        books.today[n] = rows[n] if rows[n] >= 0 and live[rows[n]] else -1
        overnight[n] = position[n]
        if books.today[n] >= 0:
            books.worth[n] = 0.0


@_posting
def pay_interest(
    books: Books, day: int, rates: Floats, spread: float, last_day: Ints, last_rate: Floats
) -> None:
    """An account earns from one date of its own to the next, at the rate of the earlier."""
    for n, row in enumerate(books.today):
        account = books.account[n]
        if row < 0 or last_day[account] == day:
            continue
        cash = books.cash[account]
        if cash != 0.0:
            rate = last_rate[account] + (spread if cash < 0.0 else 0.0)
            interest = cash * rate * ((day - last_day[account]) / 365)
            books.cash[account] += interest
            books.daily[row, FINANCING] += interest
        last_day[account], last_rate[account] = day, rates[row]


@_posting
def carry(books: Books, marks: Marks, holding: Holding) -> None:
    """Take holdings from the last close to this one: borrow, income, splits and the new mark."""
    held, groups, daily = holding.held, holding.groups, books.daily
    net = holding.net[0]
    net[:] = 0.0
    for n in range(len(held)):
        for k in range(held.shape[1]):
            net[groups[n, k]] += held[n, k]
    for n, row in enumerate(books.today):
        if row < 0:
            continue
        for k in range(held.shape[1]):
            units = held[n, k]
            if units == 0.0:
                continue
            before = units * marks.value[row - 1, k]
            received = units * _given(marks.income, row, k, 0.0)
            held[n, k] = units * _given(marks.split, row, k, 1.0)
            after = held[n, k] * marks.value[row, k] if held[n, k] != 0.0 else 0.0
            fee = 0.0
            if net[groups[n, k]] < 0.0:
                rate = _given(marks.borrow_rate, row - 1, k, marks.default_borrow_rate)
                fee = -np.sign(units) * abs(before) * rate * books.years[row]
            books.cash[books.account[n]] += received - fee
            books.worth[n] += after
            daily[row, marks.part] += after - before + received
            daily[row, BORROW] -= fee
            holding.record[row, k, HELD] = held[n, k]


@_posting
def fill(books: Books, dealing: Dealing, holding: Holding, orders: Floats, ended: Floats) -> None:
    """Take delivery on the `ended` units of each position, and trade to `orders` at the marks."""
    held, groups, record, daily = holding.held, holding.groups, holding.record, books.daily
    net = holding.net.T  # Bought; and of a contract that rolls, held before and after.
    holding.net[:] = 0.0
    for n, row in enumerate(books.today):
        if row < 0:
            continue
        for k in range(held.shape[1]):
            tradable = dealing.tradable[row, k]
            quoted = tradable and (dealing.quoted.shape[0] == 0 or dealing.quoted[row, k])
            if held[n, k] != 0.0 and not quoted:
                books.fresh[row] = False
            received = ended[n] * _given(dealing.delivered, row, k, 0.0)
            have, wanted = held[n, k] + received, orders[n, k]
            if wanted != have and not tradable:
                missed = holding.unmarked if np.isnan(dealing.value[row, k]) else holding.waited
                missed[n, k] += 1
                wanted = have
            if dealing.rolled.shape[0] and dealing.rolled[row, k]:
                record[row, k, ROLLED] = have
                net[groups[n, k], 1] += have
                net[groups[n, k], 2] += wanted
            if wanted != held[n, k]:
                # The position's payoff was booked as cash, and what is delivered is part of it.
                paid = (wanted - held[n, k]) * dealing.value[row, k]
                books.cash[books.account[n]] -= paid
                books.worth[n] += paid
            held[n, k] = record[row, k, HELD] = wanted
            record[row, k, BOUGHT], record[row, k, DELIVERED] = wanted - have, received
            net[groups[n, k], 0] += wanted - have
    for n, row in enumerate(books.today):
        if row < 0:
            continue
        for k in range(held.shape[1]):
            # A trade against the direction of its group saves what the others pay.
            group = groups[n, k]
            dealt = np.sign(net[group, 0]) * record[row, k, BOUGHT]
            if record[row, k, ROLLED] != 0.0:
                before, after, part = net[group, 1], net[group, 2], 0.0
                if before * after > 0.0:
                    part = record[row, k, ROLLED] / before * min(abs(before), abs(after))
                record[row, k, ROLLED] = np.sign(before) * part + 0.0
                dealt += 2.0 * part
            if dealt != 0.0:
                size = abs(dealing.value[row, k])
                spread = _given(dealing.half_spread_bp, row, k, dealing.default_half_spread_bp)
                cost = dealt * spread * _given(dealing.cost_per_bp, row, k, size / 1e4)
                books.cash[books.account[n]] -= cost
                daily[row, COSTS] -= cost
                if size == 0.0:  # A future is worth nothing, and counts at the value that it is on.
                    size = 1e4 * _given(dealing.cost_per_bp, row, k, 0.0)
                daily[row, TRADED] += dealt * (1.0 if dealing.by_notional else size)
                record[row, k, COST] = cost


@_posting
def close_day(books: Books, nav: Floats) -> None:
    """Fill in each account's NAV, which is cash plus holdings and never a sum of P&L."""
    for account, cash in enumerate(books.cash):
        nav[account] = cash
    for n, account in enumerate(books.account):
        nav[account] += books.worth[n]
    for n, row in enumerate(books.today):
        if row >= 0:
            books.daily[row, NAV] = nav[books.account[n]]
