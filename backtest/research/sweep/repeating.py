"""The run file that repeats a sweep or a walk-forward test."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from backtest.engine.store import write_files
from backtest.market.market import Market
from backtest.output import staged_folder
from backtest.repeat import Repeat
from backtest.research.sweep.folder import KIND, Folder
from backtest.research.sweep.plan import Plan


def repeat_of(
    plan: Plan, market: Market | str | Path, grid: Mapping[str, Any], select: Any, **flags: Any
) -> Repeat:
    """`market`, `grid` and `select` are as the user gave them."""
    setup, axes = plan.setup, {}
    repeat = Repeat("sweep", market, product=setup.model.name, lag=setup.timing.lag, **flags)
    repeat.add(capital=setup.capital or None, **(plan.sample or {}))
    repeat.selection(select, setup.selection)
    repeat.strategies([setup.strategy])
    repeat.settings(setup.model, setup.costs, setup.rebalance, setup.rules)
    for (parameter, name), given in zip(plan.names.items(), grid.values(), strict=True):
        values: Any = list({repr(cell[parameter]): cell[parameter] for cell in plan.cells}.values())
        # A sample repeats only if it is drawn from all the same values, in the same order.
        if plan.sample and isinstance(given, str):
            values = given
        elif plan.sample and isinstance(given, Iterable):
            listed = sorted(given, key=str) if isinstance(given, set | frozenset) else given
            values = [setup.typed(parameter, value) for value in listed]
        axes[name] = type(getattr(setup, parameter.owner)), parameter.field, values
    repeat.grid(axes)
    return repeat


def write_repeat(repeat: Repeat, folder: Folder) -> None:
    with staged_folder(folder.file("."), KIND, keep=True) as stage:
        write_files(repeat.files(), stage)
