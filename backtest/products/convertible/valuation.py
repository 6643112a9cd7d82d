"""The model's inputs, prices and risks on every bond-day that needs them."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.notes import Note
from backtest.products.convertible import dividends, implied_volatility
from backtest.products.convertible.currency import fx_moments
from backtest.products.convertible.opening import Opening
from backtest.products.convertible.own_model import OwnPricer, ready_made
from backtest.products.convertible.pricer import BUMPED, RISKS, Pricer
from backtest.products.convertible.sampling import refreshed
from backtest.products.convertible.spreads import (
    Spreads,
    all_spreads,
    outside_spreads,
)
from backtest.products.convertible.universe import Universe
from backtest.products.convertible.volatility import steadied, volatilities, volatility_notes


@dataclass(frozen=True)
class Valued:
    """Arrays of bond-days, per 100 face."""

    pricer: Pricer
    spreads: Spreads
    risks: dict[str, Floats]
    """`model_price`, and each of `RISKS`."""
    carrying_price: Floats
    """The price at the last quote's volatility, as a vendor's can be too noisy to mark by."""
    last_model_mark: Floats
    """What the model's mark would have been on the day that a first quote replaces it."""
    charged_yield: Floats
    """What a share pays a year, for want of its cash dividends."""
    stock_volatility: Floats
    """On the stocks' own days."""
    realised_volatility: Floats
    """Likewise."""
    implied_volatility: Callable[[], tuple[Floats, list[Note]]]
    """Finds each quote's, which no price or risk waits for."""
    unquoted: Pricer
    """With inputs that owe nothing to any quote."""
    notes: list[Note]


def value_bonds(universe: Universe, opening: Opening, progress: bool) -> Valued:
    """The convertibles. Straight bonds get the inputs, and are priced apart."""
    opening = dataclasses.replace(opening, priced=opening.priced & ~universe.straight)
    product, priced, days = universe.product, opening.priced, universe.days
    found = volatilities(universe, opening)
    recovery = np.nan_to_num(universe.cds_recovery, nan=product.recovery)
    paying = dividends.from_data(universe)
    kind = Pricer if isinstance(product.model, str) else OwnPricer
    rate = universe.rate(universe.years_left)
    fx = steady_fx = None
    if universe.foreign.any():
        size, link = (
            np.where(universe.foreign[universe.bond], np.nan_to_num(universe.of_stock(own)), 0.0)
            for own in fx_moments(universe, found.realised)
        )
        fx = size, link
        steady_fx = steadied(universe, opening, size), steadied(universe, opening, link)
    pricer = kind(universe, found.chosen, rate, recovery, paying.estimate, steady_fx, progress)

    spreads = outside_spreads(pricer, priced)
    by_price = priced & ~universe.model_marked & (product.volatility_source == "implied")
    from_price = (spreads.source < 0) & (product.spread_source in ("auto", "implied", "flat"))
    yields, implied = dividends.implied(pricer, paying, priced & from_price & ~by_price)
    pricer = pricer.with_inputs(dividend_yield=yields)
    spreads, spread_notes = all_spreads(pricer, spreads, priced)
    volatility, by_price = implied_volatility.for_pricing(pricer, spreads.bp, by_price)
    pricer = pricer.with_inputs(volatility=volatility)
    held = priced & days.ever(opening.opens)
    notes = volatility_notes(universe, found, priced, by_price) + pricer.notes(held)
    notes += dividends.notes(universe, paying, yields, implied, held) + spread_notes

    risks = _risks(pricer, spreads.bp, priced)
    price = risks["model_price"] = risks.pop("price")
    of_quotes = partial(implied_volatility.of_quotes, pricer, spreads.bp, risks, priced, held)

    def revalued(wanted: Flags, earlier: Ints, *kept: str) -> Floats:
        """The price, with the `kept` inputs as they were on the `earlier` rows."""

        def solve(rows: Ints) -> dict[str, Floats]:
            then = pricer.inputs(earlier[rows])
            return pricer.value(rows, spreads.bp[rows], **{name: then[name] for name in kept})

        wanted = wanted & priced & (earlier >= 0)
        return np.where(wanted, pricer.each("Carrying", wanted, ("price",), solve)["price"], price)

    quote = days.last_row(universe.quoted)
    carrying = revalued(np.abs(volatility - volatility[quote]) > 0, quote, "volatility")
    first = days.previous(universe.model_marked, False) & ~universe.model_marked
    last_mark = revalued(first, np.arange(len(days)) - 1, "volatility", "dividend_yield", "which")
    if product.model == "data":
        risks, taken = ready_made(universe, risks)
        notes += taken
        carrying = np.where(universe.model_marked, risks["model_price"], carrying)
    charged = np.where(paying.in_cash, 0.0, yields)
    unquoted = pricer.with_inputs(
        volatility=found.unquoted,
        dividend_yield=dividends.from_data(universe, steadied=False).estimate,
        fx=fx,
        progress=False,  # It prices beside the search for volatilities, which has the bar.
    )
    volatilities_seen = found.of_stock, found.realised, of_quotes
    return Valued(
        pricer, spreads, risks, carrying, last_mark, charged, *volatilities_seen, unquoted, notes
    )


def _risks(pricer: Pricer, spread_bp: Floats, priced: Flags) -> dict[str, Floats]:
    """`price` and `RISKS`. A quoted bond of the general solver carries the bumped ones a while."""
    universe, contracts = pricer.universe, pricer.contracts
    slow = priced & contracts.general[contracts.which] & ~universe.model_marked
    carried = slow & ~refreshed(pricer, spread_bp, slow)
    names = ("price", *RISKS)
    risks = pricer.each(
        "Pricing", priced & ~carried, names, lambda rows: pricer.value(rows, spread_bp[rows], RISKS)
    )
    if carried.any():
        cheap = tuple(name for name in names if name not in BUMPED)
        rest = pricer.each(
            "Pricing", carried, cheap, lambda rows: pricer.value(rows, spread_bp[rows])
        )
        last = universe.days.last_row(priced & ~carried)[carried]
        for name, values in risks.items():
            values[carried] = values[last] if name in BUMPED else rest[name][carried]
    return risks
