"""Hedging a book of like names with one index, after the appendix "Optimal hedging and beta".

`correlation` is that of each name with the index; two names then correlate by its square.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats
from backtest.models.arguments import numbers

FEWEST_DATES = 40


def optimal_beta(
    correlation: ArrayLike, volatility: ArrayLike, index_volatility: ArrayLike, names: ArrayLike = 1
) -> Floats:
    """The units of the index that leave the least variance in one unit of each of `names`.

    `correlation` is that of each name with the index. `volatility` and `index_volatility` are of
    one unit's change in value, in any one unit. All broadcast. A negative result is a sale.

    >>> float(optimal_beta(correlation=0.5, volatility=2, index_volatility=1, names=10))
    -10.0
    """
    rho, count = numbers("correlation", correlation, -1, 1), numbers("names", names, 1)
    own = numbers("volatility", volatility, 0)
    return -count * rho * own / numbers("index_volatility", index_volatility, 1e-300)


def variance_left(
    correlation: ArrayLike, names: ArrayLike = 1, residual_correlation: ArrayLike = 0.0
) -> Floats:
    """The share of the book's variance that the best index hedge leaves, from 0 to 1.

    For n `names`, each with `correlation` rho to the index and independent residuals, it is
    (1 - rho**2) / (n rho**2 + 1 - rho**2). Any `residual_correlation` between them sets a floor
    that no number of names removes. The arguments broadcast.

    >>> round(float(variance_left(0.5, 9)), 2)
    0.25
    """
    explained, count = numbers("correlation", correlation, -1, 1) ** 2, numbers("names", names, 1)
    shared = numbers("residual_correlation", residual_correlation, 0, 1)
    own = (1 - explained) * (1 + (count - 1) * shared)
    return own / (count * explained + own)


def book_variance(changes: Floats, names: int) -> float:
    """The variance of the sum of `names` columns, averaged over every way to choose them.

    `changes` is dates by names, with zero means and NaN where a name has none. Only dates with
    enough names count, and the result is NaN if there are too few such dates.
    """
    present = np.isfinite(changes).sum(axis=1)
    rows, count = changes[present >= names], present[present >= names]
    if len(rows) < FEWEST_DATES:
        return math.nan
    squares = np.nansum(rows**2, axis=1)
    pairs = (np.nansum(rows, axis=1) ** 2 - squares) / np.maximum(count * (count - 1), 1)
    return float(np.mean(names * squares / count + names * (names - 1) * pairs))


def realised_variance_left(changes: Floats, index: Floats, names: int) -> float:
    """`variance_left` as it was, with hindsight's beta and each name scaled to one volatility."""
    known = np.isfinite(index)
    scaled = standardised(changes[known])
    enough = np.isfinite(scaled).sum(axis=1) >= names
    variance = book_variance(scaled, names)
    moves = index[known][enough]
    if not variance > 0 or not moves.std() > 0:
        return math.nan
    covariance = names * np.mean(np.nanmean(scaled[enough], axis=1) * (moves - moves.mean()))
    return float(1 - covariance**2 / (variance * moves.var()))


def standardised(changes: Floats, like: Floats | None = None) -> Floats:
    """Each column less its mean, over the volatility of its column in `like` (or its own)."""

    def centred(values: Floats) -> Floats:
        return values - np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0)

    with np.errstate(divide="ignore", invalid="ignore"):
        scale = centred(changes if like is None else like)
        volatility = np.sqrt(np.nansum(scale**2, axis=0) / np.isfinite(scale).sum(axis=0))
        return centred(changes) / np.where(volatility > 0, volatility, np.nan)
