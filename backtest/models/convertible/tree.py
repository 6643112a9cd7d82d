"""The Goldman Sachs binomial tree, which discounts by the probability of conversion.

A node is discounted at r + (1 − p) · spread, where p is the chance of ending in shares: 1 where the
bond is converted or called, 0 where it is put or redeemed, and otherwise the mean over the two next
nodes. The tree is Cox-Ross-Rubinstein. It starts two steps early, so that three nodes stand on the
valuation date for delta and gamma. Events move to the nearest step after that date.
"""

import math

import numpy as np

from backtest.arrays import Floats
from backtest.models.convertible import periods as term, rows as given
from backtest.models.convertible.mesh import SMALLEST_PARITY
from backtest.models.convertible.rows import Rows, forward_rate, zero_rate
from backtest.models.convertible.simd import inner
from backtest.models.jit import kernel

_STOCK, _VALUE, _CHANCE, _NEXT_VALUE, _NEXT_CHANCE = range(5)


def solve(rows: Rows, steps: int) -> Floats:
    """Price, delta, gamma, and the part of the price that is discounted at the spread."""
    result = np.empty((len(rows.inputs), 4))
    _solve(rows, steps, np.zeros((5, steps + 3)), result)
    return result


@kernel(_nrt=False)
def _solve(rows: Rows, steps: int, work: Floats, result: Floats) -> None:
    for row in range(len(result)):
        _roll_back(rows, row, steps, work)
        stock, value = work[_STOCK], work[_VALUE]
        left = (value[1] - value[0]) / (stock[1] - stock[0])
        right = (value[2] - value[1]) / (stock[2] - stock[1])
        result[row, 0], result[row, 3] = value[1], value[1] * (1 - work[_CHANCE, 1])
        result[row, 2] = 2 * (right - left) / (stock[2] - stock[0])
        result[row, 1] = left + 0.5 * result[row, 2] * (stock[1] - stock[0])


@inner
def _roll_back(rows: Rows, row: int, steps: int, work: Floats) -> None:
    periods, inputs = rows.periods, rows.inputs[row]
    now, first, line = inputs[given.NOW], int(inputs[given.FIRST]), int(inputs[given.LAST])
    life = periods[line, term.END] - now
    span, spread = life / steps, inputs[given.HAZARD] * (1 - inputs[given.RECOVERY])
    # Where drift outruns volatility the branches widen, to keep the probabilities inside 0 to 1.
    carry = abs(zero_rate(rows, row, life) - inputs[given.YIELD])
    move = max(inputs[given.VOLATILITY] * math.sqrt(span), carry * span)
    up, parity = math.exp(move), max(inputs[given.PARITY], SMALLEST_PARITY)
    stock, value, chance = work[_STOCK], work[_VALUE], work[_CHANCE]
    for node in range(steps + 3):
        # The rim of a long tree would overflow. It carries no weight.
        stock[node] = parity * math.exp(min((2 * node - steps - 2) * move, 600.0))
        value[node], chance[node] = 0.0, 0.0
    rate, terms = zero_rate(rows, row, 0.0), periods[line]
    for step in range(steps, 0, -1):
        time = now + step * span
        while line >= first and (step == 1 or periods[line, term.END] > time - span / 2):
            terms = periods[line]
            early = (rate + spread) * (time - terms[term.END])
            _on_date(work, step + 3, terms, terms[term.PAID] * math.exp(min(early, 1.0)))
            line -= 1
        if len(rows.tenors) > 1:
            rate = forward_rate(rows, row, (step - 1) * span, step * span)
        growth = math.exp((rate - inputs[given.YIELD]) * span)
        odds = min(max((growth - 1 / up) / (up - 1 / up), 0.0), 1.0)
        _step_back(work, step + 2, up, odds, math.exp(-rate * span), spread * span)
        accrued = terms[term.ACCRUED] - terms[term.ACCRUAL] * (terms[term.END] - time + span)
        _exercise(work, step + 2, terms, terms[term.CALL] + max(accrued, 0.0))


@inner
def _step_back(
    work: Floats, count: int, up: float, odds: float, discount: float, risk: float
) -> None:
    stock, value, chance = work[_STOCK], work[_VALUE], work[_CHANCE]
    held, mean = work[_NEXT_VALUE], work[_NEXT_CHANCE]
    for node in range(count):
        mean[node] = 0.5 * (chance[node] + chance[node + 1])
        # exp(−x) to third order in x, which lets the loop vectorise.
        x = risk * (1 - mean[node])
        expected = value[node] + odds * (value[node + 1] - value[node])
        held[node] = discount * expected / (1 + x * (1 + x * (0.5 + x * (1 / 6))))
        stock[node] *= up


@inner
def _exercise(work: Floats, count: int, terms: Floats, strike: float) -> None:
    stock, value, chance = work[_STOCK], work[_VALUE], work[_CHANCE]
    held, mean = work[_NEXT_VALUE], work[_NEXT_CHANCE]
    trigger = terms[term.TRIGGER] if terms[term.CALL] < term.NEVER else math.inf
    is_open = terms[term.OPEN]
    for node in range(count):
        cap = max(stock[node], strike) if stock[node] >= trigger else math.inf
        best = max(min(held[node], cap), is_open * stock[node])
        # Rounding alone must not count as a decision to convert.
        chance[node] = 1.0 if abs(best - held[node]) > 1e-13 * best else mean[node]
        value[node] = best


@inner
def _on_date(work: Floats, count: int, terms: Floats, paid: float) -> None:
    stock, value, chance = work[_STOCK], work[_VALUE], work[_CHANCE]
    if terms[term.DIVIDEND] > 0:
        # Downwards, so that each node reads lower ones that are still unchanged.
        left = count - 2
        for node in range(count - 1, 0, -1):
            after = max(stock[node] - terms[term.DIVIDEND], stock[0])
            while left > 0 and (left >= node or stock[left] > after):
                left -= 1
            gap = stock[left + 1] - stock[left]
            share = (after - stock[left]) / gap if gap > 0 else 1.0
            value[node] = value[left] + share * (value[left + 1] - value[left])
            chance[node] = chance[left] + share * (chance[left + 1] - chance[left])
    converts = terms[term.CONVERT] > 0 or terms[term.OPEN] > 0
    for node in range(count):
        value[node] += paid
        cap = math.inf
        if stock[node] >= terms[term.TRIGGER] and terms[term.CALL] < term.NEVER:
            cap = terms[term.CALL] + terms[term.ACCRUED]
        if stock[node] >= terms[term.DATE_TRIGGER] and terms[term.DATE_CALL] < term.NEVER:
            cap = min(cap, terms[term.DATE_CALL])
        if value[node] > max(cap, stock[node]):
            value[node], chance[node] = max(cap, stock[node]), 1.0
        if value[node] < terms[term.PUT]:
            value[node], chance[node] = terms[term.PUT], 0.0
        if converts and value[node] < stock[node]:
            value[node], chance[node] = stock[node], 1.0
