"""Find out which hedge removes risk, and what it costs.

    import backtest as bt

    result = bt.run(bt.load_market("data/sample"))
    print(result.summary)
    bt.save_run(result, "reports/first")

The names in `__all__` are the public surface. They load on first use, so that the command line
starts quickly.
"""

from typing import TYPE_CHECKING

from backtest.lazy import lazy_names
from backtest.version import VERSION as __version__

if TYPE_CHECKING:
    from backtest.api import fund as fund, run as run, save_run as save_run
    from backtest.costs import Costs as Costs
    from backtest.desk.result import OrderSheet as OrderSheet
    from backtest.desk.run import orders as orders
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
    from backtest.market.market import Market as Market
    from backtest.market.simulate import simulate_market as simulate_market
    from backtest.products.barrier.product import Barrier as Barrier
    from backtest.products.basket.product import Basket as Basket
    from backtest.products.cds.product import CreditSwaps as CreditSwaps
    from backtest.products.convertible.product import Convertibles as Convertibles
    from backtest.repeat import load_market as load_market
    from backtest.reporting import report as report
    from backtest.research.comparison import compare as compare
    from backtest.research.credit_link import credit_link as credit_link
    from backtest.research.export import export as export
    from backtest.research.study import study as study
    from backtest.research.sweep import load_sweep as load_sweep, sweep as sweep
    from backtest.research.walk_forward import walk_forward as walk_forward

_names, __getattr__ = lazy_names(__name__)
__all__ = [*_names, "__version__"]


def __dir__() -> list[str]:
    return sorted(__all__)
