"""What happens on a date to one lane of the grid: maturity, puts, calls, conversion, dividends.

`part` is a second grid that rides on the bond's value: its cash-only part under TF, or the option
under ASCOT.
"""

from typing import NamedTuple

from backtest.arrays import Floats
from backtest.models.convertible import periods as term
from backtest.models.convertible.mesh import barrier
from backtest.models.convertible.simd import inner
from backtest.models.convertible.tridiagonal import LEVEL, STOCK, VALUE

AFV, TF, ASCOT = range(3)

# Between steps the elimination's field is free for other use.
OTHER = LEVEL


class Lane(NamedTuple):
    """One valuation of a block: `nodes[: top + 1, :, place]`, and the same of `part`."""

    nodes: Floats
    part: Floats
    place: int
    top: int


@inner
def kink_weights(place: float, left: float, right: float) -> tuple[float, float]:
    """What to add to the nodes either side of the kink in max(f, 0).

    Sampling a kink at nodes misstates its integral by a term that depends on its `place` between
    them (Euler-Maclaurin). Putting that back leaves an error that is smooth in the spacing. `left`
    and `right` are the rise of f over the two cells around each node.
    """
    size = 0.25 * abs(left + place * (right - left)) * (place * (place - 1) + 1 / 6)
    return size * (1 - place), size * place


@inner
def choose(at: Lane, sign: float, cash: float, trigger: float) -> None:
    """Swap the value for `OTHER` where higher (`sign` 1) or lower (-1), from `trigger` up.

    `part` becomes `cash` there, unless that is negative.
    """
    nodes, part, lane, top = at
    behind = gain = sign * (nodes[0, OTHER, lane] - nodes[0, VALUE, lane])
    next_change, next_share = 0.0, 0.0
    for node in range(top + 1):
        above = min(node + 1, top)
        ahead = sign * (nodes[above, OTHER, lane] - nodes[above, VALUE, lane])
        # `share` is how much of the node's cell is swapped.
        change, share = max(gain, 0.0) + next_change, (gain > 0) + next_share
        next_change, next_share = 0.0, 0.0
        if (gain > 0) != (ahead > 0):
            place, rising = gain / (gain - ahead), 1.0 if ahead > 0 else -1.0
            above = min(node + 2, top)
            beyond = sign * (nodes[above, OTHER, lane] - nodes[above, VALUE, lane])
            left, next_change = kink_weights(place, ahead - behind, beyond - gain)
            change += left
            share += rising * max(0.5 - place, 0.0)
            next_share = -rising * max(place - 0.5, 0.0)
        behind, gain = gain, ahead
        allowed = 1.0
        if trigger > 0:
            cell = nodes[node + 1, STOCK, lane] - nodes[max(node - 1, 0), STOCK, lane]
            allowed = min(max(0.5 + 2 * (nodes[node, STOCK, lane] - trigger) / cell, 0.0), 1.0)
        nodes[node, VALUE, lane] += sign * allowed * change
        if cash >= 0:
            part[node, VALUE, lane] += allowed * share * (cash - part[node, VALUE, lane])


@inner
def mend_kink(stock: Floats, value: Floats, top: int, edge: float) -> None:
    """Correct the kink that `value` has at `edge`, judging its slopes from the nodes nearby."""
    i = 1
    while i < top - 1 and stock[i + 1] < edge:
        i += 1
    if i == top - 1 or edge <= stock[i]:
        return
    place = (edge - stock[i]) / (stock[i + 1] - stock[i])
    below = (value[i] - value[i - 1]) / (stock[i] - stock[i - 1])
    across = (value[i + 1] - value[i]) / (stock[i + 1] - stock[i])
    above = (value[i + 2] - value[i + 1]) / (stock[i + 2] - stock[i + 1])
    # A blend that is exact for two straight lines, and continuous as the edge passes a node.
    jump = (above - below - place * (across - below)) / (1 - place * (1 - place))
    left, right = kink_weights(place, stock[i + 1] - stock[i - 1], stock[i + 2] - stock[i])
    value[i] += left * jump
    value[i + 1] += right * jump


@inner
def _go_ex_dividend(nodes: Floats, lane: int, top: int, dividend: float) -> None:
    """V(S) becomes V(S − dividend), by cubic interpolation. The stock stops at zero."""
    stock, before = nodes[:, STOCK, lane], nodes[:, OTHER, lane]
    for node in range(top + 1):
        before[node] = nodes[node, VALUE, lane]
    left = 0
    for node in range(top + 1):
        after = max(stock[node] - dividend, 0.0)
        while stock[left + 1] < after:
            left += 1
        first, last = (0, 1) if left == 0 else (left - 1, min(left + 2, top))
        value = 0.0
        for i in range(first, last + 1):
            above, below = before[i], 1.0
            for j in range(first, last + 1):
                if j != i:
                    above, below = above * (after - stock[j]), below * (stock[i] - stock[j])
            value += above / below
        nodes[node, VALUE, lane] = value


@inner
def apply_event(at: Lane, periods: Floats, line: int, maturity: bool, mode: int) -> None:
    """Carry a lane back across the end of period `line`."""
    nodes, part, lane, top = at
    terms = periods[line]
    stock, value, second = nodes[:, STOCK, lane], nodes[:, VALUE, lane], part[:, VALUE, lane]
    # Under TF the first grid holds the equity part, and here stands for the whole bond.
    for node in range(top + 1 if maturity or mode == TF else 0):
        value[node] = 0.0 if maturity else value[node] + second[node]
    for node in range(top + 1 if maturity and mode != AFV else 0):
        second[node] = 0.0
    if not maturity and periods[line + 1, term.CALL] not in (terms[term.CALL], term.NEVER):
        edge = barrier(periods, line + 1, terms[term.END])
        mend_kink(stock, value, top, edge)
        if mode != AFV:
            mend_kink(stock, second, top, edge)
    if terms[term.DIVIDEND] > 0:
        _go_ex_dividend(nodes, lane, top, terms[term.DIVIDEND])
        if mode != AFV:
            _go_ex_dividend(part, lane, top, terms[term.DIVIDEND])
    for node in range(top + 1):
        value[node] += terms[term.PAID]
        if mode == TF:
            second[node] += terms[term.PAID]

    no_cash = 0.0 if mode == TF else -1.0
    if terms[term.DATE_CALL] < term.NEVER:
        for node in range(top + 1):
            nodes[node, OTHER, lane] = max(stock[node], terms[term.DATE_CALL])
        mend_kink(stock, nodes[:, OTHER, lane], top, terms[term.DATE_CALL])
        # An ASCOT ends with the call, and is then worth what exercising it gives.
        cash = 0.0 if mode != AFV else -1.0
        choose(at, -1.0, cash, terms[term.DATE_TRIGGER])
    if terms[term.PUT] > 0:
        for node in range(top + 1):
            nodes[node, OTHER, lane] = terms[term.PUT]
        choose(at, 1.0, terms[term.PUT] if mode == TF else -1.0, 0.0)
    if terms[term.CONVERT] > 0 or (terms[term.OPEN] > 0 and terms[term.DIVIDEND] > 0):
        for node in range(top + 1):
            nodes[node, OTHER, lane] = stock[node]
        choose(at, 1.0, no_cash, 0.0)

    for node in range(top + 1 if terms[term.CALL] < term.NEVER else 0):
        cap = max(stock[node], terms[term.CALL] + terms[term.ACCRUED])
        if stock[node] >= terms[term.TRIGGER] and value[node] > cap:
            value[node] = cap
            if mode != AFV:
                second[node] = 0.0
    for node in range(top + 1 if mode == TF else 0):
        value[node] -= second[node]
