"""When each position opens, on which days it is followed, and why some bonds never are."""

from dataclasses import dataclass

import numpy as np

from backtest.arrays import Flags
from backtest.days import take
from backtest.products.convertible.universe import Universe


@dataclass(frozen=True)
class Opening:
    """Flags of bond-days."""

    opens: Flags
    current: Flags
    """The bond is outstanding and listed, and its quotes have not stopped."""
    silent: Flags
    """It is outstanding, but the stock has traded for over `stale_days` with no quote of it."""
    priced: Flags
    """The model is needed: on current days from the warm-up on, and on the day that quotes stop."""
    never_held: dict[str, str]
    """The reason for each bond whose position never opens."""


def opening_of(universe: Universe) -> Opening:
    days, events, product = universe.days, universe.events, universe.product
    outstanding = (universe.elapsed >= 0) & (universe.years_left > 0)
    solvent = outstanding & ~universe.reached(np.fmin(events.default, events.share_default))
    listed = solvent & ~universe.reached(events.delisting)
    has_price = np.where(universe.model_marked, universe.markable, universe.quoted)
    has_spread = _has_spread(universe) | (universe.straight & ~universe.model_marked)
    has_volatility = ~np.isnan(universe.given_volatility) | (product.volatility_source != "data")
    has_volatility |= universe.straight
    has_stock = (universe.stock_age <= product.stale_days) & (universe.parity > 0)
    ready = listed & has_price & has_spread & has_volatility & (has_stock | universe.straight)
    in_window = ~(universe.dates < np.datetime64(product.start or "NaT", "D"))
    opens = days.first_time(ready & in_window)

    # A halt of the stock is no sign that the bond has gone, so only days of trading count.
    step = days.step
    trading = days.cumsum(np.where(universe.stock_trades & (step <= product.stale_days), step, 0))
    silent = trading - take(trading, days.last_row(has_price), 0) > product.stale_days
    silent = solvent & np.where(universe.straight, universe.overdue, silent)
    current = listed & ~silent
    followed = days.ever(ready) & days.any(opens)[universe.bond] & solvent
    priced = followed & (current | days.previous(current, False))

    source = product.spread_source
    no_spread = f"It has no data for spread_source={source}. Add it, or choose another source."
    if source == "auto":
        no_spread = (
            "It has no prices, and no CDS, analyst's spread or rating to mark it by. Add one, or "
            "set spread_source to merton or flat."
        )
    no_price = "It has no quote while it is outstanding in the window."
    if product.marks == "auto":
        no_price += " A bond with no prices is marked by the model if it has an issue_date."
    tests = {
        "It is not outstanding between the start and the end, or has no data then.": outstanding,
        "Its issuer had already defaulted.": solvent,
        "Its stock has no close while it is outstanding in the window.": outstanding
        & universe.markable,
        no_price: outstanding & has_price,
        no_spread: outstanding & has_spread,
        "It has no data for volatility_source=data. Add it, or choose auto.": outstanding
        & has_volatility,
        "It never has a quote and a recent stock close together.": opens,
    }
    passed = {reason: days.any(flags & in_window) for reason, flags in tests.items()}
    never_held = {
        universe.names[n]: next(reason for reason, own in passed.items() if not own[n])
        for n in np.flatnonzero(~days.any(opens))
    }
    return Opening(opens, current, silent, priced, never_held)


def _has_spread(universe: Universe) -> Flags:
    """Whether the chosen source of spreads has given a value yet."""
    source = universe.product.spread_source
    if source == "merton":
        firm = universe.of_issuer("shares_outstanding") + universe.of_issuer("debt")
        return ~np.isnan(firm) & ~universe.credit_apart[universe.bond]
    cds, analyst = ~np.isnan(universe.cds_spread[0]), ~np.isnan(universe.of_bond("spread_bp"))
    quoted, rated = ~universe.model_marked, ~np.isnan(universe.rating_spread)
    known = {"cds": cds, "analyst": analyst, "rating": rated, "implied": quoted}
    known["auto"] = cds | analyst | rated | quoted
    return known.get(source, np.ones(len(cds), bool))
