"""A run, a fund or a sweep as one Excel workbook."""

import datetime
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.engine import store
from backtest.engine.fund_result import FundResult
from backtest.engine.result import Result
from backtest.errors import InputError, unknown_name
from backtest.output import check_writable, staged_folder
from backtest.research.comparison import flattened
from backtest.research.sweep import Sweep, folder as sweeps, load_sweep
from backtest.research.walk_forward.run import SUBFOLDER, WalkForward
from backtest.workbook import sheets_of, write_workbook

_KIND = "workbook"
Tables = dict[str, Callable[[], pd.DataFrame]]
"""Each is made only if it is wanted."""


def export(
    result: Result | Sweep | WalkForward | str | Path,
    file: str | Path,
    *,
    tables: Iterable[str] | None = None,
    progress: bool = False,
) -> dict[str, list[str]]:
    """Write a run, fund, sweep or walk-forward test, or its saved folder, to one .xlsx `file`.

    The sheets `about` and `notes` come first, and then each table, or only those named in `tables`.
    One that is longer than a sheet of Excel goes on in further sheets. A `file` that is not an
    earlier export is never replaced. `progress` draws a bar on standard error.

    Returns the sheets that each table is in.

    >>> import backtest as bt
    >>> result = bt.run(bt.simulate_market(issuers=1, years=1), "bs-delta")
    >>> bt.export(result, "first.xlsx", tables=["summary"])
    {'about': ['about'], 'notes': ['notes'], 'summary': ['summary']}
    """
    file = Path(file)
    if file.suffix.lower() != ".xlsx":
        raise InputError(f"{file} is not the name of a workbook. End it in .xlsx.")
    found = opened(result) if isinstance(result, str | Path) else result
    main, known = _parts(found)
    wanted = list(known if tables is None else [tables] if isinstance(tables, str) else tables)
    for name in wanted:
        if name not in (*known, "about", "notes"):
            raise unknown_name("table", name, known)
    check_writable(file.parent, _KIND, [file.name])
    chosen = {name: known[name]() for name in wanted if name in known}
    notes = list(main.notes)
    if isinstance(found, WalkForward):
        notes += [note for note in found.result.notes if note not in notes]
    listed = [(note.kind, note.code, str(note), note.total) for note in notes]
    sheets = {
        "about": _about(main, chosen, known),
        "notes": pd.DataFrame(listed, columns=["kind", "code", "note", "total"]),
    }
    # On every sheet, since a sheet is often copied out alone.
    labels = {"labels": "; ".join(main.labels)} if main.labels else {}
    sheets |= {name: table.assign(**labels) for name, table in chosen.items()}
    with staged_folder(file.parent, _KIND, keep=True) as stage:
        write_workbook(sheets, stage / file.name, progress)
    return {name: sheets_of(name, len(table)) for name, table in sheets.items()}


def opened(folder: str | Path) -> Result | Sweep | WalkForward:
    """Whichever kind of result was saved in `folder`."""
    folder = Path(folder)
    if not (folder / sweeps.MARKER).is_file():
        return store.load_run(folder)
    if (folder / SUBFOLDER / store.MARKER).is_file():
        return WalkForward(load_sweep(folder), store.load_run(folder / SUBFOLDER))
    return load_sweep(folder)


def _parts(found: Any) -> tuple[Result | Sweep, Tables]:
    if isinstance(found, WalkForward):
        own = _parts(found.result)[1]
        tested = {f"walk_forward_{name}": table for name, table in own.items()}
        return found.sweep, _parts(found.sweep)[1] | tested
    if isinstance(found, Sweep):
        return found, {
            "cells": lambda: found.cells.reset_index(),
            "overfitting": lambda: found.overfitting.reset_index(),
            "stability": lambda: found.stability,
            "summary": lambda: found.summary,
        }
    if not isinstance(found, Result):
        raise InputError(
            f"export was given a {type(found).__name__}. Give a run, a fund, a sweep or a "
            "walk-forward test, or the folder of one."
        )
    names = ["summary", "positions", "daily", "trades", "holdings", "risks"]
    first: Tables = {"medians": lambda: found.medians().reset_index()}
    if isinstance(found, FundResult):
        first, names = {"nav": lambda: found.nav.reset_index()}, [*names, "fills"]
    more: Tables = {name: partial(found.tables.__getitem__, name) for name in found.tables}
    return found, first | {name: partial(getattr, found, name) for name in names} | more


def _about(main: Result | Sweep, chosen: dict[str, pd.DataFrame], known: Tables) -> pd.DataFrame:
    rows: list[tuple[str, Any]] = [("result", main.heading())]
    rows.append(("labels", "; ".join(main.labels) or "observed data at market prices"))
    rows.append(("units", "Returns, volatilities and costs are decimals: 0.05 is 5%."))
    for name in known:
        text = "Not in this workbook, since other tables were asked for."
        if name in chosen:
            text = f"{len(chosen[name]):,} rows, in {', '.join(sheets_of(name, len(chosen[name])))}"
        rows.append((f"table {name}", text))
    inner = ("code", "identity", "key", "finished", "overfitting")
    for name, value in flattened({n: v for n, v in main.about.items() if n not in inner}).items():
        is_date = name in ("start", "end")
        rows.append((name, datetime.date.fromisoformat(value) if is_date else value))
    return pd.DataFrame(rows, columns=["name", "value"], dtype=object)
