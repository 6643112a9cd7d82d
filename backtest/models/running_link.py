"""The p of spread ~ stock**-p for each CDS tenor, from running fits."""

from typing import Literal

import numpy as np

from backtest.arrays import Floats
from backtest.models.running import LineFit

TenorForm = Literal["each", "joint", "shared-intercept"]


def p_by_tenor(fit: LineFit, tenors: Floats, form: TenorForm, least: int) -> Floats:
    """p for each name and tenor, from fits of log spread on log stock. NaN where there is none.

    "each" fits every tenor alone. "joint" fits p = a + b * tenor with an intercept for each tenor.
    "shared-intercept" is that with one intercept for all, which depends on the stock's price unit.
    A name with a single usable tenor gets that tenor's own fit.

    `fit` is names by `tenors` (years), as is the result. A fit needs `least` dates to be usable.

    >>> fit = LineFit((1, 2))
    >>> for log_stock in (3.0, 3.1, 3.2):
    ...     fit.update(np.full((1, 2), log_stock), -log_stock * np.array([[2.0, 1.5]]))
    >>> p_by_tenor(fit, np.array([1.0, 5.0]), "joint", least=3).round(6).tolist()
    [[2.0, 1.5]]
    """
    own = -fit.slope(least)
    if form == "each":
        return own
    usable = np.isfinite(own)
    count, x, y, xx, xy = np.where(usable, fit.sums, 0.0)
    line = np.stack([np.ones_like(tenors), tenors])
    if form == "joint":
        xx, xy = fit.centred(least)
    normal = np.einsum("nk,ik,jk->nij", xx, line, line)
    right = np.einsum("nk,ik->ni", xy, line)
    if form == "shared-intercept":
        # Eliminate the one intercept from the normal equations.
        across = np.einsum("nk,ik->ni", x, line)
        total = np.maximum(count.sum(axis=1), 1)
        normal -= across[:, :, None] * across[:, None, :] / total[:, None, None]
        right -= across * (y.sum(axis=1) / total)[:, None]
    several = usable.sum(axis=1) > 1
    normal[~several] = np.eye(2)
    slopes = np.linalg.solve(normal, right[:, :, None])[:, :, 0]
    fitted = -(slopes[:, :1] + slopes[:, 1:] * tenors)
    return np.where(several[:, None] & usable, fitted, own)
