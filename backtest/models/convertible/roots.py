"""Roots of many dear functions at once. Each round evaluates only the rows still unsolved.

scipy's elementwise solvers need a bracket first, and finding one costs as many solves as the root.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backtest.arrays import Flags, Floats, Ints

_MATCHED = 1e-6
"""A price this close needs no more work."""
_CLOSE = 2e-3
"""From a price this close, one more interpolation lands within about 1e-4, and is not checked."""
_ROUNDS = 40

Excess = Callable[[Ints, Floats], Floats]


@dataclass(frozen=True)
class Search:
    """`ladder` spans the range, and is climbed where interpolation finds no change of sign.

    The function usually moves in `direction` as its input rises.
    """

    ladder: tuple[float, ...]
    direction: int
    least_slope: float


class _State:
    """Each row's last three points, newest last, and the nearest point on the other side of 0."""

    def __init__(self, excess: Excess, count: int) -> None:
        self.excess = excess
        self.x, self.y = np.full((2, 3, count), np.nan)
        self.far_x, self.far_y = np.full((2, count), np.nan)

    def visit(self, index: Ints, trial: Floats) -> None:
        if not index.size:
            return
        for history, new in ((self.x, trial), (self.y, self.excess(index, trial))):
            history[:2, index] = history[1:, index]
            history[2, index] = new
        crossed = index[self.y[1, index] * self.y[2, index] <= 0]
        self.far_x[crossed], self.far_y[crossed] = self.x[1, crossed], self.y[1, crossed]

    def estimate(self, index: Ints) -> tuple[Floats, Floats]:
        """The next point and the latest slope. Inside the bracket, where there is one."""
        (x0, x1, x2), (y0, y1, y2) = self.x[:, index], self.y[:, index]
        far_x, far_y = self.far_x[index], self.far_y[index]
        with np.errstate(all="ignore"):
            slope, older = (y2 - y1) / (x2 - x1), (y2 - y0) / (x2 - x0)
            secant = x2 - y2 / slope
            # The root of the hyperbola through three points, which suits prices that level off.
            curved = x2 - y2 * (y1 - y0) / (older * y1 - slope * y0)
            trial = np.where((curved - x2) * (secant - x2) > 0, curved, secant)
            inside = (trial - x2) * (trial - far_x) <= 0
            slow = np.abs(y2) > 0.5 * np.abs(y0)
        halve = np.isfinite(far_y) & (~inside | slow)
        return np.where(halve, (x2 + far_x) / 2, trial), slope


def find_roots(
    excess: Excess, first: Floats, second: Floats, search: Search, thorough: Flags
) -> tuple[Floats, Floats, Floats]:
    """Each row's root, the slope there, and the sign of the function if it has no root (else 0).

    `excess(index, x)` evaluates the rows `index`. The search opens at `first`, then `second`. A row
    that opens at the foot of the range and points below it has no root. Nor has one that follows
    its slope down to the foot, unless it is `thorough` and so climbs the whole ladder first.
    """
    low, high = search.ladder[0], search.ladder[-1]
    state = _State(excess, len(first))
    root, slopes, miss = np.zeros((3, len(first)))
    state.visit(np.arange(len(first)), first)
    beyond = (first == low) & (search.direction * state.y[2] > _MATCHED)
    miss[beyond] = search.direction
    index = np.flatnonzero(~beyond)
    state.visit(index, second[index])
    at_once = np.abs(state.y[1, index]) <= _MATCHED
    root[index[at_once]], slopes[index] = first[index[at_once]], state.estimate(index)[1]
    index = index[~at_once]

    lost = _refine(state, index, root, slopes, search)
    ran_out = (
        ~thorough[lost] & (state.x[2, lost] == low) & (search.direction * state.y[2, lost] > 0)
    )
    miss[lost[ran_out]], lost = search.direction, lost[~ran_out]
    state.x[:, lost] = state.y[:, lost] = np.nan
    index = lost
    for rung in search.ladder:
        state.visit(index, np.full(len(index), rung))
        index = index[np.isnan(state.far_y[index])]
    miss[index] = np.sign(state.y[2, index])
    _refine(state, np.setdiff1d(lost, index), root, slopes, search)
    return np.clip(root, low, high), slopes, miss


def _refine(state: _State, index: Ints, root: Floats, slopes: Floats, search: Search) -> Ints:
    """Interpolate to the roots. Returns the rows that lost their way before they had a bracket."""
    low, high = search.ladder[0], search.ladder[-1]
    lost = [index[:0]]
    for _ in range(_ROUNDS):
        if not index.size:
            break
        trial, slope = state.estimate(index)
        x, y, far_x = state.x[2, index], np.abs(state.y[2, index]), state.far_x[index]
        near = np.abs(trial - x) < 0.05 * np.abs(x - state.x[1, index])
        close = (y < _CLOSE) & near & (low <= trial) & (trial <= high)
        # A tree's price jumps, and a bracket may close on the jump.
        done = (y <= _MATCHED) | close | (np.abs(far_x - x) < 1e-6 * (x + 1e-6 * high))
        root[index], slopes[index] = np.where(close, trial, x), slope
        open_ended = np.isnan(far_x)
        trial = np.where(
            open_ended, np.clip(trial, np.maximum(x / 4, low), np.minimum(8 * x, high)), trial
        )
        stuck = open_ended & ~done & ~((search.direction * slope > 0) & (trial != x))
        lost.append(index[stuck])
        index, trial = index[~done & ~stuck], trial[~done & ~stuck]
        state.visit(index, trial)
    return np.concatenate([*lost, index[np.isnan(state.far_x[index])]])
