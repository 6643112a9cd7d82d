"""Convertible bonds as a product."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from backtest import settings
from backtest.engine.book import Book
from backtest.engine.outcome import Outcome
from backtest.engine.product import Product
from backtest.engine.strategy import Strategy
from backtest.market.clauses import is_straight
from backtest.market.market import Market
from backtest.memory import release_freed
from backtest.products.convertible.settings import Settings
from backtest.products.convertible.strategies.ascot import Ascot
from backtest.products.convertible.strategies.bs_delta import BsDelta
from backtest.products.convertible.strategies.credit_delta import (
    CreditDeltaLevel,
    CreditDeltaReturn,
)
from backtest.products.convertible.strategies.delta_bond import DeltaBond
from backtest.products.convertible.strategies.delta_cds import DeltaCds
from backtest.products.convertible.strategies.fx_hedge import FxHedge
from backtest.products.convertible.strategies.index_hedge import IndexHedge
from backtest.products.convertible.strategies.merton_delta import MertonDelta
from backtest.products.convertible.strategies.min_variance import MinVariance
from backtest.products.convertible.strategies.proxy_hedge import ProxyHedge
from backtest.products.convertible.strategies.rate_hedge import RateHedge
from backtest.products.convertible.stress import stress_table
from backtest.reference import documented


@documented
@dataclass(frozen=True, kw_only=True)
class Convertibles(Settings, Product):
    """Which convertibles to hold, and how to model them. A unit of each is 100 of face.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=3, years=1, events=False)
    >>> product = bt.Convertibles(face_amount={"SIM01-CB": 2e6, "SIM02-CB": -5e5})
    >>> bt.run(market, "bs-delta", product=product).positions["quantity"].tolist()
    [20000.0, -5000.0]
    """

    name = "convertible"
    baseline: ClassVar[type[Strategy]] = BsDelta
    strategies: ClassVar[tuple[type[Strategy], ...]] = (
        BsDelta,
        DeltaCds,
        CreditDeltaLevel,
        CreditDeltaReturn,
        IndexHedge,
        MinVariance,
        ProxyHedge,
    )
    on_request: ClassVar[Mapping[type[Strategy], str]] = {
        DeltaBond: "Runs only when named: the straight bond that it sells has no quotes.",
        Ascot: "Runs only when named: the data has no quotes of the option that it holds.",
        FxHedge: "Runs only when named: it is for cross-currency bonds, and sells no shares.",
        RateHedge: "Runs on convertibles only when named: its government bonds have no quotes.",
        MertonDelta: "Runs on convertibles only when named.",
    }

    def for_market(self, market: Market) -> Product:
        """Straight bonds bring strategies of their own and, if they are alone, the baseline."""
        if type(self) is not Convertibles or not is_straight(market["bonds"]).any():
            return self
        from backtest.products.convertible.calendar import choose_bonds

        straight = is_straight(choose_bonds(market, self)[0])
        if not straight.any():
            return self
        kind = StraightBonds if straight.all() else MixedBonds
        return kind(**{name: getattr(self, name) for name in settings.names(self)})

    def build(self, market: Market, needs: frozenset[str], progress: bool) -> Book:
        # A run whose book is cached starts sooner without the pricers.
        from backtest.products.convertible.assemble import build_book

        book = build_book(market, self, needs, progress)
        release_freed(len(book.days))
        return book

    def tables(self, outcome: Outcome) -> Mapping[str, pd.DataFrame]:
        return {"stress": stress_table(outcome)}

    @classmethod
    def pages(cls) -> Any:
        from backtest.products.convertible.pages import ConvertiblePages

        return ConvertiblePages()


class StraightBonds(Convertibles):
    """What `Convertibles` becomes where every bond that it holds is straight."""

    baseline = RateHedge
    strategies = (RateHedge, *(k for k in Convertibles.strategies if k is not BsDelta), MertonDelta)
    on_request: ClassVar[Mapping[type[Strategy], str]] = {}


class MixedBonds(Convertibles):
    """What `Convertibles` becomes where it holds straight bonds too."""

    strategies = tuple(dict.fromkeys([*Convertibles.strategies, *StraightBonds.strategies]))
    on_request: ClassVar[Mapping[type[Strategy], str]] = {
        kind: why
        for kind, why in Convertibles.on_request.items()
        if kind in (DeltaBond, Ascot, FxHedge)
    }
