"""Credit default swaps as a product."""

from dataclasses import dataclass
from typing import Any

from backtest.engine.book import Book
from backtest.engine.product import Product
from backtest.market.market import Market
from backtest.products.cds.assemble import build_book
from backtest.products.cds.settings import Settings
from backtest.products.cds.strategies.index_hedge import IndexHedge
from backtest.reference import documented


@documented
@dataclass(frozen=True, kw_only=True)
class CreditSwaps(Settings, Product):
    """A standard CDS on each of `names`, held to its maturity or the name's default.

    A unit is protection bought on a notional of 1, and the capital is the notional.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=3, years=1, events=False)
    >>> bt.run(market, product=bt.CreditSwaps(years=3)).strategies
    ['unhedged', 'index-hedge']
    """

    name = "cds"
    strategies = (IndexHedge,)

    def build(self, market: Market, needs: frozenset[str], progress: bool) -> Book:
        return build_book(market, self)

    @classmethod
    def pages(cls) -> Any:
        from backtest.products.cds.pages import SwapPages

        return SwapPages()
