"""Discount and survival curves. Times are ACT/365F years from the valuation date.

Arrays have the knots on their last axis; any axes before it hold one curve for each trade.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.arguments import common_shape, numbers
from backtest.models.cds.dates import as_dates, weekdays_after


def _knots(years: ArrayLike, name: str, values: Floats) -> tuple[Floats, Floats]:
    times, values = np.atleast_1d(numbers("years", years, 0), values)
    shape = common_shape(years=times.shape, **{name: values.shape})
    times, values = np.broadcast_to(times, shape), np.broadcast_to(values, shape)
    if not shape[-1] or not (np.diff(times, prepend=0.0) > 0).all():
        raise InputError("A curve's years must be above zero and rise. Sort them and drop repeats.")
    return times, values


def _integral(knots: Floats, levels: Floats, years: ArrayLike) -> Floats:
    """Of the step function that is `levels[i]` up to `knots[i]`, and the last level for ever."""
    widths = np.diff(knots, prepend=0.0)
    elapsed = np.asarray(years, float)[..., None] - (knots - widths)
    widths[..., -1] = np.inf
    return (levels * np.clip(elapsed, 0.0, widths)).sum(axis=-1)


@dataclass(frozen=True, init=False, eq=False)
class ZeroCurve:
    """Zero rates, compounded continuously. Forward rates are flat between knots and beyond them.

    `years` rise from above zero (ACT/365F), and `rates` are decimals. Both have the knots on their
    last axis; any axes before it hold one curve for each trade.

    >>> ZeroCurve([1, 5], [0.05, 0.04]).discount([1, 5]).round(4).tolist()
    [0.9512, 0.8187]
    """

    years: Floats
    rates: Floats

    def __init__(self, years: ArrayLike, rates: ArrayLike):
        knots, values = _knots(years, "rates", numbers("rate", rates, -0.1, 1))
        object.__setattr__(self, "years", knots)
        object.__setattr__(self, "rates", values)

    @classmethod
    def from_isda(cls, trade_date: Any, dates: Any, rates: ArrayLike) -> "ZeroCurve":
        """From rates compounded yearly from the spot date, two weekdays after the trade.

        The first rate also covers the days from the trade to the spot date.
        """
        trade, ends = as_dates("trade_date", trade_date)[..., None], as_dates("dates", dates)
        spot = weekdays_after(trade, 2)
        if (ends <= spot).any():
            raise InputError(
                f"The curve has a point on {ends.min()}, not after the spot date {spot.max()}. "
                "Give the curve of the trade date."
            )
        continuous = np.atleast_1d(np.log1p(numbers("rate", rates, -0.1, 1)))
        to_spot, to_end = (spot - trade).astype(float), (ends - trade).astype(float)
        growth = continuous * (to_end - to_spot) + continuous[..., :1] * to_spot
        return cls(to_end / 365, growth / to_end)

    @property
    def forwards(self) -> Floats:
        """The forward rate up to each knot."""
        return np.diff(self.rates * self.years, prepend=0.0) / np.diff(self.years, prepend=0.0)

    def integral(self, years: ArrayLike) -> Floats:
        """Of the forward rate, from now to `years`."""
        return _integral(self.years, self.forwards, years)

    def discount(self, years: ArrayLike) -> Floats:
        return np.exp(-self.integral(years))


@dataclass(frozen=True, init=False, eq=False)
class HazardCurve:
    """Default intensity a year: `hazards[i]` up to `years[i]`, and the last one for ever.

    `years` rise from above zero (ACT/365F), and `hazards` are decimals. Both have the knots on
    their last axis; any axes before it hold one curve for each trade.

    >>> HazardCurve([1, 5], [0.01, 0.02]).survival([1, 2]).round(4).tolist()
    [0.99, 0.9704]
    """

    years: Floats
    hazards: Floats

    def __init__(self, years: ArrayLike, hazards: ArrayLike):
        knots, values = _knots(years, "hazards", numbers("hazard", hazards, 0))
        object.__setattr__(self, "years", knots)
        object.__setattr__(self, "hazards", values)

    def integral(self, years: ArrayLike) -> Floats:
        """Of the hazard, from now to `years`."""
        return _integral(self.years, self.hazards, years)

    def survival(self, years: ArrayLike) -> Floats:
        """The probability of no default in `years`."""
        return np.exp(-self.integral(years))


def zero_curve(rate: ZeroCurve | ArrayLike) -> ZeroCurve:
    """A curve as it is, and numbers as flat curves."""
    if isinstance(rate, ZeroCurve):
        return rate
    return ZeroCurve(1.0, numbers("rate", rate, -0.1, 1)[..., None])
