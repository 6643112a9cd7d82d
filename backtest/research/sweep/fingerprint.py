"""A hash of the user's code and values, so that an edited strategy is a different sweep.

Two things count: the source of every file of the user's that the objects come from or that those
import, and what the objects hold in memory. The second is all there is of a notebook or a script.
"""

import ast
import functools
import hashlib
import itertools
import re
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest import sources
from backtest.errors import is_installed
from backtest.strategies import loading

_PLAIN = (type(None), bool, int, float, complex, str, bytes)


class Fingerprint:
    """The `digest` of some objects, and the `sources` of the user's modules behind them."""

    def __init__(self, *objects: Any):
        # A strategy's own package counts as the user's even where it is installed.
        self._packages = {_top(kind.__module__) for one in objects for kind in type(one).__mro__}
        self._homes = functools.cache(loading.homes)
        self._modules: set[str] = set()
        held = self._walk(objects)
        tops = set(map(_top, self._modules))
        private = [n for n in loading.SERVED if n.startswith(loading.PREFIX) and _top(n) in tops]
        self.sources = sources.reached([*self._modules, *private], self._source)
        texts = sorted(map(_without_comments, self.sources.values()))
        self.digest = self._walk((held, *texts))

    def _source(self, name: str) -> sources.Source | None:
        if name.startswith(loading.PREFIX):
            return loading.SERVED.get(name)
        if name == "__main__" or not self._is_users(name):
            return None
        if (file := getattr(sys.modules.get(name), "__file__", None)) and file.endswith(".py"):
            return sources.Source.read(Path(file))
        found = (sources.find(home, name) for home in self._homes(_top(name)))
        return next(filter(None, found), None)

    def _is_users(self, module: str | None) -> bool:
        top = _top(module or "builtins")
        if top == "backtest" or top in sys.stdlib_module_names:
            return False
        installed = any(is_installed(str(home)) for home in self._homes(top))
        return top == "__main__" or top in self._packages or not installed

    def _walk(self, root: Any) -> str:
        digest, stack = hashlib.sha256(), [root]
        # Each object is held, so that its id cannot pass to another.
        seen: dict[int, tuple[int, Any]] = {}
        while stack:
            value = stack.pop()
            if isinstance(value, np.number | np.bool_ | np.str_):
                value = value.item()
            if type(value) in _PLAIN:
                digest.update(ascii(value).encode() + b"\0")
            elif type(value) is tuple:
                digest.update(b"(%d" % len(value))
                stack += value
            elif id(value) in seen:
                digest.update(b"@%d" % seen[id(value)][0])
            else:
                seen[id(value)] = len(seen), value
                stack.append(self._code(value) or _data(value))
        return digest.hexdigest()

    def _code(self, value: Any) -> tuple[Any, ...] | None:
        """What a module, class or function holds. A library's is known by its name."""
        if isinstance(value, types.ModuleType):
            if not self._meets(value.__name__):
                return value.__name__, str(vars(value).get("__version__"))
            return "module", *_attributes(vars(value))
        if isinstance(value, type):
            if not self._meets(value.__module__):
                return value.__module__, value.__qualname__
            return value.__name__, value.__bases__, *_attributes(vars(value))
        if isinstance(value, types.FunctionType):
            space, names = value.__globals__, _names(value.__code__)
            closure = [_contents(cell) for cell in value.__closure__ or ()]
            if not self._meets(space.get("__name__", "__main__")):
                wrapped = [one for one in closure if type(one) in (types.FunctionType, *_PLAIN)]
                return value.__module__, value.__qualname__, wrapped, *_attributes(vars(value))
            if space.get("__name__", "__main__") == "__main__":
                # With no file to read, any name in it may be one that it imports when called.
                tops = [name for name in names if name and self._source(name)]
                self._modules.update(tops, map(".".join, itertools.product(tops, names)))
            used = [space[name] for name in names if name in space and not name.endswith("__")]
            defaults = value.__defaults__, value.__kwdefaults__
            return value.__code__, defaults, closure, used, *_attributes(vars(value))
        if "__wrapped__" in getattr(value, "__dict__", ()) and type(value) is not types.MethodType:
            compiled = _top(type(value).__module__) == "numba"
            return type(value), value.__wrapped__, *_attributes({} if compiled else vars(value))
        return None

    def _meets(self, module: str | None) -> bool:
        if own := self._is_users(module):
            self._modules.add(str(module))
        return own


def _data(value: Any) -> tuple[Any, ...]:
    """Much as pickle would take it apart, but the same in every process."""
    if type(value) is list:
        return "list", *value
    if type(value) in (dict, types.MappingProxyType):
        return "dict", *value.items()
    if isinstance(value, set | frozenset):
        return "set", *sorted(value, key=repr)
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return value.shape, value.tolist()
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(value)
        return list(frame), frame.index.to_numpy(), [one.to_numpy() for _, one in frame.items()]
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_exceptiontable, value.co_consts, value.co_names
    if isinstance(value, property | functools.cached_property | staticmethod | classmethod):
        return tuple(getattr(value, part, None) for part in ("fget", "fset", "func", "__func__"))
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # A lock, a file or a connection: it has no content to compare.
        return (type(value),)
    return tuple(list(part) if isinstance(part, Iterator) else part for part in reduced)


def _attributes(space: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """All but Python's own records, such as `__file__` and the methods that `dataclass` writes."""
    return [
        (name, value)
        for name, value in sorted(space.items())
        if not name.endswith("__") or _is_handwritten(value)
    ]


def _is_handwritten(method: Any) -> bool:
    code = getattr(getattr(method, "__wrapped__", method), "__code__", None)
    return code is not None and "__create_fn__" not in code.co_qualname


def _names(code: types.CodeType) -> list[str]:
    inner = [_names(one) for one in code.co_consts if isinstance(one, types.CodeType)]
    if not {"import_module", "__import__", "globals"}.isdisjoint(code.co_names):
        inner.append(
            re.findall(r"\w+(?:\.\w+)*", repr([c for c in code.co_consts if type(c) is str]))
        )
    return [*code.co_names, *itertools.chain(*inner)]


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _without_comments(source: sources.Source) -> str:
    try:
        return ast.dump(ast.parse(source.text))
    except (SyntaxError, ValueError):
        return ascii(source.text)


def _top(module: str) -> str:
    return module.partition(".")[0]
