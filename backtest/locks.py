"""Taking turns on an output folder, so that no one writes or reads a mix of two results."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from backtest.errors import InputError

LOCK = ".backtest-lock"
"""Exists only while it is held, or after a kill, when it holds no one back."""
Reader = TypeVar("Reader", bound=Callable[..., Any])

_held: set[tuple[int, int, str]] = set()


@contextlib.contextmanager
def locked(folder: str | Path, name: str = LOCK, busy: str | None = None) -> Iterator[None]:
    """Hold a lock in an existing folder. Wait for another holder, or refuse with `busy`.

    The holding thread may take it again. Where no lock can be made the block still runs: the
    folder is read-only, and a write will say so.
    """
    import filelock

    path = os.path.join(os.path.realpath(folder), name)
    holder = os.getpid(), threading.get_ident(), path
    with contextlib.ExitStack() as stack:
        if holder not in _held and os.path.isdir(folder):
            try:
                stack.enter_context(filelock.FileLock(path, blocking=busy is None))
            except filelock.Timeout:
                raise InputError(busy) from None
            except OSError:
                pass
            else:
                _held.add(holder)
                stack.callback(_held.remove, holder)
                # Before the release: a waiter that gets the removed file tries again.
                stack.callback(_remove, path)
        yield


def reads_folder(read: Reader) -> Reader:
    """Make `read(folder, ...)` see one whole result, though a writer may be replacing it.

    It takes the lock only if a writer is about, so reading leaves a folder untouched.
    """

    @functools.wraps(read)
    def read_whole(folder: str | Path, *arguments: Any, **options: Any) -> Any:
        before = _state(folder)
        if LOCK not in before:
            try:
                result = read(folder, *arguments, **options)
                if _state(folder) == before:
                    return result
            except InputError:
                if _state(folder) == before:
                    raise
        with locked(folder):
            return read(folder, *arguments, **options)

    return cast(Reader, read_whole)


def _state(folder: str | Path) -> dict[str, tuple[int, int]]:
    """Each entry's identity and time. Writers replace files, and never edit them."""
    state = {}
    with contextlib.suppress(OSError, ValueError):
        for name in os.listdir(folder):
            with contextlib.suppress(OSError):
                status = os.lstat(os.path.join(folder, name))
                state[name] = status.st_ino, status.st_mtime_ns
    return state


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):  # On Windows, filelock removes it.
        os.unlink(path)
