"""Tasks on a Dask cluster, which shares no disk with this machine."""

import contextlib
import functools
import os
import pickle
import platform
from typing import Any

from distributed import KilledWorker, WorkerPlugin, get_worker, worker_client
from threadpoolctl import threadpool_limits

from backtest.engine.cache import SOURCE_HASH
from backtest.engine.cluster import failures, pricing_on
from backtest.engine.product import Product
from backtest.errors import InputError
from backtest.models.threads import thread_limit
from backtest.research.sweep import tasks
from backtest.research.sweep.pickling import by_value
from backtest.research.sweep.tasks import Built, Failure, Job, Measured, Outline, Task
from backtest.research.sweep.workers import DIED, Workers
from backtest.sources import Source
from backtest.strategies.loading import serve


class _Delivery(WorkerPlugin):
    """The job. As a plugin it goes once to each worker, a late or restarted one too.

    Scattered data would be lost with its last holder, and sent again whenever Dask trims copies.
    """

    def __init__(self, payload: bytes, modules: dict[str, Source]):
        self.payload, self.modules, self.source = payload, modules, SOURCE_HASH
        self.client = platform.node(), os.getpid()

    def setup(self, worker: Any) -> None:
        self.limits = threadpool_limits(1)

    def teardown(self, worker: Any) -> None:
        self.limits.restore_original_limits()

    @functools.cached_property
    def job(self) -> Job:
        if self.source != SOURCE_HASH:
            raise InputError("it has another version of hedge-backtest")
        return pickle.loads(self.payload)


class DaskWorkers(Workers):
    """One worker builds a book, and hands out its pricing. Each task keeps to one thread."""

    def __init__(
        self,
        job: Job,
        progress: bool,
        client: Any,
        modules: dict[str, Source],
        key: str,
    ):
        super().__init__(job, progress)
        # Named by the sweep, so that resuming replaces what a killed client left on the cluster.
        self._modules, self._name = modules, f"backtest-{key[:16]}"
        self._threads = 0
        delivery = _Delivery(by_value(job, modules), modules)
        self._client = client
        try:
            self._client.register_plugin(delivery, name=self._name)
        except Exception as error:
            self.close()
            raise InputError(
                f"Cannot set up the Dask workers ({type(error).__name__}: {error}). Install this "
                "version of hedge-backtest on the scheduler and on every worker."
            ) from error

    def has_room(self, new_book: bool) -> bool:
        if len(self.running) >= 2 * self._threads:
            with _connected():
                self._threads = max(sum(self._client.nthreads().values()), 1)
        return len(self.running) < 2 * self._threads

    def use(self, product: Product) -> None:
        self._book = self._send(_build, by_value(product, self._modules))

    def outline(self) -> Outline | Failure:
        return self._result(self._send(_outline, self._book))

    def close(self) -> None:
        super().close()
        with contextlib.suppress(Exception):  # The scheduler may be what failed.
            self._client.cancel([future for _, future in self.running.values()])
            self._client.unregister_worker_plugin(self._name)

    def _submit(self, task: Task) -> Any:
        return self._send(_measure, self._book, by_value(task, self._modules))

    def _outcome(self, task: Task, future: Any) -> Measured | Failure:
        return self._result(future)

    def _send(self, function: Any, *arguments: Any) -> Any:
        with _connected():
            return self._client.submit(function, self._name, *arguments, pure=False)

    def _result(self, future: Any) -> Any:
        try:
            with _connected():
                return future.result()
        except KilledWorker:
            return Failure(DIED)
        finally:
            future.release()


def _connected() -> contextlib.AbstractContextManager[None]:
    remedy = "Finished cells are saved: run the same sweep again to complete it."
    return failures(remedy, KilledWorker)


def _job(name: str) -> Job:
    worker = get_worker()
    try:
        delivery = worker.plugins[name]
        if delivery.client != (platform.node(), os.getpid()):
            serve(delivery.modules)
        return delivery.job
    except Exception as error:
        raise InputError(
            f"The Dask worker at {worker.address} cannot load the sweep: {error}. Install this "
            "version there, and whatever the strategy imports."
        ) from None


def _build(name: str, product: bytes) -> Built | Failure:
    job = _job(name)
    with thread_limit(1), worker_client() as client, pricing_on(client):
        return tasks.build(job, pickle.loads(product))


def _outline(name: str, book: Built | Failure) -> Outline | Failure:
    return tasks.outline(_job(name), book)


def _measure(name: str, book: Built | Failure, task: bytes) -> Measured | Failure:
    return tasks.measure(_job(name), book, pickle.loads(task))
