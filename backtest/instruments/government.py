"""Par government bonds at the tenors of a curve, marked on that curve."""

from dataclasses import dataclass

import numpy as np

from backtest.arrays import Dates, Flags, Floats
from backtest.instruments.rates import Rates
from backtest.models.curve import bump_shapes, coupon_times, discounts, key_rates, row_sums
from backtest.models.running import last_row, previous

FRESH_DAYS = 7
"""A curve that is older cannot be traded on."""
_LEAST_OWN_SHARE = 0.6


@dataclass(frozen=True)
class ParBonds:
    """Dates by tenors, for 100 of face. A tenor has no bond until its rate is first quoted."""

    value: Floats
    income: Floats
    rolled: Flags
    tradable: Flags
    years_left: Floats
    dv01: Floats
    """With a last axis of key rates: the gain when that zero rate rises by 1 bp."""


def par_bonds(rates: Rates, dates: Dates, frequency: int) -> ParBonds:
    """The latest issue at each tenor. `rates` is on `dates`, which are every calendar day.

    A bond is issued at 100 with each quarter's first curve, and holdings roll into it. Bills are
    issued monthly, or at half their life if that is under a month.
    """
    tenors, quoted = rates.tenors, rates.quoted
    shape = len(dates), len(tenors)
    value, income, rolled = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape, bool)
    life = np.full(shape, np.nan)
    dv01 = np.zeros((*shape, len(tenors)))
    for k in np.flatnonzero(quoted.any(axis=0) & (tenors > 0)):
        rows = slice(int(quoted[:, k].argmax()), None)
        found = _issues(rates.on(np.arange(len(dates))[rows]), dates[rows], tenors[k], frequency)
        value[rows, k], income[rows, k], rolled[rows, k], life[rows, k], dv01[rows, k] = found
    # A tenor that has stopped is still marked from the others, so that it can be sold.
    tradable = np.isfinite(value) & (rates.age <= FRESH_DAYS)[:, None]
    return ParBonds(value, income, rolled & tradable, tradable, life, dv01)


def _issues(
    rates: Rates, dates: Dates, tenor: float, frequency: int
) -> tuple[Floats, Floats, Flags, Floats, Floats]:
    """One tenor's marks, income, rolls, years left and key rates, from its first quote on."""
    months = dates.astype("datetime64[M]").astype(np.int64)
    period = months // 3 if tenor > 1 else months
    if tenor < 1 / 6:
        period = dates.astype(np.int64) // max(int(tenor * 365 / 2), 1)
    times, lengths = coupon_times(tenor, frequency)
    # With no new curve, the next issue waits for as long as the last one has life in it.
    begun = np.searchsorted(period, period)
    waited = (dates - dates[begun]).astype(float)
    ready = (rates.age <= waited) | (waited >= min(FRESH_DAYS, np.floor(tenor * 365 / 4)))
    period = np.maximum.accumulate(np.where(ready, period, period[0]))
    new = period != previous(period, period[0] - 1)
    issue = last_row(new)
    at_issue = discounts(rates.tenors, rates.values, np.tile(times, (len(dates), 1)))
    coupon = (1 - at_issue[:, -1]) / row_sums(at_issue * lengths)
    flows = 100 * (coupon[:, None] * lengths + (times == tenor))

    def remaining(issued: np.ndarray) -> tuple[Floats, Floats]:
        left = times - (dates - dates[issued]).astype(float)[:, None] / 365
        worth = flows[issued] * discounts(rates.tenors, rates.values, left)
        return left, np.where(left > 0, worth, 0.0)

    left, worth = remaining(issue)
    old = previous(issue, 0)
    old_left, old_worth = remaining(old)
    paid = row_sums(flows[old] * ((old_left <= 0) & (previous(left) > 0)))
    value = row_sums(worth)
    risks = key_rates(rates.tenors, rates.quoted, left, -1e-4 * left * worth)
    return value, paid + row_sums(old_worth) - value, issue != old, left[:, -1], risks


def offsetting(bonds: ParBonds, rates: Rates) -> Floats:
    """Dates by bonds by key rates: the units of each bond that offset a DV01 of 1 at each.

    A bond that has aged well on the way to the tenor before it could offset its own key rate only
    in a huge size. It is left out, and that key rate is shared between its neighbours.
    """
    used, before = rates.quoted & np.isfinite(bonds.value), np.full(len(bonds.value), np.nan)
    for k, tenor in enumerate(rates.tenors):
        used[:, k] &= ~(bonds.years_left[:, k] - before < _LEAST_OWN_SHARE * (tenor - before))
        before[used[:, k]] = tenor
    found = np.zeros(bonds.dv01.shape)
    patterns, which = np.unique(used, axis=0, return_inverse=True)
    for place, shapes in enumerate(bump_shapes(rates.tenors, patterns)):
        own, knots = np.ix_(which == place, patterns[place]), shapes[patterns[place]]
        found[own] = -np.linalg.inv(knots @ bonds.dv01[own].swapaxes(1, 2)) @ knots
    return found
