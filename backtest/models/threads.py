"""Spreading kernels over cores.

Kernels release the GIL and run on plain threads. Numba's own thread pool is not used: it is unsafe
after a fork and when two threads enter it at once, as they do in a Dask worker.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

import numba

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Use at most `count` threads inside the block. The default is `NUMBA_NUM_THREADS`."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def spare_threads() -> int:
    return (_limit.get() or numba.config.NUMBA_NUM_THREADS) - 1


@contextmanager
def alongside(
    function: Callable[[], Outcome], wanted: bool = True
) -> Iterator[Callable[[], Outcome]]:
    """Work on `function` during the block, which is given the call that waits for its outcome.

    With no thread to spare, or if that is not `wanted`, the call is `function` itself.
    """
    if not (wanted and spare_threads()):
        yield function
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(copy_context().run, function).result


def thread_map(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None = None
) -> Iterator[Outcome]:
    """`map` over threads, in order. A nested call stays on its own thread."""
    items = list(items)
    count = min(threads or spare_threads() + 1, len(items))
    if count <= 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(count, initializer=_limit.set, initargs=(1,))
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)
