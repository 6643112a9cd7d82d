"""One implicit stage of the pricing equation, for a block of valuations side by side.

    V_t + ½σ²S² V_SS + (r − q + hη) S V_S − (r + h) V + h · max(S (1 − η), R · face) = 0

Differences are taken in S, so they are exact for a bond that is all cash or all stock. Elimination
runs up from low S and substitution comes back down, applying conversion and call as it goes
(Brennan and Schwartz), since both bind at high S.
"""

from typing import NamedTuple

from backtest.arrays import Floats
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

# A node: its parity, the VALUE there, the operator's weights on its LOWER and UPPER neighbours, the
# DISCOUNT rate and the SOURCE from default. Elimination leaves V[i] = LEVEL + SLOPE · V[i + 1].
STOCK, VALUE, LOWER, UPPER, DISCOUNT, SOURCE, PIVOT, SLOPE, LEVEL, HAZARD, DRIFT = range(11)
NODE_FIELDS = 11

# A lane's constants. KEPT is the share of the stock's price that survives default.
VARIANCE, YIELD, DROP, KEPT, RECOVERED, TOP, SPOT_HAZARD = range(7)
MARKET_FIELDS = 7


class Grid(NamedTuple):
    """The first `size` lines of `nodes` are in use. `market` holds each lane's constants."""

    nodes: Floats
    market: Floats
    size: int


class Stage(NamedTuple):
    """The terms in force in one implicit stage of `span` years. `strike` is the dirty call price.

    Each value is stored `overshoot` times its change beyond the solution, for the next stage.
    """

    span: Vector
    strike: Vector
    trigger: Vector
    is_open: Vector
    overshoot: float


@inlined
def weights(diffusion: Vector, drift: Vector, down: Vector, up: Vector) -> tuple[Vector, Vector]:
    """Central differences, with just enough added diffusion to keep both weights positive."""
    diffusion = max(diffusion, max(drift * up, 0.0 - drift * down))
    scale = 1.0 / (down * up * (down + up))
    return (diffusion - drift * up) * up * scale, (diffusion + drift * down) * down * scale


@inner
def build_operator(grid: Grid, rate: Vector) -> None:
    """Write the weights and discount rates. V is taken as linear in S at both ends."""
    nodes, market, count = grid
    variance, drop, top = load(market, 0, VARIANCE), load(market, 0, DROP), load(market, 0, TOP)
    carry = rate - load(market, 0, YIELD)
    for node in range(count):
        stock, hazard = load(nodes, node, STOCK), load(nodes, node, HAZARD)
        drift = fma(hazard, drop, carry) * stock
        up = load(nodes, node + 1, STOCK) - stock
        if node == 0:
            lower, upper = repeat(0.0), max(drift, 0.0) / up
        else:
            down = stock - load(nodes, node - 1, STOCK)
            lower, upper = weights(variance * stock * stock, drift, down, up)
            if any_less(top, node + 0.5):
                edge = if_less(top, node - 0.5, 0.0, 0.0 - drift / down)
                lower = if_less(top, node + 0.5, edge, lower)
                upper = if_less(top, node + 0.5, 0.0, upper)
        store(nodes, node, LOWER, lower)
        store(nodes, node, UPPER, upper)
        store(nodes, node, DRIFT, drift)
        store(nodes, node, DISCOUNT, rate + hazard)


@inner
def build_source(grid: Grid, is_open: Vector, strike: Vector) -> None:
    """Write the hazard times what default pays above `strike`, with its kink corrected."""
    nodes, market, count = grid
    kept = load(market, 0, KEPT) * is_open
    cash = max(load(market, 0, RECOVERED), strike)
    gap = kept * load(nodes, 0, STOCK) - cash
    carried = repeat(0.0)
    for node in range(count):
        ahead = kept * load(nodes, node + 1, STOCK) - cash
        paid, carried = max(gap, 0.0) + (cash - strike) + carried, repeat(0.0)
        crossing = if_less(0.0, gap, 0.0, ahead)
        if any_less(0.0, crossing):
            # See `events.kink_weights`.
            place = if_less(0.0, crossing, gap / (gap - ahead), 0.0)
            left = load(nodes, node + 1, STOCK) - load(nodes, max(node - 1, 0), STOCK)
            right = load(nodes, node + 2, STOCK) - load(nodes, node, STOCK)
            size = if_less(0.0, crossing, 0.25 * kept * fma(place, right - left, left), 0.0)
            size = size * (place * (place - 1.0) + 1 / 6)
            paid, carried = paid + size * (1.0 - place), size * place
        store(nodes, node, SOURCE, load(nodes, node, HAZARD) * paid)
        gap = ahead


@inner
def pay(grid: Grid, coupon: Vector, strike: Vector, trigger: Vector) -> None:
    """Step back across a coupon, which the issuer can avoid by a call just before it."""
    nodes, _, count = grid
    trigger = if_less(0.0, coupon, trigger, NEVER)
    for node in range(count):
        stock = load(nodes, node, STOCK)
        cap = if_less(stock, trigger, NEVER, max(stock, strike))
        store(nodes, node, VALUE, min(load(nodes, node, VALUE) + coupon, cap))


@inner
def factor(grid: Grid, span: Vector) -> None:
    """Factor the stage's matrix while eliminating."""
    nodes, _, count = grid
    slope, level = repeat(0.0), repeat(0.0)
    for node in range(count):
        lower, upper = span * load(nodes, node, LOWER), span * load(nodes, node, UPPER)
        diagonal = fma(span, load(nodes, node, DISCOUNT), 1.0) + lower + upper
        pivot = 1.0 / fma(0.0 - lower, slope, diagonal)
        value = load(nodes, node, VALUE)
        slope = upper * pivot
        level = fma(lower, level, fma(span, load(nodes, node, SOURCE), value)) * pivot
        store(nodes, node, PIVOT, pivot)
        store(nodes, node, SLOPE, slope)
        store(nodes, node, LEVEL, level)


@inner
def eliminate(grid: Grid, span: Vector) -> None:
    """Eliminate new values with the factors at hand."""
    nodes, _, count = grid
    level = repeat(0.0)
    for node in range(count):
        pivot = load(nodes, node, PIVOT)
        known = fma(span, load(nodes, node, SOURCE), load(nodes, node, VALUE))
        level = fma(span * load(nodes, node, LOWER) * pivot, level, known * pivot)
        store(nodes, node, LEVEL, level)


@inner
def last_below(grid: Grid, edge: Vector) -> Vector:
    """The last node below `edge`, or 0 where that is not an inner node."""
    nodes, market, count = grid
    found = repeat(-1.0)
    for node in range(count):
        found = if_less(load(nodes, node, STOCK), edge, float(node), found)
    return if_less(found, load(market, 0, TOP), max(found, 0.0), 0.0)


@inner
def beside_edge(grid: Grid, node: Vector, span: Vector, edge: Vector, worth: Vector) -> Vector:
    """The value at `node` if the bond is called for `worth` exactly at `edge`, just above it.

    A barrier between nodes would otherwise act at the next node, an error of first order. The
    stencil is shortened to end on it (Shortley and Weller).
    """
    nodes, market, _ = grid
    before = max(node - 1.0, 0.0)
    stock = gather(nodes, node, STOCK)
    lower, upper = weights(
        load(market, 0, VARIANCE) * stock * stock,
        gather(nodes, node, DRIFT),
        stock - gather(nodes, before, STOCK),
        edge - stock,
    )
    inflow = gather(nodes, node, SOURCE) + lower * gather(nodes, before, LEVEL) + upper * worth
    outflow = gather(nodes, node, DISCOUNT) + lower * (1.0 - gather(nodes, before, SLOPE)) + upper
    value = fma(span, inflow, gather(nodes, node, VALUE)) / fma(span, outflow, 1.0)
    return if_less(0.0, node, value, NEVER)


@inner
def substitute(grid: Grid, stage: Stage) -> None:
    """Finish a stage, from the top down, keeping the value between conversion and the call."""
    nodes, _, count = grid
    span, strike, trigger, is_open, overshoot = stage
    shut = (is_open - 1.0) * NEVER
    value = repeat(0.0)
    if not any_less(strike, NEVER):
        for node in range(count - 1, -1, -1):
            value = fma(load(nodes, node, SLOPE), value, load(nodes, node, LEVEL))
            value = max(value, load(nodes, node, STOCK) + shut)
            store(nodes, node, VALUE, fma(overshoot, value - load(nodes, node, VALUE), value))
        return
    edge = max(strike, trigger)
    forced = last_below(grid, edge)
    forced_cap = beside_edge(grid, forced, span, edge, edge)
    # A trigger under the strike is a second edge, at which the call is for cash.
    soft, soft_cap = repeat(0.0), repeat(NEVER)
    if any_less(if_less(0.0, trigger, trigger, NEVER), strike):
        soft = last_below(grid, if_less(trigger, strike, trigger, 0.0))
        soft_cap = beside_edge(grid, soft, span, trigger, strike)
    for node in range(count - 1, -1, -1):
        stock = load(nodes, node, STOCK)
        cap = if_less(stock, trigger, NEVER, max(stock, strike))
        cap = min(cap, at_node(forced, node, forced_cap))
        cap = min(cap, at_node(soft, node, soft_cap))
        value = fma(load(nodes, node, SLOPE), value, load(nodes, node, LEVEL))
        value = max(min(value, cap), stock + shut)
        store(nodes, node, VALUE, fma(overshoot, value - load(nodes, node, VALUE), value))


@inlined
def at_node(wanted: Vector, node: int, value: Vector) -> Vector:
    """`value` in the lanes whose `wanted` node this is, and NEVER in the rest."""
    return if_less(wanted, node - 0.5, NEVER, if_less(wanted, node + 0.5, value, NEVER))
