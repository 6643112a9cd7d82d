"""The dividend yield that a bond is priced with, and the yield that its hedge must pay.

Without dividends the model overvalues the conversion option, an implied spread rises to make up
for that, and delta comes out too high. So where the data cannot tell, the bond's price is asked.
"""

from dataclasses import dataclass

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.instruments.stocks import YEAR_DAYS
from backtest.models.running import trailing_mean
from backtest.notes import Note
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.universe import Universe

_MAX_YIELD = 0.25
_YIELDS = np.array([0.0, 0.02, 0.05, 0.1])
_EVERY = 5
"""Yields move slowly, so one quote in this many is enough to imply them."""
_HALF_LIFE = 12.0
_LEAST_EFFECT = 0.1
"""A price that all these yields move by less than this, per 100, says nothing of the yield."""
_WAIT_DAYS = 190
"""A stock that has paid nothing in a shorter history may yet pay twice a year."""


@dataclass(frozen=True)
class Dividends:
    """Arrays of bond-days. The yield is from `low` to `high`, as far as the data can tell."""

    estimate: Floats
    low: Floats
    high: Floats
    in_cash: Flags
    """The data gives this stock's cash dividends, so the ledger pays those and no yield."""
    part_year: Flags


def from_data(universe: Universe, steadied: bool = True) -> Dividends:
    """The data's yield, else a year's cash dividends over the close. Never both.

    If `steadied`, it changes only when the bond's mark can bear that.
    """
    stocks, days = universe.stocks, universe.days
    paid, yearly, payments = (
        universe.of_stock(values.astype(float)) for values in stocks.yearly_dividends()
    )
    history = universe.of_stock(stocks.history_days.astype(float))
    in_cash = universe.of_stock(stocks.knows_dividends.astype(float)) == 1
    # A yield that followed every close would move a model's mark a second time.
    worth = universe.stock / universe.fx * universe.split_factor
    changed = yearly != days.previous(yearly)
    worth = np.where(universe.model_marked & steadied, days.carry(worth, changed), worth)
    low, estimate = (
        np.divide(cash, worth, out=np.zeros(len(days)), where=worth > 0).clip(max=_MAX_YIELD)
        for cash in (paid, yearly)
    )
    if steadied:
        low, estimate = map(universe.held_between_quotes, (low, estimate))
    part_year = in_cash & (history < YEAR_DAYS)
    low = np.where(part_year & (payments == 1), low, estimate)
    unknown = ~in_cash | ((payments == 0) & (history < _WAIT_DAYS))
    high = np.where(unknown, _YIELDS[-1], estimate)
    given = universe.of_issuer("dividend_yield")
    estimate, low, high = (np.where(np.isnan(given), own, given) for own in (estimate, low, high))
    return Dividends(estimate, low, high, in_cash, part_year & np.isnan(given))


def implied(pricer: Pricer, data: Dividends, days: Flags) -> tuple[Floats, Flags]:
    """The yields for pricing, and those of `days` on which the bond's price had a say in them.

    It is the trailing mean of the yields that fit the price at the flat spread.
    """
    universe, product = pricer.universe, pricer.universe.product
    open_to_doubt = universe.held_between_quotes(data.low < data.high)
    days = days & product.imply_dividends & ~universe.model_marked & open_to_doubt
    # A protected bond's price says little of dividends.
    days = days & universe.of_contract(lambda contract: contract.dividend_protection is None)
    quoted = days & universe.quoted & universe.stock_trades

    def solve(rows: Ints) -> dict[str, Floats]:
        at_yields = (
            pricer.value(rows, product.flat_spread_bp, dividend_yield=one) for one in _YIELDS
        )
        prices = np.array([found["price"] for found in at_yields])
        # The price falls with the yield: add up the part of each step that is above the quote.
        fall = np.maximum(prices[:-1] - prices[1:], 1e-12)
        part = np.clip((prices[:-1] - universe.stated_price[rows]) / fall, 0.0, 1.0)
        fitted = (part * np.diff(_YIELDS)[:, None]).sum(axis=0)
        return {"yield": np.where(fall.sum(axis=0) > _LEAST_EFFECT, fitted, np.nan)}

    sampled = quoted & (universe.days.cumsum(quoted.astype(np.int64)) % _EVERY == 1)
    fitted = pricer.each("Implying dividends", sampled, ("yield",), solve)["yield"]
    smoothed = np.nan_to_num(trailing_mean(fitted, _HALF_LIFE, universe.days.first))
    bounded = universe.held_between_quotes(np.clip(smoothed, data.low, data.high))
    return np.where(days, bounded, data.estimate), days


def notes(
    universe: Universe, data: Dividends, yields: Floats, was_implied: Flags, live: Flags
) -> list[Note]:
    count = universe.count
    stated = ~np.isnan(universe.of_issuer("dividend_yield"))
    return [
        *count(
            "fallback",
            "yield_implied",
            "The data has no dividends, or too short a history of them, so a yield for pricing "
            "was implied from the bond's price.",
            live & was_implied,
        ),
        *count(
            "fallback",
            "yield_scaled",
            "The stock has under a year of history, so its dividends were scaled up to a year's.",
            live & data.part_year & ~was_implied & (yields > 0),
        ),
        *count(
            "fallback",
            "yield_bounded",
            f"A year's dividends were over {_MAX_YIELD:.0%} of the close; that yield was used.",
            live & ~stated & (yields == _MAX_YIELD),
        ),
        *count(
            "warning",
            "yield_charged",
            "The stock has no cash dividends in the data, so shares sold short were charged the "
            "yield that the bond is priced with. Add its dividends, or zeros, to stocks.",
            live & ~data.in_cash & (yields > 0),
        ),
        *count(
            "warning",
            "no_dividends",
            "The stock has no dividends in the data and no yield, so a short hedge paid none, "
            "which flatters its return if the stock pays them. Add them, or zeros, to stocks.",
            live & ~data.in_cash & ~stated & (yields == 0),
        ),
    ]
