"""Settings are dataclass fields. This reads them from text, checks them and writes them as JSON."""

import dataclasses
import datetime
import inspect
import math
import numbers
import types
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from backtest.errors import InputError, unknown_name

Settings = TypeVar("Settings")

_MOST_COUNTED = 10**15
"""Whole numbers count things, and sums of them must fit in NumPy's integers."""
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def names(settings: Any) -> list[str]:
    """The settings that a dataclass, or an instance of one, accepts."""
    return [field.name for field in dataclasses.fields(settings) if field.init]


def required(kind: type) -> list[str]:
    """The settings of a dataclass that have no default."""
    parameters = inspect.signature(kind).parameters.values()
    return [p.name for p in parameters if p.default is p.empty and p.name in names(kind)]


def override(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A copy with `changes` applied. Text is read as the field's type."""
    return dataclasses.replace(settings, **typed(type(settings), changes))  # type: ignore[type-var]


def typed(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` as the types of the fields of `kind`. A name it lacks is refused."""
    hints = get_type_hints(kind)
    result = {}
    for name, value in values.items():
        if name not in names(kind):
            raise unknown_name(f"setting of {kind.__name__}", name, names(kind))
        try:
            result[name] = _convert(value, hints[name])
        except (TypeError, ValueError):
            raise InputError(f"{name} is {value!r}. Give {_wanted(hints[name])}.") from None
    return result


def normalise(settings: Any) -> None:
    """Check and convert a frozen dataclass's fields in place. For use in `__post_init__`.

    Each value becomes its field's annotated type, or raises `InputError`. `require` has an example.
    """
    given = {name: getattr(settings, name) for name in names(settings)}
    for name, value in typed(type(settings), given).items():
        object.__setattr__(settings, name, value)


def require(settings: Any, name: str, low: float, high: float = math.inf) -> None:
    """Refuse a numeric setting outside `low` to `high`, ends included.

    `name` is an attribute of `settings`. It raises `InputError`, and lets None pass.

    >>> @dataclasses.dataclass(frozen=True)
    ... class Window:
    ...     days: int = 20
    ...     def __post_init__(self):
    ...         normalise(self)
    ...         require(self, "days", 2, 250)
    >>> Window(days="1")
    Traceback (most recent call last):
    backtest.errors.InputError: days is 1. Give a value from 2 to 250.
    """
    value = getattr(settings, name)
    if isinstance(value, int) and value > _MOST_COUNTED:
        high = min(high, _MOST_COUNTED)
    if isinstance(value, numbers.Real) and not low <= float(value) <= high:
        span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {value:g}. Give a value {span}.")


def parse_pairs(pairs: Sequence[str]) -> dict[str, str]:
    """Read `NAME=VALUE` texts."""
    result = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"Cannot read {pair!r}. Write it as NAME=VALUE.")
        result[name.strip().replace("-", "_")] = value.strip()
    return result


def describe(settings: Any) -> dict[str, Any]:
    """Every field as a JSON value."""
    return {name: _plain(getattr(settings, name)) for name in names(settings)}


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return describe(value)
    # The default text of an object holds its address, which would differ from run to run.
    return type(value).__name__ if " object at 0x" in str(value) else str(value)


def _convert(value: Any, hint: Any) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        if type(None) in arguments and (value is None or str(value).lower() == "none"):
            return None
        for option in arguments:
            try:
                return _convert(value, option)
            except (TypeError, ValueError):
                continue
        raise ValueError
    if hint is type(None) or (origin is Literal and value not in arguments):
        raise ValueError
    if origin is tuple and arguments[-1] is ...:
        items = [part.strip() for part in value.split(",")] if isinstance(value, str) else value
        return tuple(_convert(item, arguments[0]) for item in items)
    if origin is Mapping:
        if isinstance(value, str) or not hasattr(value, "items"):
            raise TypeError
        return {_convert(k, arguments[0]): _convert(v, arguments[1]) for k, v in value.items()}
    if getattr(hint, "_is_runtime_protocol", False) and not isinstance(value, hint):
        raise TypeError
    if hint is bool:
        if str(value).lower() not in _TRUTH:
            raise ValueError
        return _TRUTH[str(value).lower()]
    if hint in (int, float):
        # As text, a whole number beyond the range of floats reads as infinite.
        number = float(str(value) if type(value) is int else value)
        if not math.isfinite(number) or (hint is int and not number.is_integer()):
            raise ValueError
        return hint(value if isinstance(value, int) else number)
    if hint is datetime.date:
        return datetime.datetime.fromisoformat(str(value)).date()
    if hint is str and not isinstance(value, str):
        raise TypeError
    return value


def _wanted(hint: Any) -> str:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        return " or ".join(dict.fromkeys(_wanted(option) for option in arguments))
    if origin is Literal:
        return "one of " + ", ".join(map(str, arguments))
    if origin is tuple:
        return f"a list, each {_wanted(arguments[0])}"
    if origin is Mapping:
        return f"a mapping to {_wanted(arguments[1])}"
    if getattr(hint, "_is_runtime_protocol", False):
        methods = [name for name in vars(hint) if not name.startswith("_")]
        return f"an object with a method {methods[0]}"
    words = {
        bool: "true or false",
        int: "a whole number",
        float: "a number",
        str: "text",
        datetime.date: "a date as YYYY-MM-DD",
        type(None): "none",
    }
    return words.get(hint, str(hint))
