"""The base class of every product."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
from numpy.typing import ArrayLike

from backtest.engine.book import Book
from backtest.engine.outcome import Outcome
from backtest.engine.strategy import Strategy, Unhedged
from backtest.market.market import Market

DEFINED: dict[str, type["Product"]] = {}
"""The products that this process has seen, by name, so that a saved run finds its pages."""


@dataclass(frozen=True, kw_only=True)
class Product:
    """What is held, what can hedge it, and what one unit of each is worth.

    Derive a frozen dataclass from it, whose fields are the settings, and give it a `build`.

    >>> import backtest as bt, pandas as pd
    >>> market = bt.simulate_market(issuers=3, years=1, events=False)
    >>> from backtest.tools import Book, Life, Stocks
    >>> class Shares(bt.Product):
    ...     def build(self, market, needs, progress):
    ...         stocks = Stocks(market, ["SIM01"])
    ...         positions = pd.DataFrame({"position": ["SIM01"], "quantity": 100})
    ...         return Book(Life(stocks.days), positions, {"position": stocks.instrument()})
    >>> bt.run(market, product=Shares()).strategies
    ['unhedged']
    """

    name: ClassVar[str]
    """Defaults to the class name in lower case with hyphens."""
    strategies: ClassVar[tuple[type[Strategy], ...]] = ()
    """Those that run when none is named. `unhedged` always does."""
    on_request: ClassVar[Mapping[type[Strategy], str]] = {}
    """Those that run only when named, each with the reason."""
    baseline: ClassVar[type[Strategy]] = Unhedged
    """The strategy that F is measured against."""

    def __init_subclass__(cls, **options: Any):
        super().__init_subclass__(**options)
        if not hasattr(cls, "name"):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
        if "name" in vars(cls):
            DEFINED[cls.name] = cls

    def for_market(self, market: Market) -> "Product":
        """The product to run on `market`, for one whose strategies depend on what is in it."""
        return self

    def build(self, market: Market, needs: frozenset[str], progress: bool) -> Book:
        """The book. `needs` is what the strategies ask for, so that costly extras can be spared."""
        raise NotImplementedError(f"{type(self).__name__} needs a method build")

    def summary_columns(self, outcome: Outcome) -> Mapping[str, ArrayLike]:
        """More columns for one strategy's summary, in runs and sweeps: a value a position."""
        return {}

    def tables(self, outcome: Outcome) -> Mapping[str, pd.DataFrame]:
        """More tables for one strategy. The result joins them, with a `strategy` column."""
        return {}

    @classmethod
    def pages(cls) -> Any:
        """A `backtest.tools.Pages` that adds to the tearsheet, or None for the common pages."""
        return None
