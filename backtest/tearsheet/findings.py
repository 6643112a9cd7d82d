"""What a run's pages share: its series by position, and which hedge did best."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.arrays import Floats
from backtest.engine.evidence import Evidence
from backtest.engine.portfolio import Portfolio, portfolios
from backtest.engine.result import Result
from backtest.engine.strategy import UNHEDGED
from backtest.errors import unknown_name
from backtest.metrics import Timeline
from backtest.notes import Note


class Findings:
    """A result of one position or many. With one, a median is that position's own figure."""

    def __init__(self, result: Result, noun: str = "position", title: Callable[[str], str] = str):
        self.result = result
        self.evidence = Evidence(result)
        self.strategies = result.strategies
        self.baseline: str = result.about["baseline"]
        self.noun, self.title = noun, title
        self.size = len(result.positions)
        self.medians = result.medians()
        self._against: dict[str, pd.DataFrame] = {}

    @cached_property
    def ratios(self) -> pd.DataFrame:
        """By strategy: the median F, `low`, `high` and `share_better`. NaN where there is no F."""
        return self.against(self.baseline)

    def against(self, strategy: str) -> pd.DataFrame:
        """`ratios` with another denominator, on the positions that both strategies ran on."""
        if strategy not in self._against:
            found = self.evidence.median_ratios(strategy).set_index("strategy")
            self._against[strategy] = found.reindex(self.strategies)
        return self._against[strategy]

    @cached_property
    def alike(self) -> dict[str, list[str]]:
        """Each strategy that differs from those before it, and all that had its every return."""
        groups: dict[str, list[str]] = {}
        for name in self.strategies:
            own = self.evidence.returns(name)
            twins = (
                s for s in groups if np.allclose(own, self.evidence.returns(s), 0, 1e-13, True)
            )
            groups.setdefault(next(twins, name), []).append(name)
        return groups

    @cached_property
    def books(self) -> dict[str, Portfolio]:
        """The positions of each currency held together, the book with most of them first."""
        held = portfolios(self.evidence).items()
        return dict(sorted(held, key=lambda pair: -pair[1].summary["positions"].max()))

    @cached_property
    def horizons(self) -> pd.DataFrame:
        """The median F by the days in a return, without spans that the quotes are too few for."""
        rows = self.evidence.horizons()
        return rows[(rows["horizon"] == 1) | (rows["horizon"] > self.step_days)]

    @cached_property
    def step_days(self) -> float:
        """The usual trading days from one fresh quote to the next."""
        days = self.evidence.timeline.intervals().days
        return float(np.median(days)) if len(days) else 1.0

    @cached_property
    def everywhere(self) -> list[str]:
        """The strategies that ran on every position. Only these can be ranked together."""
        return list(self.medians.index[self.medians["positions"] == self.size])

    @cached_property
    def ranking(self) -> list[str]:
        """Of `everywhere`, those with an F, the least variance first."""
        return rank(self.medians.loc[self.everywhere, "variance_ratio"].to_dict(), self.baseline)

    @cached_property
    def focus(self) -> str:
        """The hedge to show where there is room for one: the best, if there is any hedge."""
        hedges = [name for name in (*self.ranking, *self.everywhere) if name != UNHEDGED]
        return hedges[0] if hedges else UNHEDGED

    @cached_property
    def timeline(self) -> Timeline:
        """The rows, fresh where the position and the hedges of `focus` were quoted."""
        return self.evidence.shared(self.focus)

    def summary(self, strategy: str) -> pd.DataFrame:
        rows = self.result.summary
        return rows[rows["strategy"] == strategy].set_index("position")

    def daily(self, strategy: str) -> pd.DataFrame:
        return self.result.daily[self.result.daily["strategy"] == strategy]

    def spans(self, strategy: str) -> Floats:
        """A strategy's returns from each fresh quote to the next."""
        return self.timeline.intervals().total(self.evidence.returns(strategy))


def rank(ratios: Mapping[str, float], baseline: str) -> list[str]:
    """Strategies by F. A tie goes to no hedge, then to the baseline, then to the first named."""
    known = [name for name, value in ratios.items() if np.isfinite(value)]
    return sorted(known, key=lambda s: (round(ratios[s], 9), s != UNHEDGED, s != baseline))


def only(result: Result, position: str) -> Result:
    """The part of a result that concerns one position."""
    names = list(result.positions["position"])
    if position not in names:
        raise unknown_name("position", position, names)
    if len(names) == 1:
        return result

    def own(frame: pd.DataFrame) -> pd.DataFrame:
        if "position" not in frame:
            return frame
        return frame[frame["position"] == position].reset_index(drop=True)

    terms, daily = own(result.positions), own(result.daily)
    ran, settings = set(daily["strategy"]), result.about["settings"]
    strategies = {name: one for name, one in settings["strategies"].items() if name in ran}
    ours = {position, *terms.get("ticker", ())}
    others = {*names, *result.positions.get("ticker", ())} - ours
    notes = [_narrowed(note, ours, others) for note in result.notes]
    summary = own(result.summary)
    marks = sorted({*terms["marking"], *summary["marking"]})
    return Result(
        summary=summary,
        daily=daily,
        trades=own(result.trades),
        positions=terms,
        risks=own(result.risks),
        holdings=own(result.holdings),
        tables={name: own(table) for name, table in result.tables.items()},
        notes=[
            new
            for new, old in zip(notes, result.notes, strict=True)
            if new.counts or not old.counts
        ],
        about=result.about | {"marking": marks, "settings": settings | {"strategies": strategies}},
    )


def _narrowed(note: Note, ours: set[str], others: set[str]) -> Note:
    """A name that is no position's, such as an index, may concern ours unless it was left out."""
    counts = {
        name: count
        for name, count in note.counts.items()
        if name in ours or (name not in others and note.kind != "left out")
    }
    return dataclasses.replace(note, counts=counts)
