"""`backtest orders`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli import options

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
        metavar="NAME", help="A name, FILE.py or FILE.py:NAME, then optionally :setting=value,..."
    ),
]
Date = Annotated[
    str | None,
    typer.Option(metavar="YYYY-MM-DD", help="The close to decide at. By default, the last."),
]
Select = Annotated[
    str | None, typer.Option(metavar="NAME", help="Order bonds too, as a fund's selection would.")
]
Capital = Annotated[
    float | None,
    typer.Option(metavar="AMOUNT", help="The book's NAV, for a selection and for margin."),
]
Bonds = Annotated[
    list[str] | None,
    typer.Option(metavar="ID", help="Model these bonds only, not the whole market. Repeatable."),
]


def orders(
    market: options.MarketFolder,
    book: Book,
    strategy: Strategy,
    out: options.Out,
    date: Date = None,
    select: Select = None,
    capital: Capital = None,
    bond: Bonds = None,
    index: options.Index = None,
    proxy: options.Proxies = None,
    start: options.Start = None,
    changes: options.Set = None,
    no_report: options.NoReport = False,
) -> None:
    """Say what a strategy would trade next from a real book, with that book's risk."""
    from backtest.cli import terminal
    from backtest.desk import result, run
    from backtest.funds.rules import FundRules
    from backtest.products.convertible.product import Convertibles

    flags = {"bonds": bond or None, "start": start, "index": index, "proxies": proxy or None}
    product, costs, rebalance, rules = options.configure(Convertibles, flags, changes, FundRules)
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
        progress=True,
    )
    # What concerns the date itself comes first among the notes, and is to be seen last.
    terminal.print_notes(note for note in reversed(sheet.notes) if note.kind != "info")
    sheet.save(out, report=not no_report)
    print(sheet.heading())
    numbers = ["held", "target", "order", "cost"]
    rows = [
        [row["instrument"], row["kind"], *(f"{row[name]:z,.0f}" for name in numbers)]
        for row in sheet.orders.to_dict("records")
    ]
    terminal.print_table(["instrument", "kind", *numbers], rows)
    print(f"Written to {out}" + ("" if no_report else f". Open {out / 'report.html'}"))


def register(app: typer.Typer) -> None:
    app.command()(orders)
