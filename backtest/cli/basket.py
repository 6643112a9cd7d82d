"""`backtest basket`."""

from typing import Annotated

import typer

from backtest.cli import options


def basket(
    context: typer.Context,
    market: options.MarketOrFile,
    names: Annotated[str, typer.Option(metavar="A,B,C", help="The names, as tickers of cds.")],
    out: options.Out,
    k: Annotated[int, typer.Option("--k", help="Protection is on the kth default.")] = 1,
    start: options.Start = None,
    years: Annotated[float, typer.Option(help="The swap's life.")] = 5.0,
    end: options.End = None,
    marking: Annotated[
        str | None,
        typer.Option(
            metavar="market|paper",
            help="market (default): curves bootstrapped each day. paper: curves fixed at the "
            "start, and every leg valued by the model.",
        ),
    ] = None,
    correlation: Annotated[
        str | None,
        typer.Option(
            metavar="NUMBER|table|stocks|spreads",
            help="Pairwise: a constant, the correlations table or a trailing estimate. Default: "
            "the table if it has the basket, else 0.3.",
        ),
    ] = None,
    side: Annotated[
        str | None, typer.Option(metavar="buy|sell", help="Of protection. Default: buy.")
    ] = None,
    strategy: options.Strategies = None,
    index: options.Index = None,
    lag: options.Lag = 0,
    changes: options.Set = None,
    no_report: options.NoReport = False,
) -> None:
    """Backtest hedges of a kth-to-default swap.

    Strategies: unhedged, correlation-delta, correlation-delta-gamma, spread-delta, index-hedge and
    min-variance. The basket is model-marked.
    """
    from backtest.products.basket.product import Basket

    options.run_and_save(context, Basket)


def register(app: typer.Typer) -> None:
    options.add(app, basket)
