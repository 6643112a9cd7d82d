"""The credit spread of each bond-day, and where it came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.days import take
from backtest.models import merton
from backtest.models.convertible import Fit
from backtest.models.running import trailing_mean
from backtest.notes import Note
from backtest.products.convertible.peers import from_peers
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.universe import Universe

SOURCES = {
    "cds": "the issuer's CDS at the bond's remaining tenor",
    "analyst": "the analyst's estimate",
    "merton": "Merton's model",
    "implied": "the bond's own price",
    "flat": "flat_spread_bp",
    "rating": "the bond's rating, by a table of assumed spreads (rating_spreads_bp)",
    "peers": "the earlier quotes of the run's other bonds, so the bond's risks depend on them",
}
MAX_SPREAD_BP = 20_000.0


@dataclass(frozen=True)
class Spreads:
    """Arrays of bond-days. `source` is a place in `SOURCES`, or -1 where there is no spread."""

    bp: Floats
    source: Ints

    def came_from(self, *names: str) -> Flags:
        return np.isin(self.source, [list(SOURCES).index(name) for name in names])

    def filled(self, name: str, found: Floats, days: Flags) -> "Spreads":
        """With `found` on those of `days` that have no spread yet."""
        taken = days & (self.source < 0) & ~np.isnan(found)
        source = np.where(taken, list(SOURCES).index(name), self.source)
        return Spreads(np.where(taken, found, self.bp), source)


def outside_spreads(pricer: Pricer, priced: Flags) -> Spreads:
    """The spreads that owe nothing to the bond's price: the first chosen source that has one."""
    universe, product = pricer.universe, pricer.universe.product
    wanted = product.spread_source
    spreads = Spreads(np.full(len(priced), np.nan), np.full(len(priced), -1))
    # A source is taken up or dropped only on a quote, or the change would move the carried mark.
    steadied = universe.held_between_quotes
    if wanted in ("auto", "cds"):
        found, age = universe.cds_spread
        # A quoted bond has other sources to turn to when its issuer's CDS stops.
        usable = steadied(age <= product.stale_days) | universe.model_marked | (wanted == "cds")
        spreads = spreads.filled("cds", found, priced & usable)
    if wanted in ("auto", "analyst"):
        found = universe.of_bond("spread_bp")
        spreads = spreads.filled("analyst", found, priced & steadied(~np.isnan(found)))
    if wanted in ("auto", "rating"):
        # Beside a stated volatility, the bond's own price tells its spread better than a rating.
        usable = np.isnan(universe.given_volatility) & pricer.knows_clauses
        usable |= universe.model_marked | (wanted == "rating")
        usable |= product.volatility_source == "implied"
        found = steadied(np.where(usable, universe.rating_spread, np.nan))
        spreads = spreads.filled("rating", found, priced)
    if wanted == "merton":
        spreads = spreads.filled("merton", _merton(pricer, priced), priced)
    if wanted == "peers":
        spreads = spreads.filled("peers", steadied(_peers(pricer, priced)), priced)
    return spreads


def unquoted_spreads(pricer: Pricer, days: Flags) -> Floats:
    """Spreads that owe nothing to the bond's quotes, not even their dates."""
    universe, product = pricer.universe, pricer.universe.product
    cds, age = universe.cds_spread
    sources = {
        "cds": np.where(age <= product.stale_days, cds, np.nan),
        "analyst": universe.of_bond("spread_bp"),
        "rating": universe.rating_spread,
        "flat": np.full(len(days), product.flat_spread_bp),
    }
    if product.spread_source == "merton":
        sources["merton"] = _merton(pricer, days)
    found = sources.get(product.spread_source, sources["cds"])
    for other in sources.values():
        found = np.where(np.isnan(found), other, found)
    return np.minimum(found, MAX_SPREAD_BP)


def _peers(pricer: Pricer, days: Flags) -> Floats:
    """The rating's spread, or the flat one, scaled as the peers' implied spreads are."""
    universe = pricer.universe
    usual = np.nan_to_num(universe.rating_spread, nan=max(universe.product.flat_spread_bp, 1.0))
    implied = _implied(pricer, days & ~universe.straight)[0]
    gap = np.where(universe.quoted, np.log(np.maximum(implied, 1.0) / usual), np.nan)
    return usual * np.exp(from_peers(universe, gap, np.ones((len(days), 1), np.float32), days))


def all_spreads(pricer: Pricer, spreads: Spreads, priced: Flags) -> tuple[Spreads, list[Note]]:
    """`spreads` with their holes filled from the bond's price, or else by the flat spread."""
    universe, product = pricer.universe, pricer.universe.product
    wanted, flat = product.spread_source, product.flat_spread_bp
    notes: list[Note] = []
    if wanted in ("auto", "implied") and product.volatility_source != "implied":
        found, notes = _implied(pricer, priced & (spreads.source < 0))
        spreads = spreads.filled("implied", found, priced)
    spreads = spreads.filled("flat", np.full(len(priced), flat), priced)
    for name, origin in SOURCES.items():
        if name == "flat" and wanted != "flat":
            message = f"Source {wanted} gave no spread, so {flat:g} bp was used."
            notes += universe.count("fallback", "spread_flat", message, spreads.came_from(name))
        else:
            message = f"The spread is from {origin}."
            notes += universe.count("info", f"spread_{name}", message, spreads.came_from(name))
    message = f"The spread was over {MAX_SPREAD_BP:,.0f} bp and was held there."
    notes += universe.count("fallback", "spread_bounded", message, spreads.bp > MAX_SPREAD_BP)
    return Spreads(np.minimum(spreads.bp, MAX_SPREAD_BP), spreads.source), notes


def equity_value(universe: Universe) -> Floats:
    """The worth of all the issuer's shares, in their own currency. NaN for an exchangeable."""
    stocks = universe.stocks
    # A count of shares that is carried forward must follow splits, as the close does.
    table = stocks.table
    factor = stocks.split_factor[stocks.days.find(table.days.series, table.days.dates)]
    at_start = table.days.carry(table["shares_outstanding"] / factor)
    row = table.days.find(universe.issuers[universe.bond], universe.dates)
    worth = universe.stock / universe.fx * universe.split_factor * take(at_start, row)
    return np.where(universe.credit_apart[universe.bond], np.nan, worth)


def _merton(pricer: Pricer, days: Flags) -> Floats:
    universe, equity = pricer.universe, equity_value(pricer.universe)
    inputs = equity, pricer.volatility, universe.of_issuer("debt"), pricer.rate, universe.years_left
    found = np.full(len(days), np.nan)
    days = days & np.isfinite(sum(inputs))
    found[days] = merton.implied_spread_bp(*(values[days] for values in inputs))
    return found


def _implied(pricer: Pricer, days: Flags) -> tuple[Floats, list[Note]]:
    """The trailing mean of each quote's implied spread. One that has none counts as the flat."""
    universe, product = pricer.universe, pricer.universe.product

    def solve(rows: Ints) -> dict[str, Any]:
        return dict(zip(("bp", "status"), pricer.implied_spread(rows), strict=True))

    # A bond with days left to live says nothing of its issuer's credit.
    quoted = days & universe.quoted & universe.stock_trades & ~universe.called
    fit = pricer.each("Implying spreads", quoted, ("bp", "status"), solve)
    causes = {
        Fit.PRICE_TOO_HIGH: "is above the model's at a spread of zero",
        Fit.PRICE_TOO_LOW: "is below the model's at any spread",
        Fit.INSENSITIVE: "barely depends on the spread",
    }
    notes = [
        note
        for status, cause in causes.items()
        for note in universe.count(
            "fallback",
            f"spread_{status.name.lower()}",
            f"No spread fits: the price {cause}, so that quote counted as "
            f"{product.flat_spread_bp:g} bp.",
            fit["status"] == status,
        )
    ]
    each = np.where(quoted & (fit["status"] != Fit.SOLVED), product.flat_spread_bp, fit["bp"])
    if product.spread_half_life == 0:
        return universe.days.carry(each), notes
    return trailing_mean(each, product.spread_half_life, universe.days.first), notes
