"""Reading curves that have holes."""

import numpy as np

from backtest.arrays import Floats


def at_tenor(tenors: Floats, curves: Floats, years: Floats | float) -> Floats:
    """Each curve (last axis, on rising `tenors`) at `years`: linear inside, flat outside.

    Missing points are passed over. A curve with none gives NaN.

    `tenors` are years, and `years` broadcasts against the other axes of `curves`.

    >>> at_tenor(np.array([1.0, 3.0, 5.0]), np.array([[40.0, np.nan, 80.0]]), 2.0).tolist()
    [50.0]
    """
    shape = np.broadcast_shapes(curves.shape[:-1], np.shape(years))
    result, last_value, last_tenor = (np.full(shape, np.nan) for _ in range(3))
    for index, tenor in enumerate(tenors):
        value = curves[..., index]
        known = np.isfinite(value)
        weight = np.clip((years - last_tenor) / (tenor - last_tenor), 0.0, 1.0)
        np.copyto(result, last_value + weight * (value - last_value), where=known & (weight > 0))
        np.copyto(result, value, where=known & np.isnan(last_value))
        np.copyto(last_value, value, where=known)
        np.copyto(last_tenor, tenor, where=known)
    return result
