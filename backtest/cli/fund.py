"""`backtest fund`."""

from typing import Annotated

import typer

from backtest.cli import completion, options, terminal

Select = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="equal, market-value, double-low, cheapest, FILE.py[:NAME], or a file of dated "
        "weights or trades; then optionally :setting=value,...",
        autocompletion=completion.selection,
    ),
]
Capital = Annotated[float, typer.Option(metavar="AMOUNT", help="The fund's first NAV.")]
Benchmark = Annotated[
    str | None, typer.Option(metavar="TICKER", help="A ticker of stocks to compare with.")
]


def fund(
    context: typer.Context,
    market: options.MarketOrFile,
    select: Select,
    capital: Capital,
    out: options.Out,
    strategy: options.Strategies = None,
    bond: options.Bonds = None,
    index: options.Index = None,
    proxy: options.Proxies = None,
    benchmark: Benchmark = None,
    start: options.Start = None,
    end: options.End = None,
    lag: options.Lag = 0,
    changes: options.Set = None,
    scheduler: options.Scheduler = None,
    no_report: options.NoReport = False,
) -> None:
    """Choose and size bonds on one capital, and hedge the fund with each strategy."""
    from backtest import api
    from backtest.funds.rules import FundRules
    from backtest.products.convertible.product import Convertibles

    product, costs, rebalance, rules = options.configure(context, Convertibles, FundRules)
    api.check_run_folder(out, not no_report, api.FUND_FILES)
    result = api.fund(
        market,
        select,
        capital,
        strategy,
        product=product,
        rules=rules,
        costs=costs,
        rebalance=rebalance,
        lag=lag,
        benchmark=benchmark,
        scheduler=scheduler,
        progress=terminal.progress(),
    )
    options.print_notes(result, out)
    options.save_and_print(result, out, not no_report)


def register(app: typer.Typer) -> None:
    options.add(app, fund)
