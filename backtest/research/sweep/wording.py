"""A sweep in words and tables, for its tearsheet and for the terminal."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from backtest.research.sweep.overfitting import HEADLINE, TIE, tied
from backtest.research.sweep.saved import SavedSweep
from backtest.tearsheet import formats

OBJECTIVES = {
    "variance": "lowest variance",
    "sharpe": "highest Sharpe ratio of the positions together",
}
STATISTICS: dict[str, tuple[str, Any]] = {
    "variance_vs_unhedged": ("Variance vs unhedged", formats.ratio),
    "variance_ratio": ("Variance vs {baseline}", formats.ratio),
    "annual_return": ("Return", formats.percent),
    "sharpe": ("Sharpe, median", formats.number),
    "portfolio_sharpe": ("Sharpe, together", formats.number),
    "max_drawdown": ("Drawdown", formats.percent),
    "annual_cost": ("Cost", lambda value: formats.percent(value, 2)),
}
"""The heading and format of each figure that can be shown."""


def value(setting: Any) -> str:
    """A parameter's value as it would be typed."""
    if pd.isna(setting):
        return "none"
    if pd.api.types.is_bool(setting):
        return str(setting).lower()
    return f"{setting:.10g}" if isinstance(setting, float) else str(setting)


def choice(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value(setting)}" for name, setting in parameters.items())


def figures(rows: pd.DataFrame, baseline: str) -> tuple[list[str], list[list[str]]]:
    """The headings and cells of the `STATISTICS` that `rows` has, if they add anything."""
    names = [name for name in STATISTICS if name in rows]
    # A baseline that is itself swept, or is no hedge, gives a column of ones or a repeat.
    ratios = rows["variance_ratio"]
    if any(np.allclose(ratios, dull, 0, 1e-9, True) for dull in (1, rows["variance_vs_unhedged"])):
        names.remove("variance_ratio")
    heads = [STATISTICS[name][0].format(baseline=baseline) for name in names]
    if not {"sharpe", "portfolio_sharpe"} <= set(names):
        heads = ["Sharpe" if head.startswith("Sharpe") else head for head in heads]
    return heads, [[STATISTICS[n][1](row[n]) for n in names] for row in rows.to_dict("records")]


def leaders(sweep: SavedSweep, most: int) -> tuple[list[str], list[list[str]]]:
    """The header and rows of the cells that did best, and of each that a `verdict` names."""
    cells = sweep.ranked()
    cells = cells[cells["error"].isna()]
    named = [found["best_cell"] for found in sweep.about["overfitting"].values()]
    cells = cells[(np.arange(len(cells)) < most) | cells.index.isin(named)]
    # With one position or one fund, the Sharpe ratio that cells are chosen by is the only one.
    shown = cells.drop(columns="sharpe") if _alone(sweep) else cells
    heads, numbers = figures(shown, sweep.about["baseline"])
    settings = cells[sweep.parameters].to_dict("index").items()
    return ["Cell", "Settings", *heads], [
        [str(cell), choice(own), *row] for (cell, own), row in zip(settings, numbers, strict=True)
    ]


def aim_of(sweep: SavedSweep, objective: str) -> str:
    aim = OBJECTIVES[objective]
    if "fund" in sweep.about:
        return aim.replace("the positions together", "the fund")
    return aim.removesuffix(" of the positions together") if _alone(sweep) else aim


def _alone(sweep: SavedSweep) -> bool:
    return bool(sweep.cells["positions"].max() == 1)


def verdict(sweep: SavedSweep, objective: str) -> str:
    """Whether the cell that an objective picks is to be believed, and why."""
    found, aim = sweep.about["overfitting"][objective], aim_of(sweep, objective)
    if found["best_cell"] is None:
        return f"No cell has the {aim}: there are too few quotes."
    best = sweep.cells.loc[found["best_cell"]]
    figure = formats.number(best["portfolio_sharpe"])
    if objective == "variance":
        left = formats.percent(best["variance_vs_unhedged"])
        cost = formats.percent(best["annual_cost"], 2)
        figure = f"{left} of the unhedged, for {cost} of capital a year"
    elif not _alone(sweep):
        figure += f", where the median position has {formats.number(best['sharpe'])}"
    opening = f"The {aim} is at {choice(sweep.best(objective))}: {figure}."
    if found["verdict"] == "unknown":
        return f"{opening} To test that takes four months of quotes and two cells that differ."
    if found["verdict"] == "tied":
        scores = sweep.cells[HEADLINE[objective]].dropna().to_numpy(float)
        ties, near = tied(objective, scores).sum(), TIE[objective]
        which = f"all {ties:,}" if ties == len(scores) else f"{ties:,} of the {len(scores):,}"
        return (
            f"{opening} But {which} cells tie, within "
            f"{f'{near:.0%}' if objective == 'variance' else near} of that: the choice among them "
            "hardly matters."
        )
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
