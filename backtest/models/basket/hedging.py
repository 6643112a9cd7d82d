"""Correlation hedges, and a measure of their error.

After Propositions 4 and 5 of Zhu, Gu, Yu, Ching and Siu (2020), "How correlation risk in basket
credit derivatives might be priced and managed?".
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from backtest.arrays import Floats

_SHOCK = 0.05
"""A typical move in a loading. It weighs gamma against delta when both cannot be met."""
_NOISE = 1e-6
"""Below this share of the largest sensitivity, a singular value is rounding in the bumps."""


def instruments_needed(parameters: int, gamma: bool) -> int:
    """q for a delta hedge of q loadings, and 2q + q(q - 1) / 2 for a delta-gamma hedge."""
    return parameters * (parameters + 3) // 2 if gamma else parameters


def conditions(delta: Floats, gamma: Floats | None = None) -> Floats:
    """The sensitivities to be matched, along the last axis, as terms of a Taylor series."""
    if gamma is None:
        return delta * _SHOCK
    row, column = np.triu_indices(delta.shape[-1])
    second = gamma[..., row, column] * np.where(row == column, 0.5, 1.0) * _SHOCK**2
    return np.concatenate([delta * _SHOCK, second], axis=-1)


def bounded_solve(hedges: Floats, wanted: Floats, limit: float) -> tuple[Floats, bool]:
    """Notionals x with `x @ hedges == wanted`, none beyond `limit`; and whether that was exact.

    Otherwise each singular direction that asks for x beyond the limit gets limit**2 / x. So the
    hedge fades to nothing as the system turns singular, where a plain cap would hold the largest
    notional just when it does least.
    """
    left, sizes, right = np.linalg.svd(hedges.T, full_matrices=False)
    usable = sizes > _NOISE * max(sizes.max(initial=0.0), np.linalg.norm(wanted), 1e-6)
    amounts = np.divide(wanted @ left, sizes, out=np.zeros(len(sizes)), where=usable)
    exact = amounts @ right
    if usable.sum() == len(wanted) and np.abs(exact).max() <= limit:
        return exact, True
    damped = (amounts / np.maximum(np.abs(amounts) / limit, 1.0) ** 2) @ right
    return damped / max(np.abs(damped).max(initial=0.0) / limit, 1.0), False


def best_conditioned(
    hedges: Floats, candidates: Sequence[int], count: int, keep: Sequence[int] = ()
) -> list[int]:
    """`keep`, filled up to `count` rows of `hedges` with those that add most, by pivoted QR."""
    others = [row for row in candidates if row not in keep]
    if len(keep) >= count or not others:
        return list(keep)
    rest = hedges[others].T
    if keep:
        spanned = np.linalg.qr(hedges[list(keep)].T)[0]
        rest = rest - spanned @ (spanned.T @ rest)
    order = linalg.qr(rest, mode="r", pivoting=True)[1]
    return [*keep, *(others[place] for place in order[: count - len(keep)])]


@dataclass(frozen=True, eq=False)
class Mirror:
    """From each date to the last: the basket's change in value, a(t), and the hedge's, b(t)."""

    basket_change: Floats
    hedge_change: Floats
    """As Zhu et al. (2020) print it, with the second difference of the hedge ratios."""
    self_financing_change: Floats
    """What the hedge makes when each trade is paid for at that date's value."""

    @property
    def error(self) -> float:
        """The E of Zhu et al. (2020)."""
        return self._mean_square(self.hedge_change)

    @property
    def self_financing_error(self) -> float:
        return self._mean_square(self.self_financing_change)

    def _mean_square(self, hedge: Floats) -> float:
        return float(((self.basket_change + hedge) ** 2).sum() / max(len(hedge) - 1, 1))


def mirror(basket: Floats, hedges: Floats, ratios: Floats, growth: Floats) -> Mirror:
    """Equations 58, 59 and 63, from values by date and the `ratios` of `hedges` that are sold.

    `growth` compounds cash from each date to the last. As in Zhu et al., premiums are left out.
    """

    def from_each_date(terms: Floats) -> Floats:
        return np.append(np.cumsum(terms.sum(axis=1)[::-1])[::-1], 0.0)

    grown = growth[:, None] * hedges
    financed = -from_each_date(ratios[:-1] * np.diff(grown, axis=0))
    # The printed b is the self-financing one, less each trade valued a date before it is made.
    printed = financed - from_each_date(np.diff(ratios, axis=0) * grown[:-1])
    return Mirror(basket[-1] - growth * basket, printed, financed)
