"""The run file that repeats a result, and the copies of the user's files that it names."""

import dataclasses
import datetime
import functools
import inspect
import io
import os
import sys
import weakref
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import tomli_w

from backtest import settings, sources
from backtest.engine.product import Product
from backtest.engine.result import Result
from backtest.engine.store import REPEAT
from backtest.errors import InputError, is_installed
from backtest.funds.dated import Dated
from backtest.market import load
from backtest.market.market import Market
from backtest.sources import Source
from backtest.strategies import loading, lookup
from backtest.version import VERSION

Finished = TypeVar("Finished", bound=Result)
_COPY = "repeat-"
_FOLDERS: weakref.WeakKeyDictionary[Market, Path] = weakref.WeakKeyDictionary()
"""By identity, so that a market which was cut or changed after loading names no folder."""


@functools.wraps(load.load_market, assigned=("__doc__",))
def load_market(folder: str | Path) -> Market:
    market = load.load_market(folder)
    _FOLDERS[market] = Path(folder).resolve()
    return market


class Repeat:
    """Gathers a run file's keys, which are the flags of `command`. Call it before the work."""

    def __init__(self, command: str, market: Market | str | Path, **flags: Any):
        self._keys: dict[str, Any] = {"command": command}
        self._set: dict[str, Any] = {}
        self._missing: dict[str, str] = {}
        self._copies: dict[str, bytes] = {}
        self.code: dict[str, str] = {}
        """The source of each of the user's strategies and selections, by its name."""
        folder = _FOLDERS.get(market) if isinstance(market, Market) else Path(market).resolve()
        if folder is None:
            self.lacks("market", "The market was made in memory. Write it out with market.save().")
        self.add(market=folder and str(folder), out="repeated", **flags)

    def add(self, **flags: Any) -> None:
        self._keys |= {name: _plain(value) for name, value in flags.items() if value is not None}

    def lacks(self, key: str, why: str) -> None:
        self._missing[key] = f"{self._missing.get(key, '')} {why}".strip()

    def settings(self, product: Product, *others: Any) -> None:
        """Those of the product, costs and rules that differ from their defaults."""
        for own in (product, *filter(None, others)):
            kind = type(own)
            if not _is_ours(kind):
                key = "product" if own is product else "set"
                self.lacks(key, f"{kind.__name__} is your own class, which only Python can run.")
                continue
            for field in dataclasses.fields(own):
                value = getattr(own, field.name)
                if not field.init or repr(value) == repr(field.default):
                    continue
                if _reads_back(kind, field.name, _plain(value), value):
                    self._set[field.name] = _plain(value)
                else:
                    self.lacks("set", f"{field.name} is an object, which only Python can give.")

    def strategies(self, chosen: Iterable[Any]) -> None:
        self.add(strategy=[self._named("strategy", own) for own in chosen] or None)

    def selection(self, given: Any, selection: Any) -> None:
        if not isinstance(selection, Dated):
            self.add(select=selection and self._named("select", selection))
        elif isinstance(given, str | Path):
            file = lookup.with_settings(str(given))[0]
            self.table("select", file, self._changes("select", selection))
        else:
            self.table("select", given)

    def table(self, key: str, given: Any, changes: str = "") -> None:
        """A file of weights, holdings or trades."""
        if isinstance(given, str | Path) and os.path.isfile(given):
            self.add(**{key: self._copy(Path(given).name, Path(given).read_bytes()) + changes})
        else:
            self.lacks(key, "The table was made in memory. Write it to a CSV file.")

    def grid(self, axes: Mapping[str, tuple[type, str, Any]]) -> None:
        """For each name of a sweep: the class and field that it sets, and its values or range."""
        for name, (kind, field, values) in axes.items():
            fit = (_reads_back(kind, field, _plain(value), value) for value in values)
            if not isinstance(values, str) and not (values and all(fit)):
                self.lacks("grid", f"The values of {name} are objects that only Python can give.")
        self.add(grid={name: values for name, (_, _, values) in axes.items()})

    def files(self) -> dict[str, bytes]:
        """The run file and the copies, by name."""
        lines = [f"Written by hedge-backtest {VERSION}. Settings at their defaults are left out."]
        if self._missing:
            lines += ["As it stands, this file cannot repeat the result: see [missing] below."]
        else:
            lines += [f"To repeat the result: backtest run {REPEAT}"]
        if self.code:
            lines += ["Your code is copied beside it. Any data file that the code opens is not."]
        tables = {"set": self._set, "missing": self._missing}
        content = self._keys | {name: table for name, table in tables.items() if table}
        text = "".join(f"# {line}\n" for line in lines) + tomli_w.dumps(content)
        return {REPEAT: text.encode(errors="backslashreplace"), **self._copies}

    def attached(self, result: Finished) -> Finished:
        result.repeat.update(self.files())
        result.about["code"] = self.code
        return result

    def _named(self, key: str, own: Any) -> str:
        """A strategy or a selection, as its flag takes it."""
        kind, changes = type(own), self._changes(key, own)
        if _is_ours(kind):
            return kind.name + changes
        files = _files_of(kind)
        self.code[kind.name] = _joined(files) if files else _class_source(kind)
        if not files:
            why = "is defined in a notebook, a script or a function. Move it to a file of its own."
            self.lacks(key, f"The class {kind.__name__} {why}")
            return kind.name + changes
        main = next(iter(files))
        if len(files) == 1:
            return f"{self._copy(main, files[main])}:{kind.__name__}{changes}"
        archive = self._copy(f"{Path(main).stem}.zip", _zipped(files))
        return f"{archive}/{main}:{kind.__name__}{changes}"

    def _changes(self, key: str, own: Any) -> str:
        """`:setting=value,...`, as far as that can say how `own` was set up."""
        kind, pairs = type(own), []
        for field in dataclasses.fields(own):
            value = getattr(own, field.name, None)
            default = field.default_factory() if callable(field.default_factory) else field.default
            if not field.init or repr(value) == repr(default):
                continue
            text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
            if not set(",:") & set(text) and _reads_back(kind, field.name, text.strip(), value):
                pairs.append(f"{field.name}={text}")
            else:
                why = "cannot be written as setting=value. Make it the default in the class."
                self.lacks(key, f"The {field.name} of {kind.name} {why}")
        if not isinstance(own, Dated) and (name := _set_by_hand(own)):
            self.lacks(key, f"The {name} of {kind.name} was set by hand, and is no setting.")
        return f":{','.join(pairs)}" if pairs else ""

    def _copy(self, name: str, content: bytes) -> str:
        name = name.removeprefix(_COPY)
        while self._copies.setdefault(_COPY + name, content) != content:
            name = f"other-{name}"
        return _COPY + name


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("backtest.")


def _plain(value: Any) -> Any:
    """As TOML can hold it. It has no null, so that is the word that `--set` takes."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, bool | int | float | str | datetime.date):
        return value
    return "none" if value is None else f"<{type(value).__name__}>"


def _reads_back(kind: type, name: str, written: Any, value: Any) -> bool:
    try:
        read = settings.typed(kind, {name: written})[name]
        return isinstance(read, type(value) | int | float | dict) and bool(read == value)
    except (InputError, NameError, TypeError, ValueError):  # A user's own type may be anything.
        return False


def _set_by_hand(own: Any) -> str | None:
    """An attribute that another instance with the same settings would not have."""
    extra = sorted(vars(own).keys() - {field.name for field in dataclasses.fields(own)})
    try:
        fresh = vars(dataclasses.replace(own)) if extra else {}
    except Exception:  # Its own __init__ takes other arguments.
        fresh = {}
    for name in extra:
        value = vars(own)[name]
        is_plain = isinstance(value, int | float | str)
        if name not in fresh or (is_plain and repr(value) != repr(fresh[name])):
            return name
    return None


def _files_of(kind: type) -> dict[str, bytes]:
    """The file of a class, and then the user's own files that it imports. None in a notebook."""
    module = sys.modules.get(kind.__module__)
    file = getattr(module, "__file__", None)
    named = getattr(module, kind.__name__, None) is kind
    if kind.__module__ == "__main__" or not named or not file:
        return {}
    path, package = Path(file), kind.__module__.partition(".")[0]
    main = loading.SERVED.get(kind.__module__) or Source.read(path)
    if not main.text:
        return {}
    homes = [path.parent]
    if not is_installed(file) and "." in kind.__module__ and package not in loading.SERVED:
        homes += path.parents[kind.__module__.count(".") :][:1]

    def locate(name: str) -> Source | None:
        if name == path.stem:
            return main
        if name.partition(".")[0] in ("backtest", *sys.stdlib_module_names):
            return None
        # The text that was loaded, whatever is on disk by now.
        places = [loading.SERVED.get(f"{package}.{name}")]
        places += [] if is_installed(str(homes[0])) else [sources.find(h, name) for h in homes]
        return next(filter(None, places), None)

    files, found = {path.name: main.text}, sources.reached([path.stem], locate)
    for name, source in sorted(found.items()):
        # A bare folder is given an __init__.py, lest it give way to another of its name.
        is_used = os.path.isfile(source.path) or any(one.startswith(f"{name}.") for one in found)
        if source is not main and (source.text or is_used):
            ending = "/__init__.py" if source.is_package else ".py"
            files[name.replace(".", "/") + ending] = source.text
    return files


def _class_source(kind: type) -> str:
    try:
        return inspect.getsource(kind)
    except (OSError, TypeError):
        return ""


def _joined(files: Mapping[str, bytes]) -> str:
    main, *helpers = files
    parts = [files[main], *(f"\n# {name}\n".encode() + files[name] for name in helpers)]
    return b"".join(parts).decode(errors="replace")


def _zipped(files: Mapping[str, bytes]) -> bytes:
    """Helpers must keep their names and folders, which could clash in an output folder."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in files.items():
            archive.writestr(zipfile.ZipInfo(name), text)
    return packed.getvalue()
