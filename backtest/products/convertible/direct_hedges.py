"""The two direct credit hedges that no table quotes: a straight bond and an ASCOT.

Both are marked by the model at the run's spread. A spread implied from the convertible's own price
would make them cancel its noise by construction, so they need one from outside.
"""

import dataclasses
from typing import Any

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.book import Field
from backtest.engine.instrument import Instrument, Shared
from backtest.instruments import kinds
from backtest.instruments.hedges import Hedges
from backtest.models.convertible import Convertible, Valuation, ascot_batch, value_batch
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.settlement import Settlement
from backtest.products.convertible.spreads import Spreads
from backtest.products.convertible.valuation import Valued

Risks = dict[str, Floats]


def direct_hedges(
    needs: frozenset[str], valued: Valued, settled: Settlement, kept: Flags
) -> Hedges:
    """Those of `straight` and `ascot` that are needed, on the `kept` bond-days."""
    pricer, spreads, universe = valued.pricer, valued.spreads, valued.pricer.universe
    spreads = dataclasses.replace(spreads, bp=np.where(universe.straight, np.nan, spreads.bp))
    outside = ~universe.straight & spreads.came_from("cds", "analyst", "rating", "merton")
    reason = (
        "It needs a convertible with a spread from CDS, an analyst, a rating or Merton's model."
    )
    lacking = np.flatnonzero(~universe.days.any(outside & settled.priced & settled.live))
    hedges = Hedges()
    for name in ("straight", "ascot"):
        hedges.lacks[name] = {universe.names[n]: reason for n in lacking}
        tradable = outside
        if name == "ascot":
            mandatory = universe.of_contract(lambda contract: contract.kind == "mandatory")
            tradable, why = outside & ~mandatory, "A mandatory has no bond to swap."
            listed = np.flatnonzero(universe.days.any(mandatory))
            hedges.lacks[name] |= {universe.names[n]: why for n in listed}
        if name not in needs:
            continue
        if name == "straight":
            value, at_end, risks = _straight(pricer, spreads, settled)
            income = settled.coupons + at_end
        else:
            value, at_end, risks = _ascot(pricer, spreads, settled, valued.risks["model_price"])
            income = at_end - settled.coupons - settled.passed_on
            if pricer.knows_clauses:
                plain = dataclasses.replace(pricer, plain=True)
                hedges.notes.extend(plain.notes(settled.live & tradable, "The ASCOT"))
        hedges.fields.update({risk: Field(values[kept]) for risk, values in risks.items()})
        hedges.instruments[name] = Instrument(
            dataclasses.replace(kinds.BOND, name=name, part="cds", columns=(f"{name}_face",)),
            value=np.where(settled.over, np.nan, value),
            tradable=tradable,
            income=income,
            split=np.where(settled.ends, 0.0, 1.0),
            cost_per_bp=settled.mark / 1e4,
            model_marked=True,
            shared=Shared(universe.days, np.arange(len(universe.names))),
            full_size=np.ones(kept.sum()),
        ).on(universe.days[kept])
    return hedges


def straight_value(
    pricer: Pricer, rows: Ints, spread_bp: Floats, risks: tuple[str, ...] = (), **changes: Any
) -> Valuation:
    """100 of a bond with the convertible's coupons and maturity, and none of its options."""
    universe = pricer.universe
    contracts = [
        Convertible(own.years, coupons=own.coupons, redemption=own.redemption)
        for own in (terms.contract for terms in universe.terms)
    ]
    inputs = pricer.inputs(rows, which=universe.bond[rows], spot=0.0, **changes)
    inputs |= {"elapsed": universe.elapsed[rows], "model": pricer.model}
    return value_batch(contracts, **inputs, hazard=pricer.hazard(spread_bp, rows), risks=risks)


def _straight(
    pricer: Pricer, spreads: Spreads, settled: Settlement
) -> tuple[Floats, Floats, Risks]:
    universe = pricer.universe

    def solve(rows: Ints) -> Risks:
        valuation = straight_value(pricer, rows, spreads.bp[rows], ("cr01",))
        return {"price": valuation.price, "cr01": valuation.cr01}

    found = pricer.each("Pricing straight bonds", ~np.isnan(spreads.bp), ("price", "cr01"), solve)
    value = universe.carried(found["price"])
    recovered = 100 * universe.events.recovery[universe.bond]
    return value, _at_end(pricer, settled, value, recovered), {"straight_cr01": found["cr01"]}


def _ascot(
    pricer: Pricer, spreads: Spreads, settled: Settlement, model_price: Floats
) -> tuple[Floats, Floats, Risks]:
    """The exchange of 100 of the convertible for a call on it, so worth the call less the bond.

    The call is marked at its intrinsic value on the bond's own mark, plus the model's time value.
    """
    universe, stated = pricer.universe, pricer.universe.product.recall_spread_bp
    further = pricer.contracts.general[pricer.contracts.which]
    pricer = dataclasses.replace(pricer, plain=True)
    recall = universe.days.carry(spreads.bp, universe.days.first_time(settled.live))
    if stated is not None:
        recall = np.full(len(recall), stated)

    def solve(rows: Ints) -> Risks:
        hazard = pricer.hazard(spreads.bp[rows], rows)
        more = {"recall_spread_bp": recall[rows], "hazard": hazard, "risks": ()}
        return pricer.solve(ascot_batch, rows, ("price", "strike", "delta"), **more)

    days = settled.live & ~np.isnan(spreads.bp)
    found = pricer.each("Pricing ASCOTs", days, ("price", "strike", "delta"), solve)
    # The time value is over the bond as the option sees it, which is without the further clauses.
    plain = pricer.each(
        "Pricing ASCOTs",
        days & further,
        ("price",),
        lambda rows: pricer.value(rows, spreads.bp[rows]),
    )
    model_price = np.where(further, plain["price"], model_price)
    risks = {
        "ascot_delta": found["delta"],
        "ascot_model_price": found["price"],
        "recall_value": found["strike"],
        "recall_spread_bp": recall,
    }
    strike = universe.carried(found["strike"])
    time_value = found["price"] - np.maximum(model_price - found["strike"], 0.0)
    value = universe.days.carry(np.maximum(time_value, 0.0)) - np.minimum(settled.mark, strike)
    return (
        value,
        -np.minimum(settled.payoff * settled.ends, _at_end(pricer, settled, strike, strike)),
        risks,
    )


def _at_end(pricer: Pricer, settled: Settlement, alive: Floats, on_default: Floats) -> Floats:
    """A straight bond's worth on the day that the convertible ends, and zero on other days."""
    universe = pricer.universe
    repayment = np.array([terms.repayment for terms in universe.terms])[universe.bond]
    worth = np.where(universe.reached(universe.events.maturity), repayment, alive)
    return np.where(settled.ends, np.where(settled.defaulted, on_default, worth), 0.0)
