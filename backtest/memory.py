"""Keeping a large job small, and refusing early one that the machine cannot hold.

Every command imports this, so the libraries are imported where they are used.
"""

import contextlib
import ctypes
import gc
import os
from pathlib import Path

from backtest.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_FEW_ROWS = 30_000
_HEAP = {-8: 1, -1: 2**30, -3: 2**25}
"""glibc's M_ARENA_MAX, M_TRIM_THRESHOLD and M_MMAP_THRESHOLD."""


def free_bytes() -> int:
    """What this process may still take: the least that machine, container and ulimit allow."""
    import psutil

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
    import pyarrow as pa

    gc.collect(1)  # Recent cycles only, as a search of all objects is slow.
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def reuse_freed() -> None:
    """For a command's own process: all threads reuse what any has freed, until `release_freed`.

    The C library otherwise hands back each large array, and the next must be paged in afresh.
    Arrow's own allocator would keep a store for each thread.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    with contextlib.suppress(OSError, AttributeError, TypeError):
        for option, value in _HEAP.items():
            ctypes.CDLL(None).mallopt(option, value)
