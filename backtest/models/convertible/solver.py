"""The finite-difference solver: blocks of rows marched back from maturity, on two meshes.

Each step is the two-stage L-stable Runge-Kutta method of Alexander, whose stages share one matrix.
It damps the kinks that events leave, so it needs no special steps after them. The two meshes'
results are extrapolated to zero spacing (Richardson). docs/solver.md explains the design.
"""

import math
from typing import NamedTuple

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.models.convertible import mesh, rows as given, tridiagonal
from backtest.models.convertible.coupled import exercise, substitute_pair
from backtest.models.convertible.events import AFV, ASCOT, TF, Lane, apply_event
from backtest.models.convertible.rows import Rows
from backtest.models.convertible.simd import WIDTH, any_less, inner, load, repeat, store
from backtest.models.convertible.tridiagonal import HAZARD, STOCK, VALUE, Grid, Stage
from backtest.models.jit import kernel

# What a solve gives for each row. PART is the cash-only part under TF.
PRICE, DELTA, GAMMA, PART = range(4)

_MAX_HAZARD = 1e4
_ROUNDING = 1e-12
OVERSHOOT = (1 - mesh.STAGE) / mesh.STAGE - 1


class Workspace(NamedTuple):
    """The tables that every block of a solve reuses, each `table[index, field, lane]`."""

    nodes: Floats
    part: Floats
    steps: Floats
    market: Floats


class Job(NamedTuple):
    """Rows to solve under `mode`, on their meshes refined `level` times."""

    rows: Rows
    meshes: Floats
    level: int
    mode: int


def plan(rows: Rows, fineness: float) -> Floats:
    """Each row's mesh. Bumped solves reuse it, so that a difference holds no change of mesh."""
    meshes = np.empty((len(rows.inputs), mesh.MESH_FIELDS))
    mesh.plan(rows, fineness, meshes)
    return meshes


def solve(rows: Rows, meshes: Floats, mode: int) -> Floats:
    """PRICE, DELTA, GAMMA and PART of each row: of the bond, or under ASCOT of the option."""
    tops, lengths = meshes[:, mesh.TOP], meshes[:, mesh.STEPS]
    # A block runs as long as its largest row, so rows of like size go together.
    order = np.lexsort((lengths, np.floor(6 * np.log(tops)), meshes[:, mesh.CALLED]))
    blocks = np.pad(order, (0, -len(order) % WIDTH), mode="edge").reshape(-1, WIDTH)
    nodes, part = (table(2 * int(tops.max()) + 3, tridiagonal.NODE_FIELDS) for _ in range(2))
    steps = table(2 * int(lengths.max()), mesh.STEP_FIELDS)
    work = Workspace(nodes, part, steps, table(2, tridiagonal.MARKET_FIELDS))
    coarse, fine = results = np.zeros((2, len(order), 4))
    for level, result in enumerate(results, start=1):
        _solve(Job(rows, meshes, level, mode), blocks, work, result)
    return fine + (fine - coarse) / 3


def table(length: int, fields: int) -> Floats:
    """Zeros that start on a cache line, since a vector that straddles two loads twice."""
    size = length * fields * WIDTH
    space = np.zeros(size + 8)
    start = -space.ctypes.data % 64 // 8
    return space[start : start + size].reshape(length, fields, WIDTH)


@kernel(_nrt=False)
def _solve(job: Job, blocks: Ints, work: Workspace, result: Floats) -> None:
    rows, meshes, level, mode = job
    for block in blocks:
        top, longest = 0.0, 0.0
        for row in block:
            top, longest = max(top, meshes[row, mesh.TOP]), max(longest, meshes[row, mesh.STEPS])
        count, length = level * int(top) + 1, level * int(longest)
        for lane, row in enumerate(block):
            idle, pace = length - level * int(meshes[row, mesh.STEPS]), meshes[row, mesh.PACE]
            mesh.schedule(rows, row, pace, level, mode != AFV, work.steps[idle:, :, lane])
            mesh.idle(work.steps[:, :, lane], idle)
        lay_out(job, block, work, count)
        _march(job, block, work, count, length)
        for lane, row in enumerate(block):
            spot = level * int(meshes[row, mesh.BELOW])
            _read(work, lane, spot, work.steps[length - 1], mode, result[row])


@inner
def lay_out(job: Job, block: Ints, work: Workspace, count: int) -> None:
    """Write each lane's constants, and the parity and hazard at its nodes."""
    rows, meshes, level, mode = job
    nodes, part, _, market = work
    shape = market[1:]  # the spare second line
    for lane, row in enumerate(block):
        inputs, grid = rows.inputs[row], meshes[row]
        jumps = 0.0 if mode == TF else 1.0
        market[0, tridiagonal.VARIANCE, lane] = inputs[given.VOLATILITY] ** 2
        market[0, tridiagonal.YIELD, lane] = inputs[given.YIELD]
        market[0, tridiagonal.DROP, lane] = jumps * inputs[given.DROP]
        market[0, tridiagonal.KEPT, lane] = jumps * (1 - inputs[given.DROP])
        market[0, tridiagonal.RECOVERED, lane] = jumps * 100 * inputs[given.RECOVERY]
        market[0, tridiagonal.TOP, lane] = shape[0, mesh.LAST_NODE, lane] = level * grid[mesh.TOP]
        shape[0, mesh.START, lane] = math.exp(-grid[mesh.BELOW] * grid[mesh.PITCH])
        shape[0, mesh.GROWTH, lane] = math.exp(grid[mesh.PITCH] / level)
        shape[0, mesh.SCALE, lane] = grid[mesh.BREADTH]
        shape[0, mesh.SPOT, lane] = max(inputs[given.PARITY], mesh.SMALLEST_PARITY)
        loss = 1 - inputs[given.RECOVERY] if mode == TF else 1.0
        market[0, tridiagonal.SPOT_HAZARD, lane] = loss * inputs[given.HAZARD]
    mesh.place_nodes(nodes, count + 2, STOCK, shape)
    for node in range(count):
        store(nodes, node, HAZARD, load(market, 0, tridiagonal.SPOT_HAZARD))
    for lane, row in enumerate(block):
        spot, power = shape[0, mesh.SPOT, lane], rows.inputs[row, given.POWER]
        nodes[level * int(meshes[row, mesh.BELOW]), STOCK, lane] = spot
        at_spot = market[0, tridiagonal.SPOT_HAZARD, lane]
        for node in range(count if power else 0):
            hazard = at_spot * (nodes[node, STOCK, lane] / spot) ** -power
            nodes[node, HAZARD, lane] = min(hazard, _MAX_HAZARD)
    for node in range(count + 2 if mode != AFV else 0):
        store(part, node, STOCK, load(nodes, node, STOCK))
        store(part, node, HAZARD, load(nodes, node, HAZARD))
        if mode == TF:
            store(nodes, node, HAZARD, 0.0)


@inner
def _march(job: Job, block: Ints, work: Workspace, count: int, length: int) -> None:
    """Take every lane from maturity to its valuation date."""
    rows, mode = job.rows, job.mode
    nodes, part, steps, market = work
    grid, other = Grid(nodes, market, count), Grid(part, market, count)
    zero = repeat(0.0)
    built_rate, built_open = repeat(math.inf), repeat(math.inf)
    for step in range(length):
        span, coupon = load(steps, step, mesh.SPAN), load(steps, step, mesh.COUPON)
        rate, is_open = load(steps, step, mesh.RATE), load(steps, step, mesh.OPEN)
        if any_less(rate, built_rate) or any_less(built_rate, rate):
            tridiagonal.build_operator(grid, rate)
            if mode != AFV:
                tridiagonal.build_operator(other, rate)
        if any_less(is_open, built_open) or any_less(built_open, is_open):
            tridiagonal.build_source(grid, is_open, zero)
        built_rate, built_open = rate, is_open
        for lane in range(WIDTH if any_less(-1.0, load(steps, step, mesh.EVENT)) else 0):
            line, top = int(steps[step, mesh.EVENT, lane]), int(market[0, tridiagonal.TOP, lane])
            if line >= 0:
                maturity = line == rows.inputs[block[lane], given.LAST]
                apply_event(Lane(nodes, part, lane, top), rows.periods, line, maturity, mode)
        trigger = load(steps, step, mesh.TRIGGER)
        if any_less(0.0, coupon):
            tridiagonal.pay(grid, coupon, load(steps, step, mesh.CAP), trigger)
        for stage in range(2):
            strike = load(steps, step, mesh.STRIKE + stage)
            terms = Stage(span, strike, trigger, is_open, 0.0 if stage else OVERSHOOT)
            if stage:
                tridiagonal.eliminate(grid, span)
            else:
                tridiagonal.factor(grid, span)
            if mode == AFV:
                tridiagonal.substitute(grid, terms)
                continue
            recall = load(steps, step, mesh.RECALL + stage)
            if mode == ASCOT:
                tridiagonal.build_source(other, is_open, recall)
            if stage:
                tridiagonal.eliminate(other, span)
            else:
                if mode == ASCOT:
                    exercise(grid, other, load(steps, step, mesh.OWED))
                tridiagonal.factor(other, span)
            substitute_pair(grid, other, terms, recall, mode == TF)


@inner
def _around(values: Floats, node: int) -> tuple[float, float, float]:
    return values[node - 1], values[node], values[node + 1]


@inner
def _read(work: Workspace, lane: int, spot: int, today: Floats, mode: int, result: Floats) -> None:
    """The value and its derivatives at the spot, from the parabola through three points."""
    nodes, part = work.nodes, work.part
    low, stock, high = _around(nodes[:, STOCK, lane], spot)
    below, value, above = _around(nodes[:, VALUE, lane], spot)
    second = _around(part[:, VALUE, lane], spot)
    if mode == TF:
        below, value, above = below + second[0], value + second[1], above + second[2]
        result[PART] = second[1]
    strike, trigger = today[mesh.STRIKE + 1, lane], today[mesh.TRIGGER, lane]
    # Where a call or conversion merely touches the value, the parabola stands, for a smooth delta.
    called = stock >= trigger and value >= max(stock, strike) * (1 - _ROUNDING)
    ended = called and (stock >= strike or low < trigger or below >= strike * (1 - _ROUNDING))
    slope = 1.0 if stock >= strike else 0.0
    # The value has a kink where a call starts to bind, so the parabola stops there.
    edge = trigger if stock < trigger else strike
    cut = stock < edge < high and above >= max(high, strike) * (1 - _ROUNDING)
    if cut:
        high, above = edge, max(edge, strike)
    if mode == ASCOT:
        recall = today[mesh.RECALL + 1, lane]
        slope = slope if value > recall else 0.0
        below, value, above = second[0], second[1], max(above - recall, 0.0) if cut else second[2]
    result[PRICE] = value
    if ended:
        result[DELTA], result[GAMMA] = slope, 0.0
        return
    left, right = (value - below) / (stock - low), (above - value) / (high - stock)
    result[GAMMA] = 2 * (right - left) / (high - low)
    result[DELTA] = left + 0.5 * result[GAMMA] * (stock - low)
