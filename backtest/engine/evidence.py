"""How sure a run's figures are: intervals for F, for medians across positions, and by horizon."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backtest import metrics
from backtest.arrays import Flags, Floats, Ints
from backtest.engine.result import Result
from backtest.engine.strategy import UNHEDGED
from backtest.errors import InputError, unknown_name
from backtest.models import bootstrap

HORIZONS = (1, 5, 21)

_MEDIAN_COLUMNS = ["group", "strategy", "positions", "median", "low", "high"]


class Evidence:
    """95% intervals for a result. `against` is the denominator of F, by default the baseline.

    `by` maps positions to labels; a position without one is left out. `horizon` is the trading days
    over which returns are measured, always from one fresh quote to another. A ratio uses the
    dates that are fresh for both of its strategies.
    """

    def __init__(self, result: Result, seed: int = 0):
        self.result, self.seed = result, seed
        self.names, self.timeline, unhedged = result.returns(UNHEDGED)
        self._returns = {UNHEDGED: unhedged}
        self._fresh = {UNHEDGED: self.timeline.fresh}
        self._timelines: dict[frozenset[str], metrics.Timeline] = {}
        self._variances: dict[tuple[str, metrics.Timeline, int], tuple[Floats, Floats]] = {}

    def returns(self, strategy: str) -> Floats:
        """Daily returns on the rows of `timeline`. NaN for positions that the strategy left out."""
        if strategy not in self._returns:
            names, timeline, own = self.result.returns(strategy)
            rows = np.isin(self.names, names)[self.timeline.position]
            returns, fresh = np.full(len(rows), np.nan), self.timeline.fresh.copy()
            returns[rows], fresh[rows] = own, timeline.fresh
            self._returns[strategy], self._fresh[strategy] = returns, fresh
        return self._returns[strategy]

    def shared(self, *strategies: str) -> metrics.Timeline:
        """`timeline`, fresh only where the hedges of all these strategies were quoted too."""
        key = frozenset(strategies)
        if key not in self._timelines:
            for strategy in strategies:
                self.returns(strategy)
            found = self.timeline.only(np.logical_and.reduce([self._fresh[s] for s in strategies]))
            # Most strategies have the same spans, and so can share what is worked out on them.
            alike = (t for t in self._timelines.values() if np.array_equal(t.fresh, found.fresh))
            self._timelines[key] = next(alike, found)
        return self._timelines[key]

    def held(self, strategy: str) -> Flags:
        """For each of `names`, whether the strategy ran on it."""
        return ~np.isnan(self.timeline.total(self.returns(strategy)))

    @cached_property
    def hurdle(self) -> Floats:
        """The risk-free rate in each position's Sharpe ratio."""
        annual, sharpe, volatility = (
            self._column(UNHEDGED, name)
            for name in ("annual_return", "sharpe", "annual_volatility")
        )
        return annual - sharpe * volatility

    def position_ratios(self, against: str | None = None, horizon: int = 1) -> pd.DataFrame:
        """F and its interval, for each position and strategy."""
        against = against or self.result.about["baseline"]
        frames = []
        for strategy in self.result.strategies:
            low, high = self._own_intervals(strategy, against, horizon, self.held(strategy))
            columns = {
                "position": self.names,
                "strategy": strategy,
                "variance_ratio": self._ratios(strategy, against, horizon)[0],
                "low": low,
                "high": high,
                "intervals": self.shared(strategy, against).span_counts(horizon),
            }
            frames.append(pd.DataFrame(columns)[self.held(strategy)])
        return pd.concat(frames).sort_index(kind="stable", ignore_index=True)

    def median_ratios(
        self, against: str | None = None, horizon: int = 1, by: pd.Series | None = None
    ) -> pd.DataFrame:
        """The median F across positions, its interval, and the share of them with F below 1."""
        against = against or self.result.about["baseline"]
        rows = []
        for group, strategy, members, values, resampled in self._samples(
            by, lambda strategy: self._ratios(strategy, against, horizon)
        ):
            if len(values) == 1:
                ends = np.array(self._own_intervals(strategy, against, horizon, members))
                low, high = ends[:, members][:, 0]
            else:
                # In logarithms, so that the interval stays above zero.
                logs, drawn = (np.log(np.maximum(f, 1e-100)) for f in (values, resampled))
                ends = np.array(self._median_interval(logs, drawn))
                low, high = np.median(values) * np.exp(ends - np.median(logs))
            better = np.mean(values < 1 - 1e-9)
            rows.append((group, strategy, len(values), np.median(values), low, high, better))
        return pd.DataFrame(rows, columns=[*_MEDIAN_COLUMNS, "share_better"])

    def medians(self, column: str, by: pd.Series | None = None) -> pd.DataFrame:
        """The median of a summary column across positions, with its interval.

        Dates are resampled for variance, return and Sharpe; for other columns, only positions.
        """
        ratios = {"variance_ratio": None, "variance_vs_unhedged": UNHEDGED}
        if column in ratios:
            return self.median_ratios(ratios[column], by=by)[_MEDIAN_COLUMNS]
        numeric = self.result.summary.select_dtypes("number").columns
        if column not in numeric:
            raise unknown_name("summary column", column, numeric)
        rows = []
        for group, strategy, _, values, resampled in self._samples(
            by, lambda strategy: self._statistic(strategy, column)
        ):
            low, high = self._median_interval(values, resampled)
            ends = (low, high) if len(values) > 1 or low < high else (np.nan, np.nan)
            rows.append((group, strategy, len(values), np.median(values), *ends))
        return pd.DataFrame(rows, columns=_MEDIAN_COLUMNS)

    def horizons(self, against: str | None = None) -> pd.DataFrame:
        """The median F at 1, 5 and 21 days. A gain that fades with the horizon is stale quotes."""
        frames = {days: self.median_ratios(against, days) for days in HORIZONS}
        found = {days: frame for days, frame in frames.items() if len(frame) or days == 1}
        return pd.concat(found, names=["horizon"]).reset_index(level=0).reset_index(drop=True)

    def _samples(
        self, by: pd.Series | None, statistic: Callable[[str], tuple[Floats, Floats]]
    ) -> Iterator[tuple[Any, str, Flags, Floats, Floats]]:
        """Each group and strategy, with the members that have a value, and those values."""
        labels = pd.Categorical(["all"] * len(self.names) if by is None else by.reindex(self.names))
        drawn = {strategy: statistic(strategy) for strategy in self.result.strategies}
        for code, group in enumerate(labels.categories):
            for strategy, (values, resampled) in drawn.items():
                members = (labels.codes == code) & np.isfinite(values)
                if members.any():
                    yield group, strategy, members, values[members], resampled[:, members]

    def _spans(self, timeline: metrics.Timeline, horizon: int) -> metrics.Intervals:
        if not isinstance(horizon, int | np.integer) or horizon < 1:
            raise InputError(f"horizon is {horizon!r}. Give a whole number of days, 1 or more.")
        return timeline.intervals(horizon)

    def _own_intervals(
        self, strategy: str, against: str, horizon: int, members: Flags
    ) -> tuple[Floats, Floats]:
        timeline = self.shared(strategy, against)
        position = self._spans(timeline, horizon).position
        rows = members[position]
        top, bottom = (
            metrics.scaled_returns(timeline, self.returns(name), horizon)[rows]
            for name in (strategy, against)
        )
        ends = np.full((2, len(self.names)), np.nan)
        found = bootstrap.variance_ratio_interval(top, bottom, position[rows], seed=self.seed)
        ends[:, : len(found[0])] = found
        return ends[0], ends[1]

    @cached_property
    def _blocks(self) -> tuple[Ints, Floats]:
        """Each row's block of dates, and draws by blocks: how often each is picked."""
        dates, place = np.unique(self.timeline.dates, return_inverse=True)
        block, counts = bootstrap.date_blocks(len(dates), self.seed)
        return block[place], counts

    def _median_interval(self, values: Floats, resampled: Floats) -> tuple[float, float]:
        return bootstrap.median_interval(values, resampled, self._blocks[1].shape[1], self.seed)

    def _resampled_sum(self, rows: Ints | slice, values: Floats) -> Floats:
        """Draws by positions: the total of `values`, which fall on `rows`, in the picked blocks."""
        block, counts = self._blocks
        shape = counts.shape[1], len(self.names)
        cell = block[rows] * shape[1] + self.timeline.position[rows]
        return counts @ np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

    def _variance(
        self, strategy: str, timeline: metrics.Timeline, horizon: int
    ) -> tuple[Floats, Floats]:
        end, key = self._spans(timeline, horizon).end, (strategy, timeline, horizon)
        if key not in self._variances:
            returns = self.returns(strategy)
            squares = metrics.scaled_returns(timeline, returns, horizon) ** 2
            self._variances[key] = (
                metrics.daily_variance(timeline, returns, horizon),
                metrics.ratio(
                    self._resampled_sum(end, squares), self._resampled_sum(end, np.ones(len(end)))
                ),
            )
        return self._variances[key]

    def _ratios(self, strategy: str, against: str, horizon: int) -> tuple[Floats, Floats]:
        timeline = self.shared(strategy, against)
        top, bottom = (self._variance(name, timeline, horizon) for name in (strategy, against))
        return metrics.ratio(top[0], bottom[0]), metrics.ratio(top[1], bottom[1])

    def _column(self, strategy: str, column: str) -> Floats:
        own = self.result.summary[self.result.summary["strategy"] == strategy]
        return own.set_index("position")[column].reindex(self.names).to_numpy(float)

    def _statistic(self, strategy: str, column: str) -> tuple[Floats, Floats]:
        """A summary column for each position, and the same on each draw of dates."""
        values = self._column(strategy, column)
        if column not in ("annual_return", "annual_volatility", "sharpe"):
            return values, np.broadcast_to(values, (bootstrap.DRAWS, len(values)))
        days = self.timeline.days
        a_day = metrics.ratio(
            self._resampled_sum(slice(None), self.returns(strategy)),
            self._resampled_sum(slice(None), days),
        )
        life = np.maximum(self.timeline.total(days), 1.0)
        days_a_year = self.timeline.days_a_year(self.result.year_days)
        annual = metrics.annualised(a_day * life, life, days_a_year)
        volatility = np.sqrt(days_a_year * self._variance(strategy, self.shared(strategy), 1)[1])
        sharpe = metrics.ratio(annual - self.hurdle, volatility)
        drawn = {"annual_return": annual, "annual_volatility": volatility, "sharpe": sharpe}
        return values, drawn[column]
