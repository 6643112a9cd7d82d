"""The two direct credit hedges that no table quotes: a straight bond and an ASCOT.

Both are marked by the model at the run's spread. A spread implied from the convertible's own price
would make them cancel its noise by construction, so they need one from outside.
"""

import dataclasses

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.engine.book import Leg
from backtest.models.convertible import ascot_batch, value_batch
from backtest.products.convertible.life import Life
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.spreads import Spreads

OUTSIDE_SOURCES = ("cds", "analyst", "merton")
Risks = dict[str, Floats]


def direct_leg(
    name: str, pricer: Pricer, spreads: Spreads, life: Life, model_price: Floats
) -> tuple[Leg, Risks]:
    """The leg `straight` or `ascot` on the universe's bond-days, with its risks."""
    if name == "straight":
        value, at_end, risks = _straight(pricer, spreads, life)
        income = life.coupons + at_end
    else:
        value, at_end, risks = _ascot(pricer, spreads, life, model_price)
        income = at_end - life.coupons
    leg = Leg(
        kind="bond",
        part="cds",
        value=np.where(life.over, np.nan, value),
        # It can be dealt on the day that quotes of the convertible stop, and so be unwound.
        tradable=spreads.came_from(*OUTSIDE_SOURCES) & ~life.over,
        income=income,
        split=np.where(life.ends, 0.0, 1.0),
        cost_per_bp=life.mark / 1e4,
        columns=(f"{name}_face",),
        column_scale=100.0,
        model_marked=True,
    )
    return leg, risks


def _straight(pricer: Pricer, spreads: Spreads, life: Life) -> tuple[Floats, Floats, Risks]:
    """100 of a bond with the convertible's coupons and maturity, and none of its options."""
    universe = pricer.universe
    contracts = [dataclasses.replace(own.contract, calls=(), puts=()) for own in universe.terms]

    def solve(rows: Ints) -> Risks:
        plain = {"contracts": contracts, "which": universe.bond[rows], "spot": 0.0}
        arguments = pricer.arguments(rows, hazard_power=0.0, **plain)
        hazard = pricer.hazard(spreads.bp[rows], rows)
        valuation = value_batch(**arguments, hazard=hazard, risks=("cr01",))
        return {"price": valuation.price, "cr01": valuation.cr01}

    found = pricer.each("Pricing straight bonds", ~np.isnan(spreads.bp), ("price", "cr01"), solve)
    value = universe.carried(found["price"])
    recovered = 100 * universe.events.recovery[universe.bond]
    return value, _at_end(pricer, life, value, recovered), {"straight_cr01": found["cr01"]}


def _ascot(
    pricer: Pricer, spreads: Spreads, life: Life, model_price: Floats
) -> tuple[Floats, Floats, Risks]:
    """The exchange of 100 of the convertible for a call on it, so worth the call less the bond.

    The call is marked at its intrinsic value on the bond's own mark, plus the model's time value.
    """
    universe, stated = pricer.universe, pricer.universe.product.recall_spread_bp
    recall = universe.days.carry(spreads.bp, universe.days.first_time(life.live))
    if stated is not None:
        recall = np.full(len(recall), stated)

    def solve(rows: Ints) -> Risks:
        hazard = pricer.hazard(spreads.bp[rows], rows)
        arguments = pricer.arguments(rows, recall_spread_bp=recall[rows])
        return vars(ascot_batch(**arguments, hazard=hazard, risks=()))

    days = life.live & ~np.isnan(spreads.bp)
    found = pricer.each("Pricing ASCOTs", days, ("price", "strike", "delta"), solve)
    risks = {
        "ascot_delta": found["delta"],
        "ascot_model_price": found["price"],
        "recall_value": found["strike"],
        "recall_spread_bp": recall,
    }
    strike = universe.carried(found["strike"])
    time_value = found["price"] - np.maximum(model_price - found["strike"], 0.0)
    value = universe.days.carry(np.maximum(time_value, 0.0)) - np.minimum(life.mark, strike)
    return value, -np.minimum(life.payoff * life.ends, _at_end(pricer, life, strike, strike)), risks


def _at_end(pricer: Pricer, life: Life, alive: Floats, on_default: Floats) -> Floats:
    """A straight bond's worth on the day that the convertible ends, and zero on other days."""
    universe = pricer.universe
    repayment = np.array([terms.repayment for terms in universe.terms])[universe.bond]
    worth = np.where(universe.reached(universe.events.maturity), repayment, alive)
    return np.where(life.ends, np.where(life.defaulted, on_default, worth), 0.0)
