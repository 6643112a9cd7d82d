"""The end of a stage when two coupled equations are solved together.

Tsiveriotis and Fernandes split the bond into an equity part and a cash part, and the constraints
act on their sum. An ASCOT is an option whose exercise value is the bond on the first grid.
"""

from backtest.models.convertible.periods import NEVER
from backtest.models.convertible.simd import (
    Vector,
    fma,
    if_less,
    inlined,
    inner,
    load,
    repeat,
    store,
)
from backtest.models.convertible.tridiagonal import (
    LEVEL,
    SLOPE,
    STOCK,
    VALUE,
    Grid,
    Stage,
    at_node,
    beside_edge,
    last_below,
)


@inner
def substitute_pair(grid: Grid, other: Grid, stage: Stage, recall: Vector, split: bool) -> None:
    """As `substitute`. With `split` the grids add up to the bond; else `other` is an ASCOT.

    Whatever a call pays counts as equity: an issuer that calls has the money.
    """
    nodes, part, count = grid.nodes, other.nodes, grid.size
    span, strike, trigger, is_open, overshoot = stage
    shut, zero = (is_open - 1.0) * NEVER, repeat(0.0)
    added = 1.0 if split else 0.0
    edge = max(strike, trigger)
    forced = last_below(grid, edge)
    forced_part = beside_edge(other, forced, span, edge, _ended(edge, recall, split))
    forced_cap = beside_edge(grid, forced, span, edge, edge) + added * forced_part
    soft = last_below(grid, if_less(trigger, strike, trigger, 0.0))
    soft_part = beside_edge(other, soft, span, trigger, _ended(strike, recall, split))
    soft_cap = beside_edge(grid, soft, span, trigger, strike) + added * soft_part
    first, second = zero, zero
    for node in range(count - 1, -1, -1):
        stock = load(nodes, node, STOCK)
        first = fma(load(nodes, node, SLOPE), first, load(nodes, node, LEVEL))
        second = fma(load(part, node, SLOPE), second, load(part, node, LEVEL))
        bond = fma(added, second, first)
        called = if_less(stock, trigger, NEVER, max(stock, strike))
        # Conversion is forced at the edge even where the bond shows no kink there.
        second = if_less(at_node(forced, node, forced_cap - shut), NEVER / 2, forced_part, second)
        for cap, capped in (
            (at_node(forced, node, forced_cap), forced_part),
            (at_node(soft, node, soft_cap), soft_part),
            (called, _ended(called, recall, split)),
        ):
            second, bond = if_less(cap, bond, capped, second), min(cap, bond)
        # Where both bounds meet, the bond has ended whichever of them bound.
        second = if_less(stock + shut, called, second, _ended(called, recall, split))
        if split:
            second = if_less(bond, stock + shut, 0.0, second)
        bond = max(bond, stock + shut)
        if not split:
            second = max(second, bond - recall)
        first = fma(0.0 - added, second, bond)
        ahead = fma(overshoot, second - load(part, node, VALUE), second)
        # The cash part drops to zero at a stroke. Carrying that on would make it negative.
        owing = added * if_less(0.0, second, 0.0, ahead)
        store(nodes, node, VALUE, fma(overshoot, first - load(nodes, node, VALUE), first) + owing)
        store(part, node, VALUE, ahead - owing)


@inlined
def _ended(bond: Vector, recall: Vector, split: bool) -> Vector:
    """The second value where a call has ended the bond."""
    return repeat(0.0) if split else max(bond - recall, 0.0)


@inner
def exercise(grid: Grid, option: Grid, owed: Vector) -> None:
    """Let an ASCOT be exercised for `owed` just before a date's events."""
    nodes, part = grid.nodes, option.nodes
    for node in range(grid.size):
        store(part, node, VALUE, max(load(part, node, VALUE), load(nodes, node, VALUE) - owed))
