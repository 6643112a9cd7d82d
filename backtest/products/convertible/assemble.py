"""From a market to the book of a convertible backtest."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import NO_DATE, Dates, Flags, Floats, Ints
from backtest.days import Days, take
from backtest.engine.book import POSITION, Book, Leg
from backtest.errors import InputError
from backtest.market.market import Market
from backtest.market.panels import cds_curves
from backtest.models.convertible import value_batch
from backtest.notes import Note, left_out
from backtest.products.cds_leg import is_new
from backtest.products.convertible import dividends
from backtest.products.convertible.calendar import choose_bonds, market_dates
from backtest.products.convertible.credit_legs import (
    choose_index,
    index_protection,
    issuer_protection,
)
from backtest.products.convertible.direct_legs import OUTSIDE_SOURCES, direct_leg
from backtest.products.convertible.explain import explained
from backtest.products.convertible.life import Life, settle
from backtest.products.convertible.opening import Opening, opening_of
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.product import Convertibles
from backtest.products.convertible.spreads import all_spreads, outside_spreads
from backtest.products.convertible.stress import unit_gains
from backtest.products.convertible.terms import assumptions, unpriced
from backtest.products.convertible.universe import Universe
from backtest.products.convertible.volatility import volatilities

_VALUED = ("price", "floor", "delta", "gamma", "theta", "vega", "cr01", "rho")
_SAVED = (
    *("stock", "stock_index", "conversion_shares", "parity", "floor", "model_price"),
    *("delta", "gamma", "vega", "cr01", "rho", "theta"),
    *("spread_bp", "spread_source", "volatility", "rate", "dividend_yield", "years_left"),
)


class _Layout:
    """Bond-days as the engine's dates by bonds. Between a bond's own dates, its last row holds."""

    def __init__(self, days: Days, series: Ints, dates: Dates):
        self.rows = days.find(series[None, :], dates[:, None])
        self.today = take(days.dates, self.rows, NO_DATE) == dates[:, None]

    def state(self, values: Any, blank: Any = np.nan) -> Any:
        return take(values, self.rows, blank)

    def event(self, values: Any, blank: Any = False) -> Any:
        return take(values, np.where(self.today, self.rows, -1), blank)

    def leg(self, leg: Leg) -> Leg:
        events = {"tradable": False, "quoted": False, "rolled": False, "split": 1.0}
        events |= {"income": 0.0, "delivered": 0.0}
        arrays = {
            name: self.event(values, events[name]) if name in events else self.state(values)
            for name, values in vars(leg).items()
            if isinstance(values, np.ndarray)
        }
        return dataclasses.replace(leg, **arrays)


def build_book(
    market: Market, product: Convertibles, needs: frozenset[str], progress: bool
) -> Book:
    universe, opening, calendar, notes = _held_bonds(market, product)
    index, no_index = choose_index(universe)
    priced, stocks, names = opening.priced, universe.stocks, universe.names
    volatility, stock_volatility, found = volatilities(universe, opening)
    recovery = np.nan_to_num(universe.cds_recovery, nan=product.recovery)
    paying = dividends.from_data(universe)
    rate = universe.rate(universe.years_left)
    pricer = Pricer(universe, volatility, rate, recovery, paying.estimate, progress)
    spreads = outside_spreads(pricer, priced)
    from_price = (
        priced & (spreads.source < 0) & (product.spread_source in ("auto", "implied", "flat"))
    )
    yields, was_implied = dividends.implied(pricer, paying, from_price)
    pricer = dataclasses.replace(pricer, dividend_yield=yields)
    spreads, spread_notes = all_spreads(pricer, spreads, priced)
    risks = _value(pricer, spreads.bp, priced)
    life = settle(universe, opening, *_carrying_prices(pricer, spreads.bp, risks["model_price"]))
    quantity = product.face_amount / 100
    conversion_shares = quantity * universe.shares_per_100
    risks |= {
        "stock": universe.stock,
        "stock_index": universe.stock * universe.split_factor,
        "conversion_shares": conversion_shares,
        "delta_shares": risks["delta"] * conversion_shares,
        "gamma_shares": risks["gamma"] * conversion_shares * universe.shares_per_100,
        "parity": universe.parity,
        "spread_bp": spreads.bp,
        "volatility": volatility,
        "rate": rate,
        "dividend_yield": yields,
        "years_left": universe.years_left,
    }
    lacks: dict[str, dict[str, str]] = {}
    own = np.arange(len(names))
    legs = {POSITION: (_bond_leg(life), universe.days, own)}
    legs["stock"] = stocks.leg, stocks.days, universe.issuers
    for name in sorted(needs & {"straight", "ascot"}):
        leg, more = direct_leg(name, pricer, spreads, life, risks["model_price"])
        legs[name], risks = (leg, universe.days, own), risks | more
        reason = "It needs a spread from CDS, an analyst or Merton's model, and the bond has none."
        outside = universe.days.any(spreads.came_from(*OUTSIDE_SOURCES) & life.priced & life.live)
        lacks[name] = {names[n]: reason for n in np.flatnonzero(~outside)}
    protection = {}
    if len(universe.bonds_with_cds):
        protection["cds"] = issuer_protection(universe)
    if index is not None:
        protection["index"] = index_protection(universe, index)
        no_index = f"{index} has no quote while the bond is held."
        notes.append(Note("info", "index", f"The CDS index is {index}."))

    # The days on which a position is set aside are left out.
    kept = life.live | ~universe.days.ever(opening.opens)
    days, live = universe.days[kept], life.live[kept]
    dates = np.union1d(calendar, days.dates[live])
    layout = _Layout(days, own, dates)
    risks = {name: values[kept] for name, values in risks.items()}
    parts = explained(days, risks)
    risks |= {name: np.where(opening.opens[kept], 0.0, quantity * v) for name, v in parts.items()}
    legs |= {name: (p.hedge.leg, p.days, p.series) for name, p in protection.items()}
    met = {name: leg.on(rows, series, days) for name, (leg, rows, series) in legs.items()}
    stock = met["stock"]
    charged = np.where(paying.in_cash, 0.0, yields * universe.stock)[kept]
    stock.income += np.nan_to_num(days.previous(charged)) * days.step / 365
    stock.delivered = np.where(life.converts, universe.shares_per_100, 0.0)[kept]
    stock.full_size = risks["conversion_shares"]
    for name in met.keys() & {"straight", "ascot"}:
        met[name].full_size = np.full(len(days), quantity)
    dense_live = layout.event(live)
    events = {}
    for name, reason in {
        "cds": "The issuer has no CDS quote while the bond is held.",
        "index": no_index,
    }.items():
        quoted = np.zeros(len(names), bool)
        if name in protection:
            p = protection[name]
            rows = p.days.find(p.series[days.series], days.dates)
            risks[f"{name}_cr01"] = take(p.hedge.cr01, rows)
            risks[f"{name}_spread_bp"] = take(p.hedge.spread_bp, rows)
            events[f"{name}_fresh"] = layout.event(met[name].tradable)
            met[name].full_size = np.full(len(days), product.face_amount)
            quoted = days.any(live & met[name].tradable)
            view = _Layout(p.days, p.series, dates)
            spread_out = {
                key: view.event(v, False if v.dtype == bool else np.nan)
                for key, v in vars(p.hedge).items()
                if isinstance(v, np.ndarray)
            }
            notes += dataclasses.replace(p.hedge, **spread_out).notes(names, dense_live)
        lacks[name] = {names[n]: reason for n in np.flatnonzero(~quoted)}

    # A bond in its last months has little left to stress, unless it was never held before them.
    stressed = life.fresh & life.priced & life.live & ~life.closing
    stressed = (stressed & (universe.years_left >= 0.5)) | opening.opens
    stress = unit_gains(pricer, np.flatnonzero(kept), stressed[kept], risks, met)
    by_stock = _Layout(stocks.days, universe.issuers, dates)
    # Only a bond that opens at once shows its warm-up: that a bond will be quoted is not known.
    opened = universe.dates[opening.opens]
    shown = life.priced & (life.live | (opened == opened.min())[universe.bond])
    tenors, curves = _cds_curves(universe)
    fields = {name: layout.state(values) for name, values in risks.items()} | events
    fields |= {
        "stock": by_stock.state(stocks.value),
        "stock_index": by_stock.state(stocks.value * stocks.split_factor),
        "stock_fresh": by_stock.event(stocks.quoted),
        "volatility": np.where(
            layout.rows < 0, by_stock.state(stock_volatility), fields["volatility"]
        ),
        "priced": layout.state(shown[kept], False),
        "dated": layout.today,
        "fresh": layout.event(
            (life.quoted | (shown & ~life.live & (universe.quoted | universe.model_marked)))[kept]
        ),
        "live": layout.state(live & ~life.closing[kept], False) | dense_live,
        "spread_source": layout.state(spreads.source[kept].astype(np.int8), -1),
        "cds_curve": by_stock.event(curves, np.nan),
    }
    return Book(
        product=product.name,
        baseline="bs-delta",
        dates=dates,
        positions=_positions(universe, life, opening, quantity),
        live=dense_live,
        closing=layout.event(life.closing[kept]),
        fresh=layout.event(life.fresh[kept]),
        price=layout.state(np.where(life.over, life.payoff, life.mark)[kept]),
        cash_rate=layout.state(universe.rate(np.zeros(len(kept)))[kept]),
        legs={name: layout.leg(leg) for name, leg in met.items()},
        risks=fields,
        constants={"cds_tenors": tenors, "currency": universe.currencies.to_numpy(str)},
        saved_risks=(*_SAVED, *parts),
        lacks=lacks,
        reads={
            **dict.fromkeys(("bonds", "bond_prices", "bond_events"), names + universe.tickers),
            **dict.fromkeys(("stocks", "defaults"), universe.tickers),
            "cds": [*universe.tickers, index or ""],
            "rates": None,
        },
        notes=[
            *notes,
            *life.notes,
            *assumptions(universe.bonds),
            *unpriced(market, universe.bonds),
            *_market_notes(universe, life.live, dates, dense_live),
            *found,
            *dividends.notes(universe, paying, yields, was_implied, life.live & life.priced),
            *spread_notes,
        ],
        tables={"stress": stress},
    )


def _held_bonds(
    market: Market, product: Convertibles
) -> tuple[Universe, Opening, Dates, list[Note]]:
    """The bonds that can be held, the market's dates, and notes that name the other bonds."""
    bonds, reasons = choose_bonds(market, product)
    while len(bonds):
        dates = market_dates(market, product)
        universe = Universe(market, bonds, product, dates[-1])
        opening = opening_of(universe)
        if not opening.never_held:
            return universe, opening, dates, left_out("bond", reasons)
        reasons |= opening.never_held
        bonds = bonds[~bonds["bond"].isin(reasons)].reset_index(drop=True)
    listed = " ".join(f"{name}: {why}" for name, why in list(reasons.items())[:3])
    raise InputError(f"No bond can be held. {listed or 'bonds is empty. Name at least one.'}")


def _value(pricer: Pricer, spread_bp: Floats, priced: Flags) -> dict[str, Floats]:
    def solve(rows: Ints) -> dict[str, Floats]:
        hazard = pricer.hazard(spread_bp[rows], rows)
        risks = ("vega", "cr01", "rho")
        valuation = value_batch(**pricer.arguments(rows), hazard=hazard, risks=risks)
        return {name: getattr(valuation, name) for name in _VALUED}

    risks = pricer.each("Pricing", priced, _VALUED, solve)
    risks["model_price"] = risks.pop("price")
    return risks


def _carrying_prices(pricer: Pricer, spread_bp: Floats, price: Floats) -> tuple[Floats, Floats]:
    """The model's prices that marks move by, with its estimates kept as they were.

    The first is at the last quote's volatility, as a vendor's can be too noisy to mark by. The
    second is what the model's mark would have been on the day that a first quote replaces it.
    """
    universe = pricer.universe

    def revalued(days: Flags, earlier: Ints, *kept: str) -> Floats:
        def solve(rows: Ints) -> dict[str, Floats]:
            then = pricer.arguments(earlier[rows])
            arguments = pricer.arguments(rows, **{name: then[name] for name in kept})
            hazard = pricer.hazard(spread_bp[rows], rows)
            return {"price": value_batch(**arguments, hazard=hazard, risks=()).price}

        days = days & ~np.isnan(price) & (earlier >= 0)
        return np.where(days, pricer.each("Carrying", days, ("price",), solve)["price"], price)

    quote = universe.days.last_row(universe.quoted)
    moved = np.abs(pricer.volatility - pricer.volatility[quote]) > 0
    first = universe.days.previous(universe.model_marked, False) & ~universe.model_marked
    return (
        revalued(moved, quote, "volatility"),
        revalued(first, np.arange(len(price)) - 1, "volatility", "dividend_yield", "which"),
    )


def _bond_leg(life: Life) -> Leg:
    """100 of face of the convertible."""
    return Leg(
        kind="bond",
        part="position",
        value=np.where(life.over, np.nan, life.mark),
        tradable=life.quoted & ~life.over,
        income=life.coupons + life.rebased + np.where(life.ends, life.payoff, 0.0),
        split=np.where(life.ends, 0.0, 1.0),
    )


def _cds_curves(universe: Universe) -> tuple[Floats, Floats]:
    """The tenors, and on the stocks' days each issuer's new quotes at them."""
    cds, days = universe.market["cds"], universe.stocks.days
    tenors = np.unique(cds.loc[cds["ticker"].isin(universe.tickers), "tenor"].to_numpy(float))
    values = np.full((len(days), len(tenors)), np.nan)
    for issuer in np.unique(universe.issuers[universe.bonds_with_cds]):
        rows = days.rows(issuer)
        curve = cds_curves(universe.market, [universe.tickers[issuer]], days.dates[rows])
        new = np.where(is_new(curve.age, days.dates[rows]), curve.values, np.nan)
        values[rows, np.searchsorted(tenors, curve.tenors)] = new[:, 0]
    return tenors, values


def _market_notes(universe: Universe, live: Flags, dates: Dates, dense_live: Flags) -> list[Note]:
    """What had to be assumed about ratios and rates."""
    notes = universe.count(
        "info",
        "ratio_split_adjusted",
        "The stock split after the last stated conversion ratio, which was scaled to match.",
        live & (np.abs(universe.splits_since_ratio - 1) > 1e-12),
    )
    unsplit = universe.shares_per_100 / universe.split_factor
    notes += universe.count(
        "warning",
        "ratio_fell",
        "The conversion ratio fell by over 5% with no split, which a bond's terms seldom allow. "
        "Check conversion_ratio in bond_prices.",
        live & (unsplit < 0.95 * universe.days.previous(unsplit)),
        "times",
    )
    currencies = universe.currencies.unique()
    for currency in currencies:
        own = (universe.currencies == currency).to_numpy()
        names = list(universe.bonds.loc[own, "bond"])
        notes += universe.rates(currency, dates).notes(names, dense_live[:, own])
    if len(currencies) > 1 and "currency" not in universe.market["rates"]:
        message = "Bonds are in several currencies, but rates has no currency column."
        notes.append(Note("warning", "one_curve", f"{message} One curve served them all."))
    return notes


def _positions(universe: Universe, life: Life, opening: Opening, quantity: float) -> pd.DataFrame:
    days = universe.days
    modelled = days.any(life.live & universe.model_marked)
    quoted = days.any(life.live & ~universe.model_marked)
    own = pd.DataFrame(
        {
            "position": universe.names,
            "currency": list(universe.currencies),
            "marking": np.select(
                [~modelled, quoted], ["market", "model-marked until quoted"], "model-marked"
            ),
            "quantity": quantity,
            "capital": abs(quantity) * life.mark[opening.opens],
        }
    )
    return own.join(universe.bonds.drop(columns=["bond", *own.columns], errors="ignore"))
