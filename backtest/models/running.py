"""Estimates that use only the past. Row t of a result depends on rows up to t alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Flags, Floats, Ints
from backtest.models.jit import kernel


def last_row(known: Flags) -> Ints:
    """For each row and column, the latest row so far that is `known`, or -1."""
    rows = np.arange(len(known)).reshape(-1, *[1] * (known.ndim - 1))
    return np.maximum.accumulate(np.where(known, rows, -1), axis=0)


def previous(values: NDArray[Any], first: Any = np.nan) -> NDArray[Any]:
    """The row before, with `first` on the first row."""
    return np.concatenate([np.full_like(values[:1], first), values[:-1]])


def trailing_mean(
    values: Floats, half_life: float, starts: Flags, prior: float = 0.0, prior_weight: float = 0.0
) -> Floats:
    """The recency-weighted mean of the numbers so far, from `prior` on each row that `starts`.

    `half_life` and `prior_weight` count observations, so a NaN neither adds nor ages anything.
    """
    result = np.array(values, float)
    _to_means(result, 0.5 ** (1 / half_life), starts, float(prior), float(prior_weight))
    return result


@kernel(_nrt=False)
def _to_means(values: Floats, decay: float, starts: Flags, prior: float, worth: float) -> None:
    mean, weight = prior, worth
    for row in range(len(values)):
        if starts[row]:
            mean, weight = prior, worth
        if not np.isnan(values[row]):
            weight = decay * weight + 1
            mean += (values[row] - mean) / weight
        values[row] = mean if weight > 0 else np.nan


class Lagged:
    """What each position's values were `days` of its own dates ago.

    `shape` is that of one date's values, positions first. `blank` stands in until there are enough.

    >>> lagged, dated = Lagged(2, (1,)), np.array([True])
    >>> [lagged.swap(np.array([close]), dated).item() for close in (10.0, 11.0, 12.0)]
    [nan, nan, 10.0]
    """

    def __init__(self, days: int, shape: tuple[int, ...], blank: float = np.nan):
        self._ring, self._blank = np.full((days, *shape), blank), blank
        self._seen = np.zeros(shape[0], np.int64)

    def swap(self, values: Floats, dated: Flags) -> Floats:
        """Keep today's values of the `dated` positions, and return their old ones."""
        own = np.asarray(dated).nonzero()[0]
        slot = self._seen[own] % len(self._ring)
        old = np.full(self._ring.shape[1:], self._blank)
        old[own], self._ring[slot, own] = self._ring[slot, own], values[own]
        self._seen[own] += 1
        return old


class LineFit:
    """Many straight-line fits of y on x at once, updated one date at a time.

    `window` keeps only that many dates; None keeps all. The first axis of `shape` is positions.

    Each date's x and y, and the slopes, have that shape.

    >>> fit = LineFit((2,))
    >>> for x in (1.0, 2.0, 3.0):
    ...     fit.update(np.full(2, x), np.array([2 * x, 1 - x]))
    >>> fit.slope(least=3).tolist()
    [2.0, -1.0]
    """

    def __init__(self, shape: tuple[int, ...], window: int | None = None):
        self.sums = np.zeros((5, *shape))
        """The count and the sums of x, y, xx and xy."""
        self._ring = None if window is None else Lagged(window, (shape[0], 5, *shape[1:]), 0.0)

    def update(self, x: Floats, y: Floats, dated: Flags | None = None) -> None:
        """Add a date for the positions that are `dated` (all). A pair with NaN is passed over."""
        shape = self.sums.shape[1:]
        dated = np.ones(shape[0], bool) if dated is None else dated
        terms = np.empty(self.sums.shape)
        terms[0], terms[1], terms[2] = dated.reshape(-1, *[1] * (len(shape) - 1)), x, y
        _add(terms.reshape(5, -1), self.sums.reshape(5, -1))
        if self._ring is not None:
            oldest = self._ring.swap(terms.swapaxes(0, 1), dated)
            self.sums -= oldest.swapaxes(0, 1)

    def slope(self, least: int) -> Floats:
        """NaN where there are fewer than `least` pairs, or x has not moved."""
        return self._fitted(least)[2]

    def centred(self, least: int) -> tuple[Floats, Floats]:
        """The sums of xx and xy about the means, and zeros where `slope` gives NaN."""
        spread, joint, _ = self._fitted(least)
        return spread, joint

    def _fitted(self, least: int) -> Floats:
        found = np.empty((3, *self.sums.shape[1:]))
        _centre(self.sums.reshape(5, -1), float(least), found.reshape(3, -1))
        return found


@kernel(_nrt=False)
def _add(terms: Floats, sums: Floats) -> None:
    """`terms` comes with the flags, x and y, and is left with what was added."""
    for n in range(terms.shape[1]):
        x, y = terms[1, n], terms[2, n]
        seen = terms[0, n] != 0 and abs(x) < np.inf and abs(y) < np.inf
        for k, term in enumerate((1.0, x, y, x * x, x * y)):
            terms[k, n] = term if seen else 0.0
            sums[k, n] += terms[k, n]


@kernel(_nrt=False)
def _centre(sums: Floats, least: float, found: Floats) -> None:
    for n in range(sums.shape[1]):
        count, x, y, xx = sums[0, n], sums[1, n], sums[2, n], sums[3, n]
        spread, joint = xx - x * x / max(count, 1.0), sums[4, n] - x * y / max(count, 1.0)
        usable = count >= least and spread > 1e-10 * (xx + 1e-4)
        found[0, n], found[1, n] = (spread, joint) if usable else (0.0, 0.0)
        found[2, n] = joint / spread if usable else np.nan
