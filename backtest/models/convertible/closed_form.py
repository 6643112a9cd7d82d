"""What needs no grid: accrued interest, the bond floor, and the floor plus a call."""

import math

import numpy as np

from backtest.arrays import Floats
from backtest.models.convertible import periods as term, rows as given, terms
from backtest.models.convertible.rows import Rows, zero_rate
from backtest.models.jit import kernel


def accrued(rows: Rows) -> Floats:
    left = rows.today(term.END) - rows.inputs[:, given.NOW]
    return np.maximum(rows.today(term.ACCRUED) - rows.today(term.ACCRUAL) * left, 0.0)


def defaulted(rows: Rows) -> Floats:
    """What default would pay now: the recovery, or the fallen shares if conversion is open.

    An exchangeable's holder has any pledged shares, and recovers on the rest of the face.
    """
    shares = rows.inputs[:, given.PARITY] * (1 - rows.inputs[:, given.DROP])
    recovery = rows.inputs[:, given.RECOVERY]
    converts = (rows.today(term.OPEN) > 0) | (rows.term(terms.MANDATORY) > 0)
    own = np.maximum(100 * recovery, converts * shares)
    pledged = shares * rows.term(terms.SECURED)
    exchanged = pledged + recovery * np.maximum(100 - pledged, 0.0)
    return np.where(rows.term(terms.EXCHANGEABLE) > 0, exchanged, own)


def floor(rows: Rows, decay: Floats, income: Floats) -> Floats:
    """The coupons and redemption, and `income` a year, discounted at the rate plus `decay`."""
    result = np.empty(len(decay))
    _floor(rows, np.ascontiguousarray(decay), np.ascontiguousarray(income), result)
    return result


@kernel(_nrt=False)
def _floor(rows: Rows, decay: Floats, income: Floats, result: Floats) -> None:
    for row in range(len(result)):
        total, start, exponent, factor = 0.0, 0.0, 0.0, 1.0
        for line in range(
            int(rows.inputs[row, given.FIRST]), int(rows.inputs[row, given.LAST]) + 1
        ):
            end = rows.periods[line, term.END] - rows.inputs[row, given.NOW]
            # Income is exact for a constant forward rate, so a curve is taken a month at a time.
            pieces = math.ceil(12 * (end - start)) if len(rows.tenors) > 1 else 1
            span = (end - start) / pieces
            for piece in range(1, pieces + 1):
                time = start + piece * span
                gap = (zero_rate(rows, row, time) + decay[row]) * time - exponent
                lost = -math.expm1(-gap)
                total += income[row] * factor * span * (lost / gap if gap else 1.0)
                exponent, factor = exponent + gap, factor * (1 - lost)
            total += rows.periods[line, term.PAID] * factor
            start = end
        result[row] = total


def floor_plus_call(rows: Rows) -> Floats:
    """Price, delta, gamma and floor, with conversion as a call struck at the last payment."""
    spread = rows.inputs[:, given.HAZARD] * (1 - rows.inputs[:, given.RECOVERY])
    result = np.empty((len(spread), 4))
    _call(rows, result)
    result[:, 3] = floor(rows, spread, np.zeros_like(spread))
    result[:, 0] += result[:, 3]
    return result


@kernel(_nrt=False)
def _call(rows: Rows, result: Floats) -> None:
    for row in range(len(result)):
        inputs = rows.inputs[row]
        last, stock = int(inputs[given.LAST]), inputs[given.PARITY]
        for line in range(int(inputs[given.FIRST]), last):
            time = rows.periods[line, term.END] - inputs[given.NOW]
            stock -= rows.periods[line, term.DIVIDEND] * math.exp(
                -zero_rate(rows, row, time) * time
            )
        life = rows.periods[last, term.END] - inputs[given.NOW]
        kept, stock = math.exp(-inputs[given.YIELD] * life), max(stock, 1e-9)
        strike = rows.periods[last, term.PAID] * math.exp(-zero_rate(rows, row, life) * life)
        deviation = inputs[given.VOLATILITY] * math.sqrt(life)
        d1 = math.log(kept * stock / strike) / deviation + deviation / 2
        delta = kept * 0.5 * math.erfc(-d1 / math.sqrt(2))
        result[row, 0] = stock * delta - strike * 0.5 * math.erfc((deviation - d1) / math.sqrt(2))
        result[row, 1] = delta
        result[row, 2] = (
            kept * math.exp(-d1 * d1 / 2) / (stock * deviation * math.sqrt(2 * math.pi))
        )
