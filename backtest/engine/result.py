"""A finished run."""

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import Floats
from backtest.engine.book import MODEL_MARKED, PARTLY_MODEL_MARKED
from backtest.engine.parts import made_when_read
from backtest.errors import unknown_name
from backtest.market.clauses import is_straight
from backtest.market.panels import days_of
from backtest.metrics import TRADING_DAYS, Timeline
from backtest.notes import Note
from backtest.reference import documented

_MEDIANS = [
    "variance_ratio",
    "hedging_error",
    "variance_vs_unhedged",
    "annual_return",
    "annual_volatility",
    "sharpe",
    "max_drawdown",
    "turnover",
    "annual_cost",
]


@documented
@made_when_read("daily", "trades", "risks", "holdings")
@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The tables of a run. Amounts are in each position's own currency.

    The large tables are made when they are first read.

    >>> import backtest as bt
    >>> result = bt.run(bt.simulate_market(issuers=2, years=1), "bs-delta")
    >>> result.medians()["positions"].to_dict()
    {'unhedged': 2, 'bs-delta': 2}
    """

    summary: pd.DataFrame
    """A row for each position and strategy."""
    daily: pd.DataFrame
    """A row for each strategy, position and date, in that order."""
    trades: pd.DataFrame
    """A row for each trade, roll or delivery."""
    positions: pd.DataFrame
    """A row for each position: currency, marking, quantity, capital and its terms."""
    risks: pd.DataFrame
    """The model's inputs and risks, for each position and date."""
    tables: dict[str, pd.DataFrame]
    """Further tables of the product."""
    notes: list[Note]
    """All that was left out, fell back or looks doubtful."""
    about: dict[str, Any]
    """Product, baseline, market, simulated, marking, start, end, input hash, versions, settings."""
    holdings: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A row for each thing held after each close. Empty for a run stored without them."""
    repeat: dict[str, bytes] = field(default_factory=dict, kw_only=True)
    """The run file that repeats it and the copies of your files, by name, as they are saved."""

    @property
    def strategies(self) -> list[str]:
        return list(self.about["settings"]["strategies"])

    @property
    def labels(self) -> list[str]:
        """What must be said wherever the figures are shown: simulated data and model marks."""
        marks = [mark for mark in self.about["marking"] if mark != "market"]
        return (["simulated data"] if self.about["simulated"] else []) + marks

    @property
    def year_days(self) -> int | None:
        """The trading days that counted as a year. None: the calendar's."""
        costs = self.about["settings"].get("costs")
        # A run that was stored without the setting counted 252.
        return None if costs is None else costs.get("year_days", TRADING_DAYS)

    def medians(self) -> pd.DataFrame:
        """A row for each strategy: its number of positions, and the median of each statistic."""
        groups = self.summary.groupby("strategy")
        table = groups[[name for name in _MEDIANS if name in self.summary]].median()
        table.insert(0, "positions", groups.size())
        return table.loc[self.strategies]

    def returns(self, strategy: str) -> tuple[list[str], Timeline, Floats]:
        """A strategy's positions, timeline and daily returns, as `backtest.metrics` takes them."""
        if strategy not in self.strategies:
            raise unknown_name("strategy", strategy, self.strategies)
        own = self.daily["strategy"] == strategy
        rows = self.daily.loc[own, ["date", "position", "fresh", "pnl"]]
        codes, names = pd.factorize(rows["position"])
        terms = self.positions.set_index("position").loc[names]
        capital, fresh = terms["capital"].to_numpy(), rows["fresh"].to_numpy()
        if PARTLY_MODEL_MARKED in self.positions.get("marking", pd.Series()).to_numpy():
            # Once a position has real quotes, its risk is measured on those alone.
            partly = (terms["marking"] == PARTLY_MODEL_MARKED).to_numpy()[codes]
            fresh = fresh & ~(partly & (self.daily.loc[own, "marking"] == MODEL_MARKED).to_numpy())
        timeline = Timeline(codes.astype(np.int64), days_of(rows["date"]), fresh)
        return list(names), timeline, rows["pnl"].to_numpy() / capital[codes]

    def heading(self) -> str:
        about, straight = self.about, is_straight(self.positions)
        held = "straight bond" if straight.all() else "bond" if straight.any() else about["product"]
        span = f"{held} hedges on {about['market']}, {about['start']} to {about['end']}"
        return "; ".join([span, *self.labels, f"medians, F against {about['baseline']}"])

    def __repr__(self) -> str:
        return f"{self.heading()}\n{self.medians().round(4).to_string()}"

    def _repr_html_(self) -> str:
        table = self.medians().style.format(precision=3).format_index(escape="html")
        return table.set_caption(html.escape(self.heading())).to_html()
