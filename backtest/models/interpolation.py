"""Reading curves that have holes."""

import math

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.models.jit import kernel


def at_tenor(tenors: Floats, curves: Floats, years: Floats | float) -> Floats:
    """Each curve (last axis, on rising `tenors`) at `years`: linear inside, flat outside.

    Missing points are passed over. A curve with none gives NaN.

    `tenors` are years, and `years` broadcasts against the other axes of `curves`.

    >>> at_tenor(np.array([1.0, 3.0, 5.0]), np.array([[40.0, np.nan, 80.0]]), 2.0).tolist()
    [50.0]
    """
    result = np.empty(np.broadcast(np.empty(curves.shape[:-1], bool), years).shape)
    lines = np.ascontiguousarray(curves, float).reshape(math.prod(curves.shape[:-1]), len(tenors))
    lines.setflags(write=False)  # Or the kernel is compiled once for each kind.
    which = np.empty(result.shape, np.int64)
    result[...], which[...] = years, np.arange(len(lines)).reshape(curves.shape[:-1])
    _read(np.array(tenors, float), lines, which.reshape(-1), result.reshape(-1))
    return result


@kernel(_nrt=False)
def _read(tenors: Floats, curves: Floats, which: Ints, years: Floats) -> None:
    """Put the value of `curves[which[row]]` in the place of `years[row]`."""
    for row in range(len(years)):
        found = last_value = last_tenor = np.nan
        for k in range(len(tenors)):
            value = curves[which[row], k]
            if not abs(value) < np.inf:
                continue
            weight = (years[row] - last_tenor) / (tenors[k] - last_tenor)
            if np.isnan(last_value):
                found = value
            elif weight > 0:
                found = last_value + min(weight, 1.0) * (value - last_value)
            last_value, last_tenor = value, tenors[k]
        years[row] = found
