"""A ridge regression across names on each date, which leaves out the name that it predicts."""

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.jit import kernel

FEWEST_PEERS = 2
_RIDGE = 1.0
"""Slopes are drawn to zero as if by one more peer, so that a few peers give little but a mean."""


@kernel()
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
    latest, peers = np.full(count, -1), np.zeros(count + 1, np.int64)
    sums, system = np.zeros((2, count + 1, size, size + 1)), np.zeros((size, size + 1))
    listed, start = np.zeros(count, np.int64), 0
    while start < len(rows):
        end, today = start, day[rows[start]]
        while end < len(rows) and day[rows[end]] == today:
            end += 1
        for n in range(count):
            listed[peers[n]] = latest[n]
            peers[n + 1] = peers[n] + (latest[n] >= 0 and today - day[latest[n]] <= patience)
        total = peers[count]
        for side in range(2):
            for k in range(total):
                row = listed[total - 1 - k if side else k]
                for i in range(size):
                    for j in range(size + 1):
                        other = features[row, j] if j < size else observed[row]
                        sums[side, k + 1, i, j] = sums[side, k, i, j] + features[row, i] * other
        for row in rows[start:end]:
            before, after = peers[bond[row]], total - peers[bond[row] + 1]
            if wanted[row] and before + after >= FEWEST_PEERS:
                for i in range(size):
                    for j in range(size + 1):
                        system[i, j] = sums[0, before, i, j] + sums[1, after, i, j]
                    system[i, i] += _RIDGE if i else 1e-12
                found[row] = _predict(system, features[row])
            if not np.isnan(observed[row]):
                latest[bond[row]] = row
        start = end


@kernel()
def _predict(system: Floats, features: Floats) -> float:
    """Solve the normal equations in place, by elimination, and apply them to `features`."""
    size, result = len(features), 0.0
    for i in range(size):
        for below in range(i + 1, size):
            factor = system[below, i] / system[i, i]
            for j in range(i, size + 1):
                system[below, j] -= factor * system[i, j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            system[i, size] -= system[i, j] * system[j, size]
        system[i, size] /= system[i, i]
        result += system[i, size] * features[i]
    return result
