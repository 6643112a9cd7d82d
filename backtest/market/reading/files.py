"""Opening a file by what it holds, not by what it is called."""

import datetime
import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.dataset

from backtest.errors import InputError
from backtest.market import limits
from backtest.market.reading.frames import as_pandas
from backtest.market.reading.hints import Hints, Log
from backtest.market.reading.sheet import Sheet
from backtest.market.reading.text import read_delimited
from backtest.market.reading.workbook import read_workbook


def open_sheets(source: Path | Sheet, hints: Hints, log: Log) -> list[Sheet]:
    if isinstance(source, Path):
        return [replace(sheet, file_name=source.name) for sheet in _sheets(source, hints, log)]
    if hints.sheet is not None:
        raise InputError(f"{source.source} is not a workbook. Leave out --sheet.")
    return [source]


def frame_sheet(frame: object, name: str) -> Sheet:
    """A table in memory. An index becomes columns, unless it only counts the rows."""
    table = as_pandas(frame, name)
    if isinstance(table.columns, pd.MultiIndex):  # its levels are rows of labels
        cells = pd.concat([table.columns.to_frame().T, table.astype(object)]).reset_index()
        rows = cells.set_axis(range(cells.shape[1]), axis=1).set_axis(range(1, len(cells) + 1))
        return Sheet(name, rows)
    dated = table.index.inferred_type in ("datetime64", "datetime", "date", "period")
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    elif table.index.inferred_type not in ("integer", "empty", "mixed"):
        table = table.reset_index(names="date" if dated else "", allow_duplicates=True)
    return Sheet.of_frame(name, table)


def _sheets(path: Path, hints: Hints, log: Log) -> list[Sheet]:
    try:
        start = b"PAR1" if path.is_dir() else _first_bytes(path)
        if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return read_workbook(path, hints.sheet, log)
        if hints.sheet is not None:
            raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out --sheet.")
        if start != b"PAR1":
            return [read_delimited(path, hints.encoding, log)]
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check the path."
        ) from None
    return [Sheet.of_frame(str(path), read_parquet(path))]


def _first_bytes(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Save the data to a file first.")
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise InputError(f"{path} is empty. Export it again.")
    return start


def read_parquet(path: Path) -> pd.DataFrame:
    """A Parquet file, or a folder of them with `key=value` subfolders. An index becomes columns."""
    try:
        dataset = _dataset(path) if path.is_dir() else pyarrow.dataset.dataset(path)
        limits.check_shape(path, dataset.count_rows(), len(dataset.schema))
        table = dataset.to_table()
        # Row numbers that pandas saved are not data; its other metadata is not needed to read.
        for name in json.loads((table.schema.metadata or {}).get(b"pandas", "{}")).get(
            "index_columns", []
        ):
            if str(name).startswith("__") and pa.types.is_integer(table[name].type):
                table = table.drop_columns(name)
        frame = table.to_pandas(
            ignore_metadata=True, date_as_object=False, split_blocks=True, self_destruct=True
        )
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, AttributeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path} cannot be read as Parquet ({reason}). Write it again.") from None
    unnamed = "__index_level_0__"
    dated = unnamed in frame and len(frame) and isinstance(frame[unnamed][0], datetime.date)
    return frame.rename(columns={unnamed: "date"}) if dated and "date" not in frame else frame


def _dataset(folder: Path) -> pyarrow.dataset.Dataset:
    found = pyarrow.dataset.dataset(folder, partitioning="hive")
    if not found.files:
        raise InputError(f"{folder} holds no Parquet files. Add them, or remove the folder.")
    # Keys stay text, so that ticker=000001 keeps its zeros; a column of any one part is kept.
    stored = [fragment.physical_schema for fragment in found.get_fragments()]
    schema = pa.unify_schemas(stored, promote_options="permissive")
    keys = pa.schema((name, pa.string()) for name in found.schema.names if name not in schema.names)
    return pyarrow.dataset.dataset(
        folder,
        schema=pa.unify_schemas([schema, keys]),
        partitioning=pyarrow.dataset.partitioning(keys, flavor="hive"),
    )
