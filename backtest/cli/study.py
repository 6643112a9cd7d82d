"""`backtest study` and `backtest link`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backtest.cli import options, terminal
from backtest.errors import InputError

if TYPE_CHECKING:
    from backtest.research.bundle import Bundle


def study(
    context: typer.Context,
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="RUN_OR_MARKET", help="A run's output folder, or a market to run on first."
        ),
    ],
    out: options.Out,
    market: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A run's market: for liquidity, sources and rules."),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Also group by this column of bonds. Repeatable."),
    ] = None,
    no_sources: Annotated[
        bool, typer.Option("--no-sources", help="Do not run again for each spread source.")
    ] = False,
    no_rules: Annotated[
        bool, typer.Option("--no-rules", help="Do not run again for each rebalancing rule.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the bootstrap.")] = 0,
    strategy: options.Strategies = None,
    start: options.Start = None,
    end: options.End = None,
    index: options.Index = None,
    lag: options.Lag = 0,
    changes: options.Set = None,
    no_report: options.NoReport = False,
) -> None:
    """Find where each hedge works: medians with intervals, by group, horizon and rule."""
    from backtest import api
    from backtest.engine import store
    from backtest.market.load import load_market
    from backtest.products.convertible.product import Convertibles
    from backtest.research import study as research
    from backtest.research.study.analysis import check_columns

    research.Study.check_folder(out)
    if (folder / store.MARKER).exists():
        if strategy or start or end or index or lag or changes:
            raise InputError(
                f"{folder} is a finished run, so --strategy, --start, --end, --index, --lag and "
                "--set cannot change it. Drop them, or give its market instead."
            )
        result, data = store.load_run(folder), load_market(market) if market else None
    elif market:
        raise InputError(f"{folder} is not a run: it has no {store.MARKER}. Drop --market.")
    else:
        product, costs, rule = options.configure(context, Convertibles)
        data = load_market(folder)
        check_columns(by or (), data["bonds"])
        result = api.run(
            data,
            strategy,
            product=product,
            costs=costs,
            rebalance=rule,
            lag=lag,
            progress=terminal.progress(),
        )
    found = research.study(
        result,
        data,
        by=by or (),
        sources=not no_sources,
        rules=not no_rules,
        seed=seed,
        progress=terminal.progress(),
    )
    _finish(found, out, not no_report)


def link(
    market: options.MarketFolder,
    out: options.Out,
    ticker: Annotated[
        list[str] | None, typer.Option(metavar="T", help="Fit only this name. Repeatable.")
    ] = None,
    split: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="The first test date; by default, the last 30%."),
    ] = None,
    horizon: Annotated[int, typer.Option(metavar="N", help="Trading days in a return.")] = 21,
    index: options.Index = None,
    no_report: options.NoReport = False,
) -> None:
    """Measure how CDS spreads follow stocks, and test it out of sample."""
    from backtest.research.credit_link import CreditLink, credit_link

    CreditLink.check_folder(out)
    found = credit_link(
        market, ticker, split=split, horizon=horizon, index=index, progress=terminal.progress()
    )
    _finish(found, out, not no_report)


def _finish(found: "Bundle", out: Path, report: bool) -> None:
    """Save, then print the opening of the report: its answer and its first table."""
    from backtest.tearsheet.document import Table, Text

    terminal.print_notes(found.notes, out / f"{found.stem}_notes.csv")
    found.save(out, report=report)
    document = found.document()
    terminal.answer(labels=document.labels, tables=found.tables, about=found.about)
    terminal.say("; ".join([document.subtitle, *document.labels]))
    for block in document.sections[0].blocks:
        if isinstance(block, Text) and block.lead:
            terminal.say(block.text)
        elif isinstance(block, Table):
            terminal.print_table(block.header, block.rows)
    terminal.written(out, f"{found.stem}.html" if report else None)


def register(app: typer.Typer) -> None:
    options.add(app, study)
    app.command()(terminal.with_output_flags(link))
