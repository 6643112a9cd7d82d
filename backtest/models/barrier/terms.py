"""The assets and the contract, checked when built."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats
from backtest.errors import InputError

MAX_ASSETS = 50
MAX_STEPS = 10_000
_ROUNDING = 1e-10


class Assets:
    """Correlated geometric Brownian motions (2.7). Volatilities and drifts are decimals a year.

    For prices, a drift is the interest rate less the dividend yield. `correlation` is anything that
    `correlation_matrix` reads.

    `spots` has today's value of each asset, in any one currency. `volatilities` and `drifts` are
    one number for all, or one for each.

    >>> Assets([60, 40], [0.3, 0.2], correlation=0.4, drifts=0.05).forwards(1).round(2).tolist()
    [63.08, 42.05]
    """

    def __init__(
        self,
        spots: ArrayLike,
        volatilities: ArrayLike,
        correlation: ArrayLike = 0.0,
        drifts: ArrayLike = 0.0,
    ):
        self.count = np.size(spots)
        if not 1 <= self.count <= MAX_ASSETS:
            raise InputError(f"There are {self.count} assets. Give from 1 to {MAX_ASSETS}.")
        self.spots = one_each("spots", spots, self.count, positive=True)
        self.volatilities = one_each("volatilities", volatilities, self.count, positive=True)
        self.drifts = one_each("drifts", drifts, self.count)
        self.correlation = correlation_matrix(correlation, self.count)
        if self.volatilities.max() > 5:
            raise InputError(
                f"A volatility is {self.volatilities.max():g}. Give decimals up to 5: 0.2 is 20%."
            )

    def forwards(self, years: float) -> Floats:
        return self.spots * np.exp(self.drifts * years)

    def deviations(self, years: float) -> Floats:
        """The standard deviation of each log price after `years`."""
        return self.volatilities * math.sqrt(years)

    def quantiles(self, years: float, scores: Floats) -> Floats:
        """Assets by `scores`: the price that is so many standard deviations from its median."""
        deviations = self.deviations(years)[:, None]
        return self.forwards(years)[:, None] * np.exp(deviations * (scores - deviations / 2))


class Claim(Protocol):
    """Anything paid after `years` that depends on prices at `steps` evenly spaced dates."""

    @property
    def years(self) -> float: ...

    @property
    def steps(self) -> int: ...

    def payoff(self, prices: Floats) -> Floats:
        """One amount for each path. `prices` is steps by assets by paths, and omits today."""


class BasketCall:
    """A call on the sum of the assets, void once that sum is at or below `barrier` (2.3).

    The barrier is watched on `steps` evenly spaced dates, the last of them expiry. A barrier of 0
    gives a European call.

    `strike` and `barrier` are levels of the sum, and `years` is the time to expiry.

    >>> prices = np.array([[[90.0, 75.0]], [[110.0, 110.0]]])  # Steps by assets by paths.
    >>> BasketCall(strike=100, years=1, barrier=80, steps=2).payoff(prices).tolist()
    [10.0, 0.0]
    """

    def __init__(self, strike: float, years: float, barrier: float = 0.0, steps: int = 150):
        for name, value in (("strike", strike), ("barrier", barrier)):
            if not 0 <= value < math.inf:
                raise InputError(f"{name} is {value:g}. Give a value of at least 0.")
        check_schedule(years, steps)
        self.strike, self.years, self.barrier = float(strike), float(years), float(barrier)
        self.steps = int(steps) if barrier else 1

    def check(self, spots: Floats) -> None:
        """Refuse an option that is void from the start."""
        if self.barrier >= spots.sum():
            raise InputError(
                f"The barrier {self.barrier:g} is at or above the basket {spots.sum():g}, so the "
                "option is knocked out already. Give a lower barrier."
            )

    def payoff(self, prices: Floats) -> Floats:
        basket = prices.sum(axis=1)
        return np.maximum(basket[-1] - self.strike, 0.0) * (basket.min(axis=0) > self.barrier)


def check_schedule(years: float, steps: int) -> None:
    if not 0 < years <= 100:
        raise InputError(f"years is {years:g}. Give a value above 0, up to 100.")
    check_count("steps", steps, 1, MAX_STEPS)


def check_count(name: str, value: int, low: int, high: int) -> None:
    if not (isinstance(value, int | np.integer) and low <= value <= high):
        raise InputError(f"{name} is {value!r}. Give a whole number from {low:,} to {high:,}.")


def one_each(name: str, values: ArrayLike, count: int, positive: bool = False) -> Floats:
    """A finite number for each asset, from one for all or one for each."""
    array = np.array(values, float, ndmin=1)
    if array.shape not in ((1,), (count,)):
        raise InputError(f"{name} has {array.size} values. Give one, or one for each of {count}.")
    if not np.isfinite(array).all() or (positive and (array <= 0).any()):
        wanted = "numbers above 0" if positive else "finite numbers"
        raise InputError(f"{name} holds {', '.join(f'{x:g}' for x in array)}. Give {wanted}.")
    return np.broadcast_to(array, count).copy()


def correlation_matrix(values: ArrayLike, count: int) -> Floats:
    """A checked matrix from a matrix, one number for all pairs, or the pairs below the diagonal.

    Pairs go row by row: (2,1), (3,1), (3,2), (4,1)... A singular matrix is allowed.

    The result is `count` by `count`, for that many assets.

    >>> correlation_matrix([0.1, 0.2, 0.3], 3).tolist()
    [[1.0, 0.1, 0.2], [0.1, 1.0, 0.3], [0.2, 0.3, 1.0]]
    """
    matrix = np.array(values, float, ndmin=1)
    below = np.tril_indices(count, -1)
    if matrix.shape in ((1,), below[0].shape):
        pairs, matrix = matrix, np.eye(count)
        matrix[below] = matrix.T[below] = pairs
    if matrix.shape != (count, count):
        raise InputError(
            f"The correlation has {matrix.size} values. For {count} assets give one for all pairs, "
            f"the {len(below[0])} below the diagonal row by row, or a {count} by {count} matrix."
        )
    if not (np.abs(matrix) <= 1 + _ROUNDING).all():
        raise InputError("A correlation is not a number from -1 to 1. Give decimals: 0.3 is 30%.")
    if np.abs(matrix - matrix.T).max() > _ROUNDING or np.diag(matrix).min() < 1 - _ROUNDING:
        raise InputError("The correlation matrix must be symmetric, with ones on its diagonal.")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -_ROUNDING:
        raise InputError(
            f"The correlation matrix is not positive semi-definite (its smallest eigenvalue is "
            f"{smallest:.3g}), so no assets can move that way. Estimate all pairs on the same "
            "dates, or shrink them towards zero."
        )
    return np.clip(matrix, -1.0, 1.0)
