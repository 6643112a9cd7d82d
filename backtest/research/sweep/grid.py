"""From what the user wants to vary to the cells of a sweep."""

import dataclasses
import functools
import itertools
import math
import random
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest import settings
from backtest.costs import Costs
from backtest.engine.loop import check_lag
from backtest.engine.product import Product
from backtest.engine.rebalance import Rebalance
from backtest.engine.strategy import Strategy
from backtest.errors import InputError, unknown_name, user_error
from backtest.funds.mandate import Mandate
from backtest.funds.rules import FundRules
from backtest.funds.selection import Selection

MAX_CELLS = 100_000
_RANGE = re.compile(r"([-+.\de]+?)\.\.([-+.\de]+)(:log)?", re.IGNORECASE)


@dataclass(frozen=True)
class Parameter:
    """A setting that varies: `field` of the `owner` in a `Setup`."""

    owner: str
    field: str

    def __str__(self) -> str:
        return self.field if self.owner == "timing" else f"{self.owner}.{self.field}"


Values = dict[Parameter, Any]


@dataclass(frozen=True)
class Timing:
    lag: int

    def __post_init__(self) -> None:
        check_lag(self.lag)


@dataclass(frozen=True)
class Setup:
    """Everything that a run is given besides its market, from the costliest to change."""

    model: Product
    costs: Costs
    rebalance: Rebalance
    timing: Timing
    strategy: Strategy
    selection: Selection | None = None
    """With it, a cell is a fund."""
    rules: FundRules | None = None
    capital: float = 0.0

    def mandate(self) -> Mandate | None:
        if self.selection is None or self.rules is None:
            return None
        trading = self.costs, self.rebalance, self.timing.lag
        return Mandate(self.selection, self.capital, self.rules, *trading)

    def changed(self, values: Values) -> "Setup":
        parts = {
            owner: replaced(getattr(self, owner), owned(values, owner))
            for owner in {parameter.owner for parameter in values}
        }
        return dataclasses.replace(self, **parts)

    def parameter(self, name: str) -> Parameter:
        """The setting that a bare or dotted name means."""
        known = [
            Parameter(owner, field)
            for owner in OWNERS
            if getattr(self, owner) is not None
            for field in settings.names(getattr(self, owner))
        ]
        wanted = str(name).strip().replace("-", "_")
        found = [p for p in known if wanted in (p.field, str(p))]
        if not found:
            names = map(str, known) if "." in wanted else {p.field for p in known}
            raise unknown_name("parameter", wanted, names)
        if len(found) > 1 and not any(str(p) == wanted for p in found):
            raise InputError(f"{wanted} is ambiguous. Write {' or '.join(map(str, found))}.")
        return found[0]

    def typed(self, parameter: Parameter, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        kind = type(getattr(self, parameter.owner))
        return settings.typed(kind, {parameter.field: value})[parameter.field]

    def describe(self) -> dict[str, Any]:
        """As `Result.about["settings"]` has it."""
        fund = {"selection": self.selection, "rules": self.rules}
        return {
            "product": settings.describe(self.model),
            **{name: settings.describe(own) for name, own in fund.items() if own is not None},
            "strategies": {self.strategy.name: settings.describe(self.strategy)},
            "costs": settings.describe(self.costs),
            "rebalance": settings.describe(self.rebalance),
            "lag": int(self.timing.lag),
        }


OWNERS = tuple(name for name in settings.names(Setup) if name != "capital")


def owned(values: Values, owner: str) -> dict[str, Any]:
    return {p.field: value for p, value in values.items() if p.owner == owner}


def replaced(original: Any, changes: Mapping[str, Any]) -> Any:
    """A copy with `changes`, which keeps any attribute that was set on the original by hand."""
    if not changes:
        return original
    copy = dataclasses.replace(original, **changes)
    if isinstance(original, Strategy | Selection):
        for name, value in vars(original).items():
            if not isinstance(getattr(type(copy), name, None), functools.cached_property):
                vars(copy).setdefault(name, value)
    return copy


def make_cells(
    setup: Setup, grid: Mapping[str, Any], samples: int | None, seed: int
) -> list[Values]:
    """Every combination in `grid`, or `samples` different ones drawn at random."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError('Nothing to sweep. Give a grid, such as {"band": [0, 0.05, 0.1]}.')
    axes: dict[Parameter, list[Any] | _Range] = {}
    for name, given in grid.items():
        parameter = setup.parameter(name)
        if parameter in axes:
            raise InputError(f"{parameter} is in the grid twice. List all its values once.")
        axes[parameter] = _axis(setup, parameter, given)
    lists = {p: axis for p, axis in axes.items() if isinstance(axis, list)}
    size = math.prod(map(len, lists.values())) if len(lists) == len(axes) else math.inf
    if samples is None and size == math.inf:
        raise InputError("A range needs a random sample. Give samples (--samples N), or a list.")
    if samples is not None and not (isinstance(samples, int | np.integer) and samples > 0):
        raise InputError(f"samples is {samples!r}. Give a whole number above 0.")
    if not isinstance(seed, int | np.integer):
        raise InputError(f"seed is {seed!r}. Give a whole number.")
    count = min(size, samples or size)
    if count > MAX_CELLS:
        raise InputError(
            f"The sweep has {count:,} cells, and the limit is {MAX_CELLS:,}. Give fewer values, or "
            "draw a random sample (--samples N)."
        )
    if count == size:
        cells = [dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values())]
    else:
        cells = _draw(axes, int(count), int(seed))
    _refuse_hopeless(setup, lists, cells)
    return cells


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    log: bool
    whole: bool

    def at(self, quantile: float) -> float:
        low, high = self.low, self.high + self.whole
        value = low * (high / low) ** quantile if self.log else low + (high - low) * quantile
        if self.whole:
            return min(math.floor(value), int(self.high))
        # Six digits, so that a value read off a report can be typed into a run.
        return min(max(float(f"{value:.6g}"), low), high)


def _axis(setup: Setup, parameter: Parameter, given: Any) -> list[Any] | _Range:
    if isinstance(given, str):
        if match := _RANGE.fullmatch(given.replace(" ", "")):
            return _range(setup, parameter, given, *match.groups())
        given = [part.strip().replace(";", ",") for part in given.split(",") if part.strip()]
    elif isinstance(given, set | frozenset):
        given = sorted(given, key=str)
    elif not isinstance(given, Iterable):
        given = [given]
    values = [setup.typed(parameter, value) for value in itertools.islice(given, MAX_CELLS + 1)]
    if not values:
        raise InputError(f"{parameter} has no values. List them, as in {parameter.field}=1,2,3.")
    seen = set()
    for text in map(repr, values):
        if text in seen:
            raise InputError(f"{parameter} lists {text} twice. Give each value once.")
        seen.add(text)
    return values


def _range(
    setup: Setup, parameter: Parameter, text: str, first: str, last: str, log: str | None
) -> _Range:
    low, high = setup.typed(parameter, first), setup.typed(parameter, last)
    if not all(type(end) in (int, float) for end in (low, high)):
        raise InputError(f"{parameter} is not a number, so it has no range. List its values.")
    if low >= high or (log and low <= 0):
        raise InputError(
            f"{parameter} has the range {text}. Write LOW..HIGH, with LOW above 0 for :log."
        )
    return _Range(low, high, bool(log), isinstance(low, int) and isinstance(high, int))


def _draw(axes: Mapping[Parameter, list[Any] | _Range], count: int, seed: int) -> list[Values]:
    # Of all generators and methods, only this one is promised to be the same in every release.
    uniform = random.Random(seed).random
    cells: dict[str, Values] = {}
    for _ in range(100 * count):
        cell = {
            p: axis[int(uniform() * len(axis))] if isinstance(axis, list) else axis.at(uniform())
            for p, axis in axes.items()
        }
        cells[repr(list(cell.values()))] = cell
        if len(cells) == count:
            return list(cells.values())
    raise InputError(
        f"The ranges gave only {len(cells):,} different cells, not {count:,}. Draw fewer samples."
    )


def _refuse_hopeless(
    setup: Setup, lists: Mapping[Parameter, list[Any]], cells: list[Values]
) -> None:
    """Refuse a listed value that no cell could take. A bad combination only fails its own cell."""

    def fault(values: Values) -> Exception | None:
        try:
            setup.changed(values)
        except Exception as error:
            return error
        return None

    for parameter, values in lists.items():
        for value in values:
            error = fault({parameter: value})
            if error and all(fault(cell) for cell in cells if cell[parameter] is value):
                what = f"Cannot sweep {parameter}={value}"
                if isinstance(error, InputError):
                    raise InputError(f"{what}: {error}") from error
                raise user_error(what, error) from error
