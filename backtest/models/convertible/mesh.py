"""Where a valuation puts its nodes in stock price and its steps in time.

Both follow from the row alone. Nodes sit at log(S / spot) = width · sinh(j · pitch), so the spot
is a node and the mesh moves smoothly with the inputs. Every event date ends a step.
"""

import math

from backtest.arrays import Floats
from backtest.models.convertible import periods as term, rows as given
from backtest.models.convertible.rows import Rows, forward_rate, zero_rate
from backtest.models.convertible.simd import if_less, inner, load, repeat, store
from backtest.models.jit import kernel

# A row's mesh at the coarse level: the nodes BELOW the spot, the TOP node, the number of STEPS,
# and the PACE from which each period's steps follow. The fine level halves both spacings.
# CALLED only helps to put like rows in one block.
BREADTH, PITCH, BELOW, TOP, STEPS, PACE, CALLED = range(7)
MESH_FIELDS = 7

# One time step: the implicit SPAN of a stage, the short RATE, a COUPON added before it, the line
# of an EVENT to apply before it (or -1), and the terms in force. The dirty call STRIKE and the
# ASCOT's RECALL value take two fields, one for each stage. CAP and OWED are their values at the
# start of the step.
SPAN, RATE, COUPON, EVENT, TRIGGER, OPEN, STRIKE, _, RECALL, _, CAP, OWED = range(12)
STEP_FIELDS = 12

# What places a lane's nodes: e^(angle of the first), e^pitch, the width, the spot and the top node.
START, GROWTH, SCALE, SPOT, LAST_NODE = range(5)

STAGE = 1 - math.sqrt(0.5)
"""The share of a step that each stage takes implicitly, which makes it L-stable and of order 2."""

SMALLEST_PARITY = 0.01
"""Lower parities are solved here and extended linearly."""

_FARTHEST = 16.0

# Chosen by a search for the least work that keeps 99% of prices within 0.01, on a sample other
# than the one in the accuracy study.
_PITCH = 0.2
_PACE = 3.1
_DEVIATIONS = 3.6


@inner
def barrier(periods: Floats, line: int, time: float) -> float:
    """The parity from which a call forces conversion."""
    accrued = periods[line, term.ACCRUED]
    accrued -= periods[line, term.ACCRUAL] * (periods[line, term.END] - time)
    return max(periods[line, term.CALL] + accrued, periods[line, term.TRIGGER])


@inner
def _steps(rows: Rows, row: int, line: int, pace: float) -> int:
    """Coarse steps in one period. The nearer an event, the less time its kink has to fade."""
    now = rows.inputs[row, given.NOW]
    life = rows.periods[int(rows.inputs[row, given.LAST]), term.END] - now
    far = rows.periods[line, term.END] - now
    near = rows.periods[line - 1, term.END] - now if line > rows.inputs[row, given.FIRST] else 0.0
    if not near:
        return max(1, math.ceil(pace))
    share = 1 - math.sqrt(near / far)
    # No barrier absorbs the errors made in the first period of a call.
    if rows.periods[line, term.CALL] < rows.periods[line - 1, term.CALL]:
        share = max(share, min(3 * math.sqrt(share), 1.0) * 0.42)
    return max(1, math.ceil(pace * share * (far / life) ** 0.125))


@kernel(_nrt=False)
def plan(rows: Rows, fineness: float, mesh: Floats) -> None:
    """Fill `mesh[row]`. Spacing in price and time is inversely proportional to `fineness`."""
    for row in range(len(rows.inputs)):
        inputs, periods = rows.inputs[row], rows.periods
        first, last = int(inputs[given.FIRST]), int(inputs[given.LAST])
        now, hazard = inputs[given.NOW], inputs[given.HAZARD]
        parity = max(inputs[given.PARITY], SMALLEST_PARITY)
        life, variance = periods[last, term.END] - now, inputs[given.VOLATILITY] ** 2
        drift = zero_rate(rows, row, life) - inputs[given.YIELD] + hazard * inputs[given.DROP]
        ceiling, dividends, soonest = 0.0, 0.0, life
        # A call while conversion is shut can bind in a band, which substitution treats to first
        # order in time only.
        hurry = 1.0
        for line in range(last, first - 1, -1):
            end = periods[line, term.END]
            forced = barrier(periods, line, end) if periods[line, term.OPEN] else term.NEVER
            ceiling = max(ceiling, forced)
            if periods[line, term.CALL] < term.NEVER and not periods[line, term.OPEN]:
                hurry = 4.0
            dividends += periods[line, term.DIVIDEND]
            soonest = end - now
        deviation = math.sqrt(variance * life)
        travel = drift * life / (1 + hazard * life / 10)
        reach = max(_DEVIATIONS * deviation, 0.02)
        up = min(reach + max(travel, 0.0), _FARTHEST)
        down = reach + 2 * max(-travel, 0.0) - math.log(max(1 - dividends / parity, 0.02))
        down = min(down, _FARTHEST)
        # The nodes gather more closely round the spot when an event is near.
        width = 0.7 * min(deviation, 2.0) * (soonest / life + 0.002) ** 0.17
        width = max(min(width, 3 * math.sqrt(variance * max(soonest, 1e-3))), 0.002)
        # Strong drift carries kinks across the mesh without smoothing them.
        strain = min(math.sqrt(1 + travel**2 / (3 * variance * life)), 3.0)
        # A yield brings early conversion, whose boundary falls between nodes.
        paid_out = max(inputs[given.YIELD], 0.0) * life + dividends / parity
        strain *= 1 + 0.6 * paid_out / (paid_out + 0.1)
        pitch = _PITCH / (fineness * strain)
        pace = _PACE * hurry * fineness * strain * max(life, 0.05) ** 0.135
        below = math.ceil(math.asinh(down / width) / pitch)
        above = math.ceil(math.asinh(up / width) / pitch)
        # Nothing above a barrier that holds for life can reach the spot.
        to_ceiling = math.asinh(max(math.log(ceiling / parity), 0.0) / width) / pitch
        above = min(above, int(to_ceiling) + 2)
        if periods[first, term.OPEN] and parity >= barrier(periods, first, now):
            below, above, pace = 2, 2, 0.0
        steps = 0
        for line in range(first, last + 1):
            steps += _steps(rows, row, line, pace)
        mesh[row, CALLED] = periods[last, term.CALL] < term.NEVER
        mesh[row, BREADTH], mesh[row, PITCH], mesh[row, PACE] = width, pitch, pace
        mesh[row, BELOW], mesh[row, TOP], mesh[row, STEPS] = below, below + above, steps


@inner
def place_nodes(nodes: Floats, count: int, field: int, shape: Floats) -> None:
    """Write each lane's parities to `field`."""
    rising, growth = load(shape, 0, START), load(shape, 0, GROWTH)
    width, spot, top = load(shape, 0, SCALE), load(shape, 0, SPOT), load(shape, 0, LAST_NODE)
    falling, shrink, stock = 1.0 / rising, 1.0 / growth, repeat(0.0)
    for node in range(count):
        # Any smooth rising map will do, so exp is a Padé form squared six times.
        half = (rising - falling) * width * (1 / 256)
        ratio = (1.0 + half) / (1.0 - half)
        for _ in range(6):
            ratio = ratio * ratio
        stock = if_less(top, float(node), stock * 1.001, spot * ratio)
        store(nodes, node, field, stock)
        rising, falling = rising * growth, falling * shrink


@inner
def _only_pays(periods: Floats, line: int) -> bool:
    """Whether the end of a period, before maturity, does no more than pay a coupon."""
    this, after = periods[line], periods[line + 1]
    same_call = this[term.CALL] == after[term.CALL] and this[term.TRIGGER] == after[term.TRIGGER]
    return (
        same_call
        and this[term.PUT] + this[term.CONVERT] + this[term.DIVIDEND] == 0
        and this[term.DATE_CALL] == term.NEVER
    )


@inner
def schedule(rows: Rows, row: int, pace: float, level: int, paired: bool, steps: Floats) -> None:
    """Write a row's steps, from maturity backwards, into `steps[step, field]`."""
    periods, now = rows.periods, rows.inputs[row, given.NOW]
    first, last = int(rows.inputs[row, given.FIRST]), int(rows.inputs[row, given.LAST])
    step, owed, rate = 0, 0.0, zero_rate(rows, row, 0.0)
    for line in range(last, first - 1, -1):
        terms = periods[line]
        far = terms[term.END] - now
        length = far - (periods[line - 1, term.END] - now if line > first else 0.0)
        count = level * _steps(rows, row, line, pace)
        plain = line < last and not paired and _only_pays(periods, line)
        strike, done = terms[term.CALL] + terms[term.ACCRUED], 0.0
        owed += terms[term.PAID]
        for k in range(count):
            # Steps start short, where an event has just left a kink.
            share = (k + 1) / count
            until = length * share * (1 + share) / 2
            span = until - done
            if len(rows.tenors) > 1:
                rate = forward_rate(rows, row, far - until, far - done)
            steps[step, SPAN], steps[step, RATE] = STAGE * span, rate
            steps[step, COUPON] = terms[term.PAID] if k == 0 and plain else 0.0
            steps[step, EVENT] = line if k == 0 and not plain else -1
            steps[step, TRIGGER] = terms[term.TRIGGER]
            steps[step, OPEN] = terms[term.OPEN]
            steps[step, CAP] = strike
            steps[step, STRIKE] = strike - terms[term.ACCRUAL] * (done + STAGE * span)
            steps[step, STRIKE + 1] = strike - terms[term.ACCRUAL] * until
            if paired:
                decay = (rate + rows.inputs[row, given.RECALL]) * span
                steps[step, OWED] = owed
                steps[step, RECALL] = owed * math.exp(-STAGE * decay)
                owed *= math.exp(-decay)
                steps[step, RECALL + 1] = owed
            step, done = step + 1, until


@inner
def idle(steps: Floats, count: int) -> None:
    """Fill a lane's first `count` steps with work that is thrown away, while longer rows run."""
    for step in range(count):
        for field in range(steps.shape[1]):
            steps[step, field] = steps[count, field]
        steps[step, EVENT] = -1
