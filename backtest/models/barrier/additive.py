"""The payoffs on single assets whose sum is nearest a basket call, from the linear system 2.11."""

import itertools

import numpy as np

from backtest.arrays import Floats
from backtest.models.barrier.bridge import conditional_payoffs
from backtest.models.barrier.paths import serial_blas
from backtest.models.barrier.payoffs import AdditiveHedge, Piecewise, knot_weights
from backtest.models.barrier.terms import Assets, BasketCall, check_count

_REACH = 4.5
# The system's least eigenvalue is the correlation matrix's. Below this it would magnify simulation
# noise into large payoffs that cancel, so a ridge makes up the difference.
_LEAST_EIGENVALUE = 0.02


def additive_hedge(
    assets: Assets, call: BasketCall, *, paths: int = 30_000, points: int = 51, seed: int = 0
) -> AdditiveHedge:
    """The f_i that minimise E[(payoff - sum of f_i(S_i,T))**2], each known at `points` prices.

    They are fixed only up to constants that cancel: each is given an equal share of the mean.

    Returns an `AdditiveHedge` in the currency of the spots, from so many `paths` drawn with `seed`.

    >>> assets, call = Assets([60, 40], 0.3, 0.4), BasketCall(100, 1, barrier=80, steps=10)
    >>> hedge = additive_hedge(assets, call, paths=1000)
    >>> hedge.payoffs([80, 40]).round().tolist()  # What each f_i pays if the first asset rises.
    [17.0, 2.0]
    """
    check_count("points", points, 11, 201)
    scores = score_grid(assets, call.years, points)
    given = conditional_payoffs(assets, call, scores, paths, seed)
    density = np.exp(-(scores**2) / 2)
    means = (given * density).sum(axis=1) / density.sum()
    hedge = solve(assets, call.years, scores, given - means[:, None])
    return hedge.with_shares(1 / assets.count, means.mean())


def score_grid(assets: Assets, years: float, points: int) -> Floats:
    """Standard scores to work on. They reach further up, where a call's value lies."""
    return np.linspace(-_REACH, _REACH + assets.deviations(years).max(), points)


def solve(assets: Assets, years: float, scores: Floats, given: Floats) -> AdditiveHedge:
    """The f_i with f_i + sum over j of (E[f_j | W_i] - E[f_j]) = `given[i]` at each score.

    Taking out E[f_j] is the constraint that makes 2.11 regular. The integrals are exact for
    payoffs that are straight between the points, however close to 1 a correlation is.
    """
    count, points = given.shape
    knots = assets.quantiles(years, scores)
    forwards, deviations = assets.forwards(years), assets.deviations(years)
    ridge = max(_LEAST_EIGENVALUE - np.linalg.eigvalsh(assets.correlation)[0], 0.0)
    system = (1 + ridge) * np.eye(count * points).reshape(count, points, count, points)
    for i, j in itertools.permutations(range(count), 2):
        rho = assets.correlation[i, j]
        loading = rho * deviations[j]
        moved = forwards[j] * np.exp(loading * (scores - loading / 2))
        system[i, :, j] = knot_weights(knots[j], moved, deviations[j] * np.sqrt(1 - rho**2))
        system[i, :, j] -= knot_weights(knots[j], forwards[j], deviations[j])
    with serial_blas():
        values = np.linalg.solve(system.reshape(count * points, -1), given.ravel())
    return AdditiveHedge(assets, years, tuple(map(Piecewise, knots, values.reshape(count, -1))))
