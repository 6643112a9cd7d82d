"""The bond-days on which a slow figure is solved afresh, and from which the next ones carry it."""

from collections.abc import Mapping

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.moves import moved
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.universe import Universe

_DAYS, _YIELD_MOVE = 21.0, 0.003
_VOLATILITY_MOVE, _SPREAD_MOVE, _LIFE_MOVE = 0.05, 0.1, 0.1
"""In logs."""


def refreshed(pricer: Pricer, spread_bp: Floats, days: Flags) -> Flags:
    """Those of `days` on which an input has moved far since the last of them that was chosen."""
    universe, move = pricer.universe, pricer.universe.product.refresh_move
    if move == 0:
        return days
    rows, chosen = np.flatnonzero(days), np.zeros(len(days), bool)
    levels = np.array(
        [
            np.log1p(universe.parity[rows]) / move,
            np.log(pricer.volatility[rows]) / _VOLATILITY_MOVE,
            np.log(spread_bp[rows] + 100) / _SPREAD_MOVE,
            np.log(universe.years_left[rows]) / _LIFE_MOVE,
            pricer.dividend_yield[rows] / _YIELD_MOVE,
            universe.dates[rows].astype(float) / _DAYS,
            universe.coupons_paid[rows] * 1e6,
            pricer.contracts.which[rows],
        ]
    )
    chosen[rows] = moved(levels.T)
    return chosen


def moved_price(universe: Universe, figures: Mapping[str, Floats], then: Ints, now: Ints) -> Floats:
    """The price in `figures`, which are of the rows `then`, moved by delta, gamma and theta."""
    move = universe.parity[now] - universe.parity[then]
    years = universe.elapsed[now] - universe.elapsed[then]
    by_stock = (figures["delta"] + figures["gamma"] * move / 2) * move
    return figures["price"] + by_stock + figures["theta"] * years
