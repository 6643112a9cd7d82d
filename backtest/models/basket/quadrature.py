"""The legs of every rank and name, from the default distributions on a grid of times."""

import math

import numpy as np
from scipy import special

from backtest.arrays import Flags, Floats
from backtest.errors import InputError
from backtest.models.basket.copula import Copula
from backtest.models.basket.recursion import distributions, normal_table
from backtest.models.basket.terms import Contract, Legs, State
from backtest.models.threads import thread_map

MAX_CELLS = 50_000_000
"""Factor nodes times names, in one valuation."""
_BLOCK_CELLS = 60_000
_LEAST_HAZARD = 1e-12
"""The cumulative hazard read into the default of a name whose curve said that it could not."""


def price(
    contract: Contract,
    copula: Copula,
    state: State,
    *,
    refine: int = 1,
    spacing: Floats | None = None,
) -> Legs:
    """The legs in each case, given who has survived and who defaulted when.

    `refine` divides the steps in time and over the factors. `spacing` fixes the factor grid, so
    that bumped prices share that of `node_spacing` at the base.

    Returns `Legs`: cases by ranks and then names, for a notional of 1.

    >>> state = State.flat([0.02] * 3, recovery=0.4, rate=0.03, loadings=0.5)
    >>> legs = price(Contract.regular(5), Copula.one_factor(3), state)
    >>> (1e4 * legs.fair_premium).round().tolist()  # First-to-default, then each name, in bp.
    [[327.0, 120.0, 120.0, 120.0]]
    """
    names = state.recovery.shape[1]
    if len(copula.sector) != names:
        raise InputError(f"The copula has {len(copula.sector)} names and the curves {names}.")
    members = contract.in_basket(names)
    grid = node_spacing(contract, copula, state) / refine if spacing is None else spacing
    if (np.prod(18 / grid + 1, axis=1) * names > MAX_CELLS).any():
        raise InputError(
            f"Loadings this high on several factors need over {MAX_CELLS:,} grid cells. "
            "Use the Monte Carlo pricer."
        )
    size = max(_BLOCK_CELLS // (2 * refine * len(contract.payments) * names), 1)

    def block(first: int) -> Floats:
        cases = slice(first, first + size)
        return _legs(contract, copula, state[cases], members, grid[cases], refine)

    blocks = list(thread_map(block, range(0, max(len(state), 1), size)))
    return Legs(*np.concatenate(blocks, axis=1))


def node_spacing(contract: Contract, copula: Copula, state: State) -> Floats:
    """Cases by factors: the width of the narrowest feature of the integrand.

    The kth of n defaults pins the factor down about as well as k (1 + log(n / k)) observations do.
    """
    copula.check(state.loadings)
    steepest = (_standardised(copula, state)[0] ** 2).max(axis=1)
    names = state.recovery.shape[1]
    outside = ~contract.in_basket(names)
    events = contract.ranks + (outside & ~state.alive).sum(axis=1, keepdims=True)
    observations = events * (1 + np.log(names / events))
    return 0.9 / np.sqrt(1 + observations * steepest)


def _standardised(copula: Copula, state: State) -> tuple[Floats, Floats]:
    """Exposures over each name's own standard deviation, and that deviation."""
    exposures = copula.exposures(state.loadings)
    own = np.sqrt(1 - (exposures**2).sum(axis=2))
    return exposures / own[:, :, None], own


def _uneven(excess: Floats) -> Flags:
    """The cases in which the basket's names differ in recovery."""
    return np.abs(excess).max(axis=1) > 0


def _early_edges(width: Floats, uneven: Flags) -> Floats:
    """Years after `now` that grow geometrically until a quarter is fine enough; inf to pad.

    Given the factors, defaults crowd into a span of log time that is in proportion to `width`, the
    node spacing. Telling their *order*, which unequal recoveries need, takes finer steps.
    """
    growth = np.where(uneven, 0.8 * width, np.minimum(4 * width, 1.4))[:, None]
    first = np.where(uneven, 2e-4 * width, 0.03 * width)[:, None]
    count = np.ceil(np.log(0.25 / growth / first) / growth)
    place = np.arange(count.max(initial=0))
    return np.where(place < count, first * np.exp(np.minimum(place, count) * growth), np.inf)


def _times(contract: Contract, now: Floats, early: Floats, refine: int) -> Floats:
    """Cases by times: pairs of equal steps, with an edge on every payment. Past ones collapse."""
    early = np.minimum(now[:, None] + early, contract.payments[-1])
    payments = np.broadcast_to(contract.payments, (len(now), len(contract.payments)))
    edges = np.sort(np.maximum(np.column_stack([now, early, payments]), now[:, None]), axis=1)
    inside = edges[:, :-1, None] + np.diff(edges)[:, :, None] * np.arange(2 * refine) / (2 * refine)
    return np.column_stack([inside.reshape(len(now), math.prod(inside.shape[1:])), edges[:, -1]])


def _step_weights(first: Floats, middle: Floats, last: Floats) -> Floats:
    """Simpson's rule for the integral of f dg, as a weight on each step's rise in g."""
    weights = np.empty((len(first), 2 * first.shape[1]))
    weights[:, ::2] = (3 * first + 4 * middle - last) / 6
    weights[:, 1::2] = (3 * last + 4 * middle - first) / 6
    return weights


def _legs(
    contract: Contract, copula: Copula, state: State, members: Flags, spacing: Floats, refine: int
) -> Floats:
    """Protection and annuity, each as cases by columns."""
    loss = 1 - state.recovery
    # One loss serves every rank exactly. What a name loses beyond it is placed by `tilt`.
    exposed = members & state.alive
    least = np.where(exposed, loss, 1.0).min(axis=1, keepdims=True)
    above = np.where(exposed, loss - least, 0.0)
    typical = above.sum(axis=1, keepdims=True) / np.maximum(exposed.sum(axis=1, keepdims=True), 1)
    excess = np.where(exposed, above - typical, 0.0)
    early = _early_edges(refine * spacing.min(axis=1), _uneven(excess))
    times = _times(contract, state.now, early, refine)
    counts, tilt, survivals = _pool(contract, copula, state, members, excess, times, spacing)
    running = np.concatenate([np.cumsum(counts, axis=2), survivals], axis=2)
    ending = -np.diff(running, axis=1)

    discount = state.discount(times)
    panels = (slice(0, -1, 2), slice(1, None, 2), slice(2, None, 2))
    paid = _step_weights(*(discount[:, part] for part in panels))
    protection = np.einsum("ct,ctm->cm", paid, ending)
    protection *= np.column_stack([np.repeat(least + typical, contract.ranks, axis=1), loss])
    protection[:, : contract.ranks] += np.einsum("ct,ctk->ck", paid, tilt[:, 1:])

    start = contract.period_start(times)
    annuity = np.einsum("ct,ctm->cm", np.diff(start) * discount[:, 1:], running[:, 1:])
    if contract.accrued:
        earned = (discount[:, part] * (times[:, part] - start[:, :-1:2]) for part in panels)
        annuity += np.einsum("ct,ctm->cm", _step_weights(*earned), ending)
    return np.stack([np.maximum(protection, 0.0), annuity])


def _pool(
    contract: Contract,
    copula: Copula,
    state: State,
    members: Flags,
    excess: Floats,
    times: Floats,
    spacing: Floats,
) -> tuple[Floats, Floats, Floats]:
    """`recursion.distributions` for each sector, joined: counts, tilt and each name's survival."""
    slopes, own = _standardised(copula, state)
    levels = special.ndtri_exp(-state.cumulative_hazard(times[:, :, None])) / own[:, None, :]
    alive = state.alive
    witnessed = ~alive & (state.default_time > state.origin[:, None])
    then = state.cumulative_hazard(np.where(witnessed, state.default_time, 0.0)[:, None, :])[:, 0]
    seen = np.where(witnessed, special.ndtri_exp(-np.maximum(then, _LEAST_HAZARD)) / own, np.nan)
    survivals, parts = np.zeros(levels.shape), []
    for sector in np.unique(copula.sector):
        inside = copula.sector == sector
        out = np.zeros((3, *times.shape, contract.ranks))
        names = np.zeros((*times.shape, inside.sum()))
        distributions(
            levels.compress(inside, axis=2),
            slopes.compress(inside, axis=1),
            seen.compress(inside, axis=1),
            alive.compress(inside, axis=1),
            members[inside],
            excess.compress(inside, axis=1),
            _uneven(excess),
            times,
            np.ascontiguousarray(spacing),
            normal_table(),
            out,
            names,
        )
        survivals[:, :, inside] = names
        parts.append(out)
    counts, middle, tilt = parts[0]
    for other in parts[1:]:
        counts = _convolve(counts, other[0])
        tilt = _convolve(tilt, other[1]) + _convolve(middle, other[2])
        middle = _convolve(middle, other[1])
    return counts, tilt, survivals


def _convolve(first: Floats, second: Floats) -> Floats:
    """The distribution of a sum of independent counts, as far as the last axis runs."""
    total, depth = np.zeros(first.shape), first.shape[-1]
    for count in range(depth):
        total[..., count:] += first[..., count, None] * second[..., : depth - count]
    return total
