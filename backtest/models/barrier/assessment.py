"""How well hedges do on paths that they were not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.barrier.paths import Stream, average, payoffs_of
from backtest.models.barrier.payoffs import AdditiveHedge
from backtest.models.barrier.terms import Claim


@dataclass(frozen=True, eq=False)
class Assessment:
    """The error is the claim's payoff less the hedge's, at expiry. `assess` has an example.

    mean_payoff, mean_error, mean_square_error: in the currency of the spots, not discounted.
    r_squared: the squared correlation of the two payoffs. NaN if either never varies.
    worthless_probability: the chance that the claim pays nothing.
    when_paying: for each asset, E[f_i on the paths where the claim pays] (5.1).
    when_worthless: the same on the other paths (5.2).
    """

    mean_payoff: float
    mean_error: float
    mean_square_error: float
    r_squared: float
    worthless_probability: float
    when_paying: Floats
    when_worthless: Floats


def assess(
    claim: Claim, *hedges: AdditiveHedge, paths: int = 30_000, seed: int = 0
) -> list[Assessment]:
    """One assessment for each hedge, all on the same fresh paths of the first one's assets.

    `claim` is what they hedge, as in `spline_hedge`. The `paths` are independent of those of any
    fit, even with the same `seed`.

    >>> from backtest.models.barrier import Assets, BasketCall, additive_hedge
    >>> call = BasketCall(strike=100, years=1)
    >>> hedge = additive_hedge(Assets([60, 40], 0.3, 0.4), call, paths=1000)
    >>> round(assess(call, hedge, paths=1000)[0].r_squared, 2)
    0.96
    """
    if len({(hedge.years, hedge.assets.count) for hedge in hedges}) != 1 or (
        hedges[0].years != claim.years
    ):
        raise InputError("Give one or more hedges on the same assets, with the claim's expiry.")
    return assess_together([(claim, hedge) for hedge in hedges], paths, seed)


def assess_together(
    cases: Sequence[tuple[Claim, AdditiveHedge]], paths: int, seed: int
) -> list[Assessment]:
    """Hedges of several claims that share their assets and dates, from one simulation."""

    def sums(prices: Floats) -> Floats:
        claims = {id(claim): claim for claim, _ in cases}
        paid_by = {key: payoffs_of(claim, prices) for key, claim in claims.items()}
        rows = []
        for claim, hedge in cases:
            paid = paid_by[id(claim)]
            pays = paid != 0
            parts = hedge.payoffs(prices[-1].T)
            total = parts.sum(axis=1)
            moments = [paid, total, paid**2, total**2, paid * total, (paid - total) ** 2, ~pays]
            rows.append([*np.sum(moments, axis=1), *parts[pays].sum(0), *parts[~pays].sum(0)])
        return np.array(rows)

    claim, hedge = cases[0]
    return list(map(_assessment, average(sums, hedge.assets, claim, paths, seed, Stream.FRESH)))


def _assessment(means: Floats) -> Assessment:
    paid, total, paid_square, total_square, product, error_square, worthless = means[:7].tolist()
    variances = (paid_square - paid**2) * (total_square - total**2)
    r_squared = (product - paid * total) ** 2 / variances if variances > 0 else np.nan
    paying, not_paying = np.split(means[7:], 2)
    return Assessment(paid, paid - total, error_square, r_squared, worthless, paying, not_paying)
