"""A firm's equity, split among its assets (sections 4 and 5)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.barrier.additive import additive_hedge
from backtest.models.barrier.assessment import Assessment, assess
from backtest.models.barrier.payoffs import AdditiveHedge, checked_shares
from backtest.models.barrier.terms import Assets, BasketCall


@dataclass(frozen=True, eq=False)
class Separation:
    """Equity as a sum of claims on one asset each. Probabilities are risk-neutral.

    `hedge` holds the claims and `fit` their `Assessment`. `separate_equity` has an example.
    """

    hedge: AdditiveHedge
    rate: float
    fit: Assessment

    @property
    def equity(self) -> float:
        """The value of the whole equity today."""
        return float(self.values().sum())

    @property
    def default_probability(self) -> float:
        """The chance that the assets touch the threshold, or end at or below the debt."""
        return self.fit.worthless_probability

    def values(self, time: ArrayLike = 0.0, prices: ArrayLike | None = None) -> Floats:
        """Each asset's equity value (4.21), `time` years on and at the assets' `prices` then.

        Times by assets, for a path. With a threshold these are proxies: they do not know whether
        the firm has touched it.
        """
        left = self.hedge.years - np.asarray(time, float)[..., None]
        return np.exp(-self.rate * left) * self.hedge.expected(time, prices)

    def contributions(self) -> tuple[Floats, Floats]:
        """Each asset's part of the equity given survival, adding to 1, and given default, to 0."""
        survival, default = self.fit.when_paying, self.fit.when_worthless
        scale = survival.sum() - default.sum()
        return (survival - default.mean()) / scale, (default - default.mean()) / scale


def separate_equity(
    assets: Assets,
    debt: float,
    years: float,
    *,
    threshold: float = 0.0,
    shares: ArrayLike | None = None,
    rate: float = 0.0,
    steps: int = 150,
    paths: int = 30_000,
    seed: int = 0,
) -> Separation:
    """Split the equity of a firm that owes `debt` in `years`.

    With no `threshold` the firm can default only then (Merton). With one, it also defaults when its
    assets are at or below it on one of `steps` dates (Black and Cox). `shares` are the assets'
    parts of today's equity, equal by default. The assets' drifts should be `rate` less payouts.

    `debt` and `threshold` are in the currency of the spots, and `rate` is a continuous decimal a
    year. Returns a `Separation`, from so many `paths` drawn with `seed`.

    >>> firm = separate_equity(Assets([60, 40], 0.3, 0.4), 50, 1, shares=[0.6, 0.4], paths=1000)
    >>> firm.values().round().tolist()
    [30.0, 20.0]
    """
    if not -1 <= rate <= 1:
        raise InputError(f"rate is {rate:g}. Give a decimal a year: 0.03 is 3%.")
    shares = checked_shares(1 / assets.count if shares is None else shares, assets.count)
    equity = BasketCall(debt, years, threshold, steps)
    hedge = additive_hedge(assets, equity, paths=paths, seed=seed).with_shares(shares)
    return Separation(hedge, rate, assess(equity, hedge, paths=paths, seed=seed)[0])
