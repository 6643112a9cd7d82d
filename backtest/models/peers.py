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
    terms, days = size * (size + 3) // 2, day[rows]
    own = _Rows(rows, bond, day, observed, features, wanted, found)
    edges = np.append(np.flatnonzero(np.diff(days, prepend=days[:1] - 1)), len(rows))
    sums = np.zeros((2, count + 1, terms))
    room = _Room(np.zeros((count, terms)), sums, np.zeros((terms + 1, count)), np.zeros(size + 1))
    _fit(own, edges, patience, np.full((3, count + 1), -1), room)


class _Rows(NamedTuple):
    order: Ints
    bond: Ints
    day: Ints
    observed: Floats
    features: Floats
    wanted: Flags
    found: Floats


class _Room(NamedTuple):
    """The terms of normal equations are their upper triangle, each line with its right side."""

    latest: Floats
    """Bonds by terms: what each adds as a peer."""
    sums: Floats
    """Of so many peers from the first, and from the last."""
    systems: Floats
    """Terms, and a spare line, by one date's wanted rows. Those are solved side by side."""
    line: Floats


@kernel(_nrt=False)
def _fit(rows: _Rows, edges: Ints, patience: int, places: Ints, room: _Room) -> None:
    """Each date has the part of `rows.order` between two `edges`."""
    order, bond, day, observed, features, wanted, found = rows
    seen, peers, listed = places[0], places[1], places[2]
    size, terms, sums, line = features.shape[1], room.latest.shape[1], room.sums, room.line
    peers[0] = 0
    for date in range(len(edges) - 1):
        today = order[edges[date] : edges[date + 1]]
        for n in range(len(seen) - 1):
            listed[peers[n]] = n
            peers[n + 1] = peers[n] + (seen[n] >= 0 and day[today[0]] - day[seen[n]] <= patience)
        total, count = peers[-1], np.int64(0)  # A plain 0 would compile `_solve` twice.
        for side in range(2):
            for k in range(total):
                n = listed[total - 1 - k if side else k]
                earlier, later, added = sums[side, k], sums[side, k + 1], room.latest[n]
                for at in range(terms):
                    later[at] = earlier[at] + added[at]
        for row in today:
            before, after = peers[bond[row]], total - peers[bond[row] + 1]
            if wanted[row] and before + after >= FEWEST_PEERS:
                for at in range(terms):
                    room.systems[at, count] = sums[0, before, at] + sums[1, after, at]
                listed[count], count = row, count + 1
        _solve(room.systems, size, int(count))
        for k in range(count):
            row, right = listed[k], terms - 1
            found[row] = 0.0
            for i in range(size - 1, -1, -1):
                found[row] += room.systems[right, k] * features[row, i]
                right -= size + 1 - i
        for row in today:
            if not np.isnan(observed[row]):
                seen[bond[row]], line[size] = row, observed[row]
                added, at = room.latest[bond[row]], 0
                for i in range(size):
                    line[i] = features[row, i]
                for i in range(size):
                    for j in range(i, size + 1):
                        added[at], at = line[i] * line[j], at + 1


@kernel(_nrt=False, no_cpython_wrapper=True)
def _solve(systems: Floats, size: int, count: int) -> None:
    """By elimination, which leaves each coefficient in the place of its right side."""
    pivot, factor = 0, systems[-1]
    for i in range(size):
        for k in range(count):
            systems[pivot, k] += _RIDGE if i else 1e-12
        at = pivot + size + 1 - i
        for below in range(1, size - i):
            for k in range(count):
                factor[k] = systems[pivot + below, k] / systems[pivot, k]
            for j in range(below, size + 1 - i):
                _take_off(systems[at], factor, systems[pivot + j], count)
                at += 1
        pivot += size + 1 - i
    for i in range(size - 1, -1, -1):
        pivot -= size + 1 - i
        at = right = pivot + size - i
        for j in range(1, size - i):
            at += size + 1 - i - j
            _take_off(systems[right], systems[pivot + j], systems[at], count)
        for k in range(count):
            systems[right, k] /= systems[pivot, k]


@kernel(_nrt=False, no_cpython_wrapper=True)
def _take_off(values: Floats, factor: Floats, other: Floats, count: int) -> None:
    for k in range(count):
        values[k] -= factor[k] * other[k]
