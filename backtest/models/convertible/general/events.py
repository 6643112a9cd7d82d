"""What happens to one row on a date: maturity, calls, puts, dividends and changes of ratio.

A row whose value depends on its conversion ratio, and not on parity alone, takes several lanes side
by side, one for each of a ladder of ratios. An event that raises the ratio reads across them.
"""

import math
from typing import NamedTuple

from backtest.arrays import Floats
from backtest.models.convertible import periods as term, rows as given, terms
from backtest.models.convertible.events import OTHER, Lane, choose, kink_weights, mend_kink
from backtest.models.convertible.general import windows as test
from backtest.models.convertible.general.exercise import (
    Exercise,
    Payoff,
    called_value,
    delayed,
    make_whole,
)
from backtest.models.convertible.general.planning import Plan
from backtest.models.convertible.periods import NEVER
from backtest.models.convertible.rows import Rows
from backtest.models.convertible.simd import inlined, inner
from backtest.models.convertible.tridiagonal import STOCK, VALUE

_CASH_DIVIDEND, _PROTECTION, _RESET = range(3)
_NUDGE = 1e-5


class Ladder(NamedTuple):
    """A row's `size` lanes from `first`, each with `spacing` times the ratio of the one before."""

    nodes: Floats
    first: int
    size: int
    top: int
    spacing: float


@inner
def _lagrange(points: Floats, first: int, at: float) -> tuple[float, float, float, float]:
    """The weights of the cubic through four points from `first`."""
    a, b, c, d = points[first], points[first + 1], points[first + 2], points[first + 3]
    return (
        (at - b) * (at - c) * (at - d) / ((a - b) * (a - c) * (a - d)),
        (at - a) * (at - c) * (at - d) / ((b - a) * (b - c) * (b - d)),
        (at - a) * (at - b) * (at - d) / ((c - a) * (c - b) * (c - d)),
        (at - a) * (at - b) * (at - c) / ((d - a) * (d - b) * (d - c)),
    )


@inner
def stencil(stock: Floats, top: int, at: float) -> tuple[int, tuple[float, float, float, float]]:
    """The first of four nodes, and their weights in the value `at`. Linear at both ends."""
    low, high = 0, top
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if stock[middle] <= at else (low, middle)
    share = (at - stock[low]) / (stock[high] - stock[low])
    if low == 0:
        return 0, (1 - share, share, 0.0, 0.0)
    if high == top:
        return top - 3, (0.0, 0.0, 1 - share, share)
    return low - 1, _lagrange(stock, low - 1, at)


@inner
def _read_across(ladder: Ladder, rung: float, parity: float) -> float:
    """The value in OTHER at any parity, and between lanes at any `rung`."""
    nodes, lane, size, top, _ = ladder
    node, weights = stencil(nodes[:, STOCK, lane], top, parity)
    rung = min(rung, size - 1)
    count = 1 if rung == int(rung) else min(size, 6)
    base, value = min(max(int(rung) - (count - 1) // 2, 0), size - count), 0.0
    for i in range(count):
        above, below = 1.0, 1.0
        for k in range(count):
            if k != i:
                above, below = above * (rung - base - k), below * (i - k)
        for j in range(4):
            value += above / below * weights[j] * nodes[node + j, OTHER, lane + base + i]
    return value


class _Change(NamedTuple):
    """An event on one rung. A share is worth `scale` times what it was at the first ratio."""

    kind: int
    rung: int
    scale: float
    years: float
    paid_out: float


@inner
def _before(
    ladder: Ladder, change: _Change, period: Floats, contract: Floats, parity: float
) -> float:
    """The value at `parity` just before the change."""
    after, factor, excess = parity, 1.0, 0.0
    if change.kind == _RESET:
        if parity < period[term.RESET]:
            lowest = max(period[term.FLOOR] * change.scale, period[term.STEP_FLOOR])
            factor = 1 / min(max(period[term.GEARING] * parity / 100, lowest), 1.0)
    else:
        if change.kind == _CASH_DIVIDEND:
            after = max(parity - period[term.DIVIDEND] * change.scale, 0.0)
            excess = min(period[term.EXCESS] * change.scale, parity)
        else:
            allowed = parity if contract[terms.RELATIVE] else change.scale
            allowed *= contract[terms.THRESHOLD] * change.years
            excess = max(parity * change.paid_out - allowed, 0.0)
        if contract[terms.BY_RATIO]:
            share, excess = excess / parity, 0.0
            factor = 1 + share if contract[terms.RELATIVE] else 1 / max(1 - share, 0.01)
    rung = float(change.rung)
    if ladder.size > 1 and factor > 1:
        rung += math.log(factor) / math.log(ladder.spacing)
    return _read_across(ladder, rung, after * factor) + excess


@inner
def _mend(at: Lane, edge: float, jump: float, bend: float) -> None:
    """Correct for sampling a `jump` in value and a `bend` in slope at `edge` (Euler-Maclaurin)."""
    stock, value = at.nodes[:, STOCK, at.place], at.nodes[:, VALUE, at.place]
    i = 1
    while i < at.top - 1 and stock[i + 1] < edge:
        i += 1
    if i == at.top - 1 or edge <= stock[i]:
        return
    place = (edge - stock[i]) / (stock[i + 1] - stock[i])
    left, right = kink_weights(place, stock[i + 1] - stock[i - 1], stock[i + 2] - stock[i])
    tilt = (place * (place - 1) + 1 / 6) / 2
    value[i] += left * bend + jump * ((0.5 - place) * (1 - place) - tilt)
    value[i + 1] += right * bend + jump * ((0.5 - place) * place + tilt)


@inner
def _adjust(ladder: Ladder, rows: Rows, row: int, line: int, kind: int) -> None:
    """Carry every lane back across a cash dividend, a protection date or a reset."""
    nodes, first, size, top, spacing = ladder
    inputs, period = rows.inputs[row], rows.periods[line]
    contract = rows.terms[int(inputs[given.OWNER])]
    # Dividends up to the valuation date are already in today's ratio, or paid.
    years = min(period[term.PROTECTED], period[term.END] - inputs[given.NOW])
    paid_out = math.expm1(inputs[given.YIELD] * years)
    for node in range(top + 1):
        for lane in range(first, first + size):
            nodes[node, OTHER, lane] = nodes[node, VALUE, lane]
    for rung in range(size):
        lane, scale = first + rung, inputs[given.RATIO] * spacing**rung
        scale *= 1.0 if kind == _RESET else inputs[given.FX]
        change = _Change(kind, rung, scale, years, paid_out)
        for node in range(top + 1):
            parity = nodes[node, STOCK, lane]
            nodes[node, VALUE, lane] = _before(ladder, change, period, contract, parity)
        if kind != _RESET:
            continue
        # The value breaks at the trigger, and bends where the price starts and stops falling.
        lowest = min(max(period[term.FLOOR] * scale, period[term.STEP_FLOOR]), 1.0)
        level, last = 100 / period[term.GEARING], NEVER
        for edge in (period[term.RESET], level, level * lowest):
            if not 0 < edge < last * (1 - 4 * _NUDGE):
                continue
            gap, last, jump, bend = edge * _NUDGE, edge, 0.0, 0.0
            for side in (-1, 1):
                close = _before(ladder, change, period, contract, edge + side * gap)
                further = _before(ladder, change, period, contract, edge + 2 * side * gap)
                jump, bend = jump + side * (2 * close - further), bend + (further - close) / gap
            _mend(Lane(nodes, nodes, lane, top), edge, jump, bend)


@inner
def raised(rows: Rows, contract: Floats, time: float, parity: float) -> float:
    """Parity with the make-whole shares of a call at `time`."""
    if not contract[terms.MAKE_WHOLE]:
        return parity
    extra = make_whole(rows.make_whole[int(contract[terms.MAKE_WHOLE]) :], time, parity)
    return parity * min(1 + extra, contract[terms.CAP])


@inner
def _call_on_date(at: Lane, rows: Rows, window: Floats, row: int, line: int) -> None:
    inputs, period = rows.inputs[row], rows.periods[line]
    contract, volatility = rows.terms[int(inputs[given.OWNER])], inputs[given.VOLATILITY]
    time, notice = period[term.END] - inputs[given.NOW], contract[terms.NOTICE]
    trigger = period[term.DATE_TRIGGER]
    if period[term.END] + notice > rows.periods[int(inputs[given.LAST]), term.END]:
        return
    trigger *= math.exp(window[test.DATE_LEVEL] * volatility)
    interest = contract[terms.PAYS_ACCRUED] * period[term.ACCRUED]
    payoff = Payoff(1.0, interest, period[term.DATE_CALL])
    if notice:
        price = period[term.DATE_CALL] - period[term.ACCRUED]
        payoff = delayed(rows, row, Exercise(line, time, notice, price, max(price, trigger)))
    stock, called = at.nodes[:, STOCK, at.place], at.nodes[:, OTHER, at.place]
    for node in range(at.top + 1):
        parity = raised(rows, contract, period[term.END], stock[node])
        value = called_value(payoff, parity, volatility * math.sqrt(notice))
        called[node] = max(value, parity + interest)
    if not notice:
        mend_kink(stock, called, at.top, payoff.cash - interest)
    choose(at, -1.0, -1.0, trigger)


@inlined
def _redeem(at: Lane, paid: float, interest: float) -> None:
    """The usual end of a bond. It gives what `choose` does, in a fraction of the time."""
    stock, value, last = at.nodes[:, STOCK, at.place], at.nodes[:, VALUE, at.place], -1
    for node in range(at.top + 1):
        value[node] = max(paid, stock[node] + interest)
        last += value[node] == paid
    if 0 <= last < at.top:
        low, high = stock[last], stock[last + 1]
        widths = high - stock[max(last - 1, 0)], stock[min(last + 2, at.top)] - low
        left, right = kink_weights((paid - interest - low) / (high - low), *widths)
        value[last], value[last + 1] = value[last] + left, value[last + 1] + right


@inner
def apply_event(ladder: Ladder, rows: Rows, plan: Plan, row: int, line: int) -> None:
    """Carry a row back across the end of period `line`."""
    nodes, first, size, top, _ = ladder
    period, contract = rows.periods[line], rows.terms[int(rows.inputs[row, given.OWNER])]
    maturity = line == rows.inputs[row, given.LAST]
    interest = contract[terms.PAYS_ACCRUED] * period[term.ACCRUED]
    # The kinds are counted at run time, so that `_adjust` is compiled once.
    for kind in range(_CASH_DIVIDEND, _CASH_DIVIDEND + (period[term.DIVIDEND] > 0)):
        _adjust(ladder, rows, row, line, kind)
    for lane in range(first, first + size):
        at, stock = Lane(nodes, nodes, lane, top), nodes[:, STOCK, lane]
        value, other = nodes[:, VALUE, lane], nodes[:, OTHER, lane]
        if (
            maturity
            and not contract[terms.MANDATORY] + period[term.PUT]
            and period[term.DATE_CALL] == NEVER
        ):
            _redeem(at, period[term.PAID], interest)
            continue
        for node in range(top + 1):
            value[node] = period[term.PAID] + (0.0 if maturity else value[node])
        if maturity and contract[terms.MANDATORY]:
            worth, most = contract[terms.MANDATORY], contract[terms.CAP]
            for node in range(top + 1):
                value[node] += min(most * stock[node], max(worth, stock[node]))
            _mend(at, worth / most, 0.0, -most)
            _mend(at, worth, 0.0, 1.0)
            continue
        if period[term.DATE_CALL] < NEVER:
            _call_on_date(at, rows, plan.windows[row, test.CALL], row, line)
        if period[term.PUT] > 0:
            for node in range(top + 1):
                other[node] = period[term.PUT]
            choose(at, 1.0, -1.0, 0.0)
        if period[term.CONVERT] > 0 or (period[term.OPEN] > 0 and period[term.DIVIDEND] > 0):
            for node in range(top + 1):
                other[node] = stock[node] + interest
            choose(at, 1.0, -1.0, 0.0)
    for kind in range(_PROTECTION, _RESET + 1):
        if period[term.RESET if kind == _RESET else term.PROTECTED] > 0:
            _adjust(ladder, rows, row, line, kind)
