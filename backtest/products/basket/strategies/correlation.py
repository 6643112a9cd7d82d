"""Hedges of the loadings: Propositions 4 and 5 of Zhu, Gu, Yu, Ching and Siu (2020)."""

from collections import Counter
from typing import ClassVar

import numpy as np

from backtest.models.basket import hedging
from backtest.products.basket.strategies.spread_delta import matching_cds
from backtest.tools import (
    Flags,
    Floats,
    InputError,
    Note,
    NoteKind,
    Strategy,
    Targets,
    View,
    counted,
    normalise,
    require,
    unknown_name,
)

_SWITCH = 2.0
"""An automatic choice is changed only for one this many times better conditioned."""


class CorrelationDelta(Strategy):
    """Hold the swaps that offset the basket's gain from a small change in correlation.

    It offsets the first derivative in each of q loadings, with q instruments.
    """

    needs: ClassVar[tuple[str, ...]] = ("loading_delta",)
    second_order: ClassVar[bool] = False

    using: str = "auto"
    """`names` or `baskets` to have the best conditioned chosen, or a list such as `BMW+AXA` or
    `k2+k3`, in which any beyond those needed are reserves. `auto` is names under
    `marking=paper` and baskets under the market's, where a name does not depend on correlation."""
    max_notional: float = 20.0
    """The largest holding of any one instrument, as a multiple of the basket's notional."""
    spread_neutral: bool = False
    """Also offset the spread deltas of the basket and its hedges, with single names."""

    def __post_init__(self) -> None:
        normalise(self)
        require(self, "max_notional", 0.01, 10_000)

    def start(self, view: View) -> None:
        names, quoted = view.cds_labels.tolist(), view.cds_quoted[0]
        labels = names + view.basket_labels.tolist()
        if self.spread_neutral and not quoted:
            raise InputError("spread_neutral needs spreads that move. Use --marking market.")
        self._needed = hedging.instruments_needed(view.loadings.shape[1], self.second_order)
        using = self.using if self.using != "auto" else "baskets" if quoted else "names"
        is_name = np.arange(len(labels)) < len(names)
        self._listed: list[int] = []
        if using in ("names", "baskets"):
            self._pool = is_name == (using == "names")
        else:
            for label in dict.fromkeys(part.strip() for part in using.split("+")):
                if label not in labels:
                    raise unknown_name(f"hedge (for {self.name})", label, labels)
                self._listed.append(labels.index(label))
            self._pool = np.isin(is_name, is_name[self._listed])
        offered = len(self._listed) or self._pool.sum()
        if offered < self._needed:
            raise InputError(
                f"Too few hedges: {self.name} needs {self._needed}, and using={using} gives "
                f"{offered}. Join more with +, from {', '.join(labels)}."
            )
        self._chosen: list[int] = []
        self._counts: Counter[str] = Counter()

    def hedge(self, view: View) -> Targets:
        if not view.running[0]:
            return {}
        hedges = np.vstack([self._conditions(view, "cds_"), self._conditions(view, "basket_")])
        self._choose(hedges, np.append(view.cds_running, view.basket_running))
        ratios = np.zeros(len(hedges))
        if self._chosen:
            ratios[self._chosen], exact = hedging.bounded_solve(
                hedges[self._chosen], self._conditions(view, ""), self.max_notional
            )
            self._counts["hedge_regularised"] += not exact
        self._counts["hedges_too_few"] += len(self._chosen) < self._needed
        names, baskets = np.split(ratios, [len(view.cds_labels)])
        if self.spread_neutral:
            left = view.spread_delta - baskets @ view.basket_spread_delta[0]
            names = matching_cds(view, left)[0]
        return {"cds": -view.quantity[0] * names, "basket": -view.quantity[0] * baskets}

    def notes(self, view: View) -> list[Note]:
        found: dict[str, tuple[NoteKind, str, str]] = {
            "hedge_regularised": (
                "warning",
                "The hedge equations were singular, or asked for over "
                f"{self.max_notional:g} times the notional, so a smaller hedge was held.",
                "days",
            ),
            "hedges_too_few": (
                "warning",
                f"Defaults left fewer than the {self._needed} hedges needed, so the rest were "
                "fitted by least squares.",
                "days",
            ),
            "hedge_replaced": ("info", "A hedge ended in a default and was replaced.", "times"),
        }
        return [
            note
            for code, (kind, message, unit) in found.items()
            for note in counted(kind, code, message, view.positions, [self._counts[code]], unit)
        ]

    def _conditions(self, view: View, prefix: str) -> Floats:
        gamma = getattr(view, f"{prefix}loading_gamma")[0] if self.second_order else None
        return hedging.conditions(getattr(view, f"{prefix}loading_delta")[0], gamma)

    def _choose(self, hedges: Floats, running: Flags) -> None:
        candidates = np.flatnonzero(self._pool & running).tolist()
        kept = [row for row in self._chosen if running[row]]
        lost, before = len(self._chosen) - len(kept), len(kept)
        listed = [row for row in self._listed if running[row]]
        kept = list(dict.fromkeys(kept + listed))[: self._needed]
        self._chosen = hedging.best_conditioned(hedges, candidates, self._needed, kept)
        self._counts["hedge_replaced"] += min(lost, len(self._chosen) - before)
        if self._chosen and not self._listed:
            best = hedging.best_conditioned(hedges, candidates, self._needed)
            new, old = (np.linalg.norm(hedges[rows], -2) for rows in (best, self._chosen))
            if new > _SWITCH * old + 1e-10:
                self._chosen = best


class CorrelationDeltaGamma(CorrelationDelta):
    """Hold the swaps that offset both the slope and the curvature of the value in correlation.

    It offsets the first and second derivatives in q loadings, with 2q + q(q - 1) / 2 instruments.
    """

    needs = ("loading_gamma",)
    second_order = True
