"""What commands print, and the flags that choose how much: --quiet, --verbose and --json."""

import contextlib
import dataclasses
import datetime
import functools
import inspect
import json
import math
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest.errors import InputError
from backtest.notes import Note, leading

if TYPE_CHECKING:
    import pandas as pd

    from backtest.engine.result import Result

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
_FLAGS = {
    "quiet": ("--quiet", "Print the result alone, with no progress and only a count of notes."),
    "verbose": ("--verbose", "Print every note."),
    "as_json": ("--json", "Print the result as JSON. All else goes to standard error."),
}


@dataclasses.dataclass
class _Mode:
    quiet: bool = False
    verbose: bool = False
    as_json: bool = False
    complete: bool = False
    answer: dict[str, Any] = dataclasses.field(default_factory=dict)


_mode = _Mode()


def with_output_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the three flags. It prints through this module, and gives its `answer`."""

    @functools.wraps(command)
    def wrapped(**given: Any) -> None:
        global _mode
        _mode = mode = _Mode(**{name: given.pop(name) for name in _FLAGS})
        try:
            if mode.quiet and mode.verbose:
                raise InputError("--quiet and --verbose conflict. Leave out one of them.")
            with _diverted() if mode.as_json else contextlib.nullcontext():
                command(**given)
            complete()
        finally:
            _mode = _Mode()
            if mode.as_json and mode.complete:
                print(json.dumps(_plain(mode.answer), indent=2, allow_nan=False))

    hints = {
        name: Annotated[bool, typer.Option(flag, help=text)]
        for name, (flag, text) in _FLAGS.items()
    }
    signature, kind = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(n, kind, default=False, annotation=h) for n, h in hints.items()]
    vars(wrapped)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values(), *added]
    )
    wrapped.__annotations__ = command.__annotations__ | hints
    return wrapped


@contextlib.contextmanager
def _diverted() -> Iterator[None]:
    """Send to standard error whatever a user's code prints, in worker processes too."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def _plain(value: Any) -> Any:
    """As JSON has it: a table is a list of rows, and what is not a finite number is null."""
    if isinstance(value, Note):
        return dataclasses.asdict(value) | {"total": value.total}
    if hasattr(value, "columns"):
        named = any(value.index.names)
        return _plain((value.reset_index() if named else value).to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return value if value is None or isinstance(value, int | str) else str(value)


def answer(**parts: Any) -> None:
    """Add to what --json prints."""
    _mode.answer |= parts


def complete() -> None:
    """The answer is whole, and is to be printed even if the command goes on to fail."""
    _mode.complete = True


def progress() -> bool:
    return not _mode.quiet


def is_quiet() -> bool:
    return _mode.quiet


def is_verbose() -> bool:
    return _mode.verbose


def say(text: str) -> None:
    """A line of the result, for people."""
    if not _mode.as_json:
        print(text)


def written(out: Path, page: str | None) -> None:
    answer(out=out)
    say(f"Written to {out}" + (f". Open {out / page}" if page else ""))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A table on standard output: names in the first column, numbers in the rest."""
    if _mode.as_json:
        return
    cells = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    ]
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else 160
    if len(lines[0]) <= room and all(line.isascii() for line in lines):
        print(lines[0], "─" * len(lines[0]), *lines[1:], sep="\n")
        return
    # Only folding cells and measuring wide letters are worth the time that rich takes to load.
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for place, name in enumerate(header):
        table.add_column(Text(name), justify="right" if place else "left", overflow="fold")
    for row in cells[1:]:
        table.add_row(*(Text(cell) for cell in row))
    Console(width=room).print(table)


def print_notes(notes: Sequence[Note], where: Path | None = None) -> None:
    """Those that could change the conclusion, and how many more are `where`."""
    answer(notes=notes)
    shown, others = ([], len(notes)) if _mode.quiet else leading(notes)
    if _mode.verbose:
        shown, others = list(notes), 0
    for note in shown:
        print(f"{note.kind}: {note}", file=sys.stderr)
    if others:
        count = f"{others}{' more' if shown else ''} note{'s' if others > 1 else ''}"
        place = f" in {where}" if where else ""
        print(f"{count}{place}. Add --verbose to print all.", file=sys.stderr)


def described(result: "Result") -> dict[str, Any]:
    """A run or a fund, for --json."""
    tables = {"medians": result.medians(), "summary": result.summary}
    return {"heading": result.heading(), "labels": result.labels, **tables, "about": result.about}


def print_result(result: "Result", opening: str = "") -> None:
    say(opening + result.heading())
    print_figures(result.medians())


def print_figures(table: "pd.DataFrame") -> None:
    """The main figures, after a column for each level of the index."""
    shown = {name: column for name, column in _COLUMNS.items() if name in table}
    rows = [
        [
            *(key if isinstance(key, tuple) else [str(key)]),
            *(
                "-" if math.isnan(row[name]) else form.format(row[name])
                for name, (_, form) in shown.items()
            ),
        ]
        for key, row in table.iterrows()
    ]
    print_table([*table.index.names, *(title for title, _ in shown.values())], rows)
