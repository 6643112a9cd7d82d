"""Books and solves kept on disk, so that no risk is computed twice."""

import contextlib
import dataclasses
import datetime
import functools
import glob
import hashlib
import json
import os
import platform
import re
import time
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd
import platformdirs
import pyarrow as pa
import scipy

from backtest.days import Days
from backtest.engine.archive import PARTIAL, DamagedError, read_archive, write_archive
from backtest.engine.book import Book, Field, Life
from backtest.engine.instrument import Instrument, Kind, Shared
from backtest.engine.product import Product
from backtest.engine.solves import Shelf, kept_on
from backtest.errors import InputError
from backtest.market.market import Market
from backtest.notes import Note
from backtest.sources import Source, digest

DEFAULT_MEGABYTES = 4000
_OURS = re.compile(rf"[0-9a-f]{{64}}\.(book|rows)(\.[0-9a-f]{{32}}{re.escape(PARTIAL)})?")
_PARTS = (Book, Days, Field, Instrument, Kind, Life, Note, Shared)
_ABANDONED_SECONDS = 3600


def _hash_source() -> str:
    package = str(Path(__file__).parents[1])
    # In plain strings, since every command waits for this and pathlib would double it.
    files = glob.glob("**/*.py", root_dir=package, recursive=True)
    return digest({file.replace(os.sep, "/"): Source.read(f"{package}/{file}") for file in files})


SOURCE_HASH = _hash_source()
"""Of the package's source, which has its version, as this process found them when it started."""


def cache_folder() -> Path:
    chosen = os.environ.get("BACKTEST_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("hedge-backtest")


def cached_book(market: Market, product: Product, needs: frozenset[str], progress: bool) -> Book:
    """`product.build(...)`, read from the cache if it is there and otherwise left in it.

    A product from outside the package is always built, as the key cannot vouch for its code. A book
    that is built recalls whatever solves of our own models an earlier one has left.
    """
    limit = _limit_bytes()
    if not limit:
        return product.build(market, needs, progress)
    key = _key(market, product, needs)
    # Modules load lazily, so after an edit this process may be running a mix of two sources.
    shelf = Shelf(cache_folder(), _version(), lambda: _hash_source() == SOURCE_HASH)
    path = shelf.folder / f"{key}.book"
    if key and os.path.isfile(path):
        try:
            saved_key, book = read_archive(path, _PARTS)
            if saved_key == key:
                with contextlib.suppress(OSError):
                    os.utime(path)
                return book
        except FileNotFoundError:
            pass  # Another process has just evicted it.
        except DamagedError:
            shelf.damaged = True
    with kept_on(shelf):
        book = product.build(market, needs, progress)
    failure: Exception | None = shelf.failure
    try:
        if key and shelf.unedited():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_archive((key, book), path)
        if key or shelf.written:
            _evict(path, limit)
    except (OSError, TypeError, pa.ArrowException) as error:
        failure = error
    if shelf.damaged:
        message = "The cached risks were damaged, and have been computed again."
        book.notes.append(Note("info", "cache_damaged", message))
    if failure:
        message = (
            f"The risks could not be cached ({getattr(failure, 'strerror', None) or failure}), so "
            "the next run will compute them again. BACKTEST_CACHE_DIR chooses another folder."
        )
        book.notes.append(Note("info", "cache_unwritable", message))
    return book


def _limit_bytes() -> int:
    text = os.environ.get("BACKTEST_CACHE_MB", "").strip() or str(DEFAULT_MEGABYTES)
    if not text.isdecimal():
        raise InputError(
            f"BACKTEST_CACHE_MB is {text!r}. Give a whole number of megabytes, or 0 for no cache."
        )
    return int(text) * 10**6


def _key(market: Market, product: Any, needs: frozenset[str]) -> str | None:
    """None if the product, or a setting of it, is not one that can be told from every other."""
    try:
        settings = json.dumps(product, default=_exactly)
    except TypeError:
        return None
    inputs = [market.fingerprint(), market.name, bool(market.simulated), settings, sorted(needs)]
    return hashlib.sha256(json.dumps([inputs, _version()]).encode()).hexdigest()


def _version() -> str:
    """Of all the code that a figure comes from."""
    return f"{SOURCE_HASH} {library_versions()} {platform.machine()}"


@functools.cache
def library_versions() -> dict[str, str]:
    return {own.__name__: own.__version__ for own in (np, pd, scipy, numba)}


def _exactly(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return value.isoformat()
    kind = type(value)
    if not kind.__module__.startswith("backtest."):
        raise TypeError
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return [kind.__module__, kind.__qualname__, fields]


def _evict(newest: Path, limit: int) -> None:
    """Remove the entries used longest ago until the rest fit, and what killed writers left."""
    too_large = newest.is_file() and newest.stat().st_size > limit
    if too_large:
        newest.unlink(missing_ok=True)
    books = []
    for path in newest.parent.glob("*"):
        if _OURS.fullmatch(path.name):
            with contextlib.suppress(OSError):
                status = path.stat()
                if path.suffix != PARTIAL:
                    books.append((path == newest, status.st_mtime_ns, status.st_size, path))
                elif time.time() - status.st_mtime > _ABANDONED_SECONDS:
                    path.unlink()
    total = 0
    for _, _, size, path in sorted(books, reverse=True):
        total += size
        if total > limit:
            with contextlib.suppress(OSError):
                path.unlink()
    if too_large:
        raise OSError("they are larger than BACKTEST_CACHE_MB")
