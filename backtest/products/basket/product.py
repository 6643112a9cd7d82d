"""A kth-to-default basket as a product."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from backtest.engine.book import Book
from backtest.engine.outcome import Outcome
from backtest.engine.product import Product
from backtest.market.market import Market
from backtest.products.basket import review
from backtest.products.basket.assemble import build_book
from backtest.products.basket.settings import Settings
from backtest.products.basket.strategies.correlation import CorrelationDelta, CorrelationDeltaGamma
from backtest.products.basket.strategies.index_hedge import IndexHedge
from backtest.products.basket.strategies.min_variance import MinVariance
from backtest.products.basket.strategies.spread_delta import SpreadDelta
from backtest.reference import documented


@documented
@dataclass(frozen=True, kw_only=True)
class Basket(Settings, Product):
    """Protection against the `k`th default among `names`, with quarterly premiums, ACT/360.

    The copula has one factor and one loading unless `loadings`, `sectors` or `factor_loadings` is
    given. The capital is the notional.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=3, years=1, events=False)
    >>> basket = bt.Basket(names=["SIM01", "SIM02", "SIM03"], years=0.25)
    >>> bt.run(market, "spread-delta", product=basket).strategies
    ['unhedged', 'spread-delta']
    """

    name = "basket"
    strategies = (CorrelationDelta, CorrelationDeltaGamma, SpreadDelta, IndexHedge, MinVariance)

    def build(self, market: Market, needs: frozenset[str], progress: bool) -> Book:
        return build_book(self, market, needs, progress)

    def summary_columns(self, outcome: Outcome) -> Mapping[str, ArrayLike]:
        found = review.mirror_of(outcome)
        return {
            "hedging_error": [found.error],
            "hedging_error_self_financing": [found.self_financing_error],
        }

    def tables(self, outcome: Outcome) -> Mapping[str, pd.DataFrame]:
        return review.tables(outcome)

    @classmethod
    def pages(cls) -> Any:
        from backtest.products.basket.pages import BasketPages

        return BasketPages()
