"""A regression across many bonds, learned one date at a time, for what a model's hedge misses.

    y = x . pooled + x[:own] . own_n + noise

`pooled` is shared by all bonds, and `own_n` is bond n's departure from it. Both are ridge estimates
that weight the recent past and start at zero, so a bond with no history follows its peers, and a
universe with none follows the model. x and y are returns.
"""

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.models.jit import kernel

_POOLED_RIDGE = 10.0
_NOISE_DECAY = 0.5 ** (1 / 20)
_LEAST_VARIANCE = 1e-8
_USUAL_NOISE = 0.01
_JUMP = 30.0
"""A residual of this many variances gets half weight, and a larger one less."""
_MEMORY = 0.85
"""The decay of the running sums that stand for returns over about a week."""
_RESIDUAL, _UNCORRECTED, _REFERENCE, _WEIGHT, _RATIO, _UNEXPLAINED = range(6)
"""A bond's running sums of squares, and the two figures that are read from them."""
_PRIOR_RATIO = 0.5


class HedgeRegression:
    """A running ridge regression across bonds: y = x . pooled + x[:own] . own[bond] + noise.

    shape: the numbers of bonds and of columns of x. x and y are returns, as decimals.
    own: how many of the first columns also have a coefficient for each bond.
    half_life, peer_half_life: of a bond's own fit, in quotes, and of the pooled, in dates.
    shrinkage: 1 / the prior variance of an own coefficient.
    long_weight: the share of the loss on week-long returns, which see the moves that a slow quote
        shows a day late.
    as_one: a date's bonds count as one observation, as they should if they all move together.

    The estimates start at zero, and are in `pooled` (by column) and `own` (bonds by columns).

    >>> fit = HedgeRegression((1, 1), 1, 60, 250, shrinkage=10, long_weight=0)
    >>> for x in [0.02, -0.02] * 20:
    ...     fit.update(np.array([0]), np.array([[x, 0.5 * x]]), np.ones(1), reference=0)
    >>> round(float(fit.pooled[0] + fit.own[0, 0]), 1)
    0.5
    """

    def __init__(
        self,
        shape: tuple[int, int],
        own: int,
        half_life: float,
        peer_half_life: float,
        shrinkage: float,
        long_weight: float,
        as_one: bool = False,
    ):
        bonds, width = shape
        self._settings = 0.5 ** (1 / half_life), shrinkage, long_weight, bool(as_one)
        self._peer_decay = 0.5 ** (1 / peer_half_life)
        # The normal equations, each with its right-hand side as a last column.
        self._peer_normal = np.zeros((width, width + 1))
        self._own_normal = np.zeros((bonds, own, own + 1))
        self._recent = np.zeros((bonds, width + 2))
        self._noise = np.tile([0.0, 0.0, 0.0, 0.0, _PRIOR_RATIO, 1.0], (bonds, 1))
        self._scratch = np.empty(width + 2), np.empty((own, own + 1)), np.empty((width, width + 1))
        self.pooled = np.zeros(width)
        self.own = np.zeros((bonds, own))

    def update(self, bonds: Ints, rows: Floats, days: Floats, reference: int) -> None:
        """Add a date: for each of `bonds` a row of x then y, over that many `days`.

        `reference` is the column of x that `noise_ratio` is measured against.
        """
        if not len(bonds):
            return  # A date on which no bond is quoted ages nothing.
        self._peer_normal *= self._peer_decay
        state = (
            self._peer_normal,
            self._own_normal,
            self._recent,
            self._noise,
            self.pooled,
            self.own,
        )
        _learn(bonds, rows, days, reference, *self._settings, *state, *self._scratch)

    def noise_ratio(self) -> Floats:
        """Each bond's recent residual volatility over that of the reference column; at most 2."""
        return self._noise[:, _RATIO].copy()

    def unexplained(self) -> Floats:
        """The share of y's recent variance that the fit, as it stood each day, left; at most 1."""
        return self._noise[:, _UNEXPLAINED].copy()


@kernel(_nrt=False)
def _learn(
    bonds: Ints,
    rows: Floats,
    days: Floats,
    reference: int,
    decay: float,
    shrinkage: float,
    long_weight: float,
    as_one: bool,
    peer_normal: Floats,
    own_normal: Floats,
    recent: Floats,
    noise: Floats,
    pooled: Floats,
    own: Floats,
    now: Floats,
    system: Floats,
    peer_system: Floats,
) -> None:
    width, count = pooled.size, own.shape[1]
    for place, n in enumerate(bonds):
        # `now` is x, y, and y less what the peers predict, each for one day's worth of time.
        scale = 1 / np.sqrt(days[place])
        for i in range(width + 1):
            now[i] = rows[place, i] * scale
        now[-1] = now[width]
        for i in range(width):
            now[-1] -= now[i] * pooled[i]
        miss = now[-1]
        for i in range(count):
            miss -= now[i] * own[n, i]
        for column, value in enumerate((miss, now[width], now[reference], 1.0)):
            noise[n, column] = _NOISE_DECAY * noise[n, column] + value * value
        left, whole, other = noise[n, _RESIDUAL], noise[n, _UNCORRECTED], noise[n, _REFERENCE]
        noise[n, _RATIO] = np.sqrt(min(left / other, 4.0)) if other > 0 else _PRIOR_RATIO
        noise[n, _UNEXPLAINED] = min(left / whole, 1.0) if whole > 0 else 1.0
        variance = left / noise[n, _WEIGHT] + _LEAST_VARIANCE
        damping = 1 / np.sqrt(1 + miss * miss / variance / _JUMP)
        for i in range(width + 2):
            now[i] *= damping
            recent[n, i] = _MEMORY * recent[n, i] + now[i]
        week, short, long = recent[n], 1 - long_weight, long_weight * (1 - _MEMORY**2)

        # Weighting peers by full precision would let a few quiet bonds speak for all.
        weight = 1 / (np.sqrt(variance) * _USUAL_NOISE)
        if as_one:
            weight /= len(bonds)
        for i in range(width):
            for j in range(width + 1):
                peer_normal[i, j] += weight * (short * now[i] * now[j] + long * week[i] * week[j])
        for i in range(count):
            for j in range(count + 1):
                k = j if j < count else width + 1
                added = (short * now[i] * now[k] + long * week[i] * week[k]) / variance
                own_normal[n, i, j] = decay * own_normal[n, i, j] + added
                system[i, j] = own_normal[n, i, j] + (shrinkage if i == j else 0.0)
        _solve(system)
        for i in range(count):
            own[n, i] = system[i, count] / system[i, i]
    for i in range(width):
        for j in range(width + 1):
            peer_system[i, j] = peer_normal[i, j] + (_POOLED_RIDGE if i == j else 0.0)
    _solve(peer_system)
    for i in range(width):
        pooled[i] = peer_system[i, width] / peer_system[i, i]


@kernel(_nrt=False, no_cpython_wrapper=True)
def _solve(system: Floats) -> None:
    """Reduce a small positive definite system to a diagonal, in place, without a LAPACK call."""
    for pivot in range(len(system)):
        for i in range(len(system)):
            if i != pivot:
                factor = system[i, pivot] / system[pivot, pivot]
                for j in range(pivot, system.shape[1]):
                    system[i, j] -= factor * system[pivot, j]


class BookRegression:
    """A ridge regression for each of some books, on the sums of their bonds' rows.

    `half_life` is in a book's dates. `shrinkage` is 1 / the prior variance of a coefficient.
    """

    def __init__(self, books: int, width: int, half_life: float, shrinkage: float):
        self._decay, self._ridge = 0.5 ** (1 / half_life), shrinkage * np.eye(width)
        self._normal = np.zeros((books, width, width + 1))
        self._noise = np.zeros((books, 2))
        self.coefficients = np.zeros((books, width))

    def update(self, books: Ints, rows: Floats, sizes: Floats) -> None:
        """Add a date: rows of x then y, each with its book and the signed amount held."""
        for book in np.unique(books[sizes != 0]):
            own = (books == book) & (sizes != 0)
            row = (rows[own] * sizes[own, None]).sum(axis=0) / np.abs(sizes[own]).sum()
            miss = row[-1] - row[:-1] @ self.coefficients[book]
            self._noise[book] = self._decay * self._noise[book] + (miss * miss, 1.0)
            self._normal[book] = self._decay * self._normal[book] + np.outer(row[:-1], row)
            variance = self._noise[book, 0] / self._noise[book, 1] + _LEAST_VARIANCE
            normal = self._normal[book]
            system = normal[:, :-1] + variance * self._ridge
            self.coefficients[book] = np.linalg.solve(system, normal[:, -1])


class RunningBeta:
    """The slope of y on x for each of some groups, weighted to the last `half_life` updates."""

    def __init__(self, groups: int, half_life: float):
        self._decay = 0.5 ** (1 / half_life)
        self._sums = np.zeros((5, groups))
        self.seen = np.zeros(groups)
        """The updates in which x moved."""

    def update(self, groups: Ints, rows: Floats) -> None:
        """Add a date: rows of x and y, which are summed within each of their `groups`."""
        x, y = (np.bincount(groups, column, len(self.seen)) for column in rows.T)
        moved = x != 0
        self._sums *= np.where(moved, self._decay, 1.0)
        self._sums += [moved, x, moved * y, x * x, x * y]
        self.seen += moved

    def slope(self, centred: bool) -> Floats:
        """About the means, or about zero. NaN where there is nothing to fit."""
        weight, x, y, xx, xy = self._sums
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = x / weight if centred else 0.0
            return (xy - mean * y) / (xx - mean * x)
