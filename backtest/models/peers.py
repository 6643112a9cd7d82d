"""A ridge regression across names on each date, which leaves out the name that it predicts."""

from typing import NamedTuple

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.jit import kernel

FEWEST_PEERS = 2
_RIDGE = 1.0
"""Slopes are drawn to zero as if by one more peer, so that a few peers give little but a mean."""


def fit_without_own(
    rows: Ints,
    bond: Ints,
    day: Ints,
    observed: Floats,
    features: Floats,
    wanted: Flags,
    patience: int,
    found: Floats,
) -> None:
    """Fill `found` on the `wanted` of `rows`, which go by date and then by bond.

    A bond's sums are those of the bonds before it plus those of the bonds after it. Taking its own
    part off a total would leave a trace of its quotes in the last digits.
    """
    size, count = features.shape[1], bond[-1] + 1
    # Side by side in the order of their use, since the rows of one date are far apart.
    lines = np.column_stack([features[rows], observed[rows]])
    own = _Rows(bond[rows], day[rows], lines, wanted[rows], np.full(len(rows), np.nan))
    sums = np.zeros((2 * count + 3, size * (size + 3) // 2))
    _fit(own, patience, np.full((3, count + 1), -1), sums)
    found[rows] = own.found


class _Rows(NamedTuple):
    """`lines` are the features, and then what was observed."""

    bond: Ints
    day: Ints
    lines: Floats
    wanted: Flags
    found: Floats


@kernel(_nrt=False)
def _fit(rows: _Rows, patience: int, places: Ints, sums: Floats) -> None:
    """A line of `sums` is the upper triangle of the normal equations, with their right side."""
    bond, day, lines, wanted, found = rows
    latest, peers, listed = places[0], places[1], places[2]
    size, count, system = lines.shape[1] - 1, len(latest) - 1, sums[-1]
    start, peers[0] = 0, 0
    while start < len(day):
        end, today = start, day[start]
        while end < len(day) and day[end] == today:
            end += 1
        for n in range(count):
            listed[peers[n]] = latest[n]
            peers[n + 1] = peers[n] + (latest[n] >= 0 and today - day[latest[n]] <= patience)
        total = peers[count]
        for side in range(2):
            for k in range(total):
                line, at = lines[listed[total - 1 - k if side else k]], 0
                earlier, later = sums[2 * k + side], sums[2 * k + side + 2]
                for i in range(size):
                    for j in range(i, size + 1):
                        later[at] = earlier[at] + line[i] * line[j]
                        at += 1
        for row in range(start, end):
            before, after = peers[bond[row]], total - peers[bond[row] + 1]
            if wanted[row] and before + after >= FEWEST_PEERS:
                for at in range(len(system)):
                    system[at] = sums[2 * before, at] + sums[2 * after + 1, at]
                found[row] = _predict(system, lines[row])
            if not np.isnan(lines[row, size]):
                latest[bond[row]] = row
        start = end


@kernel(_nrt=False, inline="always")
def _predict(system: Floats, line: Floats) -> float:
    """Solve the normal equations in place, by elimination, and apply them to a line's features."""
    size, result, pivot = len(line) - 1, 0.0, 0
    for i in range(size):
        system[pivot] += _RIDGE if i else 1e-12
        at = pivot + size + 1 - i
        for below in range(1, size - i):
            factor = system[pivot + below] / system[pivot]
            for j in range(below, size + 1 - i):
                system[at] -= factor * system[pivot + j]
                at += 1
        pivot += size + 1 - i
    for i in range(size - 1, -1, -1):
        pivot -= size + 1 - i
        at = right = pivot + size - i
        for j in range(1, size - i):
            at += size + 1 - i - j
            system[right] -= system[pivot + j] * system[at]
        system[right] /= system[pivot]
        result += system[right] * line[i]
    return result
