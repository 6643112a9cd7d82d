"""Whether the best cell would have been the best on other dates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import MONTH, Dates, Flags, Floats
from backtest.models import overfitting
from backtest.research.sweep.record import OBJECTIVES, Objective, Record, merit

BLOCKS = 10
FEWEST_BLOCKS = 4
SIGNIFICANCE = 0.05
HEADLINE = {"variance": "variance_vs_unhedged", "sharpe": "portfolio_sharpe"}
"""The column of a sweep's `cells` that each objective is."""
TIE = {"variance": 0.02, "sharpe": 0.05}
"""Cells this near the best tie with it: as a share of its variance, or in Sharpe ratio."""


def tied(objective: str, scores: Floats) -> Flags:
    """The cells whose `HEADLINE` is too near the best for the difference to matter."""
    if objective == "variance":
        return scores <= np.nanmin(scores) * (1 + TIE[objective])
    return scores >= np.nanmax(scores) - TIE[objective]


def month_starts(about: dict[str, Any]) -> Dates:
    """The first day of each month with a position, and of the month after the last."""
    first, last = (np.datetime64(about[end], "M") for end in ("start", "end"))
    return np.arange(first, last + 2 * MONTH).astype("datetime64[D]")


class Judge:
    """Scores cells, one at a time, on blocks of whole months and on every half of those blocks."""

    def __init__(self, about: dict[str, Any], cells: int):
        starts = month_starts(about)
        months = len(starts) - 1
        blocks = min(BLOCKS, months - months % 2) if months >= FEWEST_BLOCKS else months
        self._edges = starts[np.arange(blocks + 1) * months // blocks]
        enough = blocks >= FEWEST_BLOCKS
        halves = overfitting.halves(blocks) if enough else np.zeros((0, blocks), bool)
        self._windows = np.vstack([np.eye(blocks, dtype=bool), halves])
        self._blocks = blocks
        self._scores = {
            name: np.full((cells, len(self._windows)), np.nan, np.float32) for name in OBJECTIVES
        }
        self._sharpes = np.full(cells, np.nan)

    def add(self, cell: int, record: Record) -> None:
        windows = self._windows @ record.within(self._edges[:-1], self._edges[1:])
        for objective, scores in self._scores.items():
            scores[cell] = record.score(objective, windows)
        if len(record.excess) > 1 and record.excess.std() > 0:
            self._sharpes[cell] = record.excess.mean() / record.excess.std(ddof=1)

    def stability(self) -> pd.DataFrame:
        """A row for each cell and block."""
        count, edges = len(self._sharpes), self._edges.astype("datetime64[us]")
        return pd.DataFrame(
            {
                "cell": np.repeat(np.arange(count), self._blocks),
                "start": np.tile(edges[:-1], count),
                "end": np.tile(edges[1:] - np.timedelta64(1, "D"), count),
                **{
                    HEADLINE[objective]: scores[:, : self._blocks].astype(float).ravel()
                    for objective, scores in self._scores.items()
                },
            }
        )

    def verdicts(self, cells: pd.DataFrame, record: Callable[[int], Record]) -> dict[str, Any]:
        """For each objective: the best cell, the statistics and a verdict, as JSON values."""
        return {name: self._verdict(name, cells, record) for name in OBJECTIVES}

    def _verdict(
        self, objective: Objective, cells: pd.DataFrame, record: Callable[[int], Record]
    ) -> dict[str, Any]:
        scores = cells[HEADLINE[objective]].to_numpy(float)
        merits = merit(objective, scores)
        best = int(np.nanargmax(merits)) if np.isfinite(merits).any() else None
        halves = merit(objective, self._scores[objective][:, self._blocks :].astype(float))
        probability, deflated = overfitting.probability_of_overfitting(halves), math.nan
        if objective == "sharpe" and best is not None:
            tried = self._sharpes[np.isfinite(self._sharpes)]
            deflated = overfitting.deflated_sharpe(record(best).excess, tried)
        # The probability sets the winner against the median cell. If those two tie, it is high
        # by chance, and no gain was claimed that could be overfit.
        ties = 0 if best is None else tied(objective, scores).sum()
        most_tie = ties > max(np.isfinite(scores).sum() / 2, 1)
        if most_tie and halves.size and not probability <= SIGNIFICANCE:
            verdict = "tied"
        elif math.isnan(probability):
            verdict = "unknown"
        elif probability > SIGNIFICANCE:
            verdict = "overfit"
        else:
            verdict = "not significant" if deflated < 1 - SIGNIFICANCE else "holds"
        return {
            "best_cell": best,
            "probability_of_overfitting": None if math.isnan(probability) else probability,
            "deflated_sharpe": None if math.isnan(deflated) else deflated,
            "verdict": verdict,
        }
