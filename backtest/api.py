"""Running a backtest and saving it: the few calls that tie the layers together."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from backtest.costs import Costs
from backtest.engine import store
from backtest.engine.book import Book
from backtest.engine.cache import cached_book
from backtest.engine.cluster import pricing_on
from backtest.engine.compare import compare
from backtest.engine.fund_result import FundResult
from backtest.engine.loop import check_lag
from backtest.engine.product import Product
from backtest.engine.rebalance import Rebalance
from backtest.engine.result import Result
from backtest.engine.strategy import Strategy, Unhedged
from backtest.engine.writing import Writer
from backtest.errors import InputError
from backtest.funds import lookup as selections
from backtest.funds.dated import Trades
from backtest.funds.lookup import SelectionLike
from backtest.funds.rules import FundRules
from backtest.market.market import Market
from backtest.notes import Note, concerning
from backtest.output import check_writable, staged_folder
from backtest.repeat import Repeat, load_market
from backtest.strategies import lookup
from backtest.strategies.lookup import StrategyLike
from backtest.warm_up import compiling_ahead

FUND_FILES = ("fund.parquet", "fills.parquet")
_OWN_COMMANDS = ("cds", "basket", "barrier")


def run(
    market: Market | str | Path,
    strategies: StrategyLike | Iterable[StrategyLike] | None = None,
    *,
    product: Product | None = None,
    costs: Costs | None = None,
    rebalance: Rebalance | None = None,
    lag: int = 0,
    scheduler: Any = None,
    progress: bool = False,
) -> Result:
    """Backtest hedges of `product`, by default every convertible in the market.

    `strategies` are names, files, classes or instances; by default, all that the data allows.
    `unhedged` and the baseline of F always run. A decision made at one close is filled at the close
    `lag` dates later. `market` is a `Market` or its folder, `costs` and `rebalance` default to
    `Costs()` and `Rebalance()`, and `progress` draws bars on standard error. `scheduler` is the
    address or client of a Dask cluster, over which the pricing of bonds is then spread.

    The `Result` has a summary row for each position and strategy, with the daily rows behind it.

    >>> import backtest as bt
    >>> result = bt.run(bt.simulate_market(issuers=2, years=1), ["delta-cds"], lag=1)
    >>> result.strategies
    ['unhedged', 'bs-delta', 'delta-cds']
    """
    return run_for(None, market, strategies, product, costs, rebalance, lag, scheduler, progress)


@compiling_ahead()
def run_for(
    writer: Writer | None,
    market: Market | str | Path,
    strategies: StrategyLike | Iterable[StrategyLike] | None,
    product: Product | None,
    costs: Costs | None = None,
    rebalance: Rebalance | None = None,
    lag: int = 0,
    scheduler: Any = None,
    progress: bool = False,
) -> Result:
    """`run`, for a `run_writer` that starts on the result before `write_run` is given it."""
    check_lag(lag)
    product = checked_product(product)
    named = by_label(strategies or (), product)
    market = market if isinstance(market, Market) else load_market(market)
    repeat = Repeat(product.name if product.name in _OWN_COMMANDS else "run", market, lag=lag)
    repeat.strategies(named.values())
    repeat.settings(product, costs, rebalance)
    with pricing_on(scheduler, progress):
        product, book, chosen = prepared(market, product, named, progress)
    options = costs or Costs(), rebalance or Rebalance(), lag
    result = compare(market, product, book, chosen, *options, progress, writer)
    result.notes.extend([] if strategies else _on_request(product))
    return repeat.attached(result)


@compiling_ahead()
def fund(
    market: Market | str | Path,
    select: SelectionLike,
    capital: float,
    strategies: StrategyLike | Iterable[StrategyLike] | None = None,
    *,
    product: Product | None = None,
    rules: FundRules | None = None,
    costs: Costs | None = None,
    rebalance: Rebalance | None = None,
    lag: int = 0,
    benchmark: str | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> FundResult:
    """Run a fund that holds what `select` chooses on one `capital`, once for each strategy.

    `select` is a name such as "double-low:n=20", a Python file, a `Selection`, or a file or table
    of dated weights or trades. `capital` is in the fund's currency, `rules` defaults to
    `FundRules()`, and `benchmark` is a ticker of `stocks`. The rest is as in `run`: `rebalance`
    times the hedges, and `lag` delays both bonds and hedges.

    The `FundResult` has `nav` and `returns` by date, and a summary row for each strategy.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=4, years=1)
    >>> result = bt.fund(market, "double-low:n=2", 1e7, "bs-delta")
    >>> int(result.fund["bonds"].iloc[0])
    2
    """
    # Imported here, so that a run starts sooner.
    from backtest.funds.compare import compare as compare_funds
    from backtest.funds.converted import without_sales
    from backtest.funds.figures import check_benchmark
    from backtest.funds.mandate import Mandate
    from backtest.funds.replay import with_all_traded
    from backtest.funds.universe import Universe

    options = rules or FundRules(), costs or Costs(), rebalance or Rebalance(), lag
    mandate = Mandate(selections.resolve(select), capital, *options)
    product = checked_product(product)
    named = by_label(strategies or (), product)
    market = market if isinstance(market, Market) else load_market(market)
    check_benchmark(market, benchmark)
    repeat = Repeat("fund", market, capital=capital, benchmark=benchmark, lag=lag)
    repeat.selection(select, mandate.selection)
    repeat.strategies(named.values())
    repeat.settings(product, costs, rebalance, rules)
    with pricing_on(scheduler, progress):
        product, book, chosen = prepared(market, product, named, progress)
    if isinstance(mandate.selection, Trades):
        trades, book = without_sales(mandate.selection, market, book)
        mandate, book = replace(mandate, selection=trades), with_all_traded(trades, market, book)
    universe = Universe(market, product, book, mandate)
    result = compare_funds(universe, mandate, chosen, benchmark, progress)
    result.notes.extend([] if strategies else _on_request(product))
    return repeat.attached(result)


def prepared(
    market: Market, product: Product, named: dict[str, Strategy], progress: bool = False
) -> tuple[Product, Book, dict[str, Strategy]]:
    """The product for this market, its book, and the strategies with the baselines first.

    With none `named`, they are the product's own.
    """
    product = product.for_market(market)
    chosen = named or by_label(lookup.built_in(product), product)
    book = build_book(market, product, needs_of(chosen.values()), progress)
    for label, strategy in named.items():
        require_support(book, label, strategy)
    return product, book, baselines(product) | chosen


def _on_request(product: Product) -> list[Note]:
    return [
        Note("left out", "strategy_on_request", reason, strategy=kind.name)
        for kind, reason in product.on_request.items()
    ]


def save_run(
    result: Result, folder: str | Path, *, report: bool = True, full_report: bool = False
) -> None:
    """Write a run folder, with its tearsheets unless `report` is false: whole or not at all.

    Our earlier files in `folder` are replaced, and all others are left alone. `full_report` is as
    in `report`.

    >>> import backtest as bt
    >>> result = bt.run(bt.simulate_market(issuers=1, years=1), "bs-delta")
    >>> bt.save_run(result, "first", report=False)
    >>> bt.load_run("first").summary.equals(result.summary)
    True
    """
    with run_writer(folder) as writer:
        write_run(result, writer, report, full_report)


def run_writer(folder: str | Path) -> Writer:
    """What is written in its block reaches `folder` if the block succeeds."""
    return Writer(staged_folder(folder, "run", marker=store.MARKER))


def write_run(result: Result, writer: Writer, report: bool, full_report: bool) -> None:
    store.write_run(result, writer)
    if report:
        from backtest.reporting import report as describe

        describe(result, full_report=full_report).write(writer.folder)


def check_run_folder(folder: str | Path, report: bool, more: Iterable[str] = ()) -> None:
    """Refuse, before any work, a folder that `save_run` would refuse after it."""
    reports = ["report.html", "report.pdf"] if report else []
    check_writable(folder, "run", [*store.FILES, *reports, *more])


def needs_of(strategies: Iterable[Strategy]) -> frozenset[str]:
    return frozenset(need for strategy in strategies for need in strategy.needs)


def build_book(
    market: Market, product: Product, needs: frozenset[str], progress: bool = False
) -> Book:
    """The product's book with all that `needs` names, carrying the market's warnings."""
    book = cached_book(market, product, needs, progress)
    book.notes[:0] = market.notes if book.reads is None else concerning(market.notes, book.reads)
    return book


def checked_product(product: Product | None) -> Product:
    """The product, which is every convertible in the market if none is given."""
    if product is None:
        from backtest.products.convertible.product import Convertibles

        return Convertibles()
    if not isinstance(product, Product):
        name = product.__name__ if isinstance(product, type) else type(product).__name__
        raise InputError(f"product is {name}. Give an instance of a class derived from bt.Product.")
    return product


def baselines(product: Product) -> dict[str, Strategy]:
    """`unhedged` and the strategy that F is measured against, by label."""
    return by_label([Unhedged, product.baseline], product)


def require_support(book: Book, label: str, strategy: Strategy) -> None:
    """Refuse a strategy that was asked for by name and can run on no position."""
    lacking = book.lacking(strategy.needs)
    if len(lacking) == len(book.names):
        raise InputError(f"{label} cannot run. {next(iter(lacking.values()))}")


def by_label(
    wanted: StrategyLike | Iterable[StrategyLike], product: Product
) -> dict[str, Strategy]:
    items = [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else wanted
    ours = {kind.name: kind for kind in lookup.built_in(product)}
    chosen: dict[str, Strategy] = {}
    for item in items:
        for strategy in lookup.resolve(item, product):
            label = lookup.label(strategy)
            twin = chosen.get(label, strategy)
            alike = type(twin) is type(strategy) and repr(vars(twin)) == repr(vars(strategy))
            if not alike or ours.get(label, type(strategy)) is not type(strategy):
                raise InputError(
                    f"Two strategies are labelled {label!r}. Give yours another name, or make "
                    "what differs an annotated attribute."
                )
            chosen[label] = strategy
    return chosen
