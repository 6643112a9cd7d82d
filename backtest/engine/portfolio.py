"""A run's positions held together, for each currency apart."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest import metrics
from backtest.arrays import Flags, Floats
from backtest.engine.evidence import Evidence
from backtest.engine.result import Result
from backtest.engine.strategy import UNHEDGED
from backtest.models.bootstrap import variance_ratio_interval


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Each date's P&L over the initial capital of the positions then held.

    A position's P&L counts on its next fresh quote: a stale mark against a moving stock is no risk.
    The book has every date that any of its positions has.
    """

    returns: pd.DataFrame
    """Dates by strategies."""
    names: pd.Series
    """The number of positions held on each date."""
    summary: pd.DataFrame
    """A row for each strategy. Its F is against the baseline on the positions that it ran on."""


def portfolios(result: Result | Evidence) -> dict[str, Portfolio]:
    """The book of each currency. Amounts in different currencies are never added."""
    evidence = result if isinstance(result, Evidence) else Evidence(result)
    terms = evidence.result.positions.set_index("position").loc[evidence.names]
    currency, capital = terms["currency"].fillna("").to_numpy(), terms["capital"].to_numpy(float)
    return {
        str(name): _portfolio(evidence, capital, currency == name) for name in sorted(set(currency))
    }


class _Pool:
    """Some positions' rows, each moved to the date of that position's next fresh quote."""

    def __init__(
        self, evidence: Evidence, capital: Floats, members: Flags, timeline: metrics.Timeline
    ):
        self._evidence = evidence
        self._rows = members[timeline.position]
        position, dates = timeline.position[self._rows], timeline.dates[self._rows]
        first, last = np.diff(position, prepend=-1) != 0, np.diff(position, append=-1) != 0
        counts = np.flatnonzero(timeline.fresh[self._rows] | first | last)
        # Dates on which none counts stay in, as not fresh, so that the window keeps its length.
        self.dates, place = np.unique(dates, return_inverse=True)
        self._place = place[counts][np.searchsorted(counts, np.arange(len(dates)))]
        self._row_capital = capital[position]
        day = np.arange(len(self.dates))[:, None]
        held = (self._place[first] <= day) & (day <= self._place[last])
        self.names, self._capital = held.sum(axis=1), held @ capital[members]
        fresh = np.bincount(self._place, timeline.fresh[self._rows], len(self.dates)) > 0
        self.timeline = metrics.Timeline(np.zeros(len(self.dates), np.int64), self.dates, fresh)

    def returns(self, strategy: str) -> Floats:
        pnl = self._evidence.returns(strategy)[self._rows] * self._row_capital
        return np.bincount(self._place, pnl, len(self.dates)) / self._capital

    def ratio(self, strategy: str, against: str) -> Floats:
        top, bottom = (
            metrics.daily_variance(self.timeline, self.returns(s)) for s in (strategy, against)
        )
        return metrics.ratio(top, bottom)


def _portfolio(evidence: Evidence, capital: Floats, in_currency: Flags) -> Portfolio:
    pools: dict[tuple[bytes, metrics.Timeline], _Pool] = {}

    def pool_of(members: Flags, *strategies: str) -> _Pool:
        key = members.tobytes(), evidence.shared(*strategies)
        if key not in pools:
            pools[key] = _Pool(evidence, capital, members, key[1])
        return pools[key]

    result, whole = evidence.result, pool_of(in_currency, UNHEDGED)
    capital_years = capital * evidence.timeline.total(evidence.timeline.years)
    returns, rows = {}, []
    for strategy in result.strategies:
        members = in_currency & evidence.held(strategy)
        if not members.any():
            continue
        weights = np.where(members & np.isfinite(evidence.hurdle), capital_years, 0.0)
        hurdle = metrics.ratio(
            np.nansum(weights * evidence.hurdle, keepdims=True), weights.sum(keepdims=True)
        )
        pool = pool_of(members, strategy)
        own = pool.returns(strategy)
        figures = metrics.performance(pool.timeline, own, hurdle, result.year_days)
        pair = strategy, result.about["baseline"]
        paired = pool_of(members, *pair)
        figures["variance_ratio"] = paired.ratio(*pair)
        top, bottom = (metrics.scaled_returns(paired.timeline, paired.returns(s)) for s in pair)
        figures["low"], figures["high"] = variance_ratio_interval(top, bottom, seed=evidence.seed)
        figures["variance_vs_unhedged"] = pool.ratio(strategy, UNHEDGED)
        returns[strategy] = pd.Series(own, pool.dates)
        rows.append(
            {"strategy": strategy, "positions": int(members.sum())}
            | {name: float(values[0]) for name, values in figures.items()}
        )
    names = pd.Series(whole.names, whole.dates, name="positions").rename_axis("date")
    return Portfolio(pd.DataFrame(returns).rename_axis("date"), names, pd.DataFrame(rows))
