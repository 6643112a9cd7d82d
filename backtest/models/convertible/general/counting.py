"""An N-of-M test, restated as a barrier that a grid in the stock alone can price.

Near the trigger, the log of the stock is a random walk. Distances here are in its daily deviations
beyond the trigger, and times are in closes. The test is first met at a random distance. A barrier
at the mean of that distance, followed by a lag equal to its variance, gives the same value up to
second order. For the first weeks the count so far matters, and the barrier gets an opening and a
level of its own, fitted for every distance at once.

The true rule is simulated with a fixed seed, so that each result depends on its arguments alone.
"""

import threading
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.models.jit import kernel

CLOSES_A_YEAR = 252

_PATHS = 8192
_STARTS = np.linspace(-1.75, 1.75, 15)
"""Where the walks start, in deviations over one window."""
_ROUNDS = 40
_REACH, _POINTS = 8, 128
"""`_shortfall` is tabulated out to this many deviations, with this many points in each."""
_fitted: dict[tuple[int, ...], Floats] = {}
_fitting = threading.RLock()
"""Threads that price like rows would otherwise each make the same fits."""


class Barrier(NamedTuple):
    """Acting `lag` closes after touching `level` is as good as acting when the test is met."""

    level: float
    lag: float


@cache
def typical_level(days: int, window: int) -> float:
    """The mean distance of today's close above the `days`-th highest of the window.

    The test holds about half of the time there. That close is distributed as the difference of two
    walks' maxima, whose means are sums.
    """
    maxima = np.cumsum([0.0, *(2 * np.pi * np.arange(1, window)) ** -0.5])
    return float(maxima[days - 1] - maxima[window - days])


def prepare(tests: Iterable[tuple[int, int]]) -> None:
    """Simulate ahead of need, for pairs of days and window."""
    for test in tests:
        with _fitting:
            _losses(*test)


def barrier(days: int, window: int) -> Barrier:
    """The barrier that stands for the test, for a stock that comes from far away."""
    with _fitting:
        return _barrier(days, window)


@cache
def _barrier(days: int, window: int) -> Barrier:
    from scipy.special import ndtr

    start, horizon = -np.sqrt(window), 6 * window
    walks = _walks(2 * _PATHS, horizon)
    when = _first_met(walks, -start, days, window)
    paths = np.flatnonzero(when < horizon)
    where, left = walks[paths, when[paths]] + start, (horizon - 1 - when[paths]).astype(float)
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
    if not all(key in _fitted for key in wanted):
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
    by_day, by_count = _losses(days, window)
    return (by_count[:, wait - 1, needed] + by_day[:, wait:last, needed].sum(axis=1)) / _PATHS


@cache
def _losses(days: int, window: int) -> tuple[Floats, Floats]:
    """By start, day of the first window, and number of new closes beyond the trigger.

    The first is what more is lost by the paths that have just reached that number, if it ends them.
    The second is all that is lost, if that many are enough on that day.
    """
    walks, level = _walks(_PATHS, 4 * window), _barrier(days, window).level
    table = _shortfall(np.arange(-_REACH * _POINTS, _REACH * _POINTS + 2) / _POINTS, 1.0)
    by_day, by_count = sums = np.zeros((2, len(_STARTS), window, window + 1))
    for n, start in enumerate(_STARTS * np.sqrt(window)):
        when = _first_met(walks, -start, days, window)
        without = _add_losses(walks, when, -start, level - start, table, sums[0, n], sums[1, n])
        by_count[n] = without + by_count[n, :, ::-1].cumsum(axis=1)[:, ::-1]
    return by_day, by_count


@kernel()
def _add_losses(
    walks: Floats,
    when: Ints,
    trigger: float,
    gap: float,
    table: Floats,
    by_day: Floats,
    by_count: Floats,
) -> float:
    """Gives the loss if new closes alone must meet the test, which they do on the days `when`."""
    total, deviations = 0.0, np.sqrt(np.arange(walks.shape[1] - 1.0, -1.0, -1.0) + 1e-12)
    scales = _POINTS / deviations

    def shortfall(walk: Floats, day: int) -> float:
        place = max((gap - walk[day]) * scales[day] + _REACH * _POINTS, 0.0)
        n = np.uint64(min(place, 2.0 * _REACH * _POINTS))
        return deviations[day] * (table[n] + (place - n) * (table[n + np.uint64(1)] - table[n]))

    for walk, end in zip(walks, when):  # noqa: B905 (Numba has no strict zip.)
        without, count = shortfall(walk, end) if end < len(walk) else 0.0, 0
        total += without
        for day in range(len(by_day)):
            lost, beyond = shortfall(walk, day) - without, walk[day] > np.float32(trigger)
            count += beyond
            by_day[day, count] += lost * beyond
            by_count[day, count] += lost
    return total


@lru_cache(maxsize=4)
def _walks(paths: int, closes: int) -> Floats:
    """By path and day."""
    half = np.random.default_rng(0).standard_normal((paths // 2, closes), np.float32).cumsum(axis=1)
    return np.concatenate([half, -half])


@kernel()
def _first_met(walks: Floats, trigger: float, days: int, window: int) -> Ints:
    """The first day on which each path meets the test, or the number of days if it never does."""
    when, level = np.full(len(walks), walks.shape[1]), np.float32(trigger)
    for path, walk in enumerate(walks):
        count = 0
        for day in range(len(walk)):
            count += int(walk[day] > level) - int(day >= window and walk[day - window] > level)
            if count >= days:
                when[path] = day
                break
    return when


def _shortfall(gap: Floats | float, closes: Floats | float) -> Floats:
    """The mean distance by which a walk, now `gap` short of a level, is short after `closes`."""
    from scipy.special import ndtr

    deviation = np.sqrt(np.maximum(closes, 1e-12))
    scaled = gap / deviation
    return gap * ndtr(scaled) + deviation * np.exp(-(scaled**2) / 2) / np.sqrt(2 * np.pi)
