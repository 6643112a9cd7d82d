"""A CDS index against single names."""

from typing import Literal

import numpy as np

from backtest.models.running_hedge import RunningBeta
from backtest.tools import Note, QuoteSpans, Strategy, Targets, View, counted, normalise, require


class IndexHedge(Strategy):
    """Hold the amount of a CDS index that would have hedged the swap's spread risk best so far.

    That is the minimum-variance beta of the past, in units of each swap's CR01.
    """

    needs = ("index",)

    scope: Literal["name", "book"] = "name"
    """A beta for each name, or the one that leaves the least variance in all of them together."""
    beta: float | None = None
    """A fixed beta in place of any fit. 1 matches CR01."""
    half_life: float = 250.0
    """The half-life of the regression's weights, in quotes."""
    min_history: int = 60
    """CR01 is matched until there are this many."""

    def __post_init__(self) -> None:
        normalise(self)
        require(self, "beta", -100, 100)
        require(self, "half_life", 1)
        require(self, "min_history", 2)

    def start(self, view: View) -> None:
        count = len(view.positions)
        self._group = np.arange(count) if self.scope == "name" else np.zeros(count, np.int64)
        self._fit, self._spans = RunningBeta(count, self.half_life), QuoteSpans(view, 2)
        self._matched = np.full(count, np.nan)
        self._waited = np.zeros(count, int)

    def hedge(self, view: View) -> Targets:
        amounts = np.column_stack([self._matched * view.gain("index"), view.gain("position")])
        ended, sums, days = self._spans.add(view, amounts, view.index_fresh)
        self._fit.update(self._group[ended], sums / np.sqrt(days)[:, None])
        self._matched = view.cr01 / view.index_cr01
        if self.beta is not None:
            return {"index": -view.quantity * self.beta * self._matched}
        fit = self._fit.slope(centred=False)[self._group]
        fitted = (self._fit.seen[self._group] >= self.min_history) & np.isfinite(fit)
        self._waited += view.priced & view.dated & ~fitted
        return {"index": -view.quantity * np.where(fitted, fit, 1.0) * self._matched}

    def notes(self, view: View) -> list[Note]:
        message = f"Fewer than {self.min_history} past moves to fit a beta, so it was taken as 1."
        return counted("fallback", "beta_of_one", message, view.positions, self._waited, "days")
