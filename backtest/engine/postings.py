"""The ledger's arithmetic for one date, compiled.

`today[n]` is position n's row of the book, or -1 if this is not one of its live days. Instrument
arrays are `Slots` by labels, and one that is absent has no rows. Holdings that have the same number
in `groups` are one holding of one account, so they are netted before they pay to trade or borrow.
"""

from typing import NamedTuple

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.jit import kernel

FINANCING, BORROW, COSTS, TRADED, NAV, FIRST_PART = range(6)
"""The first axis of `Books.daily`. Each kind of instrument's gains follow."""
HELD, BOUGHT, ROLLED, COST, DELIVERED = range(5)
"""The first axis of `Holding.record`. A line that is never written to takes no memory."""


_posting = kernel(_nrt=False)
"""These kernels allocate nothing, and counting references to their many arrays would double their
time."""


class Books(NamedTuple):
    """What every instrument posts to."""

    today: Ints
    slots: Ints
    earlier: Ints
    """For each position, its latest slot and the one before."""
    used: Ints
    """The number of slots so far, alone."""
    account: Ints
    """For each position."""
    cash: Floats
    """For each account."""
    worth: Floats
    """For each position, the value of all that is held for it."""
    dated: Ints
    step: Ints
    """For each position, its latest date and the days since the one before."""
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
    wanted: Floats
    """The holdings to trade to."""
    waited: Ints
    """Days on which an order could not be filled, though the instrument had a mark."""
    unmarked: Ints
    """Days on which it had none."""
    net: Floats
    """Room for three sums for each group: bought and, if it rolls, held before and after."""


@_posting
def _given(values: Floats, slot: int, k: int, default: float) -> float:
    if values.shape[0] == 0 or np.isnan(values[slot, k]):
        return default
    return values[slot, k]


class Interest(NamedTuple):
    """`rates` are by slot, and absent if cash earns nothing. `day` holds today alone."""

    rates: Floats
    spread: float
    day: Ints
    last_day: Ints
    """For each account, as is `last_rate`."""
    last_rate: Floats


@_posting
def open_day(books: Books, live: Flags, interest: Interest) -> None:
    """Keep those of today's rows that are live, whose holdings are about to be marked anew.

    An account earns from one date of its own to the next, at the rate of the earlier.
    """
    rates, spread, clock, last_day, last_rate = interest
    day = clock[0]
    for n, row in enumerate(books.today):
        if row < 0 or not live[row]:
            books.today[n] = -1
            continue
        books.worth[n], account = 0.0, books.account[n]
        slot = books.used[0]
        books.earlier[n], books.slots[n], books.used[0] = books.slots[n], slot, slot + 1
        books.step[n], books.dated[n] = day - books.dated[n], day
        if len(rates) == 0 or last_day[account] == day:
            continue
        cash = books.cash[account]
        if cash != 0.0:
            rate = last_rate[account] + (spread if cash < 0.0 else 0.0)
            earned = cash * rate * ((day - last_day[account]) / 365)
            books.cash[account] += earned
            books.daily[FINANCING, slot] += earned
        last_day[account], last_rate[account] = day, rates[slot, 0]


@_posting
def carry(books: Books, marks: Marks, holding: Holding) -> None:
    """Take holdings from the last close to this one: borrow, income, splits and the new mark."""
    held, groups, daily = holding.held, holding.groups, books.daily
    net, borrowed = holding.net[0], len(marks.borrow_rate) > 0 or marks.default_borrow_rate != 0.0
    if borrowed:
        net.fill(0.0)
        for n in range(len(held)):
            for k in range(held.shape[1]):
                net[groups[n, k]] += held[n, k]
    for n, row in enumerate(books.today):
        if row < 0:
            continue
        slot, earlier = books.slots[n], books.earlier[n]
        for k in range(held.shape[1]):
            units = held[n, k]
            if units == 0.0:
                continue
            before = units * marks.value[earlier, k]
            received = units * _given(marks.income, slot, k, 0.0)
            held[n, k] = units * _given(marks.split, slot, k, 1.0)
            after = held[n, k] * marks.value[slot, k] if held[n, k] != 0.0 else 0.0
            fee = 0.0
            if borrowed and net[groups[n, k]] < 0.0:
                rate = _given(marks.borrow_rate, earlier, k, marks.default_borrow_rate)
                fee = -np.sign(units) * abs(before) * rate * (books.step[n] / 365)
                daily[BORROW, slot] -= fee
            books.cash[books.account[n]] += received - fee
            books.worth[n] += after
            daily[marks.part, slot] += after - before + received
            holding.record[HELD, slot, k] = held[n, k]


@_posting
def fill(books: Books, dealing: Dealing, holding: Holding, ended: Floats) -> None:
    """Take delivery on the `ended` units of each position, and trade as wanted at the marks."""
    held, groups, record, daily = holding.held, holding.groups, holding.record, books.daily
    net, rolls = holding.net, len(dealing.rolled) > 0
    for line in range(3 if rolls else 1):
        net[line].fill(0.0)
    for n, row in enumerate(books.today):
        if row < 0:
            continue
        slot = books.slots[n]
        for k in range(held.shape[1]):
            tradable = dealing.tradable[slot, k]
            quoted = tradable and (dealing.quoted.shape[0] == 0 or dealing.quoted[slot, k])
            if held[n, k] != 0.0 and not quoted:
                books.fresh[row] = False
            received = ended[n] * _given(dealing.delivered, slot, k, 0.0)
            have, wanted = held[n, k] + received, holding.wanted[n, k]
            if wanted != have and not tradable:
                missed = holding.unmarked if np.isnan(dealing.value[slot, k]) else holding.waited
                missed[n, k] += 1
                wanted = have
            if rolls and dealing.rolled[slot, k]:
                record[ROLLED, slot, k] = have
                net[1, groups[n, k]] += have
                net[2, groups[n, k]] += wanted
            if wanted != held[n, k]:
                # The position's payoff was booked as cash, and what is delivered is part of it.
                paid = (wanted - held[n, k]) * dealing.value[slot, k]
                books.cash[books.account[n]] -= paid
                books.worth[n] += paid
            held[n, k] = record[HELD, slot, k] = wanted
            if received != 0.0:
                record[DELIVERED, slot, k] = received
            record[BOUGHT, slot, k] = wanted - have
            net[0, groups[n, k]] += wanted - have
    for n, row in enumerate(books.today):
        if row < 0:
            continue
        slot = books.slots[n]
        for k in range(held.shape[1]):
            # A trade against the direction of its group saves what the others pay.
            group = groups[n, k]
            dealt = np.sign(net[0, group]) * record[BOUGHT, slot, k]
            if rolls and record[ROLLED, slot, k] != 0.0:
                before, after, part = net[1, group], net[2, group], 0.0
                if before * after > 0.0:
                    part = record[ROLLED, slot, k] / before * min(abs(before), abs(after))
                record[ROLLED, slot, k] = np.sign(before) * part + 0.0
                dealt += 2.0 * part
            if dealt != 0.0:
                size = abs(dealing.value[slot, k])
                spread = _given(dealing.half_spread_bp, slot, k, dealing.default_half_spread_bp)
                cost = dealt * spread * _given(dealing.cost_per_bp, slot, k, size / 1e4)
                books.cash[books.account[n]] -= cost
                daily[COSTS, slot] -= cost
                if size == 0.0:  # A future is worth nothing, and counts at the value that it is on.
                    size = 1e4 * _given(dealing.cost_per_bp, slot, k, 0.0)
                daily[TRADED, slot] += dealt * (1.0 if dealing.by_notional else size)
                record[COST, slot, k] = cost


@_posting
def close_day(books: Books, nav: Floats) -> None:
    """Fill in each account's NAV, which is cash plus holdings and never a sum of P&L."""
    for account in range(len(nav)):
        nav[account] = books.cash[account]
    for n, account in enumerate(books.account):
        nav[account] += books.worth[n]
    for n, row in enumerate(books.today):
        if row >= 0:
            books.daily[NAV, books.slots[n]] = nav[books.account[n]]
