"""Writing large tables a part at a time, from the moment that their first parts exist."""

import contextlib
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from backtest.engine.parts import ROWS_AT_ONCE, Columns, Part, Words, as_frame
from backtest.models.threads import spare_threads

_FILTERED_BY = ["date", "position", "strategy"]
"""The columns whose ranges are stored, so that a reader can skip parts of a file."""


class Writer(contextlib.ExitStack):
    """Parquet files in the folder that `stage` opens when it is first needed.

    Each large table has a thread. Until `finish`, one core is left to whoever makes the parts.
    """

    def __init__(self, stage: contextlib.AbstractContextManager[Path]):
        super().__init__()
        self._stage = stage
        self._tables: dict[str, _Table] = {}
        self._turns = threading.Semaphore(spare_threads())
        self._jobs: list[Future[None]] = []

    @cached_property
    def folder(self) -> Path:
        return self.enter_context(self._stage)

    def offer(self, tables: Mapping[str, Sequence[Part]], rows: int) -> None:
        """Start on some tables' parts so far, if `rows` are so many that threads pay."""
        if rows > ROWS_AT_ONCE and spare_threads():
            for name, parts in tables.items():
                table, new = self._new(name, parts)
                self._jobs += [table.thread.submit(self._in_turn, table, part) for part in new]

    def finish(self, tables: Mapping[str, Sequence[Part]]) -> None:
        """Write the parts that were not started on, and wait for those that were."""
        self._turns.release()
        for job in self._jobs:
            job.result()
        for name, parts in tables.items():
            table, new = self._new(name, parts)
            for part in new:
                table.write(part())
            table.close()

    def _new(self, name: str, parts: Sequence[Part]) -> tuple["_Table", Sequence[Part]]:
        if name not in self._tables:
            self._tables[name] = _Table(self.folder / f"{name}.parquet")
            self.callback(self._tables[name].close)
        table = self._tables[name]
        new, table.count = parts[table.count :], len(parts)
        return table, new

    def _in_turn(self, table: "_Table", part: Part) -> None:
        with self._turns:
            table.write(part())


class _Table:
    def __init__(self, path: Path):
        self._path, self.count = path, 0
        self._file: Any = None
        self.thread = ThreadPoolExecutor(1)

    def write(self, part: Columns | pd.DataFrame) -> None:
        if self._file is None:
            schema = _schema(part)
            # Dictionaries pay for names and dates, but only slow the writing of floats.
            repeated = [own.name for own in schema if not pa.types.is_floating(own.type)]
            self._file = parquet.ParquetWriter(
                self._path, schema, use_dictionary=repeated, write_statistics=_FILTERED_BY
            )
        schema = self._file.schema
        # `Table.from_pandas` would describe the columns again for each part.
        columns = [_array(part[own.name], own.type) for own in schema]
        self._file.write_table(pa.Table.from_arrays(columns, schema=schema), ROWS_AT_ONCE)

    def close(self) -> None:
        self.thread.shutdown(cancel_futures=True)
        if self._file is not None:
            self._file.close()


def _schema(part: Columns | pd.DataFrame) -> pa.Schema:
    """One that later parts will fit too."""
    schema = pa.Schema.from_pandas(as_frame(part), preserve_index=False)
    for place, own in enumerate(schema):
        coded = pa.types.is_dictionary(own.type)
        kind = own.type.value_type if coded else own.type
        if pa.types.is_null(kind) and isinstance(part[own.name], Words):
            kind = pa.string()  # pandas 2 does not know text by its type.
        kind = pa.dictionary(pa.int32(), kind, own.type.ordered) if coded else kind
        schema = schema.set(place, own.with_type(kind))
    return schema


def _array(column: Any, kind: pa.DataType) -> pa.Array:
    """NaN is stored as null. Most floats have none, which NumPy is far quicker to find."""
    if isinstance(column, Words):
        absent = column.places < 0
        places = pa.array(column.places, pa.int32(), mask=absent if absent.any() else None)
        if column.category:
            words = pa.array(column.words, kind.value_type)
            return pa.DictionaryArray.from_arrays(places, words, safe=False)
        return pa.array(column.words, kind).take(places)
    if column.dtype == np.float64 and not np.isnan(values := np.asarray(column)).any():
        return pa.array(values, kind)
    return pa.array(column, kind, from_pandas=True)
