"""`backtest barrier`."""

from typing import Annotated

import typer

from backtest.cli import options, terminal


def barrier(
    context: typer.Context,
    market: options.MarketOrFile,
    names: Annotated[str, typer.Option(metavar="A,B,C", help="The stocks in the basket.")],
    out: options.Out,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="YYYY-MM-DD", help="When the option is sold. Default: a year into the data."
        ),
    ] = None,
    years: Annotated[float, typer.Option(help="The option's life.")] = 1.0,
    strike: Annotated[float, typer.Option(help="A fraction of the starting basket.")] = 1.0,
    barrier: Annotated[
        float, typer.Option(help="The knock-out level, as such a fraction. 0 for none.")
    ] = 0.8,
    roll: Annotated[
        str | None,
        typer.Option(
            metavar="PERIOD",
            help="Sell another option weekly, monthly, quarterly or yearly, for a distribution "
            "of hedge errors.",
        ),
    ] = None,
    last_start: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Stop rolling after this date.")
    ] = None,
    end: options.End = None,
    strategy: options.Strategies = None,
    lag: options.Lag = 0,
    changes: options.Set = None,
    no_report: options.NoReport = False,
    full_report: options.FullReport = False,
) -> None:
    """Backtest hedges of a short down-and-out call on a basket of stocks.

    Strategies: unhedged, additive-static, single-calls and dynamic-delta. All options are
    model-marked.
    """
    from backtest.products.barrier.pages import error_table
    from backtest.products.barrier.product import Barrier

    result = options.run_and_save(context, Barrier)
    if result.positions["finished"].any():
        table = error_table(result)
        terminal.say(f"\n{table.title}")
        terminal.print_table(table.header, table.rows)
        terminal.answer(errors=[dict(zip(table.header, row, strict=True)) for row in table.rows])


def register(app: typer.Typer) -> None:
    options.add(app, barrier)
