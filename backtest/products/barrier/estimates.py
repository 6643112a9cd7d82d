"""The model of one option, from closes before its start."""

import numpy as np

from backtest.arrays import Dates, Floats
from backtest.metrics import WEEKDAYS
from backtest.products.barrier.history import History
from backtest.products.barrier.settings import MIN_RETURNS, Settings


class NoEstimate(Exception):
    """The data before a start does not give a model. The message is a sentence with the remedy."""


def model_years(start: Dates | np.datetime64, end: Dates | np.datetime64) -> Floats:
    """Time as volatility counts it: in weekdays, so that an option does not decay over a weekend.

    Any wait at all counts as some time.
    """
    return np.maximum(np.busday_count(start, end), 0.25 * (end > start)) / WEEKDAYS


def estimate(product: Settings, history: History, row: int) -> tuple[Floats, Floats, int]:
    """Volatilities, correlations and the number of returns behind them, for a start on `row`.

    Returns are total log returns between the dates on which every name closed. Pairs estimated on
    dates of their own could give a matrix that is not positive semi-definite.
    """
    given = product.volatilities, product.correlations if len(product.names) > 1 else (0.0,)
    if None not in given:
        return np.array(given[0]), np.array(given[1]), 0
    rows = np.flatnonzero(history.complete[:row])[-product.lookback - 1 :]
    if len(rows) <= MIN_RETURNS:
        raise NoEstimate(
            f"Fewer than {MIN_RETURNS} returns of all the names precede the start. Start later, or "
            "set volatilities and correlations."
        )
    prices, paid = history.adjusted[rows], np.diff(history.dividends[rows], axis=0)
    returns = np.log((prices[1:] + paid) / prices[:-1])
    spans = model_years(history.dates[rows[:-1]], history.dates[rows[1:]])
    returns -= spans[:, None] * returns.sum(axis=0) / spans.sum()
    covariance = np.einsum("ti,tj->ij", returns, returns) / (spans.sum() - spans.mean())
    volatilities = np.sqrt(np.diag(covariance))
    for name, volatility in zip(product.names, volatilities, strict=True):
        if not 1e-4 < volatility <= 5:
            raise NoEstimate(
                f"stocks, column 'close': {name} did not move before the start, or moved by over "
                "500% a year. Check its closes and splits, or set volatilities and correlations."
            )
    correlations = covariance / np.outer(volatilities, volatilities)
    return (
        volatilities if given[0] is None else np.array(given[0]),
        correlations if given[1] is None else np.array(given[1]),
        len(returns),
    )


def closes_a_year(history: History, row: int) -> float:
    """How often the barrier will be watched, judged from the latest closes up to `row`."""
    dates = history.dates[max(row - 60, 0) : row + 1]
    gaps = np.busday_count(dates[:-1], dates[1:])
    return WEEKDAYS / max(float(np.median(gaps)) if row else 1.0, 1.0)
