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

# A node also has the LATEST stage's solution, its value if CALLED, the intensities of CALLING and
# RESETTING there, its weight in the value at the reset's TARGET, and its RESPONSE to that value.
LATEST, CALLED, CALLING, RESETTING, TARGET, RESPONSE = range(
    tridiagonal.NODE_FIELDS, tridiagonal.NODE_FIELDS + 6
)
NODE_FIELDS = RESPONSE + 1

# The lines of the table of edges, each with a STOCK and its CALLED value: where a call forces
# conversion, where a call for cash starts, and either side of the spot.
FORCED, SOFT, UNDER_SPOT, OVER_SPOT = range(4)

_RESCALED = 16
"""The product of this many diagonals cannot overflow."""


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
def enter(grid: Grid, coupon: Vector, bounds: Bounds) -> Vector:
    """Start a piece: add its coupon and apply its bounds. Gives the value at the reset's target."""
    nodes, _, count = grid
    target = repeat(0.0)
    for node in range(count):
        stock = load(nodes, node, STOCK)
        cap = if_less(stock, bounds.barrier, NEVER, load(nodes, node, CALLED))
        floor = if_less(bounds.put_trigger, stock, -NEVER, bounds.put)
        value = max(min(load(nodes, node, VALUE) + coupon, cap), floor)
        store(nodes, node, VALUE, value)
        store(nodes, node, LATEST, value)
        target = fma(load(nodes, node, TARGET), value, target)
    return target


@inlined
def _equation(nodes: Floats, node: int, span: Vector, target: Vector) -> tuple[Vector, ...]:
    """A node's weights on its lower neighbour, itself and its upper one, and what is known."""
    called, resetting = load(nodes, node, CALLED), span * load(nodes, node, RESETTING)
    calling = span * load(nodes, node, CALLING)
    calling = if_less(load(nodes, node, LATEST), called * (1 - 1e-9), 0.0, calling)
    lower, upper = span * load(nodes, node, LOWER), span * load(nodes, node, UPPER)
    diagonal = fma(span, load(nodes, node, DISCOUNT), 1.0) + lower + upper + calling + resetting
    known = fma(span, load(nodes, node, SOURCE), load(nodes, node, VALUE))
    return lower, diagonal, upper, fma(calling, called, fma(resetting, target, known))


@inner
def look_down(grid: Grid, span: Vector, target: Vector, bounds: Bounds) -> None:
    """Write to LEVEL each node's value if the one below it is put, by eliminating from above.

    Well above the put's trigger, the latest values are near enough.
    """
    nodes, _, count = grid
    far, slope, level = min(1.5 * bounds.put_trigger, bounds.barrier), repeat(0.0), repeat(0.0)
    for node in range(count - 1, -1, -1):
        stock, latest = load(nodes, node, STOCK), load(nodes, node, LATEST)
        if any_less(stock, far):
            lower, diagonal, upper, known = _equation(nodes, node, span, target)
            pivot = 1.0 / (diagonal - upper * slope)
            slope = if_less(stock, far, lower * pivot, 0.0)
            latest = if_less(stock, far, fma(upper, level, known) * pivot, latest)
        level = latest
        store(nodes, node, LEVEL, fma(slope, bounds.put, level))


@inner
def eliminate(grid: Grid, span: Vector, target: Vector, bounds: Bounds) -> None:
    """Factor and eliminate from low parity up.

    The put binds at that end, where substitution cannot find it. So a node is fixed at the put if
    what `look_down` found above it says that it would fall below.
    """
    nodes, market, count = grid
    zero = repeat(0.0)
    putting = any_less(0.0, bounds.put_trigger)
    beside, edge_level, edge_slope, edge_response = repeat(-1.0), zero, zero, zero
    if putting:
        # The first node above the trigger may end its stencil on it, as in `beside_edge`.
        under = tridiagonal.last_below(grid, bounds.put_trigger)
        first = under + 1.0
        stock, resetting = gather(nodes, first, STOCK), gather(nodes, first, RESETTING)
        lower, upper = weights(
            load(market, 0, tridiagonal.VARIANCE) * stock * stock,
            gather(nodes, first, DRIFT),
            max(stock - bounds.put_trigger, 1e-9),
            gather(nodes, first + 1.0, STOCK) - stock,
        )
        pivot = 1.0 / fma(span, gather(nodes, first, DISCOUNT) + resetting + lower + upper, 1.0)
        inflow = gather(nodes, first, SOURCE) + lower * bounds.put + resetting * target
        edge_level = fma(span, inflow, gather(nodes, first, VALUE)) * pivot
        edge_slope, edge_response = span * upper * pivot, span * resetting * pivot
        inner = if_less(first, load(market, 0, tridiagonal.TOP), first, -1.0)
        beside = if_less(0.0, under, inner, -1.0)
    # The slope is carried as `top` over `bottom`, so that no node waits for a division.
    top, bottom, level, response = zero, repeat(1.0), zero, zero
    for node in range(count):
        lower, diagonal, upper, known = _equation(nodes, node, span, target)
        earlier, bottom = bottom, fma(diagonal, bottom, (0.0 - lower) * top)
        pivot, top = earlier / bottom, upper * earlier
        slope, level = upper * pivot, fma(lower, level, known) * pivot
        response = fma(lower, response, span * load(nodes, node, RESETTING)) * pivot
        if putting:
            stock, above = load(nodes, node, STOCK), load(nodes, node + 1, LEVEL)
            held = fma(slope, above, level)
            at_edge = at_node(beside, node, 0.0 - fma(edge_slope, above, edge_level))
            better = 0.0 - if_less(bounds.put_trigger, stock, at_edge, 0.0 - bounds.put)
            if any_less(held, better):
                fixed = if_less(bounds.put_trigger, stock, edge_level, bounds.put)
                level = if_less(held, better, fixed, level)
                fixed = if_less(bounds.put_trigger, stock, edge_response, 0.0)
                response = if_less(held, better, fixed, response)
                fixed = if_less(bounds.put_trigger, stock, edge_slope, 0.0)
                slope = if_less(held, better, fixed, slope)
                top, bottom = if_less(held, better, fixed, top), if_less(held, better, 1.0, bottom)
            putting = any_less(stock, bounds.put_trigger)
        if node % _RESCALED == _RESCALED - 1:
            top, bottom = slope, repeat(1.0)
        store(nodes, node, SLOPE, slope)
        store(nodes, node, LEVEL, level)
        store(nodes, node, RESPONSE, response)


@inner
def substitute(grid: Grid, edges: Floats, span: Vector, target: Vector, bounds: Bounds) -> Vector:
    """Solve from the top down, within the bounds. Gives the change in the value at the target."""
    nodes, _, count = grid
    zero = repeat(0.0)
    calling = any_less(bounds.barrier, NEVER)
    forced, forced_cap, soft, soft_cap = zero, repeat(NEVER), zero, repeat(NEVER)
    for line in range(2 if calling else 0):
        edge = if_less(bounds.barrier, NEVER, load(edges, line, STOCK), 0.0)
        if any_less(0.0, edge):
            soft, soft_cap = forced, forced_cap
            forced = tridiagonal.last_below(grid, edge)
            forced_cap = beside_edge(grid, forced, span, edge, load(edges, line, CALLED))
    value, response, found, echo = zero, zero, zero, zero
    for node in range(count - 1, -1, -1):
        stock, slope = load(nodes, node, STOCK), load(nodes, node, SLOPE)
        free = value = fma(slope, value, load(nodes, node, LEVEL))
        if calling:
            cap = if_less(stock, bounds.barrier, NEVER, load(nodes, node, CALLED))
            cap = min(cap, min(at_node(forced, node, forced_cap), at_node(soft, node, soft_cap)))
            value = min(value, cap)
        floor = if_less(bounds.put_trigger, stock, -NEVER, bounds.put)
        value = max(value, max(stock + bounds.conversion, floor))
        response = fma(slope, response, load(nodes, node, RESPONSE))
        response = if_less(min(value, free), max(value, free), 0.0, response)
        store(nodes, node, LATEST, value)
        store(nodes, node, RESPONSE, response)
        weight = load(nodes, node, TARGET)
        found, echo = fma(weight, value, found), fma(weight, response, echo)
    return (found - target) / (1.0 - echo)


@inner
def finish(grid: Grid, change: Vector, overshoot: float) -> None:
    """Add the response to the target's `change`, and go `overshoot` beyond, as in `Stage`."""
    nodes, _, count = grid
    for node in range(count):
        value = fma(load(nodes, node, RESPONSE), change, load(nodes, node, LATEST))
        store(nodes, node, LATEST, value)
        store(nodes, node, VALUE, fma(overshoot, value - load(nodes, node, VALUE), value))
