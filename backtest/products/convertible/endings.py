"""The ways in which a bond can end, and what each of them pays."""

import numpy as np

from backtest.arrays import DAY, NO_DATE, Flags, Floats, Ints
from backtest.days import take
from backtest.products.convertible.calendar import GONE_DAYS
from backtest.products.convertible.opening import Opening
from backtest.products.convertible.triggers import open_calls, open_puts
from backtest.products.convertible.universe import Universe

_NO_PREMIUM = 1.005
"""A bond marked at no more than this times its parity loses next to nothing by converting."""
AT_A_BOUND = 0.05
"""A model price this near a call's or a put's is at it. The pricer accrues by actual days, so its
bounds differ a little from the day count's."""
DOUBTED_PUT = 0.8
"""A quote under this part of an open conditional put's price says that it will not be paid."""
ENDINGS = {
    "default": "The issuer defaulted: the bond paid the greater of recovery and parity.",
    "share_default": "The company whose shares the bond gives defaulted, and the bond paid par.",
    "call_notice": "The bond was called, and was converted or paid on the notice's date.",
    "maturity": "The bond matured, and paid the greater of its redemption and its parity.",
    "put": "The bond was worth less than its put price on the put date, and was put.",
    "conditional_put": "The conditional put was open and the bond worth no more, so it was put.",
    "call": "The model-marked bond was called, as the model has its issuer do.",
    "presumed_converted": "Quotes stopped for longer than stale_days while the bond could be "
    "called, or was worth only its parity, so it was converted. If it was called, put the notice "
    "in bond_events; if it is just quoted seldom, raise stale_days.",
}


def conversion(
    universe: Universe, by: dict[str, Flags], cash: Floats
) -> tuple[Floats, Floats, Flags]:
    """The shares and interest for converting on the day that a bond ends, and if it does."""
    events, bond, stock = universe.events, universe.bond, universe.stock
    shares = universe.shares_per_100 * raised_by_call(universe, by["call"])
    interest = np.where(by["call"] | by["presumed_converted"], universe.accrued, 0.0)
    for row in np.flatnonzero(by["maturity"] | by["call_notice"]):
        terms = universe.terms[bond[row]]
        interest[row] = terms.interest(events.repayment[bond[[row]]])[0]
    forced = by["maturity"] & universe.of_contract(lambda own: own.kind == "mandatory")
    for row in np.flatnonzero(forced):
        contract = universe.terms[bond[row]].contract
        worth = contract.redemption / stock[row] if stock[row] > 0 else np.inf
        shares[row] = np.clip(worth, shares[row], shares[row] * contract.max_conversion_ratio)
    interest = np.where(universe.pays_accrued | forced, interest, 0.0)
    # Converting is worth it at a known price, and never at one from before a default. The holder of
    # an exchangeable cannot get the shares from an issuer in default.
    defaults = by["default"] | by["share_default"]
    exchangeable = universe.of_contract(lambda own: own.kind == "exchangeable")
    barred = by["put"] | by["conditional_put"] | (by["default"] & exchangeable)
    may = np.any(list(by.values()), axis=0) & ~barred & (universe.stock_trades | ~defaults)
    return (
        shares,
        interest,
        forced | (may & ~universe.straight & (shares * stock + interest > cash)),
    )


def recovered(universe: Universe, rows: Ints | slice, recovery: Floats, parity: Floats) -> Floats:
    """The cash at a default: the worth of any pledged shares, and the recovery on the rest."""
    pledged = np.where(universe.of_contract(lambda own: own.secured)[rows], parity, 0.0)
    return pledged + recovery * np.maximum(100 - pledged, 0.0)


def raised_by_call(universe: Universe, days: Flags) -> Floats:
    """What a make-whole would multiply the shares by, for a call on each of `days`. Else 1."""
    raised = np.ones(len(days))
    for row in np.flatnonzero(days & universe.of_contract(lambda own: bool(own.make_whole))):
        terms = universe.terms[universe.bond[row]]
        raised[row] = terms.raised(universe.elapsed[row], universe.parity[row])
    return raised


def possible_endings(
    universe: Universe, opening: Opening, mark: Floats, held: Flags, watched: Flags, calls: Floats
) -> dict[str, tuple[Flags, Floats]]:
    """For each of `ENDINGS`, in order of precedence: when it happens, and the cash on offer."""
    days, events, bond, parity = universe.days, universe.events, universe.bond, universe.parity
    redemption = np.array([terms.repayment for terms in universe.terms])[bond]
    put_price, standing = (clean + universe.accrued for clean in open_puts(universe))
    # The model never values a bond under an open put, and a mark between quotes is only a guess.
    put_now = np.where(
        universe.model_marked,
        mark <= standing + AT_A_BOUND,
        universe.quoted & (mark < standing) & (mark >= DOUBTED_PUT * standing),
    )
    last_quote = days.last_row(universe.quoted)
    strike = open_calls(universe, by_touch=True)
    may_be_called = parity > np.fmin(strike, take(strike, last_quote)) + universe.accrued
    interest = np.where(universe.pays_accrued, universe.accrued, 0.0)
    presumed = universe.may_convert & (may_be_called | (mark <= _NO_PREMIUM * parity + interest))
    recovery = recovered(universe, slice(None), events.recovery[bond], parity)
    last_seen = take(universe.dates, last_quote, NO_DATE)
    remembered = events.default[bond] - last_seen <= GONE_DAYS * DAY
    defaults = days.first_time(universe.reached(events.default)) & held & (watched | remembered)
    still_open = watched & opening.current
    return {
        "default": (defaults, recovery),
        "share_default": (
            watched & universe.reached(events.share_default),
            np.full(len(days), 100.0),
        ),
        "call_notice": (held & universe.reached(events.call), call_payment(universe)[bond]),
        "maturity": (watched & universe.reached(events.maturity), redemption),
        "put": (still_open & (mark < put_price), put_price),
        "conditional_put": (still_open & put_now & ~universe.called, standing),
        "call": (~np.isnan(calls), calls),
        "presumed_converted": (watched & opening.silent & presumed, np.zeros(len(days))),
    }


def call_payment(universe: Universe) -> Floats:
    """For each bond with a call notice: its price, or else the call price and accrued interest."""
    events, payment = universe.events, universe.events.call_price.copy()
    for n in np.flatnonzero(np.isnan(payment) & ~np.isnat(events.call)):
        terms, date = universe.terms[n], events.call[n : n + 1]
        calls = terms.contract.calls
        begun = [call for call in calls if call.start <= terms.years(date[0])] or calls[:1]
        payment[n] = terms.interest(date)[0] + (begun[-1].price if begun else 100.0)
    return payment
