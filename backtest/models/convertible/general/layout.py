"""A block of rows, and the constants that its clauses give each lane."""

import math
from typing import NamedTuple

from backtest.arrays import Ints
from backtest.models.convertible import mesh, rows as given, terms, tridiagonal
from backtest.models.convertible.general import stage
from backtest.models.convertible.general.events import stencil
from backtest.models.convertible.general.planning import Plan
from backtest.models.convertible.rows import Rows
from backtest.models.convertible.simd import (
    pasted,
    store,
)
from backtest.models.convertible.solver import Workspace
from backtest.models.convertible.tridiagonal import HAZARD, STOCK, VALUE

# A lane also has these constants. A call's intensity is 0 if the issuer is RATIONAL. Its called
# value is ELABORATE with a notice period, whose DEVIATION this is, or a make-whole table. An
# exchangeable's defaults pay the larger of two lines in parity, a year. SPOT is the spot's node,
# and PRIOR the value there before the last stage. A MANDATORY can always convert at default.
RATIONAL, CALL_INTENSITY, RESET_INTENSITY, ELABORATE, DEVIATION, SPOT, PRIOR = range(7, 14)
LOW_LEVEL, LOW_SLOPE, HIGH_LEVEL, HIGH_SLOPE, MANDATORY = range(14, 19)
MARKET_FIELDS = 19


class Block(NamedTuple):
    """The `members` of `rows` in each lane, on their meshes refined `level` times."""

    rows: Rows
    plan: Plan
    members: Ints
    level: int


@pasted
def lay_out_clauses(block: Block, work: Workspace, count: int) -> None:
    """Add to what the plain solver has laid out."""
    rows, plan, members, level = block
    nodes, constants = work.nodes, work.market[0]
    for node in range(count + 1):
        for field in (VALUE, stage.LATEST, stage.TARGET):
            store(nodes, node, field, 0.0)
    for lane, row in enumerate(members):
        inputs, own = rows.inputs[row], constants[:, lane]
        contract = rows.terms[int(inputs[given.OWNER])]
        own[RATIONAL] = math.isinf(inputs[given.CALL_INTENSITY])
        own[CALL_INTENSITY] = 0.0 if own[RATIONAL] else inputs[given.CALL_INTENSITY]
        own[RESET_INTENSITY] = (
            inputs[given.RESET_INTENSITY] if contract[terms.RESET_TRIGGER] else 0.0
        )
        own[DEVIATION] = inputs[given.VOLATILITY] * math.sqrt(contract[terms.NOTICE])
        own[ELABORATE] = contract[terms.NOTICE] + contract[terms.MAKE_WHOLE]
        own[SPOT] = level * plan.meshes[row, mesh.BELOW]
        own[MANDATORY] = contract[terms.MANDATORY] > 0
        start = int(contract[terms.MAKE_WHOLE])
        if start:
            # The issuer tends to call exactly at the table's prices, so nodes are moved onto them.
            stock, spot = nodes[:, STOCK, lane], int(own[SPOT])
            first = start + 2 + int(rows.make_whole[start])
            for price in rows.make_whole[first : first + int(rows.make_whole[start + 1])]:
                node = 1
                while node < own[tridiagonal.TOP] and stock[node] + stock[node + 1] < 2 * price:
                    node += 1
                if node == spot and abs(price / stock[spot] - 1) > 1e-3:
                    node += 1 if price > stock[spot] else -1
                if 1 < node < own[tridiagonal.TOP] and node != spot:
                    stock[node] = price
        if own[RESET_INTENSITY]:
            node, weights = stencil(nodes[:, STOCK, lane], int(own[tridiagonal.TOP]), 100.0)
            for j in range(4):
                nodes[node + j, stage.TARGET, lane] = weights[j]
        # On a higher rung the same parity is a lower stock price.
        rung = lane % plan.ratios[row]
        if rung and inputs[given.POWER]:
            rise = plan.spacing[row] ** (rung * inputs[given.POWER])
            for node in range(count):
                nodes[node, HAZARD, lane] = min(nodes[node, HAZARD, lane] * rise, 1e4)
        own[LOW_LEVEL], own[LOW_SLOPE], own[HIGH_LEVEL], own[HIGH_SLOPE] = 0.0, 0.0, 0.0, 0.0
        if contract[terms.EXCHANGEABLE]:
            issuer, other = inputs[given.HAZARD], inputs[given.SHARE_HAZARD]
            drop, recovery = inputs[given.DROP], inputs[given.RECOVERY]
            pledged = issuer * contract[terms.SECURED] * (1 - drop)
            own[LOW_LEVEL], own[HIGH_LEVEL] = 100 * (other + issuer * recovery), 100 * other
            own[LOW_SLOPE], own[HIGH_SLOPE] = pledged * (1 - recovery), pledged
            own[tridiagonal.KEPT], own[tridiagonal.RECOVERED] = 0.0, 0.0
            own[tridiagonal.DROP] = drop * other / (issuer + other) if other else 0.0
            for node in range(count):
                nodes[node, HAZARD, lane] = issuer + other
