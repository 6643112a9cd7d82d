"""An N-of-M test, restated as a barrier that a grid in the stock alone can price.

Near the trigger, the log of the stock is a random walk. Distances here are in its daily deviations
beyond the trigger, and times are in closes. The test is first met at a random distance. A barrier
at the mean of that distance, followed by a lag equal to its variance, gives the same value up to
second order. For the first weeks the count so far matters, and the barrier gets an opening and a
level of its own, fitted for every distance at once.

The true rule is simulated with a fixed seed, so that each result depends on its arguments alone.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from backtest.arrays import Flags, Floats

CLOSES_A_YEAR = 252

_PATHS = 8192
_STARTS = np.linspace(-1.75, 1.75, 15)
"""Where the walks start, in deviations over one window."""


class Barrier(NamedTuple):
    """Acting `lag` closes after touching `level` is as good as acting when the test is met."""

    level: float
    lag: float


class Opening(NamedTuple):
    """There is no barrier before `opens`. It is at `level` until `until`, and then the usual."""

    opens: float
    level: float
    until: float


def typical_level(days: int, window: int) -> float:
    """The mean distance of today's close above the `days`-th highest of the window.

    The test holds about half of the time there. That close is distributed as the difference of two
    walks' maxima, whose means are sums.
    """
    maxima = np.cumsum([0.0, *(2 * np.pi * np.arange(1, window)) ** -0.5])
    return float(maxima[days - 1] - maxima[window - days])


@cache
def barrier(days: int, window: int) -> Barrier:
    """The barrier that stands for the test, for a stock that comes from far away."""
    from scipy.optimize import brentq

    start, horizon = -np.sqrt(window), 6 * window
    walks = _walks(2 * _PATHS, horizon) + np.float32(start)
    met = _counts(walks > 0, window) >= days
    paths = np.flatnonzero(met.any(axis=1))
    when = met[paths].argmax(axis=1)
    where = walks[paths, when].astype(float)

    def excess(level: float) -> float:
        ended = _shortfall(level - where, horizon - 1 - when).sum() / len(walks)
        return _shortfall(level - start, horizon) - ended - (level - start)

    return Barrier(brentq(excess, 0, 3 * np.sqrt(window)), float(where.var()))


@cache
def opening(days: int, window: int, count: int, age: int, wait: int) -> Opening:
    """The first weeks, when `count` closes in a row were beyond the trigger, `age` closes ago.

    The clause cannot be used for `wait` closes, at most a window. What is matched is the mean
    distance that the stock has still to go, to which the clause's value is proportional.
    """
    from scipy.optimize import least_squares
    from scipy.special import ndtr

    usual, starts = barrier(days, window).level, _STARTS * np.sqrt(window)
    fresh, ended, later = _first_window(days, window)
    day = np.arange(1, window + 1)
    needed = np.where(day < wait, window + 1, days - np.clip(window - age - day, 0, count))
    met = fresh >= needed.astype(fresh.dtype)
    first = met.argmax(axis=2)[..., None]
    taken = np.take_along_axis(met, first, 2), np.take_along_axis(ended, first, 2)
    lost = np.where(taken[0][..., 0], taken[1][..., 0], later).mean(axis=1, dtype=float)
    true = _shortfall(usual - starts, 4 * window) - lost

    soonest = max(days - count, wait, 1)
    draws = np.linspace(-4, 4, 161)
    weights = np.exp(-(draws**2) / 2) / np.exp(-(draws**2) / 2).sum()

    def misfit(trial: Floats) -> Floats:
        opens, level, length = trial
        gap = np.maximum(level - starts[:, None] - draws * np.sqrt(opens), 0.0)
        untouched = 2 * ndtr(gap / np.sqrt(length)) - 1
        return ((gap + (usual - level) * untouched) * weights).sum(axis=1) - true

    bounds = [0.3 * soonest, -3 * np.sqrt(window), 1], [soonest, usual, 2 * window]
    guess = [0.6 * soonest, 0.4 * usual, 1.5 + window / 6]
    opens, level, length = least_squares(misfit, guess, bounds=bounds, ftol=1e-4).x
    return Opening(opens, level, opens + length)


@lru_cache(maxsize=4)
def _first_window(days: int, window: int) -> tuple[Floats, Floats, Floats]:
    """By start, path and day: the new closes beyond the trigger, and the distance lost by ending.

    The third, by start and path, is the distance lost if the test is first met after the window.
    """
    usual, horizon = barrier(days, window).level, 4 * window
    walks, left = _walks(_PATHS, horizon), horizon - 1.0 - np.arange(horizon, dtype=float)
    fresh, ended, later = [], [], []
    for start in _STARTS * np.sqrt(window):
        counts = _counts(walks > -start, window)
        met = counts[:, window:] >= days
        when = window + met.argmax(axis=1)
        gap = usual - start - walks[np.arange(_PATHS), when]
        later.append(np.where(met.any(axis=1), _shortfall(gap, left[when]), 0.0))
        fresh.append(counts[:, :window].copy())
        ended.append(_shortfall(usual - start - walks[:, :window], left[:window]).astype("f4"))
    return np.array(fresh), np.array(ended), np.array(later)


def _walks(paths: int, closes: int) -> Floats:
    moves = np.random.default_rng(0).standard_normal((paths // 2, closes), np.float32)
    return np.concatenate([moves, -moves]).cumsum(axis=1)


def _counts(beyond: Flags, window: int) -> Floats:
    total = beyond.cumsum(axis=1, dtype=np.int16)
    total[:, window:] = total[:, window:] - total[:, :-window]
    return total


def _shortfall(gap: Floats | float, closes: Floats | float) -> Floats:
    """The mean distance by which a walk, now `gap` short of a level, is short after `closes`."""
    from scipy.special import ndtr

    deviation = np.sqrt(np.maximum(closes, 1e-12))
    scaled = gap / deviation
    return gap * ndtr(scaled) + deviation * np.exp(-(scaled**2) / 2) / np.sqrt(2 * np.pi)
