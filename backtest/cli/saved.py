"""`backtest compare` and `backtest export`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli import terminal

_DIFF_LINES = 20


def compare(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN RUN...", help="Output folders of runs or funds.")
    ],
) -> None:
    """Set saved runs side by side, with what differed in their inputs."""
    from backtest.research import comparison

    found = comparison.compare(runs)
    terminal.answer(**vars(found))
    terminal.print_notes(found.notes)
    for name, heading in found.headings.items():
        terminal.say(f"{name}: {heading}")
    terminal.say("")
    terminal.print_figures(found.figures)
    if found.differences.empty:
        terminal.say("\nNo recorded input differs.")
        return
    terminal.say("")
    rows = [[str(cell) for cell in row] for row in found.differences.itertuples()]
    terminal.print_table(["what differed", *found.differences.columns], rows)
    for diff in found.code_changes.values():
        lines = diff.splitlines()
        if len(lines) > _DIFF_LINES and not terminal.is_verbose():
            lines[_DIFF_LINES:] = [f"{len(lines) - _DIFF_LINES} more lines. Add --verbose for all."]
        terminal.say("\n".join(["", *lines]))


def export(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="The output folder of a run, fund or sweep.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.xlsx", help="The workbook; by default, FOLDER/results.xlsx."),
    ] = None,
    table: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this table, such as summary. Repeatable."),
    ] = None,
) -> None:
    """Write a saved result to one Excel workbook."""
    from backtest.research import export as excel

    file, found = out or folder / "results.xlsx", excel.opened(folder)
    sheets = excel.export(found, file, tables=table or None, progress=terminal.progress())
    result = found.sweep if isinstance(found, excel.WalkForward) else found
    terminal.answer(labels=result.labels, sheets=sheets)
    terminal.say(result.heading())
    for name, own in sheets.items():
        if len(own) > 1:
            terminal.say(f"{name} is too long for one sheet of Excel, so it fills {len(own)}.")
    terminal.written(file, None)


def register(app: typer.Typer) -> None:
    for command in (compare, export):
        app.command()(terminal.with_output_flags(command))
