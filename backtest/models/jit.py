"""The one way that kernels are compiled."""

import contextlib
import functools
import gc
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from backtest import sources

Function = TypeVar("Function", bound=Callable[..., Any])

_PATIENCE = 120.0
"""Seconds to wait for a process that is compiling, and may have been suspended."""


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit`, cached on disk and free of the GIL.

    Numba keeps the cache beside the source, or in the user's cache folder if the install is
    read-only. Where it can write to neither, the kernel is compiled in each process.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True} | options

    def compile_lazily(function: Function) -> Function:
        compiled = numba.njit(**options)(function)
        if not numba.config.DISABLE_JIT:
            with contextlib.suppress(RuntimeError):
                compiled._cache = cache = _SourceCache(function)
                compiled.compile = cache.in_turn(compiled.compile)
        return cast(Function, compiled)

    return compile_lazily


def bound(compiled: Any, *arguments: Any) -> Callable[[], Any]:
    """A kernel's call on these very arguments, for a loop that changes them in place.

    Finding the types of a bundle of arrays on each call can take longer than the kernel.
    """
    if not numba.config.DISABLE_JIT:
        compiled = compiled.compile(tuple(map(numba.typeof, arguments)))
    return functools.partial(compiled, *arguments)


def awaits_compiling(compiled: Any) -> bool:
    """Whether a kernel has yet to be compiled, and another process could leave it for this one."""
    cache = getattr(compiled, "_cache", None)
    return isinstance(cache, _SourceCache) and not compiled.overloads and not cache.index.exists()


class _SourceCache(FunctionCache):
    """Numba looks only at a kernel's own file, yet compiles in kernels and constants of others.

    These entries are named by the source of that file and of all ours that it imports, in turn.
    """

    def __init__(self, function: Any):
        super().__init__(function)
        self._file = Path(function.__code__.co_filename)
        stamp = self._impl.locator.get_source_stamp()
        self._key = _source_key(function.__module__, self._file, stamp)
        name = f"{self._impl.filename_base}.{self._key}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._key)
        self.index = Path(self.cache_path, f"{name}.nbi")

    def in_turn(self, compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Processes that need the same new kernel wait for one of them to compile it."""

        def compile_once(signature: Any) -> Any:
            with global_compiler_lock, contextlib.ExitStack() as stack:
                if not self.index.exists():
                    from filelock import FileLock

                    stack.enter_context(_uncollected())
                    with contextlib.suppress(OSError, NotImplementedError):
                        lock = self.index.with_suffix(".lock")
                        stack.enter_context(FileLock(lock, _PATIENCE))
                        stack.callback(_remove, lock)
                return compile(signature)

        return compile_once

    def load_overload(self, signature: Any, context: Any) -> Any:
        """As Numba's, less the third of a second in which that loads all that it can compile."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        """Also remove the entries of this file's earlier source, and of files that have gone."""
        with contextlib.suppress(OSError):  # A full disk only means compiling again.
            for entry in Path(self.cache_path).glob("*.nb[ic]"):
                owner = self._file.with_stem(entry.name.partition(".")[0])
                if not owner.exists() or (owner == self._file and self._key not in entry.name):
                    entry.unlink(missing_ok=True)
            super().save_overload(signature, result)


def _remove(lock: Path) -> None:
    with contextlib.suppress(OSError):  # On Windows, filelock removes it.
        lock.unlink()


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """Collect garbage after compiling, since doing it throughout takes a fifth of the time.

    That garbage holds the frames of a kernel's callers, with all their arrays.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.collect(0)
            gc.enable()


@functools.cache
def _source_key(module: str, file: Path, _stamp: object) -> str:
    """Found once for each version of a file, as it is imported."""
    root = file.parents[module.count(".") + (file.stem == "__init__")]
    package = module.partition(".")[0]

    def locate(name: str) -> sources.Source | None:
        found = _found(root, name) if name.partition(".")[0] == package else None
        path = str(file) if name == module else found
        return None if path is None else _read(path, _stamp_of(path))

    return sources.digest(sources.reached([module], locate, packages=False))[:16]


@functools.cache
def _found(root: Path, name: str) -> str | None:
    """Each file with kernels reaches much the same others, so those are looked for once."""
    source = sources.find(root, name)
    return source.path if source else None


def _stamp_of(path: str) -> object:
    with contextlib.suppress(OSError):
        status = os.stat(path)
        return status.st_mtime_ns, status.st_size
    return None


@functools.cache
def _read(path: str, _stamp: object) -> sources.Source:
    return sources.Source.read(path)
