"""The ledger's arithmetic for one date, compiled.

Instrument arrays are dates by columns, and column m belongs to position m // width. An optional
array that is absent has no rows. `today` collects each position's P&L by source until `close_day`
writes it out.
"""

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.jit import kernel

PARTS = ("position", "stock", "cds", "financing", "borrow", "costs")
COLUMNS = (*(f"pnl_{part}" for part in PARTS), "traded_value", "nav")
_FINANCING, _BORROW, _COSTS, _TRADED, _NAV = 3, 4, 5, 6, 7


@kernel(inline="always")
def _quoted(values: Floats, t: int, m: int, default: float) -> float:
    if values.shape[0] == 0 or np.isnan(values[t, m]):
        return default
    return values[t, m]


@kernel()
def pay_interest(rate: Floats, spread: float, years: Floats, cash: Floats, today: Floats) -> None:
    for n in range(cash.size):
        if cash[n] != 0.0 and years[n] > 0.0:
            interest = cash[n] * (rate[n] + (spread if cash[n] < 0.0 else 0.0)) * years[n]
            cash[n] += interest
            today[n, _FINANCING] += interest


@kernel()
def carry(
    t: int,
    years: Floats,
    part: int,
    value: Floats,
    income: Floats,
    split: Floats,
    borrow_rate: Floats,
    default_borrow: float,
    held: Floats,
    cash: Floats,
    today: Floats,
) -> None:
    """Take holdings from the last close to this one: borrow, income, splits and the new mark."""
    width = held.size // cash.size
    for n in range(cash.size):
        for m in range(n * width, (n + 1) * width):
            units = held[m]
            if units == 0.0:
                continue
            before = units * value[t - 1, m]
            received = units * _quoted(income, t, m, 0.0)
            held[m] = units * _quoted(split, t, m, 1.0)
            after = held[m] * value[t, m] if held[m] != 0.0 else 0.0
            fee = 0.0
            if units < 0.0:
                fee = abs(before) * _quoted(borrow_rate, t - 1, m, default_borrow) * years[n]
            cash[n] += received - fee
            today[n, part] += after - before + received
            today[n, _BORROW] -= fee


@kernel()
def fill(
    t: int,
    orders: Floats,
    closing: Flags,
    quantity: Floats,
    value: Floats,
    tradable: Flags,
    quoted: Flags,
    delivered: Floats,
    rolled: Flags,
    cost_per_bp: Floats,
    half_spread_bp: Floats,
    default_half_spread: float,
    by_notional: bool,
    held: Floats,
    cash: Floats,
    today: Floats,
    row: Ints,
    record: Floats,
    waiting: Ints,
    fresh: Flags,
) -> None:
    """Trade to `orders` at today's marks, and record (held, traded, rolled, cost) in each row."""
    width = held.size // cash.size
    for n in range(cash.size):
        if row[t, n] < 0:
            continue
        for k in range(width):
            m = n * width + k
            real = tradable[t, m] and (quoted.shape[0] == 0 or quoted[t, m])
            if held[m] != 0.0 and not real:
                fresh[row[t, n]] = False
            received = quantity[n] * _quoted(delivered, t, m, 0.0)
            if received != 0.0:
                # The position's payoff has been booked as cash, and this much of it is shares.
                held[m] += received
                cash[n] -= received * value[t, m]
            wanted = 0.0 if closing[t, n] else orders[m]
            if wanted != held[m] and not tradable[t, m]:
                # An instrument that has ended has no mark, and nothing waits for it.
                waiting[n] += not np.isnan(value[t, m])
                wanted = held[m]
            units = wanted - held[m]
            renewed = 0.0
            if rolled.shape[0] and rolled[t, m] and wanted * held[m] > 0.0:
                renewed = np.sign(wanted) * min(abs(wanted), abs(held[m]))
            dealt = abs(units) + 2.0 * abs(renewed)
            cost = 0.0
            if dealt != 0.0:
                spread = _quoted(half_spread_bp, t, m, default_half_spread)
                cost = dealt * spread * _quoted(cost_per_bp, t, m, 0.0)
                cash[n] -= units * value[t, m] + cost
                today[n, _COSTS] -= cost
                today[n, _TRADED] += dealt * (1.0 if by_notional else abs(value[t, m]))
                held[m] = wanted
            if wanted != 0.0:
                today[n, _NAV] += wanted * value[t, m]
            record[row[t, n], k, 0] = wanted
            record[row[t, n], k, 1] = units
            record[row[t, n], k, 2] = renewed
            record[row[t, n], k, 3] = cost
            record[row[t, n], k, 4] = received


@kernel()
def close_day(
    t: int, row: Ints, value: Floats, held: Floats, cash: Floats, today: Floats, daily: Floats
) -> None:
    """Write out the live positions. NAV is cash plus holdings, never a sum of P&L."""
    for n in range(cash.size):
        if row[t, n] >= 0:
            today[n, _NAV] += cash[n] + (held[n] * value[t, n] if held[n] != 0.0 else 0.0)
            for column in range(today.shape[1]):
                daily[row[t, n], column] = today[n, column]
                today[n, column] = 0.0
