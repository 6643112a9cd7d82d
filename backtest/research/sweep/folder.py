"""A sweep's folder: which sweep it belongs to, and the cells that have finished."""

import contextlib
import dataclasses
import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from backtest.engine.archive import PARTIAL, DamagedError, read_archive, write_archive
from backtest.engine.store import REPEAT
from backtest.errors import InputError
from backtest.locks import locked
from backtest.notes import Note
from backtest.output import check_writable, staged_folder, write_json
from backtest.research.sweep.record import Record

FORMAT_VERSION = 1
KIND = "sweep"
MARKER = "sweep.json"
TABLES = ("sweep.parquet", "cells.parquet", "cells.csv", "stability.parquet")


class Folder:
    """With no path, a temporary folder that lasts as long as this object."""

    def __init__(self, path: str | Path | None):
        if path is None:
            path = tempfile.mkdtemp(prefix="backtest-sweep-")
            weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        self.path = Path(path)
        self._home = self.path.absolute()  # A notebook may change its working folder later.
        self._cells = self._home / "cells"

    def file(self, name: str) -> Path:
        return self._home / name

    @contextlib.contextmanager
    def reserved(self) -> Iterator[None]:
        """Keep other sweeps out while this one runs. If it saves nothing, it leaves no folder."""
        check_writable(self.path, KIND)
        made = [path for path in (self._home, *self._home.parents) if not path.exists()]
        busy = f"Another sweep is running in {self.path}. Wait for it, or choose another folder."
        try:
            with contextlib.suppress(OSError):  # The first write will say why.
                self._home.mkdir(parents=True, exist_ok=True)
            with locked(self._home, ".backtest-sweep-lock", busy):
                yield
        finally:
            with contextlib.suppress(OSError):
                for path in made:
                    path.rmdir()

    def manifest(self) -> dict[str, Any] | None:
        """The content of `sweep.json`, with its notes as `Note`s."""
        path = self.file(MARKER)
        if not os.path.isfile(path):
            return None
        try:
            content = json.loads(path.read_text(encoding="utf-8"))
            if content["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {content['format_version']}, and this release "
                    f"reads up to {FORMAT_VERSION}. Upgrade hedge-backtest."
                )
            for name in ("key", "identity", "cells", "finished", "book_notes", "notes"):
                if name not in content:
                    raise ValueError(f"it has no {name}")
            for name in ("book_notes", "notes"):
                content[name] = [Note(**note) for note in content[name]]
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged or is not ours ({error}). Restore it, or choose another folder."
            ) from error
        return content

    def claim(self, identity: dict[str, str], report: bool) -> dict[str, Any] | None:
        """Refuse a folder that is not this sweep's to write. Give its manifest if it has begun."""
        reports = ["report.html", "report.pdf"] * report
        check_writable(self.path, KIND, [MARKER, REPEAT, *TABLES, *reports])
        manifest = self.manifest()
        if manifest is None:
            if self._cells.exists():
                raise InputError(
                    f"{self.path / 'cells'} exists and is not from a sweep of ours. Move it away "
                    "or choose another folder."
                )
            return None
        differing = [name for name in identity if manifest["identity"].get(name) != identity[name]]
        if not differing:
            return manifest
        if not manifest["finished"] and not self.count():
            return None  # Nothing was saved, so nothing can be mixed in or lost.
        raise InputError(
            f"{self.path} holds another sweep. It differs in: {', '.join(differing)}. Choose "
            "another folder, or delete this one to start again."
        )

    def begin(self, manifest: dict[str, Any]) -> None:
        with staged_folder(self._home, KIND) as stage:
            write_manifest(manifest, stage)

    def count(self) -> int:
        return sum(1 for _ in self._cells.glob("*.cell"))

    def missing(self, key: str, cells: Iterable[int]) -> tuple[list[int], int]:
        """The cells that are not saved whole, and how many of them have a damaged file."""
        for abandoned in self._cells.glob(f"*.cell.*{PARTIAL}"):
            abandoned.unlink(missing_ok=True)
        todo = [cell for cell in cells if self._read(key, cell) is None]
        return todo, sum(self._path(cell).exists() for cell in todo)

    def save(self, key: str, cell: int, record: Record) -> None:
        try:
            self._cells.mkdir(exist_ok=True)
            write_archive((key, cell, record), self._path(cell), compress=True)
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror or error}. Free some space and run "
                "the same sweep again: finished cells are kept."
            ) from error

    def record(self, key: str, cell: int) -> Record:
        record = self._read(key, cell)
        if record is None:
            raise InputError(f"{self._path(cell)} is missing or damaged. Run the sweep again.")
        return record

    def _path(self, cell: int) -> Path:
        return self._cells / f"{cell:06d}.cell"

    def _read(self, key: str, cell: int) -> Record | None:
        try:
            saved_key, saved_cell, record = read_archive(self._path(cell), (Record, Note))
        except (FileNotFoundError, DamagedError):
            return None
        return record if (saved_key, saved_cell) == (key, cell) else None


def write_manifest(manifest: dict[str, Any], folder: Path) -> None:
    notes = {n: [dataclasses.asdict(note) for note in manifest[n]] for n in ("book_notes", "notes")}
    write_json({"format_version": FORMAT_VERSION} | manifest | notes, folder / MARKER)
