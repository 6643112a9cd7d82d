"""Volatility for each bond-day, from the data or from the stock's past."""

from dataclasses import dataclass

import numpy as np

from backtest.arrays import Flags, Floats
from backtest.metrics import TRADING_DAYS
from backtest.models.running import trailing_mean
from backtest.notes import Note
from backtest.products.convertible.opening import Opening
from backtest.products.convertible.universe import Universe

PRIOR = 0.35
_PRIOR_CLOSES = 10.0
_SHORT_HISTORY = 20
RANGE = (0.01, 3.0)


@dataclass(frozen=True)
class Volatilities:
    """Of the stock in its own currency. Arrays of bond-days, unless they say otherwise."""

    chosen: Floats
    """The data's, else trailing history, changing only where the bond's mark can bear it."""
    unquoted: Floats
    """The same on every day, whenever the bond was quoted."""
    realised: Floats
    """Trailing history, on the stocks' own days."""
    of_stock: Floats
    """The stock's column, else that history, on the stocks' own days."""
    bounded: Flags
    from_history: Flags
    young: Flags


def steadied(universe: Universe, opening: Opening, values: Floats) -> Floats:
    """A trailing estimate that changes only on days when a real quote sets the mark.

    It rises on any large move, and a model's mark would book that a second time through vega.
    """
    at_opening = universe.days.carry(values, opening.opens)
    frozen = universe.model_marked & ~np.isnan(at_opening)
    return np.where(frozen, at_opening, universe.held_between_quotes(values))


def volatilities(universe: Universe, opening: Opening) -> Volatilities:
    product, stocks = universe.product, universe.stocks
    returns, weekdays = stocks.log_returns()
    squares = TRADING_DAYS * returns**2 / weekdays
    half_life, first = product.volatility_half_life, stocks.days.first
    history = np.sqrt(trailing_mean(squares, half_life, first, PRIOR**2, _PRIOR_CLOSES))
    seen = universe.of_stock(stocks.days.cumsum(np.where(np.isnan(returns), 0.0, 1.0)))

    given, of_stock = universe.given_volatility, stocks.column("volatility")
    if product.volatility_source == "history":
        given, of_stock = np.full(len(given), np.nan), history
    trailing, past = np.isnan(given), universe.of_stock(history)
    raw = np.where(trailing, steadied(universe, opening, past), given)
    return Volatilities(
        chosen=np.clip(raw, *RANGE),
        unquoted=np.clip(np.where(trailing, past, given), *RANGE),
        realised=history,
        of_stock=np.clip(np.where(np.isnan(of_stock), history, of_stock), *RANGE),
        bounded=(raw < RANGE[0]) | (raw > RANGE[1]),
        from_history=trailing,
        young=steadied(universe, opening, seen) < _SHORT_HISTORY,
    )


def volatility_notes(
    universe: Universe, found: Volatilities, priced: Flags, implied: Flags
) -> list[Note]:
    trailing = priced & found.from_history & ~implied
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
        trailing & found.young,
    )
    notes += universe.count(
        "fallback",
        "volatility_bounded",
        "Volatility was outside {:.0%} to {:.0%} and was held there.".format(*RANGE),
        priced & found.bounded & ~implied,
    )
    return notes + universe.count(
        "info",
        "volatility_implied",
        "Volatility was implied from the bond's own price, and averaged over its past quotes.",
        implied,
    )
