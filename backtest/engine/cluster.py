"""Calls that run on a Dask cluster while a book is built. Dask is imported only if one is given."""

import contextlib
import pickle
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import Any

from backtest.engine.cache import SOURCE_HASH
from backtest.errors import InputError
from backtest.models.threads import thread_limit

_client: ContextVar[Any] = ContextVar("client", default=None)
_MOST_CALLS = 256


@contextlib.contextmanager
def connected(scheduler: Any, progress: bool) -> Iterator[Any]:
    """The Dask client for an address, which is closed afterwards, or the user's own."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A scheduler needs Dask. Install it with: pip install 'hedge-backtest[dask]'"
        ) from error
    if not isinstance(scheduler, Client | str):
        raise InputError(f"scheduler is {scheduler!r}. Give its address, or a Dask Client.")
    with contextlib.ExitStack() as stack:
        client: Any = scheduler
        try:
            if isinstance(scheduler, str):
                client = Client(scheduler, set_as_default=False)
                stack.callback(client.close)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). Check the address, which "
                "looks like tcp://HOST:8786."
            ) from error
        with failures("Check that it is up."):
            if progress and not client.nthreads():
                print("The Dask scheduler has no workers yet. Waiting for one.", file=sys.stderr)
        yield client


@contextlib.contextmanager
def failures(remedy: str, *passed: type[Exception]) -> Iterator[None]:
    """Turn a failure of the cluster into one clear error, unless it is of a kind to be `passed`."""
    try:
        yield
    except (Exception, CancelledError) as error:
        if isinstance(error, (InputError, *passed)):
            raise
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"The Dask cluster failed ({cause}). {remedy}") from error


@contextlib.contextmanager
def pricing_on(scheduler: Any, progress: bool = False) -> Iterator[None]:
    """Inside the block, a `Cluster` sends its calls to this one. None leaves them here."""
    local = scheduler is None
    with contextlib.nullcontext() if local else connected(scheduler, progress) as client:
        token = _client.set(client)
        try:
            yield
        finally:
            _client.reset(token)


class Cluster:
    """The one of `pricing_on` when this was made, or else this process."""

    _REMEDY = "Check that each worker is up and has this version of hedge-backtest, and run again."

    def __init__(self) -> None:
        self._client = _client.get()

    @property
    def is_local(self) -> bool:
        return self._client is None

    def calls_at_once(self) -> int | None:
        """Enough that no worker waits for its next. None leaves it to this machine's cores."""
        if self.is_local:
            return None
        with failures(self._REMEDY):
            return min(2 * sum(self._client.nthreads().values()) + 2, _MOST_CALLS)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self.is_local:
            return function(*arguments)
        # Dask would look for futures through every list and dictionary that it is handed.
        call = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        with failures(self._REMEDY):
            return self._client.submit(_on_worker, SOURCE_HASH, call, pure=False).result()


def _on_worker(source: str, call: bytes) -> Any:
    if source != SOURCE_HASH:
        raise InputError("A Dask worker has another version of hedge-backtest. Install this one.")
    function, arguments = pickle.loads(call)
    with thread_limit(1):
        return function(*arguments)
