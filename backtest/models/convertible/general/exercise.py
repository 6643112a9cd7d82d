"""What a call or a put is worth when it takes effect after a delay, and with make-whole shares."""

import math
from typing import NamedTuple

from backtest.arrays import Floats
from backtest.models.convertible import periods as term, rows as given, terms
from backtest.models.convertible.rows import Rows, forward_rate
from backtest.models.convertible.simd import inlined, inner


class Payoff(NamedTuple):
    """Today's value of a choice between `shares` × parity + `with_shares`, and `cash`."""

    shares: float
    with_shares: float
    cash: float


class Exercise(NamedTuple):
    """A redemption at the clean `price`, decided in period `line` with parity about `parity`.

    It is decided `time` years after the valuation date, and takes effect `delay` years later.
    """

    line: int
    time: float
    delay: float
    price: float
    parity: float


@inlined
def accrued(periods: Floats, line: int, time: float) -> float:
    """Interest accrued in period `line`, at `time` from the contract's origin."""
    left = periods[line, term.END] - time
    return periods[line, term.ACCRUED] - periods[line, term.ACCRUAL] * left


@inner
def delayed(rows: Rows, row: int, exercise: Exercise) -> Payoff:
    """The holder keeps the coupons of the delay, and bears default in it."""
    line, time, delay, price, parity = exercise
    inputs, periods = rows.inputs[row], rows.periods
    contract = rows.terms[int(inputs[given.OWNER])]
    hazard, drop, recovery = inputs[given.HAZARD], inputs[given.DROP], inputs[given.RECOVERY]
    if inputs[given.POWER]:
        hazard = min(hazard * (inputs[given.PARITY] / parity) ** inputs[given.POWER], 1e4)
    # Default pays `fixed` + `moving` × parity a year.
    fixed, moving, drift = 100 * recovery * hazard, 0.0, hazard * drop
    if contract[terms.EXCHANGEABLE]:
        other, kept = inputs[given.SHARE_HAZARD], contract[terms.SECURED] * (1 - drop)
        moving = hazard * kept * (1.0 if kept * parity > 100 else 1 - recovery)
        fixed = 100 * other + (0.0 if kept * parity > 100 else fixed)
        hazard, drift = hazard + other, other * drop
    elif (1 - drop) * parity > 100 * recovery:
        fixed, moving = 0.0, hazard * (1 - drop)

    start = inputs[given.NOW] + time
    rate = forward_rate(rows, row, time, time + delay)
    discount = math.exp(-(rate + hazard) * delay)
    shares = math.exp((drift - hazard - inputs[given.YIELD]) * delay)
    income, dividends = fixed * delay * _mean(discount), 0.0
    while line < inputs[given.LAST] and periods[line, term.END] < start + delay:
        until = periods[line, term.END] - start
        income += periods[line, term.PAID] * math.exp(-(rate + hazard) * until)
        dividends += periods[line, term.DIVIDEND] - periods[line, term.EXCESS]
        line += 1
    interest = accrued(periods, line, start + delay)
    dividends *= inputs[given.RATIO] * inputs[given.FX]
    moving *= delay * _mean(shares)
    return Payoff(
        shares + moving,
        income + discount * (contract[terms.PAYS_ACCRUED] * interest - dividends),
        income + moving * parity + discount * (price + interest),
    )


@inlined
def _mean(factor: float) -> float:
    """The mean of an exponential that goes from 1 to `factor`, by Simpson's rule."""
    return (1 + 4 * math.sqrt(factor) + factor) / 6


@inner
def make_whole(table: Floats, time: float, parity: float) -> float:
    """The extra shares over the conversion ratio. `table` is as `terms.tables` lays it out."""
    times, prices = int(table[0]), int(table[1])
    first, cells = 2 + times, 2 + times + prices
    if not (table[2] <= time <= table[first - 1] and table[first] <= parity <= table[cells - 1]):
        return 0.0
    i, j = 0, 0
    while table[3 + i] < time:
        i += 1
    while table[first + j + 1] < parity:
        j += 1
    down = (time - table[2 + i]) / (table[3 + i] - table[2 + i])
    across = (parity - table[first + j]) / (table[first + j + 1] - table[first + j])
    cell = cells + i * prices + j
    early = table[cell] + across * (table[cell + 1] - table[cell])
    late = table[cell + prices] + across * (table[cell + prices + 1] - table[cell + prices])
    return early + down * (late - early)


@inner
def called_value(payoff: Payoff, parity: float, deviation: float) -> float:
    """The payoff when the holder chooses after the log of the stock has moved by `deviation`."""
    forward, strike = payoff.shares * parity, payoff.cash - payoff.with_shares
    # Beyond five deviations the choice is already made.
    reach = 1 + 5 * deviation * (1 + 5 * deviation)
    if not (strike < forward * reach and forward < strike * reach):
        return payoff.with_shares + max(forward, strike)
    high = math.log(forward / strike) / deviation + deviation / 2
    converts = forward * math.erfc(-high * math.sqrt(0.5))
    redeems = strike * math.erfc((high - deviation) * math.sqrt(0.5))
    return payoff.with_shares + (converts + redeems) / 2
