"""Pricing by simulated default times, under a Gaussian or Student t copula with any matrix.

It shares no integration with the quadrature, which it checks.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from backtest.arrays import Flags, Floats
from backtest.errors import InputError
from backtest.models.basket.copula import matrix_root
from backtest.models.basket.terms import Contract, Legs, State

MAX_PATHS = 100_000_000
_LEAST_KEPT = 100
_BLOCK_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class SimulatedLegs(Legs):
    """`Legs` of one case, with their standard errors. `simulate` has an example.

    `covariance` is of the estimates of (protection, annuity): columns by 2 by 2. `paths` counts
    those on which every survivor did survive until now.
    """

    covariance: Floats
    paths: int

    def value_error(self, premium: ArrayLike) -> Floats:
        """The standard error of `value(premium)`."""
        rate, c = np.broadcast_to(premium, self.annuity.shape), self.covariance
        return np.sqrt(np.maximum(c[:, 0, 0] - 2 * rate * c[:, 0, 1] + rate**2 * c[:, 1, 1], 0.0))

    @property
    def premium_error(self) -> Floats:
        """The standard error of `fair_premium`."""
        return self.value_error(self.fair_premium) / self.annuity


def simulate(
    contract: Contract,
    correlation: ArrayLike,
    state: State,
    *,
    dof: float | None = None,
    paths: int = 200_000,
    seed: int = 0,
) -> SimulatedLegs:
    """The legs in one case. `dof` is the t copula's degrees of freedom; None is Gaussian.

    Survivors are drawn given the defaulted names' exact default times. Paths on which one of them
    would already have defaulted are thrown away.

    `correlation` is the names' pairwise matrix. Returns `SimulatedLegs` for a notional of 1, from
    so many `paths` drawn with `seed`.

    >>> state = State.flat([0.02] * 3, recovery=0.4, rate=0.03, loadings=0)
    >>> legs = simulate(Contract.regular(5), np.eye(3), state, paths=10_000)
    >>> bool(abs(legs.fair_premium[0, 0] - 3 * 0.02 * 0.6) < 3 * legs.premium_error[0, 0])
    True
    """
    names = state.recovery.shape[1]
    _check(state, dof, paths, seed)
    matrix_root(correlation, names)
    members, alive = contract.in_basket(names), state.alive[0]
    centre, root, freedom = _given_defaults(np.asarray(correlation, float), state, dof)
    # Nobody defaults before `origin`, or matters after the maturity.
    ends = np.append(state.origin + state.knots[0, :-1], contract.payments[-1])
    corners = np.unique(np.append(state.origin, np.minimum(ends, contract.payments[-1])))
    hazard = state.cumulative_hazard(corners[None, :, None])[0]
    barrier = _quantile(-np.expm1(-hazard[-1]), dof)

    random, kept = np.random.default_rng(seed), 0
    sums = np.zeros((contract.ranks + names, 2))
    products = np.zeros((contract.ranks + names, 2, 2))
    quiet = np.where(alive, np.inf, state.default_time[0])
    size = max(_BLOCK_CELLS // names, 1)
    for first in range(0, paths, size):
        count = min(size, paths - first)
        draws = random.standard_normal((count, len(root))) @ root.T
        if freedom is not None:
            draws *= np.sqrt(freedom / random.chisquare(freedom, (count, 1)))
        when = np.tile(quiet, (count, 1))
        for latent, name in zip((centre + draws).T, np.flatnonzero(alive), strict=True):
            hit = latent < barrier[name]
            chance = special.ndtr(latent[hit]) if dof is None else special.stdtr(dof, latent[hit])
            when[hit, name] = np.interp(-np.log1p(-chance), hazard[:, name], corners)
        when = when[(when[:, alive] > state.now[0]).all(axis=1)]
        kept += len(when)
        # Most paths have no default and are all alike, so one stands for them.
        eventful = np.isfinite(when[:, alive]).any(axis=1)
        legs = _payoffs(contract, state, members, np.vstack([quiet, when[eventful]]))
        weighted = legs * np.append((~eventful).sum(), np.ones(eventful.sum()))
        sums += weighted.sum(axis=2)
        products += weighted @ legs.transpose(0, 2, 1)
    if kept < _LEAST_KEPT:
        raise InputError(
            f"The survivors survived on only {kept} of {paths:,} paths. Give more paths."
        )
    mean = sums / kept
    covariance = (products / kept - mean[:, :, None] * mean[:, None, :]) / (kept - 1)
    return SimulatedLegs(mean[None, :, 0], mean[None, :, 1], covariance, kept)


def _check(state: State, dof: float | None, paths: int, seed: int) -> None:
    if len(state) != 1:
        raise InputError(f"There are {len(state)} cases. Simulate one at a time, as state[[0]].")
    if not _LEAST_KEPT <= paths <= MAX_PATHS:
        raise InputError(f"paths is {paths}. Give from {_LEAST_KEPT} to {MAX_PATHS:,}.")
    if dof is not None and not 1 <= dof <= 1e6:
        raise InputError(f"dof is {dof:g}. Give from 1 to 1,000,000 degrees of freedom.")
    if seed < 0:
        raise InputError(f"seed is {seed}. Give a whole number from 0.")


def _quantile(chance: Floats, dof: float | None) -> Floats:
    chance = np.clip(chance, 1e-15, 1 - 1e-15)
    return special.ndtri(chance) if dof is None else special.stdtrit(dof, chance)


def _given_defaults(
    matrix: Floats, state: State, dof: float | None
) -> tuple[Floats, Floats, float | None]:
    """The survivors' latent law: its centre, a root of its scale, and its degrees of freedom."""
    alive = state.alive[0]
    seen = ~alive & (state.default_time[0] > state.origin[0])
    hazard = state.cumulative_hazard(np.where(seen, state.default_time, 0.0)[:, None, :])[0, 0]
    latent = _quantile(-np.expm1(-hazard[seen]), dof)
    inverse, across = np.linalg.inv(matrix[np.ix_(seen, seen)]), matrix[np.ix_(alive, seen)]
    scale = matrix[np.ix_(alive, alive)] - across @ inverse @ across.T
    if dof is not None:
        scale *= (dof + latent @ inverse @ latent) / (dof + len(latent))
        dof += len(latent)
    return across @ inverse @ latent, np.linalg.cholesky(scale).astype(float), dof


def _payoffs(contract: Contract, state: State, members: Flags, when: Floats) -> Floats:
    """Columns by (protection, annuity) by paths, from default times as paths by names."""
    order = np.flatnonzero(members)[np.argsort(when[:, members], axis=1)[:, : contract.ranks]]
    ends = np.column_stack([np.take_along_axis(when, order, axis=1), when]).T
    loss = 1 - state.recovery[0]
    losses = np.column_stack([loss[order], np.broadcast_to(loss, when.shape)]).T
    payments = contract.payments
    coupons = np.diff(payments, prepend=0.0) * state.discount(payments[None])[0]
    paid = np.append(0.0, np.cumsum(coupons * (payments > state.now[0])))
    protection, annuity = np.zeros(ends.shape), paid[np.searchsorted(payments, ends, side="right")]
    hit = (ends > state.now[0]) & np.isfinite(ends)
    discount = state.discount(ends[hit][None])[0]
    protection[hit] = losses[hit] * discount
    if contract.accrued:
        annuity[hit] += (ends[hit] - contract.period_start(ends[hit])) * discount
    return np.stack([protection, annuity], axis=1)
