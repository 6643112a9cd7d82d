"""Each row's nodes, time steps and conversion ratios. All follow from the row alone."""

from typing import NamedTuple

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.convertible import mesh, periods as term, rows as given, solver, terms
from backtest.models.convertible.general import windows as test
from backtest.models.convertible.rows import Rows

_WIDEST_RATIO = 5.0
"""Values are taken not to depend on the conversion ratio beyond this multiple of today's."""


class Plan(NamedTuple):
    """`meshes` are as in `mesh`, and `windows` as in `windows`.

    A row's life is cut into pieces in which nothing changes. Piece i ends at `cuts[row, i]` years
    from the valuation date and takes `steps[row, i]` coarse steps. A row is solved at `ratios[row]`
    conversion ratios, each `spacing[row]` times the one before.
    """

    meshes: Floats
    windows: Floats
    cuts: Floats
    steps: Ints
    ratios: Ints
    spacing: Floats


class _Life(NamedTuple):
    """Each row's remaining `lines` of `Rows.periods`, padded with its last where not `real`."""

    lines: Ints
    real: Flags
    ends: Floats


def plan(rows: Rows, fineness: float) -> Plan:
    """Bumped solves reuse the plan, so that a difference holds no change of mesh."""
    first, last = rows.inputs.T[[given.FIRST, given.LAST], :, None].astype(np.int64)
    counted = first + np.arange((last - first).max() + 1)
    lines = np.minimum(counted, last)
    ends = rows.periods[lines, term.END] - rows.inputs[:, given.NOW, None]
    life = _Life(lines, counted <= last, ends)
    windows = test.windows(rows)
    growth, ratios = _ratios(rows, life, fineness)
    meshes = _nodes(rows, life, windows, growth, fineness)
    cuts, steps = _pieces(rows, life, windows, meshes[:, mesh.PACE])
    meshes[:, mesh.STEPS] = steps.sum(axis=1)
    spacing = np.minimum(growth, _WIDEST_RATIO) ** (1 / np.maximum(ratios - 1, 1))
    return Plan(meshes, windows, cuts, steps, ratios, spacing)


def _ratios(rows: Rows, life: _Life, fineness: float) -> tuple[Floats, Ints]:
    """How far the conversion ratio can rise, and at how many ratios each row must be solved.

    One will do unless something is tied to the price of a share, and not to parity.
    """
    inputs, by_ratio = rows.inputs.T, rows.term(terms.BY_RATIO) > 0
    growth, ratios = np.ones(len(by_ratio)), np.ones(len(by_ratio), np.int64)
    changing = by_ratio | (rows.term(terms.RESETS) > 0)
    if not changing.any():
        return growth, ratios

    def remaining(column: int) -> Floats:
        return rows.periods[life.lines, column] * life.real

    def total(values: Floats) -> Floats:
        return np.cumsum(values, axis=1)[:, -1]  # in order, whatever the padding

    resets, floors = remaining(term.RESET) > 0, remaining(term.FLOOR)
    lowest = np.where(resets, floors, 1.0).min(axis=1) * inputs[given.RATIO]
    stepped = np.cumprod(np.where(resets, remaining(term.STEP_FLOOR), 1.0), axis=1)[:, -1]
    growth = 1 / np.clip(np.maximum(lowest, stepped), 1e-6, 1.0)
    paid = np.maximum(inputs[given.YIELD], 0.0) * total(remaining(term.PROTECTED))
    cash = total(remaining(term.EXCESS)) * inputs[given.RATIO] * inputs[given.FX]
    # A cash dividend raises the ratio most where the stock has fallen.
    paid += 3 * cash / np.maximum(inputs[given.PARITY], mesh.SMALLEST_PARITY)
    growth *= np.exp(np.minimum(paid * by_ratio, 10.0))
    adjusted = by_ratio & (paid > 0)
    tied = (inputs[given.POWER] > 0) | remaining(term.DIVIDEND).any(axis=1)
    tied |= (rows.term(terms.THRESHOLD) > 0) & (rows.term(terms.RELATIVE) == 0)
    tied |= floors.any(axis=1) & (resets.sum(axis=1) + adjusted > 1)
    many = np.where(growth > (1.5 if fineness < 2 else 1.15), 8, 4)
    return growth, np.where(tied & (growth > 1), many, 1)


def _nodes(rows: Rows, life: _Life, windows: Floats, growth: Floats, fineness: float) -> Floats:
    """The plain solver's mesh for a bond with no call, stretched and refined for the clauses."""
    inputs = rows.inputs.T
    uncalled = rows.periods.copy()
    uncalled[:, term.CALL] = term.NEVER
    exchangeable = rows.term(terms.EXCHANGEABLE) > 0
    hazard = np.where(exchangeable, inputs[given.SHARE_HAZARD], inputs[given.HAZARD])
    # A search for the volatility visits very low ones, where the plain mesh is needlessly large.
    least = np.where(np.isinf(inputs[given.CALL_INTENSITY]), 0.0, 0.12 / fineness)
    plain = rows._replace(periods=uncalled).changed(given.HAZARD, hazard)
    plain.inputs[:, given.VOLATILITY] = np.maximum(inputs[given.VOLATILITY], least)
    meshes = solver.plan(plain, fineness)
    width, pitch, below, top, _, pace, _ = meshes.T.copy()
    down, up = (width * np.sinh((count - 0.5) * pitch) for count in (below, top - below))

    # A reset carries parity up towards 100, so the mesh must serve there too.
    resetting = (rows.term(terms.RESET_TRIGGER) > 0) & (inputs[given.RESET_INTENSITY] > 0)
    parity = np.maximum(inputs[given.PARITY], mesh.SMALLEST_PARITY)
    climb = np.log(np.clip(100 / parity, 1.0, np.where(resetting, np.inf, growth)))
    up = up + climb
    pitch /= 1 + 0.8 * np.minimum(climb, 3.0)
    pitch /= np.where(rows.term(terms.RESETS) > 0, 1.2, 1.0)
    # Resets leave kinks, and a make-whole call binds in bands, which converge more slowly. A call
    # with no trigger binds at a single point between nodes.
    hard = (rows.periods[life.lines, term.TRIGGER] < 100).any(axis=1)
    pitch /= np.where(rows.term(terms.MAKE_WHOLE) > 0, np.where(hard, 3.0, 1.3), 1.0)
    pace *= np.where((rows.term(terms.MAKE_WHOLE) > 0) & hard, 6.0, 1.0)
    pace *= np.where(rows.term(terms.RESETS) + rows.term(terms.MAKE_WHOLE) > 0, 2.5, 1.0)

    rational = np.isinf(inputs[given.CALL_INTENSITY])
    volatility = inputs[given.VOLATILITY]
    for clause, sharp in ((test.CALL, rational), (test.PUT, np.ones_like(rational))):
        opens, until = windows[:, clause, test.OPENS], windows[:, clause, test.UNTIL]
        spread = 3 * volatility * np.sqrt(np.where(opens > 0, opens, until))
        width = np.where(sharp & (until > 0), np.clip(spread, 0.002, width), width)

    callable_ = rows.periods[life.lines, term.CALL] < term.NEVER
    shut = (callable_ & (rows.periods[life.lines, term.OPEN] == 0)).any(axis=1)
    barrier, slow = rational & callable_.any(axis=1), ~rational & callable_.any(axis=1)
    # An intensity bends the value within volatility / √(2 · intensity) of its trigger.
    calling = np.where(slow, inputs[given.CALL_INTENSITY], 0.0)
    intensity = calling + 4 * resetting * inputs[given.RESET_INTENSITY]
    pitch /= np.maximum((intensity / 6) ** 0.4, np.where(slow, 0.8, 1.0))
    # A slow issuer leaves no barrier and no kink, so long steps will do.
    pace *= np.where(slow, 0.6, np.where(shut, 4.0, 1.0))
    up = np.minimum(up, _ceiling(rows, life, windows, 3 + 0.3 * fineness) + climb * ~resetting)
    # Resets flatten the value at low parity.
    down *= np.maximum(1 - 2 * resetting * inputs[given.RESET_INTENSITY] / fineness, 0.6)
    below, above = (np.maximum(np.ceil(np.arcsinh(far / width) / pitch), 2) for far in (down, up))
    putting = rows.term(terms.PUT_TRIGGER) > 0
    meshes[:, mesh.BREADTH], meshes[:, mesh.PITCH], meshes[:, mesh.PACE] = width, pitch, pace
    meshes[:, mesh.BELOW], meshes[:, mesh.TOP] = below, below + above
    meshes[:, mesh.CALLED] = barrier + 2 * putting
    return meshes


def _ceiling(rows: Rows, life: _Life, windows: Floats, deviations: float) -> Floats:
    """The log of parity over the spot from which a call that lasts to maturity makes V linear."""
    inputs, periods = rows.inputs.T, rows.periods
    callable_ = periods[life.lines, term.CALL] < term.NEVER
    wait = np.where(callable_, 0.0, life.ends).max(axis=1)
    edges = np.maximum(periods[:, term.CALL] + periods[:, term.ACCRUED], periods[:, term.TRIGGER])
    edge = np.where(callable_, edges[life.lines], 100.0).max(axis=1)
    call = windows[:, test.CALL]
    slowly = 0.5 / np.maximum(inputs[given.CALL_INTENSITY], 1e-9)
    years = wait + rows.term(terms.NOTICE) + call[:, test.UNTIL] + slowly + 0.01
    beyond = inputs[given.VOLATILITY] * (
        deviations * np.sqrt(years) + np.maximum(call[:, test.LEVEL], 0)
    )
    to_edge = np.log(np.maximum(edge / np.maximum(inputs[given.PARITY], mesh.SMALLEST_PARITY), 1))
    paying = (periods[life.lines, term.DIVIDEND] > 0).any(axis=1) | (inputs[given.YIELD] > 0)
    known = callable_[:, -1] & (rows.term(terms.MAKE_WHOLE) == 0) & ~paying
    return np.where(known, to_edge + beyond, np.inf)


def _pieces(rows: Rows, life: _Life, windows: Floats, pace: Floats) -> tuple[Floats, Ints]:
    """Cut at the end of each period, where a window changes, and where a delay meets a payment."""
    lines, real, ends = life
    call, put, maturity = windows[:, test.CALL], windows[:, test.PUT], ends[:, -1:]
    extra = [windows[:, :, test.OPENS], windows[:, :, test.UNTIL]]
    rational = np.isinf(rows.inputs[:, [given.CALL_INTENSITY]])
    extra.append(np.where(rational, maturity - put[:, [test.LAG]], 0.0))
    notice = rows.term(terms.NOTICE)[:, None]
    called = rows.periods[lines, term.CALL] < term.NEVER
    if (notice + call[:, [test.LAG]]).any():
        # A call that takes effect after a coupon pays it even to a holder who converts.
        lumps = (rows.periods[lines, term.PAID] > 0) & (rows.term(terms.PAYS_ACCRUED)[:, None] == 0)
        lumps = real & called & (lumps | (ends == maturity))
        for lag, soon in ((test.LAG, False), (test.NEAR_LAG, True)):
            early = ends - notice - call[:, [lag]]
            applies = (early < call[:, [test.UNTIL]]) == soon
            extra.append(np.where(lumps & applies, early, 0.0))
    soft = np.concatenate(extra, axis=1)
    soft = np.where((soft > 1e-5) & (soft < maturity), soft, 0.0)
    cuts = np.concatenate([ends, soft[:, soft.any(axis=0)]], axis=1)
    order = np.argsort(cuts, axis=1, kind="stable")
    far = np.take_along_axis(cuts, order, axis=1)
    near = np.concatenate([np.zeros_like(maturity), far[:, :-1]], axis=1)

    # As in `mesh`: the nearer an event, the less time its kink has to fade.
    share = 1 - np.sqrt(near / np.maximum(far, 1e-12))
    hard = order < ends.shape[1]
    period = np.minimum(np.cumsum(hard, axis=1) - hard, ends.shape[1] - 1)
    starting = np.diff(rows.periods[lines, term.CALL], axis=1, prepend=0.0) < 0
    starting = np.take_along_axis(starting, period, axis=1) & rational
    share = np.where(starting, np.maximum(share, 0.42 * np.minimum(3 * np.sqrt(share), 1)), share)
    share = np.where(near > 0, share * np.sqrt(np.sqrt(np.sqrt(far / maturity))), 1.0)
    # A change of intensity leaves no kink, so it only divides the steps of the first period.
    barrier_soon = (put[:, [test.UNTIL]] > 0) & (put[:, [test.OPENS]] <= ends[:, :1])
    gentle = ~rational & ~barrier_soon
    divided = np.sqrt(far / ends[:, :1]) - np.sqrt(near / ends[:, :1])
    share = np.where(gentle & (far <= ends[:, :1]), divided, share)
    return far, np.where(far > near, np.ceil(pace[:, None] * share), 0).astype(np.int64)
