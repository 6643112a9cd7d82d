"""`backtest report`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli import options


def report(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The output folder of a run.")],
    position: Annotated[
        str | None, typer.Option(metavar="ID", help="Draw this one position in full.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write to; by default, RUN.")
    ] = None,
    full_report: options.FullReport = False,
) -> None:
    """Draw the tearsheets of a saved run, or of one of its positions."""
    from backtest.engine.store import load_run
    from backtest.locks import locked
    from backtest.reporting import report as describe

    # Held throughout, so that the pages cannot land beside the tables of a newer run.
    with locked(out or run):
        page, pdf = describe(load_run(run), position, full_report=full_report).save(out or run)
    print(f"Written {page} and {pdf}")


def register(app: typer.Typer) -> None:
    app.command()(report)
