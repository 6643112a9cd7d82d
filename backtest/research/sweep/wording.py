"""A sweep in words and tables, for its tearsheet and for the terminal."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from backtest.research.sweep.saved import SavedSweep
from backtest.tearsheet import formats

OBJECTIVES = {
    "variance": "lowest variance",
    "sharpe": "highest Sharpe ratio of the positions together",
}
STATISTICS: dict[str, tuple[str, Any]] = {
    "variance_vs_unhedged": ("vs unhedged", formats.ratio),
    "variance_ratio": ("F", formats.ratio),
    "annual_return": ("Return", formats.percent),
    "sharpe": ("Sharpe", formats.number),
    "max_drawdown": ("Drawdown", formats.percent),
    "annual_cost": ("Cost", lambda value: formats.percent(value, 2)),
}
"""The heading and format of each median that is shown."""


def value(setting: Any) -> str:
    """A parameter's value as it would be typed."""
    if pd.isna(setting):
        return "none"
    if pd.api.types.is_bool(setting):
        return str(setting).lower()
    return f"{setting:.10g}" if isinstance(setting, float) else str(setting)


def choice(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value(setting)}" for name, setting in parameters.items())


def figures(row: Mapping[str, Any]) -> list[str]:
    return [form(row[name]) for name, (_, form) in STATISTICS.items()]


def leaders(sweep: SavedSweep, most: int) -> tuple[list[str], list[list[str]]]:
    """The header and rows of the cells that did best."""
    cells = sweep.ranked()
    rows = cells[cells["error"].isna()].head(most).to_dict("index")
    return ["Cell", "Settings", *(title for title, _ in STATISTICS.values())], [
        [str(cell), choice({name: row[name] for name in sweep.parameters}), *figures(row)]
        for cell, row in rows.items()
    ]


def aim_of(sweep: SavedSweep, objective: str) -> str:
    aim = OBJECTIVES[objective]
    return aim.replace("the positions together", "the fund") if "fund" in sweep.about else aim


def verdict(sweep: SavedSweep, objective: str) -> str:
    """Whether the cell that an objective picks is to be believed, and why."""
    found, aim = sweep.about["overfitting"][objective], aim_of(sweep, objective)
    if found["best_cell"] is None:
        return f"No cell has the {aim}: there are too few quotes."
    opening = f"The {aim} is at {choice(sweep.best(objective))}."
    if objective == "variance":
        best = sweep.cells.loc[found["best_cell"]]
        left = formats.percent(best["variance_vs_unhedged"])
        cost = formats.percent(best["annual_cost"], 2)
        opening = f"{opening[:-1]}: {left} of the unhedged, for {cost} of capital a year."
    if found["verdict"] == "unknown":
        return f"{opening} To test that takes four months of quotes and two cells that differ."
    evidence = (
        f"probability of overfitting {formats.percent(found['probability_of_overfitting'], 0)}"
    )
    if found["deflated_sharpe"] is not None:
        evidence += f", deflated Sharpe ratio {formats.number(found['deflated_sharpe'])}"
    judgement = {
        "overfit": "That choice is overfit: a winner does not reliably stay ahead on other dates",
        "not significant": "The ranking holds on other dates, but that ratio could be luck",
        "holds": "That choice holds up on other dates",
    }
    return f"{opening} {judgement[found['verdict']]} ({evidence})."
