"""Spread deltas, corrected by how the basket has really moved with them."""

import numpy as np

from backtest.products.basket.strategies.spread_delta import matching_cds
from backtest.tools import Strategy, Targets, View, normalise, require


class MinVariance(Strategy):
    """Start from each name's CDS hedge, and learn from past gains the sizes of least variance.

    Each name's spread hedge is scaled by a trailing regression of the basket's gains on them all.
    The scales start at 1. They learn what the deltas miss: curves that twist, and correlation that
    rises with spreads. Days with a default are left out, since one jump would swamp the rest.
    """

    needs = ("quoted_cds",)
    half_life: float = 120.0
    """The half-life of the regression's weights, in dates."""
    prior_days: float = 10.0
    """How many days of evidence the model's deltas count as."""

    def __post_init__(self) -> None:
        normalise(self)
        require(self, "half_life", 5, 10_000)
        require(self, "prior_days", 0.01, 10_000)

    def start(self, view: View) -> None:
        names = len(view.cds_labels)
        # Sums of products of (1, each name's hedge gain, what those gains left unexplained).
        self._sums = np.zeros((names + 2, names + 2))
        self._ratios, self._running = np.zeros(names), np.zeros(names, bool)

    def hedge(self, view: View) -> Targets:
        running = view.cds_running[0]
        if not view.running[0]:
            return {}
        if (running == self._running).all():
            gains = np.nan_to_num(self._ratios * view.gain("cds")[0])
            row = np.concatenate([[1.0], gains, view.gain("position") - gains.sum()])
            self._sums = 0.5 ** (1 / self.half_life) * self._sums + np.outer(row, row)
        self._ratios, self._running = matching_cds(view, view.spread_delta)[0], running
        return {"cds": -view.quantity[0] * self._ratios * self._scales()}

    def _scales(self) -> np.ndarray:
        days, totals = max(self._sums[0, 0], 1.0), self._sums[0, 1:]
        centred = self._sums[1:, 1:] - np.outer(totals, totals) / days
        moves, missed = centred[:-1, :-1], centred[:-1, -1]
        # The prior is as wide as the larger of a typical hedge's moves and the unexplained ones.
        ridge = self.prior_days * max(moves.diagonal().mean(), centred[-1, -1]) / days
        if not ridge > 1e-20:
            return np.ones(len(missed))
        return 1 + np.linalg.solve(moves + ridge * np.eye(len(missed)), missed)
