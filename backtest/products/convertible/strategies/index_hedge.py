"""Delta and a CDS index."""

from typing import Literal

import numpy as np

from backtest.tools import Note, QuoteSpans, Strategy, Targets, View, counted, normalise, require


class IndexHedge(Strategy):
    """Sell delta, and hold the index at the minimum-variance beta of the delta-hedged past.

    The beta is in units of the bond's CR01, so the hedge shrinks as the bond turns into stock.
    """

    needs = ("index",)

    scope: Literal["bond", "book"] = "bond"
    """A beta for each bond, or the one that leaves the least variance in each currency's book."""
    half_life: float = 250.0
    """Of the regression, in quotes."""
    min_history: int = 60
    """No index is held until there are this many."""

    def __post_init__(self) -> None:
        normalise(self)
        require(self, "half_life", 1)
        require(self, "min_history", 2)

    def start(self, view: View) -> None:
        count = len(view.positions)
        books = np.unique(view.currency, return_inverse=True)[1]
        self._group = np.arange(count) if self.scope == "bond" else books
        self._spans = QuoteSpans(view, 2)
        self._shares = self._matched = np.full(count, np.nan)
        self._xx, self._xy, self._seen = np.zeros((3, self._group.max() + 1))
        self._waited = np.zeros(count, int)

    def hedge(self, view: View) -> Targets:
        hedged = view.quantity * view.gain("position") + self._shares * view.gain("stock")
        amounts = np.column_stack([self._matched * view.gain("index"), hedged])
        ended, sums, days = self._spans.add(view, amounts)
        group, size = self._group[ended], len(self._seen)
        x, y = (np.bincount(group, column / np.sqrt(days), size) for column in sums.T)
        moved = x != 0
        decay = np.where(moved, 0.5 ** (1 / self.half_life), 1.0)
        self._xx, self._xy = decay * self._xx + x * x, decay * self._xy + x * y
        self._seen += moved
        fitted = self._seen >= self.min_history
        beta = np.divide(-self._xy, self._xx, out=np.zeros(size), where=fitted)
        self._waited += view.live & view.priced & view.dated & ~fitted[self._group]

        self._shares = -view.delta_shares
        self._matched = -view.quantity * view.cr01 / view.index_cr01
        index = np.where(fitted[self._group], beta[self._group] * self._matched, 0.0)
        return {"stock": self._shares, "index": index}

    def notes(self, view: View) -> list[Note]:
        message = f"Fewer than {self.min_history} past moves to fit a beta, so no index was held."
        return counted(
            "fallback", "beta_unfitted", message, view.positions, self._waited, "bond-days"
        )
