"""An N-of-M test, restated as a barrier that a grid in the stock alone can price.

Near the trigger, the log of the stock is a random walk. Distances here are in its daily deviations
beyond the trigger, and times are in closes. The test is first met at a random distance. A barrier
at the mean of that distance, followed by a lag equal to its variance, gives the same value up to
second order. For the first weeks the count so far matters, and the barrier gets an opening and a
level of its own, fitted for every distance at once.

The true rule is simulated with a fixed seed, so that each result depends on its arguments alone.
"""

import threading
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from backtest.arrays import Flags, Floats, Ints

CLOSES_A_YEAR = 252

_PATHS = 8192
_STARTS = np.linspace(-1.75, 1.75, 15)
"""Where the walks start, in deviations over one window."""
_ROUNDS = 40
_fitted: dict[tuple[int, ...], Floats] = {}
_fitting = threading.RLock()
"""Threads that price like rows would otherwise each make the same fits."""


class Barrier(NamedTuple):
    """Acting `lag` closes after touching `level` is as good as acting when the test is met."""

    level: float
    lag: float


def typical_level(days: int, window: int) -> float:
    """The mean distance of today's close above the `days`-th highest of the window.

    The test holds about half of the time there. That close is distributed as the difference of two
    walks' maxima, whose means are sums.
    """
    maxima = np.cumsum([0.0, *(2 * np.pi * np.arange(1, window)) ** -0.5])
    return float(maxima[days - 1] - maxima[window - days])


def barrier(days: int, window: int) -> Barrier:
    """The barrier that stands for the test, for a stock that comes from far away."""
    with _fitting:
        return _barrier(days, window)


@cache
def _barrier(days: int, window: int) -> Barrier:
    from scipy.special import ndtr

    start, horizon = -np.sqrt(window), 6 * window
    walks = _walks(2 * _PATHS, horizon)
    when = _first(_counts(walks > np.float32(-start), window), days)
    paths = np.flatnonzero(when < horizon)
    where, left = walks[when[paths], paths] + start, (horizon - 1 - when[paths]).astype(float)
    level = float(where.mean())
    for _ in range(6):  # Newton's method, on a function that is nearly straight.
        ended = _shortfall(level - where, left).sum() / len(when)
        excess = _shortfall(level - start, horizon) - ended - (level - start)
        slope = ndtr((level - where) / np.sqrt(np.maximum(left, 1e-12))).sum() / len(when)
        level -= excess / (ndtr((level - start) / np.sqrt(horizon)) - slope - 1)
    return Barrier(float(level), float(where.var()))


def openings(keys: Ints) -> Floats:
    """The first weeks, for lines of (days, window, count, age, wait), as (opens, level, until).

    `count` closes in a row were beyond the trigger, `age` closes ago, and the clause cannot be used
    for `wait` closes, at most a window. There is then no barrier before `opens`. It is at `level`
    until `until`, and then at the usual one. What is matched is the mean distance that the stock
    has still to go, to which the clause's value is proportional.
    """
    wanted = [tuple(key) for key in keys.tolist()]
    with _fitting:
        if new := sorted(set(wanted) - _fitted.keys()):
            _fitted.update(zip(new, _fit(new), strict=True))
    return np.array([_fitted[key] for key in wanted])


def _fit(keys: list[tuple[int, ...]]) -> Floats:
    """Levenberg and Marquardt's method within bounds, for many fits that never meet."""
    from scipy.special import ndtr, owens_t

    days, window, count, _, wait = np.array(keys, float).T
    usual, starts = np.array([_barrier(*key[:2]).level for key in keys]), np.sqrt(window)[:, None]
    starts = starts * _STARTS
    true = _shortfall(usual[:, None] - starts, 4 * window[:, None]) - [_lost(*k) for k in keys]

    def misfit(fits: Ints, trial: Floats) -> Floats:
        opens, level, length = (trial[..., [k]] for k in range(3))
        gap = (level - starts[fits]) / np.sqrt(opens + length)
        untouched = ndtr(gap) - 2 * owens_t(gap, np.sqrt(length / opens))
        further = (usual[fits, None] - level) * untouched
        return _shortfall(level - starts[fits], opens) + further - true[fits]

    soonest = np.maximum(np.maximum(days - count, wait), 1)
    low = np.column_stack([0.3 * soonest, -3 * np.sqrt(window), np.ones(len(keys))])
    high = np.column_stack([soonest, usual, 2 * window])
    best = np.column_stack([0.6 * soonest, 0.4 * usual, 1.5 + window / 6])
    fits, damping = np.arange(len(keys)), np.full(len(keys), 1e-2)
    for _ in range(_ROUNDS):
        here = best[fits]
        off, *moved = misfit(fits, here + 1e-5 * np.eye(4, 3, -1)[:, None])
        slopes = np.stack([(one - off) / 1e-5 for one in moved], axis=1)
        downhill = -(slopes * off[:, None]).sum(axis=2)
        free = np.where(downhill < 0, here > low[fits], here < high[fits])
        slopes *= free[:, :, None]
        normal = (slopes[:, :, None] * slopes[:, None]).sum(axis=3)
        normal += np.eye(3) * (damping[fits, None, None] * normal + 1e-12)
        step = np.linalg.solve(normal, (downhill * free)[:, :, None])[:, :, 0]
        trial = np.clip(here + step, low[fits], high[fits])
        gain = 1 - (misfit(fits, trial) ** 2).sum(axis=1) / (off**2).sum(axis=1)
        best[fits[gain > 0]] = trial[gain > 0]
        damping[fits] *= np.where(gain > 0, 0.2, 10.0)
        fits = fits[np.abs(gain) > 1e-4]
        if not len(fits):
            break
    best[:, 2] += best[:, 0]
    return best


def _lost(days: int, window: int, count: int, age: int, wait: int) -> Floats:
    """For each start, the mean distance still to go that is lost as the test is met.

    While the counted closes leave the window, a new one can only take the place of one that left.
    So the test is met before they start to leave, or when the wait ends, or else without them.
    """
    wait = max(wait, 1)
    last = min(max(window - age - count, wait), window)
    needed = max(days - min(max(window - age - last, 0), count), 0)
    later = _lost_by_day(days, window, needed)[:, wait:last].sum(axis=1)
    return (_lost_by_count(days, window, wait)[:, needed] + later) / _PATHS


@cache
def _lost_by_day(days: int, window: int, needed: int) -> Floats:
    """By start and day: what more is lost by the paths that then first have `needed` new closes."""
    fresh, lost, _ = _simulated(days, window)
    enough = _first(fresh, needed).ravel()
    paths = np.flatnonzero(enough < window)
    cells = paths // _PATHS * window + enough[paths]
    each = np.bincount(cells, lost(enough[paths], paths), len(_STARTS) * window)
    return each.astype(float).reshape(-1, window)


@cache
def _lost_by_count(days: int, window: int, wait: int) -> Floats:
    """By start and count: all that is lost, if that many new closes are enough as the wait ends."""
    fresh, lost, without = _simulated(days, window)
    paths = np.arange(fresh[0].size)
    cells = paths // _PATHS * (window + 1) + fresh[wait - 1].ravel()
    each = np.bincount(cells, lost(wait - 1, paths), len(_STARTS) * (window + 1))
    return without[:, None] + each.reshape(-1, window + 1)[:, ::-1].cumsum(axis=1)[:, ::-1]


@lru_cache(maxsize=8)
def _simulated(days: int, window: int) -> tuple[Ints, Callable[[Any, Ints], Floats], Floats]:
    """The first window's new closes beyond the trigger, by day, start and path.

    The third is each start's loss if those alone must meet the test. The second gives what more
    some paths lose by ending on given days. It numbers the paths through all the starts.
    """
    starts, horizon = _STARTS * np.sqrt(window), 4 * window
    walks, gaps = _walks(_PATHS, horizon), (_barrier(days, window).level - starts).repeat(_PATHS)
    counts = _counts(walks[:, None] > -starts.astype(np.float32)[:, None], window)
    when, without = _first(counts, days).ravel(), np.zeros(len(gaps))

    def lost(day: Any, paths: Ints) -> Floats:
        gap = gaps[paths] - walks[day, paths % _PATHS]
        return _shortfall(gap, horizon - 1.0 - day) - without[paths]

    met = np.flatnonzero(when < horizon)
    without[met] = lost(when[met], met)
    return counts[:window].copy(), lost, without.reshape(-1, _PATHS).sum(axis=1)


@lru_cache(maxsize=2)
def _walks(paths: int, closes: int) -> Floats:
    """By day and path."""
    moves = np.random.default_rng(0).standard_normal((paths // 2, closes), np.float32)
    half = moves.cumsum(axis=1).T
    return np.concatenate([half, -half], axis=1, out=np.empty((closes, paths), np.float32))


def _counts(beyond: Flags, window: int) -> Ints:
    """The closes beyond the trigger in the window that ends on each day."""
    counts: Any = beyond.astype(np.uint8 if window < 255 else np.uint16)
    for day in range(1, len(counts)):
        counts[day] += counts[day - 1]
        if day >= window:
            counts[day] -= beyond[day - window]
    return counts


def _first(counts: Ints, needed: int) -> Ints:
    """The first day on which a count is enough, or the number of days if it never is."""
    waiting = np.ones(counts.shape[1:], bool)
    days: Any = np.zeros(waiting.shape, np.int16)
    for today in counts:
        waiting &= today < needed
        days += waiting
    return days


def _shortfall(gap: Floats | float, closes: Floats | float) -> Floats:
    """The mean distance by which a walk, now `gap` short of a level, is short after `closes`."""
    from scipy.special import ndtr

    deviation = np.sqrt(np.maximum(closes, 1e-12))
    scaled = gap / deviation
    return gap * ndtr(scaled) + deviation * np.exp(-(scaled**2) / 2) / np.sqrt(2 * np.pi)
