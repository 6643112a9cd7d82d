"""A finished fund."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from backtest.engine.parts import made_when_read
from backtest.engine.result import Result

_SHOWN = (
    *("variance_ratio", "variance_vs_unhedged", "annual_return", "annual_volatility", "sharpe"),
    *("max_drawdown", "turnover", "annual_cost"),
    *("excess_return", "beta", "tracking_error", "information_ratio"),
)


@made_when_read("fills")
@dataclass(frozen=True, repr=False, eq=False)
class FundResult(Result):
    """The tables of a fund, once for each strategy. Amounts are in the fund's currency.

    `summary` has a row for each strategy, `holdings` is netted over the bonds, and `daily`,
    `trades` and `risks` cover each bond while anything is held for it.

    >>> import backtest as bt
    >>> result = bt.fund(bt.simulate_market(issuers=3, years=1), "equal", 1e7, "bs-delta")
    >>> list(result.returns)
    ['unhedged', 'bs-delta']
    """

    fills: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A row for each strategy, date and instrument that was traded, netted over the bonds."""

    @property
    def fund(self) -> pd.DataFrame:
        """A row for each strategy and date: NAV, cash, P&L by source, margin and net risks."""
        return self.tables["fund"]

    @property
    def nav(self) -> pd.DataFrame:
        """Dates by strategies. NaN after a fund has stopped."""
        return self._by_date("nav")

    @property
    def returns(self) -> pd.DataFrame:
        """Each date's return on the NAV before, as dates by strategies. quantstats takes it."""
        return self._by_date("return")

    @property
    def benchmark(self) -> "pd.Series[float] | None":
        """The benchmark's total return on the same dates, if one was named."""
        if "benchmark" not in self.tables:
            return None
        returns = self.tables["benchmark"].set_index("date")["return"]
        return returns.rename(self.about["fund"]["benchmark"])

    def medians(self) -> pd.DataFrame:
        """A row for each strategy, with the main figures of its one fund."""
        table = self.summary.set_index("strategy")
        return table[[name for name in _SHOWN if name in table]]

    def heading(self) -> str:
        about, fund = self.about, self.about["fund"]
        span = f"Fund {fund['selection']} on {about['market']}, {about['start']} to {about['end']}"
        return "; ".join([span, *self.labels, f"F against {about['baseline']}"])

    def _by_date(self, column: str) -> Any:
        parts = dict(list(self.fund.set_index("date").groupby("strategy", observed=True)[column]))
        return pd.DataFrame({name: parts[name] for name in self.strategies})
