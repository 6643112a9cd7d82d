"""Sending the user's own code to workers, which may have no file to import it from."""

import functools
import io
import marshal
import sys
import types
from collections.abc import Callable, Iterable
from typing import Any

import cloudpickle

from backtest.errors import InputError


def by_value(
    content: Any, modules: Iterable[str], buffers: Callable[[Any], None] | None = None
) -> bytes:
    """Pickled for a worker, with the code of the user's `modules` inside."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [
        sys.modules[name] for name in modules if name in sys.modules and name not in registered
    ]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        file = io.BytesIO()
        _Pickler(file, buffer_callback=buffers).dump(content)
        return file.getvalue()
    except Exception as error:
        raise InputError(
            f"The strategy cannot be sent to a worker ({error}). Open files and connections in its "
            "start method, or use one worker."
        ) from error
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    """cloudpickle alone sends a function under `functools.cache` by its name.

    It also drops the file names of code, which an error needs to show the user's line.
    """

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, functools._lru_cache_wrapper):
            ours = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
            if value.__module__ in ours:
                return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)
