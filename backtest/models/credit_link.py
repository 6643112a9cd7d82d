"""How a credit spread follows its stock: log spread = c - p log stock.

After chapter 5 of Xu (2022), "Delta Hedging Convertible Bonds with Credit Risk".
Series are logarithms on one calendar of trading days, with NaN where there is no quote. The level
model is fitted to them as they are, and the return model to their `changes`.
"""

from dataclasses import dataclass

import numpy as np
from statsmodels.regression.linear_model import OLS

from backtest.arrays import Floats

FEWEST_POINTS = 15
APPROACHES = ("level, static", "level, rolling", "return, static", "return, rolling", "no change")
"""The four ways of section 6.2.2, and the spread of `horizon` days before as a yardstick."""


@dataclass(frozen=True)
class Link:
    """log spread = intercept - (a + b * tenor) * log stock. All is NaN if it cannot be fitted.

    `a_error` and `b_error` are standard errors, and tenors are years. `fit_link` has an example.
    """

    a: float
    b: float
    intercepts: Floats
    """One for each tenor."""
    a_error: float = np.nan
    b_error: float = np.nan
    r_squared: float = np.nan
    observations: int = 0

    def predict(self, stock: Floats, tenors: Floats) -> Floats:
        """Dates by tenors."""
        return self.intercepts - (self.a + self.b * tenors) * stock[:, None]


def changes(values: Floats, horizon: int) -> Floats:
    """Each row less the one `horizon` rows before. They overlap."""
    moved = np.full(values.shape, np.nan)
    moved[horizon:] = values[horizon:] - values[: max(len(values) - horizon, 0)]
    return moved


def fit_link(
    stock: Floats,
    spreads: Floats,
    tenors: Floats,
    *,
    shared_intercept: bool = False,
    lags: int | None = None,
) -> Link:
    """Least squares on `spreads`, dates by `tenors`. With one tenor, p is `a` and `b` is 0.

    `stock` (by date) and `spreads` are logarithms, NaN where there is no quote, and `tenors` are
    years. With `lags`, errors are Newey-West's, after summing each date's tenors (Driscoll-Kraay),
    since those move together. A shared intercept makes `b` depend on the stock's price unit.

    >>> stock = np.log(np.linspace(40, 60, 20))
    >>> round(float(fit_link(stock, 10 - 1.5 * stock[:, None], np.array([5.0])).a), 6)
    1.5
    """
    known = np.isfinite(spreads) & np.isfinite(stock)[:, None]
    known &= known.sum(axis=0) >= FEWEST_POINTS
    date, column = np.nonzero(known)
    used, intercepts = np.unique(column), np.full(len(tenors), np.nan)
    x, y = stock[date], spreads[date, column]
    if not used.size or np.ptp(x) == 0 or np.ptp(y) == 0:
        return Link(np.nan, np.nan, intercepts, observations=len(y))
    sloped = len(used) > 1
    levels = np.ones((len(y), 1)) if shared_intercept else column[:, None] == used
    slopes = [-x, -x * tenors[column]] if sloped else [-x]
    design = np.column_stack([*slopes, levels])
    errors = np.full(2, np.nan)
    if lags is None:
        fitted = np.linalg.lstsq(design, y)[0]
    else:
        time = np.unique(date, return_inverse=True)[1]
        options = {"time": time, "maxlags": min(lags, time[-1]), "use_correction": False}
        result = OLS(y, design).fit(cov_type="hac-groupsum", cov_kwds=options)
        # An exact fit leaves variances that round to just below zero.
        fitted, errors = result.params, np.sqrt(np.diag(result.cov_params()).clip(min=0))
    intercepts[used] = fitted[len(slopes) :]
    b, b_error = (fitted[1], errors[1]) if sloped else (0.0, np.nan)
    explained = r_squared(y, design @ fitted)
    return Link(fitted[0], b, intercepts, errors[0], b_error, explained, len(y))


def r_squared(actual: Floats, predicted: Floats) -> float:
    """1 - squared errors / squares about the mean, where both are known. It can be negative."""
    known = np.isfinite(actual) & np.isfinite(predicted)
    if known.sum() < 2 or np.ptp(actual[known]) == 0:
        return np.nan
    return 1 - mean_square_error(actual, predicted) / float(actual[known].var())


def mean_square_error(actual: Floats, predicted: Floats) -> float:
    errors = (actual - predicted)[np.isfinite(actual) & np.isfinite(predicted)]
    return float(np.mean(errors**2)) if errors.size else np.nan


def predict_spreads(
    stock: Floats, spreads: Floats, tenors: Floats, split: int, horizon: int
) -> dict[str, Floats]:
    """Log spreads from row `split` on, by each of `APPROACHES`, given that day's stock.

    A static fit uses the rows before `split`. A rolling one is fitted to each window of `horizon`
    rows and used for the next. Return models start from the spread `horizon` rows before.

    The series are those of `fit_link`, and each result is dates by tenors, NaN before `split`.

    >>> stock = np.log(np.linspace(40, 60, 40))
    >>> found = predict_spreads(stock, 10 - 1.5 * stock[:, None], np.array([5.0]), 30, 5)
    >>> round(float(found["return, static"][-1, 0] + 1.5 * stock[-1]), 6)
    10.0
    """
    moves = changes(stock, horizon), changes(spreads, horizon)
    earlier = np.full(spreads.shape, np.nan)
    earlier[horizon:] = spreads[: max(len(spreads) - horizon, 0)]
    found = {name: np.full(spreads.shape, np.nan) for name in APPROACHES}
    window = max(horizon, FEWEST_POINTS)
    for model, (x, y), base in (
        ("level", (stock, spreads), np.zeros(spreads.shape)),
        ("return", moves, earlier),
    ):
        static = fit_link(x[:split], y[:split], tenors)
        found[f"{model}, static"][split:] = base[split:] + static.predict(x[split:], tenors)
        for start in range(split, len(x), window):
            past, ahead = slice(max(start - window, 0), start), slice(start, start + window)
            rolling = fit_link(x[past], y[past], tenors)
            found[f"{model}, rolling"][ahead] = base[ahead] + rolling.predict(x[ahead], tenors)
    found["no change"][split:] = earlier[split:]
    return found
