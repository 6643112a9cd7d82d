"""Notes on what had to be assumed, or is doubtful, about conversion ratios, credit and rates."""

import numpy as np

from backtest.arrays import NO_DATE, Flags
from backtest.notes import Note, counted
from backtest.products.convertible.universe import Universe


def doubts(universe: Universe, live: Flags) -> list[Note]:
    """Counted on the `live` bond-days."""
    notes = _ratios(universe, live & ~universe.straight)
    exchangeable = live & universe.of_contract(lambda contract: contract.kind == "exchangeable")
    if exchangeable.any():
        named = np.array(universe.credit_tickers) != universe.bonds["ticker"].to_numpy(str)
        notes += counted(
            "fallback",
            "credit_ticker_assumed",
            "The exchangeable has no credit_ticker, so its ticker's CDS and default were taken as "
            "its issuer's. Name the issuer.",
            universe.names,
            universe.days.any(exchangeable) & ~named,
        )
        notes += universe.count(
            "fallback",
            "share_hazard_assumed",
            "The company whose shares the exchangeable gives has no CDS, so it was priced as safe.",
            exchangeable & (universe.share_spread == 0),
        )
    for rows, rates in universe.by_currency():
        notes += rates.notes(universe.names, universe.days[rows], live[rows])
    several = universe.currencies.nunique() > 1
    if several and "currency" not in universe.market["rates"]:
        message = "Bonds are in several currencies, but rates has no currency column."
        notes.append(Note("warning", "one_curve", f"{message} One curve served them all."))
    return notes


def _ratios(universe: Universe, live: Flags) -> list[Note]:
    conversion, dates = universe.conversion, universe.dates
    shares, splits, stated_on = conversion.stated(universe.bond, dates)
    unsplit = universe.shares_per_100 / universe.split_factor
    unknown = np.full(len(dates), NO_DATE)
    for n, resets in enumerate(conversion.unknown_resets):
        for date in resets:
            unknown[(universe.bond == n) & (dates >= date)] = date
    return [
        *universe.count(
            "info",
            "ratio_split_adjusted",
            "The stock split after the last stated conversion ratio, which was scaled to match.",
            live & (np.abs(splits - 1) > 1e-12),
        ),
        *universe.count(
            "info",
            "ratio_computed",
            "A reset, a protected dividend or a make-whole came after the last stated conversion "
            "ratio, which was raised by the bond's terms.",
            live & (universe.shares_per_100 > shares * splits * (1 + 1e-9)),
        ),
        *universe.count(
            "warning",
            "reset_unknown",
            "The stock has no close at an automatic reset, so the ratio was left as it was. Add "
            "the close, or a later conversion_ratio in bond_prices.",
            live & ~np.isnat(unknown) & ~(stated_on >= unknown),
        ),
        *universe.count(
            "warning",
            "ratio_fell",
            "The conversion ratio fell by over 5% with no split, which a bond's terms seldom "
            "allow. Check conversion_ratio in bond_prices.",
            live & (unsplit < 0.95 * universe.days.previous(unsplit)),
            "times",
        ),
    ]
