"""A model's solves, kept on disk for each position, so that a longer market prices only its news.

A solve is found by a 128-bit hash of everything that the model was given for it. So nothing has to
be invalidated: a row whose inputs have changed in any way is simply not found.

A file is a series of blocks, each a line with its number of solves and their checksum, and then
those solves. A run appends a block, and writes the file anew once it has too many of either.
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
_MOST_BLOCKS = 12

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
        self._bounds = np.cumsum([0, *(-(-_size(path) // (8 * _WORDS)) for path in self._paths)])
        self._lines = np.zeros((self._bounds[-1], _WORDS), np.uint64)
        self._real, self._used = np.zeros((2, len(self._lines)), bool)
        self._blocks = [self._read(n) for n in range(len(names))]
        self._saved = np.zeros(len(names), np.int64)
        self._index = np.full(2 ** (2 * len(self._lines)).bit_length(), -1, np.int32)
        if self._real.any():
            _enter(self._lines, self._real, self._index)
        self._new: list[tuple[Ints, Keys]] = []

    @classmethod
    def of(cls, names: Sequence[str]) -> "Solves | None":
        """None outside `kept_on`."""
        shelf = _shelf.get()
        return None if shelf is None else cls(names, shelf)

    def recall(self, keys: Keys) -> tuple[Flags, Floats]:
        """Which keys are known, and the figures of each: `FIGURES` by keys, 0 for the unknown."""
        known, figures = np.zeros(len(keys), bool), np.zeros((FIGURES, len(keys)))
        if self._real.any():
            _look_up(self._lines, self._index, self._used, keys, known, figures.view(np.uint64))
        return known, figures

    def keep(self, positions: Ints, keys: Keys, figures: Floats) -> None:
        lines = np.hstack([keys, figures.view(np.uint64)])
        order = np.argsort(positions, kind="stable")
        self._new.append((positions[order], lines[order]))

    def save(self) -> None:
        """Write the files of the positions that have new solves. Others may go on solving."""
        parts: dict[int, list[Keys]] = {}
        for positions, lines in [self._new.pop(0) for _ in range(len(self._new))]:
            own, starts = np.unique(positions, return_index=True)
            for n, part in zip(own.tolist(), np.split(lines, starts[1:]), strict=False):
                parts.setdefault(n, []).append(part)
        try:
            if parts and self._shelf.unedited():
                self._shelf.folder.mkdir(parents=True, exist_ok=True)
                self._shelf.written = True
                for n, new in parts.items():
                    self._write(n, new)
        except OSError as error:
            self._shelf.failure = error

    def _write(self, n: int, new: list[Keys]) -> None:
        path, own = self._paths[n], slice(*self._bounds[n : n + 2])
        lines, used = np.concatenate(new), self._used[own]
        unused = self._real[own] & ~used
        again, self._saved[n] = self._saved[n] > 0, self._saved[n] + len(lines)
        needed = used.sum() + self._saved[n]
        has_room = 0 < self._blocks[n] < _MOST_BLOCKS and unused.sum() <= (_ROOM - 1) * needed
        if again or has_room or not len(used):
            with path.open("ab", buffering=0) as file:  # In one call, so that writers cannot mix.
                file.write(_block(lines))
            return
        # What this run needed comes last, and the oldest of the rest is dropped.
        old = self._lines[own]
        lines = np.concatenate([old[unused], old[used], lines])
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
        try:
            partial.write_bytes(_block(lines[-_ROOM * needed :]))
            os.replace(partial, path)
        finally:
            with contextlib.suppress(OSError):
                os.unlink(partial)

    def _read(self, n: int) -> int:
        """Take in a position's sound blocks. Gives their number, or 0 if the file has a fault."""
        own = slice(*self._bounds[n : n + 2])
        lines, real, start, blocks, size = self._lines[own], self._real[own], 0, 0, 0
        with contextlib.suppress(OSError), self._paths[n].open("rb") as file:
            size = file.readinto(lines.data)
            os.utime(self._paths[n])
        while start * 8 * _WORDS < size:
            count, checksum, *rest = lines[start].tolist()
            body = slice(start + 1, start + 1 + count)
            if not count or any(rest) or body.stop * 8 * _WORDS > size:
                break
            if zlib.crc32(lines[body].data) != checksum:
                break
            real[body], start, blocks = True, body.stop, blocks + 1
        else:
            return blocks
        # Another process may have been writing it just then.
        self._shelf.damaged |= _size(self._paths[n]) == size
        return 0


def _size(path: Path) -> int:
    with contextlib.suppress(OSError):
        return path.stat().st_size
    return 0


def _block(lines: Keys) -> bytes:
    head = np.zeros(_WORDS, np.uint64)
    head[:2] = len(lines), zlib.crc32(lines.data)
    return b"".join([head.data, lines.data])


@kernel(_nrt=False, inline="always")
def _slot(lines: Keys, index: Ints, key: Keys) -> int:
    """Where a key is in `index`, or else the free place for it. Its first word is its hash."""
    slot = np.int64(key[0] >> np.uint64(1)) & (len(index) - 1)
    while index[slot] >= 0 and (lines[index[slot], 0] != key[0] or lines[index[slot], 1] != key[1]):
        slot = (slot + 1) & (len(index) - 1)
    return int(slot)


@kernel(_nrt=False)
def _enter(lines: Keys, real: Flags, index: Ints) -> None:
    """Like bonds share keys, and the last line with a key serves them all."""
    for place, line in enumerate(lines):
        if real[place]:
            index[_slot(lines, index, line)] = place


@kernel(_nrt=False)
def _look_up(lines: Keys, index: Ints, used: Flags, keys: Keys, known: Flags, found: Keys) -> None:
    for row, key in enumerate(keys):
        place = index[_slot(lines, index, key)]
        if place >= 0:
            known[row] = used[place] = True
            for figure in range(FIGURES):
                found[figure, row] = lines[place, 2 + figure]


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
