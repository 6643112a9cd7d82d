"""`backtest cds`."""

from typing import Annotated

import typer

from backtest.cli import options


def cds(
    context: typer.Context,
    market: options.MarketOrFile,
    out: options.Out,
    names: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="Tickers of cds. Default: all but indices.")
    ] = None,
    years: Annotated[float, typer.Option(help="The tenor of each swap.")] = 5.0,
    side: Annotated[
        str | None, typer.Option(metavar="sell|buy", help="Of protection. Default: sell.")
    ] = None,
    start: options.Start = None,
    end: options.End = None,
    strategy: options.Strategies = None,
    index: options.Index = None,
    lag: options.Lag = 0,
    changes: options.Set = None,
    no_report: options.NoReport = False,
    full_report: options.FullReport = False,
) -> None:
    """Backtest index hedges of a book of credit default swaps."""
    from backtest.products.cds.product import CreditSwaps

    options.run_and_save(context, CreditSwaps)


def register(app: typer.Typer) -> None:
    options.add(app, cds)
