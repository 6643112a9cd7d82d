"""Blocks of rows with any clauses, marched back from maturity on two meshes."""

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.models.convertible import mesh
from backtest.models.convertible.events import AFV
from backtest.models.convertible.general import schedule as when, stage
from backtest.models.convertible.general.layout import (
    DEVIATION,
    MARKET_FIELDS,
    PRIOR,
    RATIONAL,
    SPOT,
    Block,
    lay_out_clauses,
)
from backtest.models.convertible.general.march import march
from backtest.models.convertible.general.planning import Plan
from backtest.models.convertible.general.stage import CALLED, FORCED, SOFT
from backtest.models.convertible.periods import NEVER
from backtest.models.convertible.rows import Rows
from backtest.models.convertible.simd import (
    WIDTH,
    pasted,
)
from backtest.models.convertible.solver import Job, Workspace, lay_out, table
from backtest.models.convertible.tridiagonal import STOCK, VALUE
from backtest.models.jit import kernel

_ROUNDING = 1e-12


def solve(rows: Rows, plan: Plan) -> Floats:
    """The price, delta, gamma and theta of each row, and what the fine mesh adds to its price."""
    tops, lengths = plan.meshes[:, mesh.TOP], plan.meshes[:, mesh.STEPS]
    # A block runs as long as its largest row, so rows of like size go together.
    order = np.lexsort(plan.meshes[:, [mesh.TOP, mesh.STEPS, mesh.CALLED]].T.astype(np.int16))
    kinds = (plan.ratios + (WIDTH + 1) * plan.passes)[order]
    groups = [np.repeat(own := order[kinds == n], plan.ratios[own]) for n in np.unique(kinds)]
    padded = [np.pad(group, (0, -len(group) % WIDTH), mode="edge") for group in groups]
    blocks = np.concatenate(padded).reshape(-1, WIDTH)
    # The second grid of the plain solver's workspace serves as the table of edges.
    work = Workspace(
        table(2 * int(tops.max()) + 4, stage.NODE_FIELDS),
        table(4, stage.NODE_FIELDS),
        table(2 * int(lengths.max()), when.STEP_FIELDS),
        table(2, MARKET_FIELDS),
    )
    coarse, fine = results = np.zeros((2, len(order), 4))
    _solve(Block(rows, plan, blocks[0], 1), blocks, work, results)
    return np.column_stack([fine + (fine - coarse) / 3, fine[:, 0] - coarse[:, 0]])


@kernel(_nrt=False)
def _solve(first: Block, blocks: Ints, work: Workspace, results: Floats) -> None:
    rows, plan, _, _ = first
    for index in range(len(blocks)):
        members, top, longest = blocks[index], 0, 0
        for row in members:
            top = max(top, int(plan.meshes[row, mesh.TOP]))
            longest = max(longest, int(plan.meshes[row, mesh.STEPS]))
        for lane, row in enumerate(members):
            idle = longest - int(plan.meshes[row, mesh.STEPS])
            when.schedule(rows, plan, row, work.steps[idle:, :, lane])
            mesh.idle(work.steps[:, :, lane], idle)
        for level in range(1, 3):
            if level == 2:
                when.halve(work.steps, longest)
            block = Block(rows, plan, members, level)
            count, length = level * top + 1, level * longest
            lay_out(Job(rows, plan.meshes, level, AFV), members, work, count)
            lay_out_clauses(block, work, count)
            march(block, work, count, length)
            for lane in range(0, WIDTH, plan.ratios[members[0]]):
                today = work.steps[length - 1, :, lane]
                _read(work, lane, today, results[level - 1, members[lane]])


@pasted
def _read(work: Workspace, lane: int, today: Floats, result: Floats) -> None:
    """The value and its derivatives at the spot, from the parabola through three points."""
    nodes, edges, own = work.nodes[:, :, lane], work.part[:, :, lane], work.market[0, :, lane]
    spot = int(own[SPOT])
    low, stock, high = nodes[spot - 1, STOCK], nodes[spot, STOCK], nodes[spot + 1, STOCK]
    below, value, above = nodes[spot - 1, VALUE], nodes[spot, VALUE], nodes[spot + 1, VALUE]
    result[0], result[3] = value, (own[PRIOR] - value) / today[mesh.SPAN]
    barrier = today[mesh.TRIGGER] if own[RATIONAL] else NEVER
    put_trigger, put = today[when.PUT_TRIGGER], today[when.PUT + 1] * (1 + _ROUNDING)
    if stock >= barrier and value >= nodes[spot, CALLED] * (1 - _ROUNDING):
        low, below = edges[stage.UNDER_SPOT, STOCK], edges[stage.UNDER_SPOT, CALLED]
        high, above = edges[stage.OVER_SPOT, STOCK], edges[stage.OVER_SPOT, CALLED]
        result[1] = (above - below) / (high - low)
        bend = (above - 2 * value + below) / (stock - low) ** 2
        result[2] = bend if own[DEVIATION] and abs(bend) * own[DEVIATION] < 0.1 else 0.0
        return
    if stock <= put_trigger and value <= put:
        result[1], result[2] = 0.0, 0.0
        return
    # The value has a kink where a call or put starts to bind, so the parabola stops there.
    if high >= barrier and above >= nodes[spot + 1, CALLED] * (1 - _ROUNDING):
        edge = SOFT if stock < edges[SOFT, STOCK] else FORCED
        if stock < edges[edge, STOCK] < high and (stock < barrier or not own[DEVIATION]):
            high, above = edges[edge, STOCK], edges[edge, CALLED]
    if low < put_trigger < stock and below <= put:
        low, below = put_trigger, today[when.PUT + 1]
    left, right = (value - below) / (stock - low), (above - value) / (high - stock)
    result[2] = 2 * (right - left) / (high - low)
    result[1] = left + 0.5 * result[2] * (stock - low)
