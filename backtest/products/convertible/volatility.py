"""Volatility for each bond-day, from the data or from the stock's past."""

import numpy as np

from backtest.arrays import Floats
from backtest.metrics import TRADING_DAYS
from backtest.models.running import trailing_mean
from backtest.notes import Note
from backtest.products.convertible.opening import Opening
from backtest.products.convertible.universe import Universe

PRIOR = 0.35
_PRIOR_CLOSES = 10.0
_SHORT_HISTORY = 20
_RANGE = (0.01, 3.0)


def volatilities(universe: Universe, opening: Opening) -> tuple[Floats, Floats, list[Note]]:
    """The data's volatility, else trailing history: on bond-days, and on the stocks' own days."""
    product, stocks, priced = universe.product, universe.stocks, opening.priced
    returns, weekdays = stocks.log_returns()
    squares = TRADING_DAYS * returns**2 / weekdays
    half_life, first = product.volatility_half_life, stocks.days.first
    history = np.sqrt(trailing_mean(squares, half_life, first, PRIOR**2, _PRIOR_CLOSES))
    seen = universe.of_stock(stocks.days.cumsum(np.where(np.isnan(returns), 0.0, 1.0)))

    def steadied(values: Floats) -> Floats:
        # A trailing estimate rises on any large move, and a model's mark would book that move a
        # second time through vega. So it changes only on days when a real quote sets the mark.
        at_opening = universe.days.carry(values, opening.opens)
        frozen = universe.model_marked & ~np.isnan(at_opening)
        return np.where(frozen, at_opening, universe.held_between_quotes(values))

    given, of_stock = universe.given_volatility, stocks.column("volatility")
    if product.volatility_source == "history":
        given, of_stock = np.full(len(given), np.nan), history
    trailing = priced & np.isnan(given)
    raw = np.where(np.isnan(given), steadied(universe.of_stock(history)), given)
    chosen = np.clip(raw, *_RANGE)
    notes = universe.count(
        "info",
        "volatility_history",
        "Volatility came from the stock's trailing history.",
        trailing & ~universe.model_marked,
    )
    notes += universe.count(
        "info",
        "volatility_fixed",
        "The model's marks keep the trailing volatility of the day that the position opened.",
        trailing & universe.model_marked,
    )
    notes += universe.count(
        "fallback",
        "volatility_prior",
        f"The stock had under {_SHORT_HISTORY} returns, so its volatility leaned on a prior of "
        f"{PRIOR:.0%}.",
        trailing & (steadied(seen) < _SHORT_HISTORY),
    )
    notes += universe.count(
        "fallback",
        "volatility_bounded",
        "Volatility was outside {:.0%} to {:.0%} and was held there.".format(*_RANGE),
        priced & (chosen != raw),
    )
    return chosen, np.clip(np.where(np.isnan(of_stock), history, of_stock), *_RANGE), notes
