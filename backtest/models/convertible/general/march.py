"""A block of rows taken back from maturity, a step at a time."""

from backtest.arrays import Floats
from backtest.models.convertible import mesh, rows as given, tridiagonal
from backtest.models.convertible.events import mend_kink
from backtest.models.convertible.general import schedule as when, stage
from backtest.models.convertible.general.events import Ladder, apply_event, raised
from backtest.models.convertible.general.exercise import Payoff, called_value
from backtest.models.convertible.general.layout import (
    CALL_INTENSITY,
    DEVIATION,
    ELABORATE,
    HIGH_LEVEL,
    HIGH_SLOPE,
    LOW_LEVEL,
    LOW_SLOPE,
    MANDATORY,
    PRIOR,
    RATIONAL,
    RESET_INTENSITY,
    SPOT,
    Block,
)
from backtest.models.convertible.general.stage import CALLED, FORCED, SOFT, Bounds
from backtest.models.convertible.periods import NEVER
from backtest.models.convertible.simd import (
    WIDTH,
    Vector,
    any_less,
    fma,
    gather,
    if_less,
    inlined,
    load,
    pasted,
    repeat,
    store,
)
from backtest.models.convertible.solver import OVERSHOOT, Workspace
from backtest.models.convertible.tridiagonal import SOURCE, STOCK, VALUE, Grid

_NUDGE = 1e-5


@inlined
def _differs(a: Vector, b: Vector) -> bool:
    return any_less(min(a, b), max(a, b))


@inlined
def _between(steps: Floats, step: int, field: int, share: float) -> Vector:
    start = load(steps, step, field)
    return fma(share, load(steps, step, field + 1) - start, start)


@pasted
def _apply_events(block: Block, work: Workspace, step: int) -> None:
    rows, plan, members, _ = block
    nodes, now = work.nodes, work.steps[step]
    size = plan.ratios[members[0]]
    for first in range(0, WIDTH, size):
        row, top = members[first], int(work.market[0, tridiagonal.TOP, first])
        for field in (when.CALL_KINK, when.PUT_KINK):
            for lane in range(first, first + size if now[field, first] else first):
                mend_kink(nodes[:, STOCK, lane], nodes[:, VALUE, lane], top, now[field, lane])
        if now[mesh.EVENT, first] >= 0:
            ladder = Ladder(nodes, first, size, top, plan.spacing[row])
            apply_event(ladder, rows, plan, row, int(now[mesh.EVENT, first]))


@inlined
def _write_called(
    block: Block, work: Workspace, among: tuple[int, int], step: int, share: float
) -> None:
    """Write the called value at some nodes and the edges, `share` of the way through a step."""
    nodes, edges, steps, market = work
    shares, cash = (
        _between(steps, step, when.SHARES, share),
        _between(steps, step, when.CASH, share),
    )
    with_shares = _between(steps, step, when.WITH_SHARES, share)
    interest, trigger = _between(steps, step, when.INTEREST, share), load(steps, step, mesh.TRIGGER)
    kink = min((cash - with_shares) / shares, cash - interest)
    store(edges, FORCED, STOCK, max(kink, trigger))
    store(edges, SOFT, STOCK, if_less(trigger, kink, trigger, 0.0))
    for points, first, stop in ((nodes, among[0], among[1]), (edges, 0, 4)):
        for node in range(first, stop):
            stock = load(points, node, STOCK)
            value = max(max(fma(shares, stock, with_shares), stock + interest), cash)
            store(points, node, CALLED, value)
    for lane in range(WIDTH if any_less(0.0, load(market, 0, ELABORATE)) else 0):
        own = steps[step, :, lane]
        if not market[0, ELABORATE, lane] or own[mesh.TRIGGER] == NEVER:
            continue
        contract = block.rows.terms[int(block.rows.inputs[block.members[lane], given.OWNER])]
        payoff = Payoff(
            own[when.SHARES] + share * (own[when.SHARES + 1] - own[when.SHARES]),
            own[when.WITH_SHARES] + share * (own[when.WITH_SHARES + 1] - own[when.WITH_SHARES]),
            own[when.CASH] + share * (own[when.CASH + 1] - own[when.CASH]),
        )
        paid = own[when.INTEREST] + share * (own[when.INTEREST + 1] - own[when.INTEREST])
        # Just inside the step, since the make-whole table may end with it.
        time = own[when.TIME] + min(max(share, 1e-6), 1 - 1e-6) * (
            own[when.TIME + 1] - own[when.TIME]
        )
        for points, first, stop in ((nodes, among[0], among[1]), (edges, 0, 4)):
            for node in range(first, stop):
                if stop > 4 and points[node + 1, STOCK, lane] < own[mesh.TRIGGER]:
                    continue
                parity = raised(block.rows, contract, time, points[node, STOCK, lane])
                worth = called_value(payoff, parity, market[0, DEVIATION, lane])
                points[node, CALLED, lane] = max(worth, parity + paid)


@pasted
def march(block: Block, work: Workspace, count: int, length: int) -> None:
    """Take every lane from maturity to its valuation date."""
    nodes, edges, steps, market = work
    grid, zero, target = Grid(nodes, market, count), repeat(0.0), repeat(0.0)
    spot, around = gather(nodes, load(market, 0, SPOT), STOCK), stage.weighed(grid)
    store(edges, stage.UNDER_SPOT, STOCK, spot * (1 - _NUDGE))
    store(edges, stage.OVER_SPOT, STOCK, spot * (1 + _NUDGE))
    called, passes = 0, block.plan.passes[block.members[0]]
    for step in range(length):
        before = max(step - 1, 0)
        span, trigger = load(steps, step, mesh.SPAN), load(steps, step, mesh.TRIGGER)
        rate, is_open = load(steps, step, mesh.RATE), load(steps, step, mesh.OPEN)
        changed = not step or _differs(rate, load(steps, before, mesh.RATE))
        if changed:
            tridiagonal.build_operator(grid, rate)
        if not step or _differs(is_open, load(steps, before, mesh.OPEN)):
            tridiagonal.build_source(grid, max(is_open, load(market, 0, MANDATORY)), zero)
            for node in range(
                count
                if any_less(0.0, load(market, 0, LOW_LEVEL) + load(market, 0, HIGH_SLOPE))
                else 0
            ):
                stock = load(nodes, node, STOCK)
                low = fma(load(market, 0, LOW_SLOPE), stock, load(market, 0, LOW_LEVEL))
                high = fma(load(market, 0, HIGH_SLOPE), stock, load(market, 0, HIGH_LEVEL))
                store(nodes, node, SOURCE, load(nodes, node, SOURCE) + max(low, high))
        for field, source, below, above in (
            (stage.CALLING, mesh.TRIGGER, zero, load(market, 0, CALL_INTENSITY)),
            (stage.RESETTING, when.RESET_TRIGGER, load(market, 0, RESET_INTENSITY), zero),
        ):
            level = if_less(0.0, below + above, load(steps, step, source), 0.0)
            earlier = if_less(0.0, below + above, load(steps, before, source), 0.0)
            if not step or _differs(level, earlier):
                stage.write_intensity(grid, field, level, below, above)
                changed |= field == stage.RESETTING
                called = stage.first_called(grid)
        if changed:
            stage.write_outflow(grid)

        pace = 1.0 / max(span, stage.SHORTEST_SPAN)
        fresh = load(steps, step, when.FRESH)
        barrier = if_less(0.0, load(market, 0, RATIONAL), trigger, NEVER)
        put_trigger, put = load(steps, step, when.PUT_TRIGGER), load(steps, step, when.PUT)
        shut = (is_open - 1.0) * NEVER
        # Moment 0 starts a piece, and moments 1 and 2 are the stages.
        for moment in range(0 if any_less(0.0, fresh) else 1, 3):
            share = (0.0, mesh.STAGE, 1.0)[moment]
            if any_less(trigger if moment else barrier, NEVER):
                first = 0 if any_less(barrier, NEVER) else called
                _write_called(block, work, (first, count), step, share)
            if not moment:
                _apply_events(block, work, step)
                entering = Bounds(
                    if_less(0.0, fresh, barrier, NEVER), fresh * put_trigger, put, shut
                )
                stage.enter(grid, load(steps, step, mesh.COUPON), entering)
                target = if_less(0.0, fresh, stage.at_target(grid, around, VALUE), target)
                continue
            put = _between(steps, step, when.PUT, share)
            conversion = _between(steps, step, when.INTEREST, share) + shut
            bounds = Bounds(barrier, put_trigger, put, conversion)
            implicit, binding = stage.Implicit(pace, target, called), zero
            for _ in range(passes):
                if any_less(0.0, put_trigger):
                    binding = stage.look_down(grid, implicit, bounds)
                stage.eliminate(grid, implicit, put, binding)
                stage.substitute(grid, edges, span, bounds)
            echo = stage.at_target(grid, around, stage.RESPONSE)
            change = (stage.at_target(grid, around, stage.LATEST) - target) / (1.0 - echo)
            if step == length - 1:
                store(market, 0, PRIOR, gather(nodes, load(market, 0, SPOT), VALUE))
            stage.finish(grid, change, OVERSHOOT if moment == 1 else 0.0)
            if passes > 1 and moment == 1:
                later = load(steps, before, mesh.TRIGGER)
                stage.stop_at_call(grid, called, if_less(trigger, later, later, 0.0))
            target = target + change
