"""A basket call's price and deltas, as smooth functions of the spots and of time.

Fresh random paths each day would put their noise into the daily P&L, where it would pass for hedge
error. So one set of Sobol paths is stretched over whatever life is left. No path is counted in or
out: each carries its chance of having stayed above the barrier between its few dates, which makes
the price continuous and lets the deltas be its exact derivatives.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from scipy.stats import qmc

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.barrier.paths import MIN_PATHS, root, serial_blas
from backtest.models.barrier.terms import Assets, BasketCall, check_count

MAX_PATHS = 65_536
_DATES = 6
# Broadie, Glasserman and Kou (1997): a barrier watched every dt acts as one watched always, but
# this many standard deviations of dt further away.
_CONTINUITY = 0.5826
# Today's spot is safe until the next watch. Right at the barrier that makes the shift 1 / sqrt(2),
# and the excess fades at about this rate for each standard deviation of distance.
_EXCESS, _FADE = 0.5**0.5 - _CONTINUITY, 2.7


class BasketPricer:
    """Prices `call` through its life, at the volatilities and correlations of `assets`.

    `paths` is the number of Sobol paths, a power of two, and `seed` scrambles them. `price` gives
    the value in the currency of the spots, and an array with a delta for each asset.

    >>> pricer = BasketPricer(Assets([60, 40], 0.3, 0.4), BasketCall(100, 1, barrier=80))
    >>> value, deltas = pricer.price(spots=[63, 42], years=0.5)
    >>> round(value), deltas.round(1).tolist()
    (10, [0.6, 0.6])
    """

    def __init__(self, assets: Assets, call: BasketCall, *, paths: int = 2048, seed: int = 0):
        check_sobol("paths", paths)
        call.check(assets.spots)
        self.assets, self.call = assets, call
        dates = min(_DATES, call.steps)
        self._times = np.arange(1, dates + 1) / dates
        self._covariance = assets.correlation * np.outer(assets.volatilities, assets.volatilities)
        with serial_blas():
            # Sobol points are most even in their first dimensions, so the largest moves get those.
            mixing = np.kron(
                root(np.minimum.outer(self._times, self._times)), root(self._covariance)
            )
            order = np.argsort(-(mixing**2).sum(axis=0), kind="stable")
            moves = mixing[:, order] @ _sobol_normals(len(mixing), paths, seed)
        self._moves = moves.reshape(dates, assets.count, paths)

    def price(
        self,
        spots: ArrayLike | None = None,
        years: float | None = None,
        rate: float = 0.0,
        drifts: ArrayLike | None = None,
    ) -> tuple[float, Floats]:
        """The price and dV/dS of each asset, with `years` left and no knock-out so far.

        What is not given is as at the start. `rate` only discounts: the drifts must include it.
        """
        call, assets = self.call, self.assets
        spots = assets.spots if spots is None else np.asarray(spots, float)
        years = call.years if years is None else years
        drifts = assets.drifts if drifts is None else np.asarray(drifts, float)
        if spots.shape != (assets.count,) or not (spots >= 0).all() or not years > 0:
            raise InputError(f"Give {assets.count} spots of at least 0, and years above 0.")
        if spots.sum() <= call.barrier:
            return 0.0, np.zeros(assets.count)
        growth = np.exp(np.sqrt(years) * self._moves)
        # Scaled to its exact mean, so that the forwards are right.
        forward = np.exp(drifts * years * self._times[:, None])
        growth *= (forward / growth.mean(axis=2))[..., None]
        paid = np.maximum(np.einsum("jp,j->p", growth[-1], spots) - call.strike, 0.0)
        scale = np.exp(-rate * years) / len(paid)
        growth, paid = growth.compress(paid > 0, axis=2), paid[paid > 0]
        alive, barrier_deltas = np.ones(len(paid)), np.zeros(assets.count)
        if call.barrier:
            alive, barrier_deltas = self._survival(spots, growth, paid, years)
        deltas = np.einsum("jp,p->j", growth[-1], alive) + barrier_deltas
        return float(scale * (paid * alive).sum()), scale * deltas

    def _survival(
        self, spots: Floats, growth: Floats, paid: Floats, years: float
    ) -> tuple[Floats, Floats]:
        """Each path's chance of survival, and the derivatives of sum(`paid` * chance) through it.

        Between two dates at distances a and b from the barrier, in units of the basket's own
        volatility there, a Brownian bridge touches it with chance exp(-2 a b / dt).
        """
        call = self.call
        growth = np.concatenate([np.ones_like(growth[:1]), growth])
        basket = np.einsum("tjp,j->tp", growth, spots)
        pull = np.einsum("ij,tjp->tip", self._covariance * spots, growth) * growth
        variance = np.maximum(np.einsum("tjp,j->tp", pull, spots), 1e-16 * basket**2)
        per_log = basket / np.sqrt(variance)
        height = np.log(basket / call.barrier)
        watch = np.sqrt(call.years / call.steps)
        distance = np.maximum(height * per_log + _CONTINUITY * watch, 0.0)
        excess = _EXCESS * np.exp(-_FADE * height[0] * per_log[0] / watch)
        distance[0] += excess * watch
        speed = 2 * len(self._times) / years
        stays = -np.expm1(-speed * distance[:-1] * distance[1:])
        alive = stays.prod(axis=0)
        by_product = paid * alive * speed * (1 - stays) / np.maximum(stays, 1e-100)
        by_distance = np.zeros_like(distance)
        by_distance[:-1] = by_product * distance[1:]
        by_distance[1:] += by_product * distance[:-1]
        by_distance[0] *= 1 - _FADE * excess
        by_distance *= per_log
        through_level = np.einsum("tjp,tp->j", growth, by_distance * (1 + height) / basket)
        through_volatility = np.einsum("tjp,tp->j", pull, by_distance * height / variance)
        return alive, through_level - through_volatility


def check_sobol(name: str, paths: int) -> None:
    check_count(name, paths, MIN_PATHS, MAX_PATHS)
    if paths & (paths - 1):
        raise InputError(f"{name} is {paths}. Sobol paths need a power of two, such as 2048.")


@functools.lru_cache(maxsize=2)
def _sobol_normals(dimensions: int, paths: int, seed: int) -> Floats:
    points = qmc.Sobol(dimensions, seed=seed).random(paths)
    return ndtri(np.clip(points.T, 1e-12, 1 - 1e-12))
