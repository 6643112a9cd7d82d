"""Zero curves that are linear between tenors: par bonds, the bootstrap and key rates.

Zero rates are compounded continuously, and are flat outside the tenors.
"""

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.interpolation import at_tenor

_NEWTON_STEPS = 8


def coupon_times(years: float, frequency: int) -> tuple[Floats, Floats]:
    """The payment times of a new bond, counted back from maturity, and the years that each pays."""
    count = max(int(np.ceil(years * frequency - 1e-9)), 1)
    times = years - np.arange(count)[::-1] / frequency
    return times, np.diff(times, prepend=0.0)


def zero_rates(tenors: Floats, par_yields: Floats, frequency: int = 2) -> Floats:
    """The curves (dates by `tenors`) on which a bond that pays each par yield is worth 100.

    A tenor with NaN is passed over, and stays NaN.

    >>> zero_rates(np.array([1.0, 2.0]), np.array([[0.04, 0.05]]), frequency=1).round(5).tolist()
    [[0.03922, 0.04903]]
    """
    zeros = np.full(par_yields.shape, np.nan)
    for k, tenor in enumerate(tenors):
        rows = np.flatnonzero(np.isfinite(par_yields[:, k]))
        rate = par_yields[rows, k]
        if tenor > 0:
            times, periods = coupon_times(tenor, frequency)
            flows = rate[:, None] * periods + (times == tenor)
            # The rate at each payment is linear in the one that is sought.
            curves = zeros[rows, None, : k + 1]
            curves[..., k] = 0.0
            known = at_tenor(tenors[: k + 1], curves, times)
            curves[..., k] = 1.0
            weight = at_tenor(tenors[: k + 1], curves, times) - known
            for _ in range(_NEWTON_STEPS):
                worth = flows * np.exp(-(known + weight * rate[:, None]) * times)
                rate = rate + (row_sums(worth) - 1) / row_sums(worth * weight * times)
        zeros[rows, k] = rate
    return zeros


def row_sums(values: Floats) -> Floats:
    """Added in order, so that a row's sum does not depend on the array's shape or layout."""
    return np.cumsum(values, axis=1)[:, -1]


def discounts(tenors: Floats, zeros: Floats, times: Floats) -> Floats:
    """Discount factors at `times` (rows by payments), each row on its own curve with no holes."""
    below, above, weight = _between(tenors, times)
    low, high = (np.take_along_axis(zeros, place, axis=1) for place in (below, above))
    return np.exp(-(low + weight * (high - low)) * times)


def key_rates(tenors: Floats, quoted: Flags, times: Floats, risks: Floats) -> Floats:
    """Rows by `tenors`: the `risks` to the rate at `times`, shared between the tenors around each.

    A tenor that is not `quoted` on a row passes its part on to those that it is read from.
    """
    below, above, weight = _between(tenors, times)
    start, size = np.arange(len(times))[:, None] * len(tenors), quoted.size
    found = np.bincount((start + below).ravel(), (risks * (1 - weight)).ravel(), size)
    found += np.bincount((start + above).ravel(), (risks * weight).ravel(), size)
    result: Floats = found.astype(float).reshape(quoted.shape)
    holed = np.flatnonzero(quoted.any(axis=1) & ~quoted.all(axis=1))
    if len(holed):
        patterns, which = np.unique(quoted[holed], axis=0, return_inverse=True)
        shares = bump_shapes(tenors, patterns)
        own = result[holed]
        result[holed] = sum(shares[which, :, k] * own[:, k, None] for k in range(len(tenors)))
    return result


def bump_shapes(tenors: Floats, knots: Flags) -> Floats:
    """Rows by bumped tenor by tenor: how a curve that is drawn through its `knots` alone moves."""
    bumps = np.where(knots[:, None, None, :], np.eye(len(tenors))[:, None, :], np.nan)
    return at_tenor(tenors, bumps, tenors)


def _between(tenors: Floats, times: Floats) -> tuple[Ints, Ints, Floats]:
    """The places of the tenors on either side of each time, and the weight of the later."""
    above = np.minimum(np.searchsorted(tenors, times), len(tenors) - 1)
    below = np.maximum(above - 1, 0)
    width = tenors[above] - tenors[below]
    weight = np.divide(times - tenors[below], width, out=np.ones(times.shape), where=width > 0)
    return below, above, np.clip(weight, 0.0, 1.0)
