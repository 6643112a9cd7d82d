"""Refusing early a job that the machine cannot hold."""

import contextlib
import ctypes
import gc
from pathlib import Path

import psutil
import pyarrow as pa

from backtest.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_FEW_ROWS = 30_000
_MOST_HEAPS = -8  # M_ARENA_MAX of glibc


def free_bytes() -> int:
    """What this process may still take: the least that machine, container and ulimit allow."""
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available + psutil.swap_memory().free]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            free.append(int(Path(path).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - used.vms)
    return max(min(free), 0)


def require_memory(needed_bytes: int, what: str, remedy: str) -> None:
    if needed_bytes > (free := free_bytes()):
        raise InputError(
            f"{what} need about {needed_bytes / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is "
            f"free. {remedy}"
        )


def release_freed(rows: int) -> None:
    """After work on many `rows`, hand freed memory back to the system, where the C library can.

    Each thread keeps what it has freed for itself, so a later stage would add to it, not reuse it.
    """
    if rows < _FEW_ROWS:
        return
    gc.collect(1)  # Recent cycles only, as a search of all objects is slow.
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def share_one_heap() -> None:
    """For a command's own process: let each new thread reuse what others have freed."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).mallopt(_MOST_HEAPS, 1)
