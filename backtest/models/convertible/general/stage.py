"""One implicit stage for a block of rows, with every clause that acts through time.

To the equation of `tridiagonal` it adds, where their conditions hold,

    + call intensity · min(called value − V, 0) + reset intensity · (V(100) − V)

A call's intensity acts where the last stage's value was above the called value. V(100) ties every
node under the reset's trigger to one far away. The stage is solved with its last value, carrying
each node's response to a change in it, and the change that is consistent is added at the end.
"""

from typing import NamedTuple

from backtest.arrays import Floats
from backtest.models.convertible import tridiagonal
from backtest.models.convertible.periods import NEVER
from backtest.models.convertible.simd import (
    Vector,
    any_less,
    fma,
    gather,
    if_equal,
    if_less,
    inlined,
    inner,
    load,
    repeat,
    store,
)
from backtest.models.convertible.tridiagonal import (
    DISCOUNT,
    DRIFT,
    LEVEL,
    LOWER,
    SLOPE,
    SOURCE,
    STOCK,
    UPPER,
    VALUE,
    Grid,
    at_node,
    beside_edge,
    weights,
)

# A node also has its value if CALLED, the intensities of CALLING and RESETTING there, its RESPONSE
# to the value at the reset's target, and its weight in that TARGET.
CALLED, CALLING, RESETTING, RESPONSE, TARGET = range(
    tridiagonal.NODE_FIELDS, tridiagonal.NODE_FIELDS + 5
)
NODE_FIELDS = TARGET + 2  # An odd number, or a field would crowd into a few sets of the cache.
# Fields are shared so that a block stays in the processor's nearest cache. The LATEST stage's
# solution lasts from substitution to elimination, and a node's value if the one below it IS_PUT
# from `look_down` to elimination. OUTFLOW is the diagonal, less the call's intensity.
LATEST, IS_PUT, OUTFLOW = LEVEL, SLOPE, tridiagonal.PIVOT

# The lines of the table of edges, each with a STOCK and its CALLED value: where a call forces
# conversion, where a call for cash starts, and either side of the spot.
FORCED, SOFT, UNDER_SPOT, OVER_SPOT = range(4)

_RESCALED = 8
SHORTEST_SPAN = 1e-20
"""The product of `_RESCALED` diagonals cannot overflow with a span of this or more."""


class Bounds(NamedTuple):
    """From `barrier` up a rational issuer calls. Up to `put_trigger` the holder can have `put`.

    Conversion gives parity plus `conversion`, which is hugely negative while it is shut.
    """

    barrier: Vector
    put_trigger: Vector
    put: Vector
    conversion: Vector


@inner
def write_intensity(grid: Grid, field: int, trigger: Vector, below: Vector, above: Vector) -> None:
    """Write an intensity that jumps at `trigger`, averaged under each node's hat function.

    The error is then smooth in the spacing, wherever the trigger falls.
    """
    nodes, _, count = grid
    low = repeat(0.0)
    for node in range(count):
        stock, high = load(nodes, node, STOCK), load(nodes, node + 1, STOCK)
        down, up = stock - low, high - stock
        left, right = min(max(trigger - low, 0.0), down), min(max(high - trigger, 0.0), up)
        share = (right * right * down + (down - left) * (down + left) * up) / (
            down * up * (down + up)
        )
        store(nodes, node, field, fma(min(share, 1.0), above - below, below))
        low = stock


@inner
def enter(grid: Grid, coupon: Vector, bounds: Bounds) -> None:
    """Start a piece: add its coupon and apply its bounds."""
    nodes, _, count = grid
    for node in range(count):
        stock = load(nodes, node, STOCK)
        cap = if_less(stock, bounds.barrier, NEVER, load(nodes, node, CALLED))
        floor = if_less(bounds.put_trigger, stock, -NEVER, bounds.put)
        value = max(min(load(nodes, node, VALUE) + coupon, cap), floor)
        store(nodes, node, VALUE, value)
        store(nodes, node, LATEST, value)


@inner
def write_outflow(grid: Grid) -> None:
    nodes, _, count = grid
    for node in range(count):
        across = load(nodes, node, LOWER) + load(nodes, node, UPPER)
        lost = load(nodes, node, DISCOUNT) + load(nodes, node, RESETTING)
        store(nodes, node, OUTFLOW, across + lost)


class Implicit(NamedTuple):
    """A stage's `pace` is one over its span, and `target` the last value at the reset's target.

    No lane can be called below the node `called`.
    """

    pace: Vector
    target: Vector
    called: int


@inner
def first_called(grid: Grid) -> int:
    """The first node with a call's intensity in some lane."""
    node = 0
    while node < grid.size and not any_less(0.0, load(grid.nodes, node, CALLING)):
        node += 1
    return node


@inlined
def _equation(nodes: Floats, node: int, stage: Implicit) -> tuple[Vector, Vector]:
    """A node's weight on itself and what is known, a year."""
    known = fma(stage.pace, load(nodes, node, VALUE), load(nodes, node, SOURCE))
    known = fma(load(nodes, node, RESETTING), stage.target, known)
    diagonal = stage.pace + load(nodes, node, OUTFLOW)
    if node < stage.called:
        return diagonal, known
    called, on = load(nodes, node, CALLED), load(nodes, node, CALLING)
    calling = if_less(load(nodes, node, LATEST), called * (1 - 1e-9), 0.0, on)
    return diagonal + calling, fma(calling, called, known)


@inner
def look_down(grid: Grid, stage: Implicit, bounds: Bounds) -> Vector:
    """Write IS_PUT, by eliminating from above. Gives the put's trigger, or 0 if it cannot bind.

    Well above the trigger, the latest values are near enough. Under that, no value can fall below
    the put unless some node's would with no neighbours (the maximum principle).
    """
    nodes, market, count = grid
    put, trigger, top = bounds.put, bounds.put_trigger, load(market, 0, tridiagonal.TOP)
    reach, start = 1.5 * trigger, 0
    margin = bounds.barrier - reach
    while start < count and any_less(load(nodes, start, STOCK), reach):
        diagonal, known = _equation(nodes, start, stage)
        alone = diagonal - load(nodes, start, LOWER) - load(nodes, start, UPPER)
        own = if_less(load(nodes, start, STOCK), reach, known - put * alone, NEVER)
        margin, start = min(margin, if_less(top, float(start), NEVER, own)), start + 1
    trigger = if_less(margin, 0.0, trigger, 0.0)
    far, slope, level = min(reach, bounds.barrier), repeat(0.0), repeat(0.0)
    for node in range(min(start + 1, count - 1) if any_less(0.0, trigger) else -1, -1, -1):
        stock, (diagonal, known) = load(nodes, node, STOCK), _equation(nodes, node, stage)
        upper = load(nodes, node, UPPER)
        pivot = 1.0 / fma(0.0 - upper, slope, diagonal)
        slope = if_less(stock, far, load(nodes, node, LOWER) * pivot, 0.0)
        level = if_less(stock, far, fma(upper, level, known) * pivot, load(nodes, node, LATEST))
        store(nodes, node, IS_PUT, fma(slope, put, level))
    return trigger


class _Line(NamedTuple):
    """V = level + response · change + slope · V above. The slope is also `top` over `bottom`, so
    that no node waits for a division."""

    top: Vector
    bottom: Vector
    slope: Vector
    level: Vector
    response: Vector


@inlined
def _next(nodes: Floats, node: int, stage: Implicit, below: _Line) -> _Line:
    diagonal, known = _equation(nodes, node, stage)
    lower, upper = load(nodes, node, LOWER), load(nodes, node, UPPER)
    bottom = diagonal * below.bottom - lower * below.top
    pivot = below.bottom / bottom
    level = fma(lower, below.level, known) * pivot
    response = fma(lower, below.response, load(nodes, node, RESETTING)) * pivot
    return _Line(upper * below.bottom, bottom, upper * pivot, level, response)


@inlined
def _kept(nodes: Floats, node: int, line: _Line) -> _Line:
    store(nodes, node, SLOPE, line.slope)
    store(nodes, node, LEVEL, line.level)
    store(nodes, node, RESPONSE, line.response)
    return _Line(line.slope, repeat(1.0), line.slope, line.level, line.response)


@inner
def eliminate(grid: Grid, stage: Implicit, put: Vector, trigger: Vector) -> None:
    """Factor and eliminate from low parity up.

    The put binds at that end, where substitution cannot find it. So a node is fixed at the put if
    what `look_down` found above it says that it would fall below.
    """
    nodes, market, count = grid
    zero, (pace, target, _) = repeat(0.0), stage
    line, start = _Line(zero, repeat(1.0), zero, zero, zero), 0
    if any_less(0.0, trigger):
        # The first node above the trigger may end its stencil on it, as in `beside_edge`.
        under = tridiagonal.last_below(grid, trigger)
        first = under + 1.0
        stock, resetting = gather(nodes, first, STOCK), gather(nodes, first, RESETTING)
        lower, upper = weights(
            load(market, 0, tridiagonal.VARIANCE) * stock * stock,
            gather(nodes, first, DRIFT),
            max(stock - trigger, 1e-9),
            gather(nodes, first + 1.0, STOCK) - stock,
        )
        pivot = 1.0 / (pace + gather(nodes, first, DISCOUNT) + resetting + lower + upper)
        inflow = gather(nodes, first, SOURCE) + lower * put + resetting * target
        edge_level = fma(pace, gather(nodes, first, VALUE), inflow) * pivot
        edge_slope, edge_response = upper * pivot, resetting * pivot
        inner = if_less(first, load(market, 0, tridiagonal.TOP), first, -1.0)
        beside = if_less(0.0, under, inner, -1.0)
        for node in range(count):
            top, bottom, slope, level, response = _next(nodes, node, stage, line)
            stock, above = load(nodes, node, STOCK), load(nodes, node + 1, IS_PUT)
            held = fma(slope, above, level)
            at_edge = at_node(beside, node, 0.0 - fma(edge_slope, above, edge_level))
            better = 0.0 - if_less(trigger, stock, at_edge, 0.0 - put)
            if any_less(held, better):
                level = if_less(held, better, if_less(trigger, stock, edge_level, put), level)
                fixed = if_less(trigger, stock, edge_response, 0.0)
                response = if_less(held, better, fixed, response)
                fixed = if_less(trigger, stock, edge_slope, 0.0)
                slope = if_less(held, better, fixed, slope)
                top, bottom = if_less(held, better, fixed, top), if_less(held, better, 1.0, bottom)
            line, start = _Line(top, bottom, slope, level, response), node + 1
            rescaled = _kept(nodes, node, line)
            line = line if start % _RESCALED else rescaled
            if not any_less(stock, trigger):
                break
    while start < count:
        stop, rescaled = min((start // _RESCALED + 1) * _RESCALED, count), line
        for node in range(start, stop):
            line = _next(nodes, node, stage, line)
            rescaled = _kept(nodes, node, line)
        line, start = rescaled, stop


@inlined
def _settle(nodes: Floats, node: int, free: Vector, value: Vector, response: Vector) -> Vector:
    """Keep a node's `value`, and give its response. A node that a bound has moved has none."""
    response = fma(load(nodes, node, SLOPE), response, load(nodes, node, RESPONSE))
    response = if_equal(value, free, response, 0.0)
    store(nodes, node, LATEST, value)
    store(nodes, node, RESPONSE, response)
    return response


@inner
def substitute(grid: Grid, edges: Floats, span: Vector, bounds: Bounds) -> None:
    """Solve from the top down, within the bounds."""
    nodes, _, count = grid
    value = response = zero = repeat(0.0)
    conversion, rest = bounds.conversion, count - 1
    calling = any_less(bounds.barrier, NEVER)
    # Most nodes have no bound but conversion.
    while rest >= 0 and not calling:
        stock = load(nodes, rest, STOCK)
        if any_less(stock, bounds.put_trigger * (1 + 1e-12)):
            break
        free = fma(load(nodes, rest, SLOPE), value, load(nodes, rest, LEVEL))
        value = max(free, stock + conversion)
        response, rest = _settle(nodes, rest, free, value, response), rest - 1
    forced, forced_cap, soft, soft_cap = zero, repeat(NEVER), zero, repeat(NEVER)
    for line in range(2 if calling else 0):
        edge = if_less(bounds.barrier, NEVER, load(edges, line, STOCK), 0.0)
        if any_less(0.0, edge):
            soft, soft_cap = forced, forced_cap
            forced = tridiagonal.last_below(grid, edge)
            forced_cap = beside_edge(grid, forced, span, edge, load(edges, line, CALLED))
    for node in range(rest, -1, -1):
        stock = load(nodes, node, STOCK)
        free = value = fma(load(nodes, node, SLOPE), value, load(nodes, node, LEVEL))
        if calling:
            cap = if_less(stock, bounds.barrier, NEVER, load(nodes, node, CALLED))
            cap = min(cap, min(at_node(forced, node, forced_cap), at_node(soft, node, soft_cap)))
            value = min(value, cap)
        floor = if_less(bounds.put_trigger, stock, -NEVER, bounds.put)
        value = max(value, max(stock + conversion, floor))
        response = _settle(nodes, node, free, value, response)


@inner
def weighed(grid: Grid) -> tuple[int, int]:
    """The range of the nodes that have a weight in some lane's TARGET."""
    first, stop = 0, 0
    for node in range(grid.size):
        if any_less(0.0, load(grid.nodes, node, TARGET) * load(grid.nodes, node, TARGET)):
            first, stop = first if stop else node, node + 1
    return first, stop


@inlined
def at_target(grid: Grid, around: tuple[int, int], field: int) -> Vector:
    total = repeat(0.0)
    for node in range(*around):
        total = fma(load(grid.nodes, node, TARGET), load(grid.nodes, node, field), total)
    return total


@inner
def finish(grid: Grid, change: Vector, overshoot: float) -> None:
    """Add the response to the target's `change`, and go `overshoot` beyond, as in `Stage`."""
    nodes, _, count = grid
    for node in range(count):
        value = fma(load(nodes, node, RESPONSE), change, load(nodes, node, LATEST))
        store(nodes, node, LATEST, value)
        store(nodes, node, VALUE, fma(overshoot, value - load(nodes, node, VALUE), value))


@inner
def stop_at_call(grid: Grid, first: int, until: Vector) -> None:
    """Keep the overshoot above the call's value, up to the parity `until`.

    It is for a call that pulls values far down within the stage, as nothing would lift them.
    """
    nodes, _, count = grid
    for node in range(first, count):
        called, value = load(nodes, node, CALLED), load(nodes, node, VALUE)
        stopped = if_less(load(nodes, node, LATEST), called, value, max(value, called))
        stopped = if_less(load(nodes, node, STOCK), until, stopped, value)
        store(nodes, node, VALUE, if_less(0.0, load(nodes, node, CALLING), stopped, value))
