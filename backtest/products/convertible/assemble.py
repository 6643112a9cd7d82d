"""From a market to the book of a convertible backtest."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from backtest.arrays import Dates, Flags, Floats
from backtest.engine.book import (
    MARKET,
    MODEL_MARKED,
    PARTLY_MODEL_MARKED,
    POSITION,
    Book,
    Field,
    Life,
)
from backtest.engine.cluster import Cluster
from backtest.engine.instrument import Instrument, Shared
from backtest.errors import InputError
from backtest.instruments import kinds
from backtest.instruments.cds_index import Index, choose_index
from backtest.instruments.proxies import proxy_hedges
from backtest.market.market import Market
from backtest.models.convertible.general import counting
from backtest.models.threads import alongside
from backtest.notes import Note, counted, left_out
from backtest.products.convertible import triggers
from backtest.products.convertible.calendar import choose_bonds, market_dates
from backtest.products.convertible.credit_hedges import credit_hedges
from backtest.products.convertible.currency import currency_hedges
from backtest.products.convertible.direct_hedges import direct_hedges
from backtest.products.convertible.doubts import doubts
from backtest.products.convertible.explain import explained
from backtest.products.convertible.fair_price import fair_prices
from backtest.products.convertible.issuer import model_calls, with_notices
from backtest.products.convertible.measures import measures
from backtest.products.convertible.opening import Opening, opening_of
from backtest.products.convertible.pricer import RISKS
from backtest.products.convertible.rate_hedges import key_rate_fields, rate_hedges
from backtest.products.convertible.scenarios import unit_gains
from backtest.products.convertible.settings import HEDGES_ALONE, Settings
from backtest.products.convertible.settlement import Settlement, settle
from backtest.products.convertible.shocks import Revaluer
from backtest.products.convertible.spreads import SOURCES
from backtest.products.convertible.stock_hedges import stock_hedges
from backtest.products.convertible.straight import Straight, value_straight
from backtest.products.convertible.terms import assumptions, counted_tests, unpriced
from backtest.products.convertible.universe import Universe
from backtest.products.convertible.valuation import Valued, value_bonds

_SAVED = (
    *("stock", "stock_index", "conversion_shares", "parity", "floor", "model_price"),
    *("delta", "gamma", "vega", "cr01", "rho", "theta"),
    *("spread_bp", "spread_source", "volatility", "rate", "dividend_yield", "years_left"),
    *("implied_volatility", "realised_volatility", "fair_price", "fx_delta"),
    *("call_count", "put_count", "reset_count"),
)
_INSTRUMENTS = (
    POSITION,
    "stock",
    "cds",
    "index",
    "straight",
    "ascot",
    "government",
    "proxies",
    "fx",
)


def build_book(market: Market, product: Settings, needs: frozenset[str], progress: bool) -> Book:
    bonds, reasons = choose_bonds(market, product)
    tests = counted_tests(bonds) if Cluster().is_local else []
    with alongside(partial(counting.prepare, tests), bool(tests)):
        universe, opening, dates, notes = _held_bonds(market, product, bonds, reasons)
        index = choose_index(market, product.index)
        quantity = _quantities(universe.bonds, product.face_amount)
        valued, straight = value_straight(value_bonds(universe, opening, progress), opening)
    calls, notices = model_calls(valued, opening)
    if len(notices):
        universe.batches.save()
        # From its notice on, a bond that the model's issuer calls is like any other called bond.
        book = build_book(with_notices(market, notices), product, needs, progress)
        message = "The model's issuer gave notice of a call on the model-marked bond."
        book.notes.extend(counted("info", "call", message, notices["bond"], [1] * len(notices)))
        return book
    reported = HEDGES_ALONE not in needs
    # Nothing else waits for the quotes' volatilities, so they are solved beside the serial work.
    with alongside(valued.implied_volatility, reported and valued.pricer.threads() != 1) as imply:
        universe.batches.save()
        settled = settle(universe, opening, valued.carrying_price, valued.last_model_mark, calls)
        book, kept = _book(needs, opening, valued, straight, settled, index, quantity, dates)
        book.notes[:0] = notes
        if reported:
            revaluer = Revaluer(valued.pricer, book, np.flatnonzero(kept))
            book.tables["stress"] = unit_gains(revaluer, settled.priced[kept])
            volatility, notes = imply()
            book.fields["implied_volatility"].values[:] = volatility[kept]
            book.notes.extend(notes)
    universe.batches.save()
    return book


def _book(
    needs: frozenset[str],
    opening: Opening,
    valued: Valued,
    straight: Straight | None,
    settled: Settlement,
    index: Index,
    quantity: Floats,
    dates: Dates,
) -> tuple[Book, Flags]:
    """With room for the implied volatilities, and the bond-days that it keeps."""
    universe, reported = valued.pricer.universe, HEDGES_ALONE not in needs
    market, product = universe.market, universe.product
    fair, fair_notes = fair_prices(valued, settled.priced) if reported else (None, [])
    # The book leaves out the days after a position has ended, and those on which it is set aside.
    kept = settled.live | ~universe.days.ever(opening.opens)
    days = universe.days[kept]
    modelled = settled.live & universe.model_marked
    quoted_later = universe.days.any(settled.live & ~universe.model_marked)
    provisional = modelled & quoted_later[universe.bond]
    flags = settled.live, settled.closing, settled.fresh, provisional
    life = Life(days, *(own[kept] for own in flags))

    fields = _fields(universe, opening, valued, settled, kept)
    if fair is not None:
        fields["fair_price"] = Field(fair[kept])
        fields["implied_volatility"] = Field(np.full(len(days), np.nan), event=True)
    rates = rate_hedges(needs, valued, straight, life, kept)
    more = key_rate_fields(rates)
    if straight is not None:
        more |= {name: Field(values[kept]) for name, values in straight.measures.items()}
        for name, values in straight.explained.items():
            own = np.where(opening.opens | ~settled.priced, 0.0, np.nan_to_num(values))
            part = np.where(universe.straight[kept], own[kept], fields[name].values)
            fields[name] = Field(part, sized=True)
    ranked_by = measures(universe, valued.spreads, settled, kept, more, reported)
    hedges = credit_hedges(universe, life, index) | direct_hedges(needs, valued, settled, kept)
    hedges |= currency_hedges(needs, valued.pricer, valued.risks["delta"], settled.live, kept)
    hedges |= stock_hedges(needs, valued, straight, life, kept)
    hedges |= rates | proxy_hedges(
        market,
        product.proxies,
        life,
        set(universe.currencies),
        universe.names,
        settled.mark[kept],
        _INSTRUMENTS,
    )
    marking = np.where(quoted_later, PARTLY_MODEL_MARKED, MODEL_MARKED)
    positions = pd.DataFrame(
        {
            "position": universe.names,
            "currency": list(universe.currencies),
            "marking": np.where(universe.days.any(modelled), marking, MARKET),
            "quantity": quantity,
            "capital": np.abs(quantity) * settled.mark[opening.opens],
        }
    )
    terms = universe.bonds.drop(columns=["bond", *positions.columns], errors="ignore")
    bonds, tickers = np.array(universe.names), np.array(universe.tickers)[universe.issuers]
    companies = list(dict.fromkeys(universe.tickers + universe.credit_tickers))
    saved = *_SAVED, *(name for name in fields if name.startswith("explained_")), *more
    book = Book(
        life,
        positions.join(terms),
        instruments={
            POSITION: _bond(universe, settled, kept),
            "stock": _stock(universe, valued, settled, kept),
            **hedges.instruments,
        },
        fields=fields | more | ranked_by | hedges.fields,
        constants={"cds_tenors": universe.cds_tenors, **hedges.constants},
        saved=saved if reported else (),
        price=np.where(settled.over, settled.payoff, settled.mark)[kept],
        cash_rate=universe.rate(np.zeros(len(kept)))[kept],
        dates=dates,
        kinds=kinds.ALWAYS_REPORTED,
        lacks=hedges.lacks,
        keys={"bond_prices": bonds, "bonds": bonds, "stocks": tickers},
        reads={
            **dict.fromkeys(
                ("bonds", "bond_prices", "bond_events", "schedules", "make_whole"),
                universe.names + universe.tickers,
            ),
            **dict.fromkeys(("stocks", "defaults"), companies + list(product.proxies)),
            "cds": [*companies, index.ticker or ""],
            "rates": None,
            **({"fx": None} if universe.foreign.any() else {}),
        },
        notes=[
            *settled.notes,
            *assumptions(universe.bonds),
            *unpriced(universe.names, universe.terms),
            *doubts(universe, settled.live),
            *valued.notes,
            *fair_notes,
            *hedges.notes,
        ],
    )
    return book, kept


def _held_bonds(
    market: Market, product: Settings, bonds: pd.DataFrame, reasons: dict[str, str]
) -> tuple[Universe, Opening, Dates, list[Note]]:
    """The bonds that can be held, the market's dates, and notes that name the other bonds."""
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


def _quantities(bonds: pd.DataFrame, face: float | Mapping[str, float] | str) -> Floats:
    """Units of 100 face."""
    if isinstance(face, str):
        if face not in bonds.select_dtypes("number"):
            raise InputError(
                f"face_amount is {face!r}. Give a number, or a column of numbers in bonds."
            )
        amounts = bonds[face].to_numpy(float)
    elif isinstance(face, Mapping):
        amounts = bonds["bond"].map(dict(face)).to_numpy(float)
    else:
        amounts = np.full(len(bonds), face)
    for n in np.flatnonzero(~((np.abs(amounts) > 0) & (np.abs(amounts) <= 1e15)))[:1]:
        raise InputError(
            f"face_amount is {amounts[n]:g} for {bonds['bond'][n]}. Give the amount to hold, up to "
            "1e15 and negative to sell short, or leave the bond out."
        )
    return amounts / 100


def _bond(universe: Universe, settled: Settlement, kept: Flags) -> Instrument:
    """100 of face of the convertible."""
    income = settled.coupons + settled.passed_on + settled.rebased
    return Instrument(
        kinds.BOND,
        value=np.where(settled.over, np.nan, settled.mark),
        tradable=settled.quoted,
        income=income + np.where(settled.ends, settled.payoff, 0.0),
        split=np.where(settled.ends, 0.0, 1.0),
        half_spread_bp=universe.of_bond("half_spread_bp"),
        shared=Shared(universe.days, np.arange(len(universe.names))),
    ).on(universe.days[kept])


def _stock(universe: Universe, valued: Valued, settled: Settlement, kept: Flags) -> Instrument:
    days, shares = universe.days[kept], universe.shares_per_100
    yearly = np.nan_to_num(days.previous((valued.charged_yield * universe.stock)[kept]))
    worth_par = np.divide(100, universe.stock, out=np.zeros(len(kept)), where=universe.stock > 0)
    return replace(
        universe.stocks.instrument(universe.issuers),
        full_size=np.where(universe.straight, worth_par, shares)[kept],
        gamma=(valued.risks["gamma"] * shares**2)[kept],
        delivered=settled.delivered[kept],
        own_income=yearly * days.step / 365 if yearly.any() else None,
    )


def _fields(
    universe: Universe, opening: Opening, valued: Valued, settled: Settlement, kept: Flags
) -> dict[str, Field]:
    """What strategies see of each bond and its stock."""
    pricer, stocks, shares = valued.pricer, universe.stocks, universe.shares_per_100[kept]
    every_day = {name: valued.risks[name] for name in ("model_price", *RISKS)} | {
        "parity": universe.parity,
        "spread_bp": valued.spreads.bp,
        "volatility": pricer.volatility,
        "rate": pricer.rate,
        "dividend_yield": pricer.dividend_yield,
        "years_left": universe.years_left,
    }
    risks = {name: values if kept.all() else values[kept] for name, values in every_day.items()}
    stock_index = (universe.stock * universe.split_factor)[kept]
    sized = explained(universe.days[kept], risks | {"stock_index": stock_index})
    # The first day's P&L is only the cost of the hedge, whatever the warm-up before it did.
    opens = np.flatnonzero(opening.opens[kept])
    for own in sized.values():
        own[opens] = 0.0
    sized["conversion_shares"], sized["delta_shares"] = shares, risks["delta"] * shares
    sized["gamma_shares"] = risks["gamma"] * shares**2

    # Only a bond that opens at once shows its warm-up: that a bond will be quoted is not known.
    opened = universe.dates[opening.opens]
    shown = settled.priced & (settled.live | (opened == opened.min())[universe.bond])
    warm_quote = shown & ~settled.live & (universe.quoted | universe.model_marked)
    by_stock = Shared(stocks.days, universe.issuers)
    return {
        **{name: Field(values) for name, values in risks.items()},
        **{name: Field(values, sized=True) for name, values in sized.items()},
        "volatility": Field(
            risks["volatility"], before=Field(valued.stock_volatility, shared=by_stock)
        ),
        "realised_volatility": Field(valued.realised_volatility, shared=by_stock),
        **{
            f"{clause}_count": Field(np.where(closes < 0, np.nan, closes).astype(np.float32))
            for clause in ("call", "put", "reset")
            for closes in [triggers.count(universe, clause).closes[kept]]
        },
        "spread_source": Field(
            valued.spreads.source[kept].astype(np.int8), categories=tuple(SOURCES)
        ),
        "priced": Field(shown[kept]),
        "fresh": Field((settled.quoted | warm_quote)[kept], event=True),
        "stock": Field(stocks.worth, shared=by_stock),
        "stock_index": Field(stocks.worth * stocks.split_factor, shared=by_stock),
        "stock_fresh": Field(stocks.quoted, event=True, shared=by_stock),
    }
