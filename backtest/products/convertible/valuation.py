"""The model's inputs, prices and risks on every bond-day that needs them."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.notes import Note
from backtest.products.convertible import dividends
from backtest.products.convertible.opening import Opening
from backtest.products.convertible.own_model import OwnPricer, ready_made
from backtest.products.convertible.pricer import RISKS, Pricer
from backtest.products.convertible.spreads import Spreads, all_spreads, outside_spreads
from backtest.products.convertible.universe import Universe
from backtest.products.convertible.volatility import volatilities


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
    notes: list[Note]


def value_bonds(universe: Universe, opening: Opening, progress: bool) -> Valued:
    """The convertibles. Straight bonds get the inputs, and are priced apart."""
    opening = dataclasses.replace(opening, priced=opening.priced & ~universe.straight)
    product, priced, days = universe.product, opening.priced, universe.days
    volatility, stock_volatility, notes = volatilities(universe, opening)
    recovery = np.nan_to_num(universe.cds_recovery, nan=product.recovery)
    paying = dividends.from_data(universe)
    kind = Pricer if isinstance(product.model, str) else OwnPricer
    rate = universe.rate(universe.years_left)
    pricer = kind(universe, volatility, rate, recovery, paying.estimate, progress)

    spreads = outside_spreads(pricer, priced)
    from_price = product.spread_source in ("auto", "implied", "flat")
    yields, implied = dividends.implied(pricer, paying, priced & (spreads.source < 0) & from_price)
    pricer = dataclasses.replace(pricer, dividend_yield=yields)
    spreads, spread_notes = all_spreads(pricer, spreads, priced)
    held = priced & days.ever(opening.opens)
    notes += dividends.notes(universe, paying, yields, implied, held) + spread_notes

    risks = pricer.each(
        "Pricing",
        priced,
        ("price", *RISKS),
        lambda rows: pricer.value(rows, spreads.bp[rows], RISKS),
    )
    price = risks["model_price"] = risks.pop("price")

    def revalued(wanted: Flags, earlier: Ints, *kept: str) -> Floats:
        """The price, with the `kept` inputs as they were on the `earlier` rows."""

        def solve(rows: Ints) -> dict[str, Floats]:
            then = pricer.arguments(earlier[rows])
            return pricer.value(rows, spreads.bp[rows], **{name: then[name] for name in kept})

        wanted = wanted & priced & (earlier >= 0)
        return np.where(wanted, pricer.each("Carrying", wanted, ("price",), solve)["price"], price)

    quote = days.last_row(universe.quoted)
    carrying = revalued(np.abs(volatility - volatility[quote]) > 0, quote, "volatility")
    first = days.previous(universe.model_marked, False) & ~universe.model_marked
    last_mark = revalued(first, np.arange(len(days)) - 1, "volatility", "dividend_yield", "which")
    if product.model == "data":
        risks, found = ready_made(universe, risks)
        notes += found
        carrying = np.where(universe.model_marked, risks["model_price"], carrying)
    charged = np.where(paying.in_cash, 0.0, yields)
    return Valued(pricer, spreads, risks, carrying, last_mark, charged, stock_volatility, notes)
