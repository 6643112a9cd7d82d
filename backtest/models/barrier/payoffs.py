"""Payoffs on one asset, and sums of them. Straight between knots, they have exact expectations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.barrier.terms import Assets, one_each

_TINY = 1e-100


def black(
    forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike, sign: ArrayLike = 1
) -> Floats:
    """The expected payoff of a call (`sign` 1) or put (-1) on a lognormal price. Not discounted."""
    forward, deviation = np.maximum(forward, _TINY), np.maximum(deviation, _TINY)
    strike, sign = np.maximum(strike, _TINY), np.asarray(sign)
    upper = np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * upper) - strike * ndtr(sign * (upper - deviation)))


def knot_weights(knots: Floats, forward: ArrayLike, deviation: ArrayLike) -> Floats:
    """Weights (last axis) that turn a `Piecewise`'s values into its lognormal expectation."""
    forward = np.asarray(forward, float)[..., None]
    beyond = black(forward, knots, np.asarray(deviation)[..., None])
    # The first and last pieces run on without end.
    beyond[..., :1], beyond[..., -1] = forward - knots[0], 0.0
    crossed = -np.diff(beyond) / np.diff(knots)
    return -np.diff(crossed, prepend=1.0, append=0.0)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A function of one price: straight between `knots`, and straight on beyond them."""

    knots: Floats
    values: Floats

    @property
    def slopes(self) -> Floats:
        return np.diff(self.values) / np.diff(self.knots)

    def __call__(self, prices: ArrayLike) -> Floats:
        prices = np.asarray(prices, float)
        piece = np.searchsorted(self.knots[1:-1], prices)
        return self.values[piece] + self.slopes[piece] * (prices - self.knots[piece])

    def expected(self, forward: ArrayLike, deviation: ArrayLike) -> Floats:
        return (knot_weights(self.knots, forward, deviation) * self.values).sum(axis=-1)

    def plus(self, constant: float) -> "Piecewise":
        return Piecewise(self.knots, self.values + constant)


@dataclass(frozen=True, eq=False)
class AdditiveHedge:
    """A payoff f_i on each asset alone, paid after `years`. Prices' last axis runs over assets.

    `functions` holds the f_i. Amounts are in the currency of the spots, and are not discounted.
    `additive_hedge` has an example.
    """

    assets: Assets
    years: float
    functions: tuple[Piecewise, ...]

    @property
    def mean(self) -> float:
        """The expected sum of the payoffs. For an optimal hedge it is the claim's (2.5)."""
        return float(self.expected().sum())

    def payoffs(self, prices: ArrayLike) -> Floats:
        """Each f_i at the final `prices`."""
        prices = self._checked(prices)
        return np.stack([f(prices[..., i]) for i, f in enumerate(self.functions)], axis=-1)

    def expected(self, time: ArrayLike = 0.0, prices: ArrayLike | None = None) -> Floats:
        """Each f_i's expectation, `time` years from the start and at `prices` then (4.8)."""
        prices = self.assets.spots if prices is None else self._checked(prices)
        left = self.years - np.asarray(time, float)[..., None]
        if not ((left >= 0) & (left <= self.years)).all():
            raise InputError(f"A time is outside the hedge's life. Give 0 to {self.years:g} years.")
        forwards, deviations = np.broadcast_arrays(
            prices * np.exp(self.assets.drifts * left), self.assets.volatilities * np.sqrt(left)
        )
        return np.stack(
            [
                f.expected(forwards[..., i], deviations[..., i])
                for i, f in enumerate(self.functions)
            ],
            axis=-1,
        )

    def with_shares(self, shares: ArrayLike, mean: float | None = None) -> "AdditiveHedge":
        """The same sum, with constants moved so that f_i has `shares[i]` of the `mean` (4.19)."""
        shares = checked_shares(shares, self.assets.count)
        moves = shares * (self.mean if mean is None else mean) - self.expected()
        moved = tuple(f.plus(move) for f, move in zip(self.functions, moves, strict=True))
        return AdditiveHedge(self.assets, self.years, moved)

    def _checked(self, prices: ArrayLike) -> Floats:
        prices = np.asarray(prices, float)
        if prices.shape[-1:] != (self.assets.count,) or not (prices >= 0).all():
            raise InputError(
                f"prices has shape {prices.shape}. Give numbers of at least 0, with the "
                f"{self.assets.count} assets on the last axis."
            )
        return prices


def checked_shares(shares: ArrayLike, count: int) -> Floats:
    shares = one_each("shares", shares, count)
    if abs(shares.sum() - 1) > 1e-9:
        raise InputError(f"shares add up to {shares.sum():g}. Give shares that add up to 1.")
    return shares
