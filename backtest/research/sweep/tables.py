"""Gathering the saved cells into a sweep's tables, one cell at a time."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from backtest.notes import Note
from backtest.output import staged_folder, write_csv
from backtest.research.sweep.folder import KIND, Folder, write_manifest
from backtest.research.sweep.overfitting import Judge
from backtest.research.sweep.plan import Plan
from backtest.research.sweep.tasks import Failure

_MEDIANS = (
    *("variance_ratio", "variance_vs_unhedged", "annual_return", "annual_volatility"),
    *("sharpe", "max_drawdown", "turnover", "annual_cost"),
)
_OWN_COLUMNS = ("cell", "data", "error", "positions", "portfolio_sharpe")
_ROWS_IN_MEMORY = 20_000
_TABLES_IN_MEMORY = 200


def write_tables(
    plan: Plan,
    folder: Folder,
    manifest: dict[str, Any],
    failures: Mapping[int, Failure],
    notes: list[Note],
) -> None:
    """Write the tables and mark the sweep finished: all of it or none. Some cell has succeeded."""
    count = len(plan.cells)
    record = functools.partial(folder.record, plan.key)
    example = record(next(cell for cell in range(count) if cell not in failures)).summary
    parameters = _parameters(plan, [*example.columns, *_OWN_COLUMNS])
    shape = pa.Schema.from_pandas(example, preserve_index=False).remove_metadata()
    judge, gathered, marking = Judge(manifest, count), _Notes(), set(manifest["marking"])
    figures = np.full((count, len(_MEDIANS) + 2), np.nan)

    def rows() -> Iterator[pa.Table]:
        for cell in range(count):
            if cell in failures:
                blank = [{"strategy": manifest["strategy"]}]
                table, error = pa.Table.from_pylist(blank, shape), failures[cell].message
            else:
                one = record(cell)
                judge.add(cell, one)
                gathered.add(one.notes)
                marking.update(one.summary["marking"].unique())
                medians = one.summary[list(_MEDIANS)].median()
                figures[cell] = len(one.summary), *medians, one.sharpe()
                table, error = pa.Table.from_pandas(one.summary, shape, nthreads=1), None
            keys = parameters.take(np.full(len(table), cell))
            data = "simulated" if manifest["simulated"] else "observed"
            labels = [pa.array([text] * len(table), pa.string()) for text in (data, error)]
            yield pa.table(
                [*keys.columns, *table.columns, *labels],
                [*keys.column_names, *table.column_names, "data", "error"],
            )

    with staged_folder(folder.file("."), KIND) as stage:
        _stream(rows(), stage / "sweep.parquet")
        cells = parameters.to_pandas()
        cells[["positions", *_MEDIANS, "portfolio_sharpe"]] = figures
        cells["positions"] = cells["positions"].fillna(0).astype(int)
        cells["error"] = pd.Series({n: why.message for n, why in failures.items()}, dtype="str")
        cells.to_parquet(stage / "cells.parquet", index=False)
        labels = {"data": "simulated" if manifest["simulated"] else "observed"}
        write_csv(cells.assign(**labels, marking="; ".join(sorted(marking))), stage / "cells.csv")
        judge.stability().to_parquet(stage / "stability.parquet", index=False)
        finished = {
            "finished": True,
            "marking": sorted(marking),
            "parameters": dict(zip(parameters.column_names[1:], map(str, plan.names), strict=True)),
            "overfitting": judge.verdicts(cells, record),
            "notes": [*gathered.notes(count), *_failure_notes(failures), *notes],
        }
        write_manifest(manifest | finished, stage)


def _parameters(plan: Plan, taken: list[str]) -> pa.Table:
    """A row for each cell. Columns have the names the user gave, dotted if those are taken."""
    columns = {"cell": pa.array(range(len(plan.cells)), pa.int64())}
    for parameter, name in plan.names.items():
        values = [cell[parameter] for cell in plan.cells]
        kinds = {type(value) for value in values if value is not None}
        if kinds not in ({bool}, {int}, {float}, {int, float}):
            values = [None if value is None else _text(value) for value in values]
        columns[str(parameter) if name in taken else name] = pa.array(values)
    return pa.table(columns)


def _text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(_text, value))
    return str(getattr(value, "__name__", value))


def _stream(tables: Iterator[pa.Table], path: Path) -> None:
    batch, rows = [next(tables)], 0
    with parquet.ParquetWriter(path, batch[0].schema) as writer:
        for table in tables:
            if rows > _ROWS_IN_MEMORY or len(batch) > _TABLES_IN_MEMORY:
                writer.write_table(pa.concat_tables(batch))
                batch, rows = [], 0
            batch.append(table)
            rows += len(table)
        writer.write_table(pa.concat_tables(batch))


class _Notes:
    """The cells' notes, each once, with every position's largest count in any cell."""

    def __init__(self) -> None:
        self._found: dict[tuple[Any, ...], tuple[Note, int]] = {}

    def add(self, notes: Iterable[Note]) -> None:
        for key, note in {(n.code, n.message, n.strategy): n for n in notes}.items():
            earlier, cells = self._found.get(key, (note, 0))
            counts = earlier.counts | {
                name: max(count, earlier.counts.get(name, 0)) for name, count in note.counts.items()
            }
            self._found[key] = dataclasses.replace(note, counts=counts), cells + 1

    def notes(self, count: int) -> list[Note]:
        return [
            dataclasses.replace(note, message=f"{note.message} In {cells:,} of {count:,} cells.")
            if cells < count
            else note
            for note, cells in self._found.values()
        ]


def _failure_notes(failures: Mapping[int, Failure]) -> list[Note]:
    if not failures:
        return []
    first = min(failures)
    message = (
        f"{len(failures):,} of the cells failed; the error column has the reasons. Cell {first}: "
        f"{failures[first].message}"
    )
    return [Note("warning", "cell_failed", message, {f"cell {n}": 1 for n in sorted(failures)})]
