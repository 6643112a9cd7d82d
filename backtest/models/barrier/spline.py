"""The additive hedge of any payoff, by least squares on simulated paths.

It uses neither the bridges nor the linear system, so it is also a check on them.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.barrier.additive import score_grid
from backtest.models.barrier.paths import Stream, average, payoffs_of, serial_blas
from backtest.models.barrier.payoffs import AdditiveHedge, Piecewise
from backtest.models.barrier.terms import Assets, Claim, check_count, check_schedule

_POINTS = 401
_PATHS_A_COEFFICIENT = 10


def spline_hedge(
    assets: Assets, claim: Claim, *, paths: int = 30_000, knots: int = 12, seed: int = 0
) -> AdditiveHedge:
    """Regress the payoff on a natural cubic spline in each final price, with `knots` knots each.

    `claim` is a `BasketCall`, or any object with `years`, `steps` and `payoff(prices)`.

    Returns an `AdditiveHedge` in the currency of the spots, from so many `paths` drawn with `seed`.

    >>> from backtest.models.barrier import BasketCall
    >>> hedge = spline_hedge(Assets([60, 40], 0.3, 0.4), BasketCall(0, 1), paths=1000)
    >>> round(float(hedge.payoffs([80, 40]).sum()), 2)  # With a strike of 0 the fit is exact.
    120.0
    """
    check_schedule(claim.years, claim.steps)
    check_count("knots", knots, 3, 50)
    if paths < (least := _PATHS_A_COEFFICIENT * knots * assets.count):
        raise InputError(f"{paths} paths cannot fit {knots} knots an asset. Give {least} or more.")
    # About 50 paths lie beyond each outer knot, to settle the straight line that runs on from it.
    reach = -ndtri(min(50 / paths, 0.05))
    places = assets.quantiles(claim.years, np.linspace(-reach, reach, knots))
    splines = [CubicSpline(own, np.eye(knots), bc_type="natural") for own in places]

    def products(prices: Floats) -> Floats:
        design = np.hstack(list(map(_basis, splines, prices[-1])))
        return design.T @ np.column_stack([design, payoffs_of(claim, prices)])

    moments = average(products, assets, claim, paths, seed, Stream.SPLINE)
    with serial_blas():
        # Every asset's basis holds the constant, so the normal equations are singular.
        fitted = np.linalg.lstsq(moments[:, :-1], moments[:, -1], rcond=1e-11)[0]
    grids = assets.quantiles(claim.years, score_grid(assets, claim.years, _POINTS))
    functions = tuple(
        Piecewise(grid, (_basis(spline, grid) * own).sum(axis=1))
        for grid, spline, own in zip(grids, splines, fitted.reshape(-1, knots), strict=True)
    )
    return AdditiveHedge(assets, claim.years, functions).with_shares(1 / assets.count)


def _basis(spline: CubicSpline, prices: Floats) -> Floats:
    inside = np.clip(prices, spline.x[0], spline.x[-1])
    return spline(inside) + spline(inside, 1) * (prices - inside)[:, None]
