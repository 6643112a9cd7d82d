"""`backtest orders`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli import completion, options, terminal

Book = Annotated[
    Path,
    typer.Option(
        metavar="FILE",
        help="Holdings or trades: instrument, quantity, and optionally kind, trade_date and price.",
    ),
]
Strategy = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="A name, FILE.py or FILE.py:NAME, then optionally :setting=value,...",
        autocompletion=completion.strategy,
    ),
]
Date = Annotated[
    str | None,
    typer.Option(metavar="YYYY-MM-DD", help="The close to decide at. By default, the last."),
]
Select = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Order bonds too, as a fund's selection would.",
        autocompletion=completion.selection,
    ),
]
Capital = Annotated[
    float | None,
    typer.Option(metavar="AMOUNT", help="The book's NAV, for a selection and for margin."),
]


def orders(
    context: typer.Context,
    market: options.MarketOrFile,
    book: Book,
    strategy: Strategy,
    out: options.Out,
    date: Date = None,
    select: Select = None,
    capital: Capital = None,
    bond: options.Bonds = None,
    index: options.Index = None,
    proxy: options.Proxies = None,
    start: options.Start = None,
    changes: options.Set = None,
    no_report: options.NoReport = False,
) -> None:
    """Say what a strategy would trade next from a real book, with that book's risk."""
    from backtest.desk import result, run
    from backtest.funds.rules import FundRules
    from backtest.products.convertible.product import Convertibles

    product, costs, rebalance, rules = options.configure(context, Convertibles, FundRules)
    result.check_folder(out, not no_report)
    sheet = run.orders(
        market,
        book,
        strategy,
        date=date,
        select=select,
        capital=capital,
        product=product,
        rules=rules,
        costs=costs,
        rebalance=rebalance,
        progress=terminal.progress(),
    )
    # What concerns the date itself comes first among the notes, and is to be seen last.
    terminal.print_notes(sheet.notes[::-1], out / "orders.xlsx")
    sheet.save(out, report=not no_report)
    tables = {name: getattr(sheet, name) for name in result.TABLES}
    terminal.answer(heading=sheet.heading(), labels=sheet.labels, **tables, about=sheet.about)
    terminal.say(sheet.heading())
    numbers = ["held", "target", "order", "cost"]
    rows = [
        [row["instrument"], row["kind"], *(f"{row[name]:z,.0f}" for name in numbers)]
        for row in sheet.orders.to_dict("records")
    ]
    terminal.print_table(["instrument", "kind", *numbers], rows)
    terminal.written(out, None if no_report else "report.html")


def register(app: typer.Typer) -> None:
    options.add(app, orders)
