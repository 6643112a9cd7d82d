"""Running a walk-forward test."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from backtest import api, settings
from backtest.costs import Costs
from backtest.engine import store
from backtest.engine.product import Product
from backtest.engine.rebalance import Rebalance
from backtest.engine.result import Result
from backtest.engine.strategy import descriptions
from backtest.errors import InputError
from backtest.funds.lookup import SelectionLike
from backtest.funds.rules import FundRules
from backtest.market.market import Market
from backtest.output import write_csv
from backtest.research.sweep.folder import Folder
from backtest.research.sweep.plan import Plan, make_plan
from backtest.research.sweep.record import Objective
from backtest.research.sweep.repeating import repeat_of, write_repeat
from backtest.research.sweep.result import Sweep
from backtest.research.sweep.run import complete, write_report
from backtest.research.walk_forward.fund import stitch_fund
from backtest.research.walk_forward.stitch import IN_SAMPLE_BEST, WALK_FORWARD, stitch
from backtest.research.walk_forward.windows import Windows
from backtest.strategies.lookup import StrategyLike

if TYPE_CHECKING:
    from backtest.tearsheet.report import Report

SUBFOLDER = "walk-forward"
_WHAT_IS_HELD = {
    *("bonds", "face_amount", "start", "end", "index"),
    *("names", "hedge_names", "k", "years", "side", "notional"),
}


@dataclass(frozen=True, repr=False, eq=False)
class WalkForward:
    """The result of `walk_forward`.

    `sweep` has every cell over the whole history. `result` is a run over the test windows, of
    `walk-forward`, `in-sample-best` and the baselines.
    """

    sweep: Sweep
    result: Result

    @property
    def windows(self) -> pd.DataFrame:
        """A row for each window: its dates, the cell chosen, its scores and the switch's cost."""
        return self.result.tables["windows"]

    def report(self) -> "Report":
        """The sweep's tearsheet, with the walk-forward test."""
        from backtest.research.sweep.page import sweep_report

        return sweep_report(self.sweep, self.result)

    def __repr__(self) -> str:
        return f"Out of sample: {self.result!r}"

    def _repr_html_(self) -> str:
        return self.result._repr_html_() + self.windows.to_html(index=False)


def walk_forward(
    market: Market | str | Path,
    strategy: StrategyLike,
    grid: Mapping[str, Any],
    *,
    train: int = 12,
    test: int = 3,
    expanding: bool = False,
    objective: Objective = "variance",
    samples: int | None = None,
    seed: int = 0,
    product: Product | None = None,
    costs: Costs | None = None,
    rebalance: Rebalance | None = None,
    lag: int = 0,
    out: str | Path | None = None,
    report: bool = True,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    select: SelectionLike | None = None,
    capital: float | None = None,
    rules: FundRules | None = None,
) -> WalkForward:
    """Choose the best cell on `train` months, hold it for the next `test` months, and move on.

    Months are calendar months, and an `expanding` training window always begins at the start.
    `objective` is "variance" (the lowest against unhedged) or "sharpe" (the highest, which suits a
    fund's selection). The other arguments are `sweep`'s, and the cells that a sweep has saved in
    `out` are used as they are.

    Returns a `WalkForward`, with `windows`, `result` and `sweep`.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=2, years=1)
    >>> walk = bt.walk_forward(market, "bs-delta", {"band": [0, 0.2]}, train=6, test=3, workers=1)
    >>> "walk-forward" in walk.result.strategies
    True
    """
    rule = Windows(train, test, expanding, objective)
    plan = make_plan(
        market,
        strategy,
        grid,
        samples,
        seed,
        product,
        costs,
        rebalance,
        lag,
        select,
        capital,
        rules,
    )
    _require_choices(plan)
    repeat = repeat_of(plan, market, grid, select, walk_forward=True, **settings.describe(rule))
    folder = Folder(out)
    with folder.reserved():
        api.check_run_folder(folder.file(SUBFOLDER), report=False)
        swept = complete(plan, folder, report, workers, scheduler, progress, check=rule.edges)
        write_repeat(repeat, folder)
        walk = WalkForward(swept, repeat.attached(_out_of_sample(plan, folder, swept, rule)))
        if out is not None:
            with api.run_writer(folder.file(SUBFOLDER)) as writer:
                store.write_run(walk.result, writer)
                write_csv(walk.windows, writer.folder / "windows.csv")
            if report:
                write_report(walk.report(), folder)
    return walk


def _out_of_sample(plan: Plan, folder: Folder, swept: Sweep, rule: Windows) -> Result:
    objective = rule.objective
    finished = swept.cells.index[swept.cells["error"].isna()]
    records = ((cell, folder.record(plan.key, cell)) for cell in finished)
    windows, notes = rule.choose(swept.about, records)
    best = swept.best(objective)
    joined = stitch if plan.job.mandate is None else stitch_fund
    result, switch_costs = joined(plan, windows, swept.about["overfitting"][objective]["best_cell"])
    windows["switch_cost"] = switch_costs
    taken = {name: dotted for name, dotted in swept.about["parameters"].items() if name in windows}
    windows = windows.join(swept.cells[swept.parameters].rename(columns=taken), "cell")
    result.tables["windows"] = windows
    result.notes.extend(notes)
    result.about["settings"]["walk_forward"] = settings.describe(rule) | {
        "strategy": plan.setup.strategy.name,
        "strategy_settings": settings.describe(plan.setup.strategy),
        "in_sample_best": best,
    }
    result.about["descriptions"] = descriptions(api.baselines(plan.setup.model)) | {
        WALK_FORWARD: "Trade, in each window, the settings that did best before it.",
        IN_SAMPLE_BEST: "Trade throughout the settings that hindsight picks, which no one could.",
    }
    return result


def _require_choices(plan: Plan) -> None:
    for parameter in plan.names:
        if parameter.owner == "costs" or (
            parameter.owner == "rules" and parameter.field != "leverage"
        ):
            raise InputError(
                f"A walk-forward test cannot choose {parameter}: it would pick the costs that "
                "flatter it. Fix the costs, or use a plain sweep."
            )
        if parameter.owner == "model" and parameter.field in _WHAT_IS_HELD:
            raise InputError(
                f"A walk-forward test cannot switch {parameter}, which changes what is held. Fix "
                "it, or use a plain sweep."
            )
