"""A model's solves, kept on disk for each position, so that a longer market prices only its news.

A solve is found by a 128-bit hash of everything that the model was given for it. So nothing has to
be invalidated: a row whose inputs have changed in any way is simply not found.
"""

import contextlib
import hashlib
import os
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.archive import PARTIAL
from backtest.models.jit import kernel

SUFFIX = ".rows"
FIGURES = 8
"""The most that one solve can keep."""
_WORDS = 2 + FIGURES
_ROOM = 3
"""A position's file may hold this many times the rows of one run, for other settings' sake."""

Keys = NDArray[np.uint64]


@dataclass
class Shelf:
    """Where solves are kept. `version` names the code, and `unedited` says that it still does."""

    folder: Path
    version: str
    unedited: Callable[[], bool]
    damaged: bool = False
    written: bool = False
    failure: OSError | None = None


_shelf: ContextVar[Shelf | None] = ContextVar("shelf", default=None)


@contextlib.contextmanager
def kept_on(shelf: Shelf) -> Iterator[None]:
    token = _shelf.set(shelf)
    try:
        yield
    finally:
        _shelf.reset(token)


class Solves:
    """Those of some positions, as lines of a key and its figures. Threads may share it."""

    def __init__(self, names: Sequence[str], shelf: Shelf):
        self._shelf = shelf
        stems = (hashlib.sha256(f"{shelf.version} {name}".encode()) for name in names)
        self._paths = [shelf.folder / f"{stem.hexdigest()}{SUFFIX}" for stem in stems]
        files = [self._read(path) for path in self._paths]
        self._bounds = np.cumsum([0, *map(len, files)])
        self._lines = np.concatenate(files)
        self._used, self._saved = np.zeros(len(self._lines), bool), np.zeros(len(names), np.int64)
        # Like bonds share keys, and the first line with a key serves them all.
        first = pd.Index(self._lines[:, 0])
        self._places = np.flatnonzero(~first.duplicated())
        self._index = first[self._places]
        self._index.get_indexer(np.zeros(1, np.uint64))  # Built now, as threads must not race to.
        self._new: list[tuple[Ints, Keys]] = []

    @classmethod
    def of(cls, names: Sequence[str]) -> "Solves | None":
        """None outside `kept_on`."""
        shelf = _shelf.get()
        return None if shelf is None else cls(names, shelf)

    def recall(self, keys: Keys) -> tuple[Flags, Floats]:
        """Which keys are known, and the figures of those."""
        found = self._index.get_indexer(keys[:, 0])
        known = found >= 0
        places = self._places[found[known]]
        same = self._lines[places, 1] == keys[known, 1]
        known[known], places = same, places[same]
        self._used[places] = True
        return known, self._lines[places, 2:].view(float)

    def keep(self, positions: Ints, keys: Keys, figures: Floats) -> None:
        lines = np.hstack([keys, figures.view(np.uint64)])
        order = np.argsort(positions, kind="stable")
        self._new.append((positions[order], lines[order]))

    def save(self) -> None:
        """Write the files of the positions that have new solves."""
        parts: dict[int, list[Keys]] = {}
        for positions, lines in self._new:
            own, starts = np.unique(positions, return_index=True)
            for n, part in zip(own.tolist(), np.split(lines, starts[1:]), strict=False):
                parts.setdefault(n, []).append(part)
        self._new = []
        try:
            if parts and self._shelf.unedited():
                self._shelf.folder.mkdir(parents=True, exist_ok=True)
                self._shelf.written = True
                for n, new in parts.items():
                    self._write(n, new)
        except OSError as error:
            self._shelf.failure = error

    def _write(self, n: int, new: list[Keys]) -> None:
        """What this run needed comes first, and what was needed longest ago falls off the end."""
        path, own = self._paths[n], slice(*self._bounds[n : n + 2])
        old, used = self._lines[own], self._used[own]
        if self._saved[n]:
            old = self._read(path)
        elif not used.all():
            old = old[np.argsort(~used, kind="stable")]
        self._saved[n] += sum(map(len, new))
        lines = np.concatenate([*new, old])[: max(len(old), _ROOM * (used.sum() + self._saved[n]))]
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
        try:
            with partial.open("wb") as file:
                file.write(lines.data)
                file.write(zlib.crc32(lines.data).to_bytes(8))
            os.replace(partial, path)
        finally:
            with contextlib.suppress(OSError):
                os.unlink(partial)

    def _read(self, path: Path) -> Keys:
        with contextlib.suppress(OSError):
            content = memoryview(path.read_bytes())
            whole = len(content) % (8 * _WORDS) == 8
            if whole and zlib.crc32(content[:-8]).to_bytes(8) == content[-8:]:
                with contextlib.suppress(OSError):
                    os.utime(path)
                return np.frombuffer(content[:-8], np.uint64).reshape(-1, _WORDS)
            self._shelf.damaged = True
        return np.zeros((0, _WORDS), np.uint64)


def key_of(description: Any) -> Keys:
    """The key of something whose `repr` tells it from every other."""
    return np.frombuffer(hashlib.sha256(repr(description).encode()).digest()[:16], np.uint64)


def keys_of(start: Keys, columns: Sequence[Floats]) -> Keys:
    """Each row's key at the `start`, changed by every bit of its numbers in `columns`."""
    keys = np.array(start, order="C")
    _mix(keys, np.array(columns, float).view(np.uint64))
    return keys


@kernel(_nrt=False)
def _mix(keys: Keys, columns: Keys) -> None:
    for column in range(len(columns)):
        for row in range(len(keys)):
            # A Feistel network on the two words: two states that differ can never become one.
            a, b = keys[row, 0] ^ columns[column, row], keys[row, 1]
            for _ in range(4):
                z = (a ^ (a >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                a, b = b ^ z ^ (z >> np.uint64(31)), a
            keys[row, 0], keys[row, 1] = a, b
