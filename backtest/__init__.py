"""Find out which hedge removes risk, and what it costs.

    import backtest as bt

    result = bt.run(bt.load_market("data/sample"))
    print(result.summary)
    bt.save_run(result, "reports/first")

The names in `__all__` are the public surface. They load on first use, so that the command line
starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from backtest.version import VERSION as __version__

if TYPE_CHECKING:
    from backtest.api import fund as fund, run as run, save_run as save_run
    from backtest.costs import Costs as Costs
    from backtest.engine.fund_result import FundResult as FundResult
    from backtest.engine.per_position import SimpleStrategy as SimpleStrategy
    from backtest.engine.product import Product as Product
    from backtest.engine.rebalance import Rebalance as Rebalance
    from backtest.engine.result import Result as Result
    from backtest.engine.store import load_run as load_run
    from backtest.engine.strategy import Strategy as Strategy
    from backtest.engine.view import View as View
    from backtest.errors import InputError as InputError
    from backtest.funds.rules import FundRules as FundRules
    from backtest.funds.selection import Ranking as Ranking, Selection as Selection
    from backtest.market.checks import check_market as check_market
    from backtest.market.importing import import_file as import_file
    from backtest.market.load import load_market as load_market
    from backtest.market.market import Market as Market
    from backtest.market.simulate import simulate_market as simulate_market
    from backtest.products.barrier.product import Barrier as Barrier
    from backtest.products.basket.product import Basket as Basket
    from backtest.products.convertible.product import Convertibles as Convertibles
    from backtest.reporting import report as report
    from backtest.research.credit_link import credit_link as credit_link
    from backtest.research.study import study as study
    from backtest.research.sweep import load_sweep as load_sweep, sweep as sweep
    from backtest.research.walk_forward import walk_forward as walk_forward

_HOMES = {
    "run": "api",
    "save_run": "api",
    "fund": "api",
    "FundResult": "engine.fund_result",
    "FundRules": "funds.rules",
    "Selection": "funds.selection",
    "Ranking": "funds.selection",
    "Costs": "costs",
    "Rebalance": "engine.rebalance",
    "Result": "engine.result",
    "load_run": "engine.store",
    "Strategy": "engine.strategy",
    "SimpleStrategy": "engine.per_position",
    "Product": "engine.product",
    "View": "engine.view",
    "InputError": "errors",
    "load_market": "market.load",
    "Market": "market.market",
    "simulate_market": "market.simulate",
    "import_file": "market.importing",
    "check_market": "market.checks",
    "Convertibles": "products.convertible.product",
    "Basket": "products.basket.product",
    "Barrier": "products.barrier.product",
    "report": "reporting",
    "sweep": "research.sweep",
    "load_sweep": "research.sweep",
    "walk_forward": "research.walk_forward",
    "study": "research.study",
    "credit_link": "research.credit_link",
}
__all__ = [*_HOMES, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'backtest' has no attribute {name!r}")
    return getattr(importlib.import_module(f"backtest.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
