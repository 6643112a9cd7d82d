"""What bonds are chosen by: premium, yields, and whether a bond is listed or called."""

from typing import Any

import numpy as np

from backtest.arrays import NO_DATE, Dates, Flags, Floats, Ints
from backtest.engine.book import Field
from backtest.models.jit import kernel
from backtest.products.convertible.endings import call_payment
from backtest.products.convertible.settlement import Settlement
from backtest.products.convertible.spreads import Spreads
from backtest.products.convertible.terms import DAYS_A_YEAR
from backtest.products.convertible.universe import Universe

_STEEPEST = 50.0
"""A continuously compounded yield is held under this, as with a day left it can overflow."""


def measures(
    universe: Universe,
    spreads: Spreads,
    settled: Settlement,
    kept: Flags,
    given: dict[str, Field],
    with_yields: bool,
) -> dict[str, Field]:
    """Fields of the view, on the `kept` bond-days. Straight bonds keep what they are `given`."""
    parity, price = universe.parity, np.where(settled.over, np.nan, settled.mark)
    found: dict[str, Any] = {
        "premium": np.divide(price, parity, out=np.full(len(price), np.nan), where=parity > 0) - 1,
        "spread_is_implied": spreads.came_from("implied"),
        "accrued": universe.accrued,
        "called": universe.called,
        "model_marked": universe.model_marked,
    }
    if with_yields:
        found["yield_to_maturity"] = _yield_to_maturity(universe, price)
        found["yield_to_put"] = _yield_to_put(universe, price)
    found = {name: values[kept] for name, values in found.items()}
    for name in found.keys() & given.keys():
        found[name] = np.where(universe.straight[kept], given[name].values, found[name])
    return {name: Field(values) for name, values in found.items()}


def _yield_to_maturity(universe: Universe, price: Floats) -> Floats:
    """Or to the call, once one is announced."""
    events, called = universe.events, universe.called
    repaid = np.array([terms.repayment for terms in universe.terms])
    to_maturity = _yields(universe, np.where(called, np.nan, price), events.maturity, repaid)
    to_call = _yields(
        universe, np.where(called, price, np.nan), events.call, call_payment(universe)
    )
    return np.where(called, to_call, to_maturity)


def _yield_to_put(universe: Universe, price: Floats) -> Floats:
    """To each bond's next put date, at the put price with the interest that is due then."""
    found, count = np.full(len(price), np.nan), len(universe.names)
    for k in range(max(len(terms.contract.puts) for terms in universe.terms)):
        end, payment = np.full(count, NO_DATE), np.full(count, np.nan)
        for n, terms in enumerate(universe.terms):
            if k < len(terms.contract.puts):
                end[n] = terms.put_dates[k]
                payment[n] = terms.contract.puts[k].price + terms.interest(end[n : n + 1])[0]
        found = np.where(np.isnan(found), _yields(universe, price, end, payment), found)
    return found


def _yields(universe: Universe, price: Floats, end: Dates, payment: Floats) -> Floats:
    """Of the coupons before each bond's `end` and its `payment`: ACT/365, at their frequency."""
    result = np.full(len(price), np.nan)
    for n in np.flatnonzero(~np.isnat(end) & np.isfinite(payment)).tolist():
        schedule, rows = universe.terms[n].schedule, universe.days.rows(n)
        before = schedule.ends < end[n]
        days = np.append(schedule.ends[before], end[n]).astype(np.int64)
        amounts = np.append(schedule.amounts[before], payment[n])
        rate = result[rows]
        _solve(universe.dates[rows].astype(np.int64), price[rows], days, amounts, rate)
        result[rows] = schedule.frequency * np.expm1(rate / schedule.frequency)
    return result


@kernel(_nrt=False)
def _solve(today: Ints, price: Floats, days: Ints, amounts: Floats, result: Floats) -> None:
    """Newton's method on the log of the value, which is convex and so never leads it astray."""
    first = 0
    for row in range(len(today)):
        if not price[row] > 0.0 or today[row] >= days[-1]:
            continue
        while days[first] <= today[row]:
            first += 1
        rate = 0.0
        for _ in range(50):
            value = duration = 0.0
            for k in range(first, len(days)):
                years = (days[k] - today[row]) / DAYS_A_YEAR
                worth = amounts[k] * np.exp(-rate * years)
                value, duration = value + worth, duration + worth * years
            if not duration > 0.0:
                break
            step = np.log(value / price[row]) * value / duration
            rate += step
            if abs(step) < 1e-8:
                break
        result[row] = min(rate, _STEEPEST)
