"""Where tasks run: in this process, or in processes of its own. `cluster` adds Dask."""

import functools
import itertools
import mmap
import os
import pickle
import queue
import shutil
import signal
import tempfile
import threading
import time
import traceback
from collections.abc import Hashable
from concurrent.futures import Future, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import loky

from backtest.engine.product import Product
from backtest.errors import InputError
from backtest.research.sweep import tasks
from backtest.research.sweep.pickling import by_value
from backtest.research.sweep.tasks import Built, Failure, Job, Measured, Outline, Task
from backtest.sources import Source
from backtest.strategies.loading import serve

DIED = "The worker process died on this cell: it crashed, or ran out of memory."
_THREAD_VARIABLES = (
    *("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS"),
)
_ALIGNMENT = 64


class Workers:
    """Runs each task in this process as it is given. Subclasses run them elsewhere.

    `use` chooses the book, `start` hands out a task, and `finished` waits for any one of them.
    """

    def __init__(self, job: Job, progress: bool):
        self.job, self.progress = job, progress
        self.running: dict[Hashable, Any] = {}
        self._done: queue.SimpleQueue[Hashable] = queue.SimpleQueue()
        self._book: Any = None

    def has_room(self, new_book: bool) -> bool:
        return not self.running

    def use(self, product: Product) -> None:
        self._book = None  # Two books are never held at once.
        self._book = tasks.build(self.job, product, self.progress)

    def outline(self) -> Outline | Failure:
        self.progress = False  # From here on, the bar of the cells has the terminal.
        return tasks.outline(self.job, self._book)

    def start(self, key: Hashable, task: Task) -> None:
        future = self._submit(task)
        self.running[key] = task, future
        future.add_done_callback(lambda _: self._done.put(key))

    def finished(self) -> tuple[Hashable, Measured | Failure]:
        while True:
            try:
                key = self._done.get(timeout=1)  # On Windows, Ctrl-C cannot end an endless wait.
            except queue.Empty:
                continue
            return key, self._outcome(*self.running.pop(key))

    def close(self) -> None:
        self._book = None

    def _submit(self, task: Task) -> Any:
        future: Future[Measured | Failure] = Future()
        future.set_result(tasks.measure(self.job, self._book, task))
        return future

    def _outcome(self, task: Task, future: Any) -> Measured | Failure:
        return future.result()


class LocalWorkers(Workers):
    """Fresh processes of one thread each, which map one copy of the book into memory.

    loky starts them without importing the user's script again, so it needs no `__main__` guard.
    Books are built here on every core, while the workers have nothing to do.
    """

    def __init__(self, job: Job, progress: bool, count: int, modules: dict[str, Source]):
        super().__init__(job, progress)
        self._count, self._modules = count, modules
        self._names = (f"book-{number}" for number in itertools.count())
        self._scratch = tempfile.TemporaryDirectory(prefix="backtest-", ignore_cleanup_errors=True)
        self._job_file = self._share(job, "job")
        self._book_file: Path | None = None
        self._pool = self._new_pool()

    def has_room(self, new_book: bool) -> bool:
        return len(self.running) < (1 if new_book else 2 * self._count)

    def use(self, product: Product) -> None:
        super().use(product)
        if self._book_file:
            shutil.rmtree(self._book_file, ignore_errors=True)
        if isinstance(self._book, Built):
            self._book_file = self._share(self._book, next(self._names))
            self._book = _mapped(self._book_file)

    def close(self) -> None:
        super().close()
        self._pool.shutdown(kill_workers=True)
        self._scratch.cleanup()

    def _new_pool(self) -> Any:
        pool = loky.ProcessPoolExecutor(
            self._count,
            initializer=_begin,
            initargs=(os.getpid(), self._scratch.name, self._modules),
            env=dict.fromkeys(_THREAD_VARIABLES, "1"),
        )
        pool.submit(int)  # Starts the processes, so that they import while the book is made.
        return pool

    def _share(self, content: Any, name: str) -> Path:
        folder, buffers = Path(self._scratch.name) / name, []
        main = by_value(content, self._modules, lambda buffer: buffers.append(buffer.raw()))
        try:
            folder.mkdir()
            spans = []
            with open(folder / "arrays", "wb") as file:
                for buffer in buffers:
                    spans.append((file.tell(), buffer.nbytes))
                    file.write(buffer)
                    file.write(bytes(-file.tell() % _ALIGNMENT))
                file.write(b"\0")  # An empty file cannot be mapped.
            (folder / "objects").write_bytes(pickle.dumps((main, spans)))
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder.parent}: {error.strerror}. Point TMPDIR at a folder with "
                "more room, or use one worker."
            ) from error
        return folder

    def _submit(self, task: Task) -> Any:
        if isinstance(self._book, Failure):
            return super()._submit(task)
        call = _measure, self._job_file, self._book_file, by_value(task, self._modules)
        try:
            return self._pool.submit(*call)
        except BrokenProcessPool:
            self._pool.shutdown(kill_workers=True)
            self._pool = self._new_pool()
            return self._pool.submit(*call)

    def _outcome(self, task: Task, future: Any) -> Measured | Failure:
        try:
            return future.result()
        except BrokenProcessPool:
            # A death takes every running task with it. Run alone, only the guilty one dies again.
            wait([other for _, other in self.running.values()])
        try:
            return self._submit(task).result()
        except BrokenProcessPool:
            return Failure(DIED)


def _mapped(folder: Path) -> Any:
    """What `_share` wrote into this sweep's private folder. Writing to an array copies its page."""
    main, spans = pickle.loads((folder / "objects").read_bytes())
    with open(folder / "arrays", "rb") as file:
        memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    return pickle.loads(main, buffers=[memory[start : start + size] for start, size in spans])


_job_at = functools.lru_cache(1)(_mapped)
_book_at = functools.lru_cache(1)(_mapped)


def _begin(parent: int, scratch: str, modules: dict[str, Source]) -> None:
    serve(modules)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    # Windows never changes a process's parent, and may put a launcher in between.
    if os.name == "posix":
        threading.Thread(target=leave_with_parent, daemon=True).start()


def _measure(job: Path, book: Path, task: bytes) -> Measured | Failure:
    try:
        loaded = _job_at(job), _book_at(book), pickle.loads(task)
    except Exception as error:
        message = f"A worker cannot load the strategy ({error}). Use one worker."
        return Failure(message, traceback.format_exc())
    return tasks.measure(*loaded)
