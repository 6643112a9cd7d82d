"""`backtest reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli import options, terminal


def reproduce(
    out: options.Out,
    topic: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Only convertible, credit, basket or barrier. Repeatable."
        ),
    ] = None,
    isda: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Also check the isda_usd_grid.csv and isda_usd_curve.csv in DIR."
        ),
    ] = None,
) -> None:
    """Compute the source papers' tables afresh, beside the published values."""
    from backtest.research.reproduce import gather

    gather.Reproduction.check_folder(out)
    found = gather.reproduce(topic, isda, progress=terminal.progress())
    found.save(out)
    tables = found["figures"].groupby(["comparison", "kind"], sort=False)["reproduces"]
    rows = [[*names, f"{own.sum()} of {len(own)}"] for names, own in tables]
    terminal.print_table(["comparison", "kind", "reproduced"], rows)
    terminal.say(found.verdict())
    terminal.answer(tables=found.tables, out=out)
    terminal.say(
        f"Written to {out}. Open {out / 'reproduce.html'} for the differences and their reasons."
    )


def register(app: typer.Typer) -> None:
    app.command()(terminal.with_output_flags(reproduce))
