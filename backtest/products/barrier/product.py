"""A basket barrier option as a product."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from backtest.engine.book import Book
from backtest.engine.outcome import Outcome
from backtest.engine.product import Product
from backtest.market.market import Market
from backtest.products.barrier.assemble import build_book
from backtest.products.barrier.settings import Settings
from backtest.products.barrier.strategies.additive_static import AdditiveStatic
from backtest.products.barrier.strategies.dynamic_delta import DynamicDelta
from backtest.products.barrier.strategies.single_calls import SingleCalls
from backtest.reference import documented


@documented
@dataclass(frozen=True, kw_only=True)
class Barrier(Settings, Product):
    """A short down-and-out call on a basket of `names`, marked by the model.

    The basket is worth 100 at the start and then holds fixed numbers of shares, adjusted for splits
    and not for dividends. `strike` and `barrier` are fractions of that 100.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=3, years=1, events=False)
    >>> option = bt.Barrier(names=["SIM01", "SIM02"], years=0.1, start="2021-03-01")
    >>> bt.run(market, "dynamic-delta", product=option).positions["finished"].tolist()
    [True]
    """

    name = "barrier"
    strategies = (AdditiveStatic, SingleCalls, DynamicDelta)

    def build(self, market: Market, needs: frozenset[str], progress: bool) -> Book:
        return build_book(self, market, needs, progress)

    def summary_columns(self, outcome: Outcome) -> Mapping[str, ArrayLike]:
        """How each option ended, and its `hedge_error`.

        The error is the whole P&L over the notional, less the interest that the capital would have
        earned with no position: premium less payoff, plus the hedge's gains, after costs. A perfect
        hedge that is free to trade leaves 0. An open position has none yet.
        """
        terms = outcome.book.positions
        interest = terms["cash_return"] * outcome.ledger.costs.financing
        error = (outcome.statistics["total_return"] - interest).where(terms["finished"])
        return {"outcome": terms["outcome"], "hedge_error": error}

    @classmethod
    def pages(cls) -> Any:
        from backtest.products.barrier.pages import BarrierPages

        return BarrierPages()
