"""The files of a run folder."""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from backtest.engine.fund_result import FundResult
from backtest.engine.parts import as_parts
from backtest.engine.result import Result
from backtest.engine.writing import Writer
from backtest.errors import InputError
from backtest.locks import reads_folder
from backtest.notes import Note
from backtest.output import write_csv, write_json

FORMAT_VERSION = 1
MARKER = "run.json"
REPEAT = "repeat.toml"
_TABLES = ("summary", "daily", "trades", "positions", "risks")
_HOLDINGS = "holdings"
"""A run of the first release has no such table."""
_FILLS = "fills"
"""Only a fund has it."""
FILES = (MARKER, REPEAT, "summary.csv", *(f"{name}.parquet" for name in (*_TABLES, _HOLDINGS)))


def write_run(result: Result, writer: Writer) -> None:
    """Write a result's files, but for the parts that `writer` has been offered already."""
    names = _HOLDINGS, *_TABLES, *([_FILLS] if isinstance(result, FundResult) else [])
    tables = {name: vars(result)[name] for name in names} | result.tables
    parts = {name: as_parts(table) for name, table in tables.items()}
    writer.offer(parts, result.summary["days"].sum())
    folder = writer.folder
    write_csv(result.summary, folder / "summary.csv")
    write_files(result.repeat, folder)
    content = {
        "format_version": FORMAT_VERSION,
        **result.about,
        "tables": list(result.tables),
        "repeat": list(result.repeat),
        "notes": [dataclasses.asdict(note) | {"total": note.total} for note in result.notes],
    }
    write_json(content, folder / MARKER)
    writer.finish(parts)


def write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        (folder / name).write_bytes(content)


@reads_folder
def load_run(folder: str | Path) -> Result:
    """The `Result` that `save_run`, or a command, wrote to `folder` in this or an earlier release.

    >>> load_run("nowhere")
    Traceback (most recent call last):
    backtest.errors.InputError: nowhere has no run.json. Give the output folder of a finished run.
    """
    folder = Path(folder)
    path = folder / MARKER
    if not os.path.isfile(path):
        raise InputError(f"{folder} has no {MARKER}. Give the output folder of a finished run.")
    try:
        about = json.loads(path.read_text(encoding="utf-8"))
        version = about.pop("format_version")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade hedge-backtest."
            )
        fields = [field.name for field in dataclasses.fields(Note)]
        notes = [Note(**{name: note[name] for name in fields}) for note in about.pop("notes")]
        extra = about.pop("tables")
        if not all(name.isidentifier() for name in extra):
            raise ValueError("a table's name is not a plain word")
        tables = {}
        copies = (folder / Path(name).name for name in about.pop("repeat", ()))
        repeat = {file.name: file.read_bytes() for file in copies if file.is_file()}
        own = [*_TABLES, _HOLDINGS] if (folder / f"{_HOLDINGS}.parquet").exists() else _TABLES
        own = [*own, _FILLS] if "fund" in about else own
        for name in (*own, *extra):
            path = folder / f"{name}.parquet"
            tables[name] = pd.read_parquet(path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it or run again.") from error
    main = {name: tables.pop(name) for name in own}
    for name in main.keys() & {"daily", "trades", _HOLDINGS, _FILLS}:
        # The file lists each part's labels in turn.
        for column, values in main[name].select_dtypes("category").items():
            main[name][column] = values.cat.reorder_categories(sorted(values.cat.categories))
    kind = FundResult if "fund" in about else Result
    return kind(**main, tables=tables, notes=notes, about=about, repeat=repeat)
