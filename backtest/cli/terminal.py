"""Tables and notes on the terminal."""

import math
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from backtest.engine.result import Result
from backtest.notes import Note

_COLUMNS = {
    "positions": ("n", "{:.0f}"),
    "variance_ratio": ("F", "{:.3f}"),
    "hedging_error": ("E", "{:.2e}"),
    "variance_vs_unhedged": ("vs unhedged", "{:.3f}"),
    "annual_return": ("return", "{:z.1%}"),
    "annual_volatility": ("vol", "{:z.1%}"),
    "sharpe": ("Sharpe", "{:z.2f}"),
    "max_drawdown": ("drawdown", "{:z.1%}"),
    "annual_cost": ("cost", "{:.2%}"),
    "excess_return": ("excess", "{:z.1%}"),
    "beta": ("beta", "{:z.2f}"),
    "tracking_error": ("tracking", "{:.2%}"),
    "information_ratio": ("IR", "{:z.2f}"),
}


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A table on standard output: names in the first column, numbers in the rest."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for place, name in enumerate(header):
        table.add_column(Text(name), justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell) for cell in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table)


def print_notes(notes: Iterable[Note]) -> None:
    for note in notes:
        print(f"{note.kind}: {note}", file=sys.stderr)


def print_result(result: Result) -> None:
    print(result.heading())
    medians = result.medians()
    shown = {name: column for name, column in _COLUMNS.items() if name in medians}
    rows = [
        [
            str(strategy),
            *(
                "-" if math.isnan(row[name]) else form.format(row[name])
                for name, (_, form) in shown.items()
            ),
        ]
        for strategy, row in medians.iterrows()
    ]
    print_table(["strategy", *(title for title, _ in shown.values())], rows)
