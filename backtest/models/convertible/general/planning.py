"""Each row's nodes, time steps and conversion ratios. All follow from the row alone."""

import math
from typing import NamedTuple

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.models.convertible import mesh, periods as term, rows as given, solver, terms
from backtest.models.convertible.general import windows as test
from backtest.models.convertible.rows import Rows
from backtest.models.convertible.simd import inner, pasted
from backtest.models.jit import kernel

_WIDEST_RATIO = 5.0
"""Values are taken not to depend on the conversion ratio beyond this multiple of today's."""


class Plan(NamedTuple):
    """`meshes` are as in `mesh`, and `windows` as in `windows`.

    A row's life is cut into pieces in which nothing changes. Piece i ends at `cuts[row, i]` years
    from the valuation date and takes `steps[row, i]` coarse steps. A row is solved at `ratios[row]`
    conversion ratios, each `spacing[row]` times the one before. Each of its stages is solved
    `passes[row]` times.
    """

    meshes: Floats
    windows: Floats
    cuts: Floats
    steps: Ints
    ratios: Ints
    spacing: Floats
    passes: Ints


def plan(rows: Rows, fineness: float) -> Plan:
    """Bumped solves reuse the plan, so that a difference holds no change of mesh."""
    inputs, uncalled, windows = rows.inputs.T, rows.periods.copy(), test.windows(rows)
    uncalled[:, term.CALL] = term.NEVER
    exchangeable = rows.term(terms.EXCHANGEABLE) > 0
    hazard = np.where(exchangeable, inputs[given.SHARE_HAZARD], inputs[given.HAZARD])
    # A search for the volatility visits very low ones, where the plain mesh is needlessly large.
    least = np.where(np.isinf(inputs[given.CALL_INTENSITY]), 0.0, 0.12 / fineness)
    plain = rows._replace(periods=uncalled).changed(given.HAZARD, hazard)
    plain.inputs[:, given.VOLATILITY] = np.maximum(inputs[given.VOLATILITY], least)
    delayed = rows.terms[:, terms.NOTICE].any() or windows[:, test.CALL, test.LAG].any()
    lines = int((inputs[given.LAST] - inputs[given.FIRST]).max()) + 1
    shape = len(hazard), (3 if delayed else 1) * lines + 7
    pieces = np.zeros(shape), np.zeros(shape, np.int64)
    ladders = np.ones(len(hazard), np.int64), np.ones(len(hazard))
    found = Plan(solver.plan(plain, fineness), windows, *pieces, *ladders, ladders[0].copy())
    _fill(rows, fineness, found)
    return found


@kernel(_nrt=False)
def _fill(rows: Rows, fineness: float, plan: Plan) -> None:
    for row in range(len(rows.inputs)):
        inputs = rows.inputs[row]
        life = rows.periods[int(inputs[given.FIRST]) : int(inputs[given.LAST]) + 1]
        own = _Row(inputs, rows.terms[int(inputs[given.OWNER])], life, plan.windows[row])
        growth, ratios = _ratios(own, fineness)
        if ratios > 1:
            plan.ratios[row] = ratios
            plan.spacing[row] = min(growth, _WIDEST_RATIO) ** (1 / (ratios - 1))
        plan.passes[row] = _passes(own)
        grid, cuts = plan.meshes[row], plan.cuts[row]
        _nodes(own, growth, fineness, grid)
        grid[mesh.PACE] *= plan.passes[row]
        grid[mesh.STEPS] = _steps(own, cuts[: _cut(own, cuts)], grid[mesh.PACE], plan.steps[row])


class _Row(NamedTuple):
    """A row's lines of the tables. `life` has the periods that remain."""

    inputs: Floats
    contract: Floats
    life: Floats
    windows: Floats


@pasted
def _ratios(row: _Row, fineness: float) -> tuple[float, int]:
    """How far the conversion ratio can rise, and at how many ratios the row must be solved.

    One will do unless something is tied to the price of a share, and not to parity.
    """
    inputs, contract, life, _ = row
    if not contract[terms.BY_RATIO] + contract[terms.RESETS]:
        return 1.0, 1
    lowest, stepped, years, cash, changes, floored = 1.0, 1.0, 0.0, 0.0, 0, False
    in_cash = contract[terms.THRESHOLD] > 0 and not contract[terms.RELATIVE]
    tied = in_cash or inputs[given.POWER] > 0
    for period in life:
        if period[term.RESET]:
            lowest, stepped = min(lowest, period[term.FLOOR]), stepped * period[term.STEP_FLOOR]
            changes, floored = changes + 1, floored or period[term.FLOOR] > 0
        years, cash = years + period[term.PROTECTED], cash + period[term.EXCESS]
        tied = tied or period[term.DIVIDEND] > 0
    growth = 1 / min(max(lowest * inputs[given.RATIO], stepped, 1e-6), 1.0)
    # A cash dividend raises the ratio most where the stock has fallen.
    cash *= inputs[given.RATIO] * inputs[given.FX] / max(inputs[given.PARITY], mesh.SMALLEST_PARITY)
    paid = contract[terms.BY_RATIO] * (max(inputs[given.YIELD], 0.0) * years + 3 * cash)
    growth *= math.exp(min(paid, 10.0))
    if growth <= 1 or not (tied or (floored and changes + (paid > 0) > 1)):
        return growth, 1
    return growth, 8 if growth > (1.5 if fineness < 2 else 1.15) else 4


@pasted
def _passes(row: _Row) -> int:
    """A slow issuer calls where the last pass left the value above the call's.

    Beyond a trigger that is everywhere. A call for cash, or one that notice or a make-whole makes
    dear, can start or stop paying at many nodes in one stage.
    """
    inputs, contract, life, windows = row
    # A test that is already met lets the issuer call at any parity for a while.
    met = windows[test.CALL, test.NEAR_LEVEL] == -math.inf
    dear = contract[terms.NOTICE] + contract[terms.MAKE_WHOLE] > 0
    moving = (met or dear) and inputs[given.CALL_INTENSITY] > 10
    for period in life:
        moving |= period[term.TRIGGER] < period[term.CALL] + period[term.ACCRUED]
        moving |= period[term.CALL] < term.NEVER and not period[term.OPEN]
    return 3 if moving and inputs[given.CALL_INTENSITY] < math.inf else 1


@pasted
def _nodes(row: _Row, growth: float, fineness: float, grid: Floats) -> None:
    """Stretch and refine the plain solver's mesh, of a bond with no call, for the clauses."""
    inputs, contract, life, windows = row
    width, pitch, pace = grid[mesh.BREADTH], grid[mesh.PITCH], grid[mesh.PACE]
    down = width * math.sinh((grid[mesh.BELOW] - 0.5) * pitch)
    up = width * math.sinh((grid[mesh.TOP] - grid[mesh.BELOW] - 0.5) * pitch)
    called = shut = hard = False
    for period in life:
        called |= period[term.CALL] < term.NEVER
        shut |= period[term.CALL] < term.NEVER and not period[term.OPEN]
        hard |= period[term.TRIGGER] < 100

    # A reset carries parity up towards 100, so the mesh must serve there too.
    resetting = inputs[given.RESET_INTENSITY] if contract[terms.RESET_TRIGGER] else 0.0
    rise = max(100 / max(inputs[given.PARITY], mesh.SMALLEST_PARITY), 1.0)
    climb = math.log(rise if resetting else min(rise, growth))
    pitch /= 1 + 0.8 * min(climb, 3.0)
    # Resets leave kinks, and a make-whole call binds in bands, which converge more slowly. A call
    # with no trigger binds at a single point between nodes.
    if contract[terms.RESETS]:
        pitch /= 1.2
    if contract[terms.MAKE_WHOLE]:
        pitch, pace = pitch / (3.0 if hard else 1.3), pace * (6.0 if hard else 1.0)
    if contract[terms.RESETS] + contract[terms.MAKE_WHOLE]:
        pace *= 2.5

    rational = math.isinf(inputs[given.CALL_INTENSITY])
    for clause in range(test.CALL if rational else test.PUT, test.PUT + 1):
        opens, until = windows[clause, test.OPENS], windows[clause, test.UNTIL]
        if until > 0:
            spread = 3 * inputs[given.VOLATILITY] * math.sqrt(opens if opens > 0 else until)
            width = min(max(spread, 0.002), width)

    # An intensity bends the value within volatility / √(2 · intensity) of its trigger.
    slow = called and not rational
    intensity = (inputs[given.CALL_INTENSITY] if slow else 0.0) + 4 * resetting
    pitch /= max((intensity / 6) ** 0.4, 0.8 if slow else 1.0)
    # A slow issuer leaves no barrier and no kink, so long steps will do.
    pace *= 0.6 if slow else 4.0 if shut else 1.0
    up = min(up + climb, _ceiling(row, 3.1 + 0.3 * fineness) + (0.0 if resetting else climb))
    # Resets flatten the value at low parity.
    down *= max(1 - 2 * resetting / fineness, 0.6)
    below = max(math.ceil(math.asinh(down / width) / pitch), 2)
    above = max(math.ceil(math.asinh(up / width) / pitch), 2)
    grid[mesh.BREADTH], grid[mesh.PITCH], grid[mesh.PACE] = width, pitch, pace
    grid[mesh.BELOW], grid[mesh.TOP] = below, below + above
    grid[mesh.CALLED] = (called and rational) + 2 * (contract[terms.PUT_TRIGGER] > 0)


@pasted
def _ceiling(row: _Row, deviations: float) -> float:
    """The log of parity over the spot from which a call that lasts to maturity makes V linear."""
    inputs, contract, life, windows = row
    # A slow issuer's calls also damp what early conversion for a yield does up there.
    wait, edge = 0.0, 0.0
    paying = inputs[given.YIELD] > 0 and math.isinf(inputs[given.CALL_INTENSITY])
    for period in life:
        if period[term.CALL] < term.NEVER:
            edge = max(edge, period[term.CALL] + period[term.ACCRUED], period[term.TRIGGER])
        else:
            edge, wait = max(edge, 100.0), period[term.END] - inputs[given.NOW]
        paying |= period[term.DIVIDEND] > 0
    if paying or life[-1, term.CALL] == term.NEVER or contract[terms.MAKE_WHOLE]:
        return math.inf
    call, slowly = windows[test.CALL], 0.5 / max(inputs[given.CALL_INTENSITY], 1e-9)
    years = wait + contract[terms.NOTICE] + call[test.UNTIL] + slowly + 0.01
    beyond = inputs[given.VOLATILITY] * (deviations * math.sqrt(years) + max(call[test.LEVEL], 0.0))
    return math.log(max(edge / max(inputs[given.PARITY], mesh.SMALLEST_PARITY), 1.0)) + beyond


@inner
def _insert(cuts: Floats, count: int, time: float) -> int:
    """Add a time to the first `count`, if it is new and before the last. Gives their number."""
    place = count
    while place and cuts[place - 1] >= time:
        place -= 1
    if time <= 1e-5 or place == count or cuts[place] == time:
        return count
    for later in range(count, place, -1):
        cuts[later] = cuts[later - 1]
    cuts[place] = time
    return count + 1


@pasted
def _cut(row: _Row, cuts: Floats) -> int:
    """Cut at the end of each period, where a window changes, and where a delay meets a payment."""
    inputs, contract, life, windows = row
    count, call, notice = len(life), windows[test.CALL], contract[terms.NOTICE]
    for line in range(count):
        cuts[line] = life[line, term.END] - inputs[given.NOW]
    if math.isinf(inputs[given.CALL_INTENSITY]):
        count = _insert(cuts, count, cuts[count - 1] - windows[test.PUT, test.LAG])
    for window in windows:
        count = _insert(cuts, _insert(cuts, count, window[test.OPENS]), window[test.UNTIL])
    for line in range(len(life) if notice + call[test.LAG] else 0):
        # A call that takes effect after a coupon pays it even to a holder who converts.
        lump = life[line, term.PAID] > 0 and not contract[terms.PAYS_ACCRUED]
        if life[line, term.CALL] < term.NEVER and (lump or line == len(life) - 1):
            for lag in (test.LAG, test.NEAR_LAG):
                early = life[line, term.END] - inputs[given.NOW] - notice - call[lag]
                if (early < call[test.UNTIL]) == (lag == test.NEAR_LAG):
                    count = _insert(cuts, count, early)
    return count


@pasted
def _steps(row: _Row, cuts: Floats, pace: float, steps: Ints) -> int:
    """As in `mesh`: the nearer an event, the less time its kink has to fade. Gives their sum."""
    inputs, _, life, windows = row
    rational, put = math.isinf(inputs[given.CALL_INTENSITY]), windows[test.PUT]
    soonest = life[0, term.END] - inputs[given.NOW]
    gentle = not rational and not (put[test.UNTIL] > 0 and put[test.OPENS] <= soonest)
    line, near, total = 0, 0.0, 0
    for piece, far in enumerate(cuts):
        while life[line, term.END] - inputs[given.NOW] < far:
            line += 1
        share = 1 - math.sqrt(near / far)
        if rational and line and life[line, term.CALL] < life[line - 1, term.CALL]:
            share = max(share, 0.42 * min(3 * math.sqrt(share), 1.0))
        share = share * math.sqrt(math.sqrt(math.sqrt(far / cuts[-1]))) if near else 1.0
        # A change of intensity leaves no kink, so it only divides the steps of the first period.
        if gentle and not line:
            share = math.sqrt(far / soonest) - math.sqrt(near / soonest)
        steps[piece] = math.ceil(pace * share)
        near, total = far, total + steps[piece]
    return total
