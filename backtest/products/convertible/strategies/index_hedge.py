"""Delta and a CDS index."""

from typing import Literal

import numpy as np

from backtest.models.running_hedge import RunningBeta
from backtest.products.convertible.strategies.mimic import or_zero, per_unit
from backtest.products.convertible.strategies.rate_hedge import RateGain, WithRates
from backtest.tools import Floats, Note, QuoteSpans, Targets, View, counted, require


class IndexHedge(WithRates):
    """Sell delta, and hold the amount of a CDS index that would have hedged best so far.

    That is the minimum-variance beta of the hedged past. It is in units of the bond's CR01, so the
    hedge shrinks as the bond turns into stock.
    """

    needs = ("index",)

    scope: Literal["bond", "book"] = "bond"
    """A beta for each bond, or the one that leaves the least variance in each currency's book."""
    half_life: float = 250.0
    """The half-life of the regression's weights, in quotes."""
    min_history: int = 60
    """A convertible holds no index until there are this many."""
    straight_history: int = 12
    """A straight bond, whose quotes are often monthly, matches its CR01 until there are so many."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "half_life", 1)
        require(self, "min_history", 2)
        require(self, "straight_history", 3)

    def start(self, view: View) -> None:
        count, straight = len(view.positions), view.straight_bond
        books = 2 * np.unique(view.currency, return_inverse=True)[1] + straight
        self._group = np.arange(count) if self.scope == "bond" else books
        self._spans, self._rates = QuoteSpans(view, 2), RateGain()
        self._shares = self._matched = self._size = np.full(count, np.nan)
        self._fit = RunningBeta(self._group.max() + 1, self.half_life)
        self._waited = np.zeros(count, int)

    def hedge(self, view: View) -> Targets:
        self._learn(view)
        straight = view.straight_bond
        least = np.where(straight, self.straight_history, self.min_history)
        # Over a month, carry is too large a part of a straight bond's gain to pass for risk.
        beta = -np.where(straight, *(self._fit.slope(own)[self._group] for own in (True, False)))
        with np.errstate(divide="ignore", invalid="ignore"):
            self._shares = -per_unit(view.delta * view.parity, view.stock)
        fitted = (self._fit.seen[self._group] >= least) & np.isfinite(beta)
        self._waited += view.live & view.priced & view.dated & ~fitted
        self._matched = -view.cr01 / view.index_cr01
        self._size = view.quantity if self.scope == "book" else np.ones(len(beta))
        unfitted = np.where(straight, or_zero(self._matched), 0.0)
        index = view.quantity * np.where(fitted, beta * self._matched, unfitted)
        return {"stock": -view.delta_shares, "index": index} | self.rate_targets(view)

    def _learn(self, view: View) -> None:
        hedged: Floats = view.gain("position") + self._shares * or_zero(view.gain("stock"))
        if "government" in view.instruments:
            hedged += self.rate_hedged(view) * self._rates.today(view)
        amounts = self._size[:, None] * np.column_stack(
            [self._matched * view.gain("index"), hedged]
        )
        ended, sums, days = self._spans.add(view, amounts)
        self._fit.update(self._group[ended], sums / np.sqrt(days)[:, None])

    def notes(self, view: View) -> list[Note]:
        straight, names = view.straight_bond, view.positions
        none = f"Fewer than {self.min_history} past moves to fit a beta, so no index was held."
        one = f"Fewer than {self.straight_history} past moves to fit a beta, so it was taken as 1."
        return [
            *counted(
                "fallback", "beta_unfitted", none, names, self._waited * ~straight, "bond-days"
            ),
            *counted("fallback", "beta_of_one", one, names, self._waited * straight, "bond-days"),
        ]
