"""What all the pages of a fund's tearsheet draw on."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import pandas as pd

from backtest.engine.fund_result import FundResult
from backtest.engine.strategy import UNHEDGED
from backtest.market.panels import days_of
from backtest.tearsheet import charts
from backtest.tearsheet.performance import FEWEST_DAYS


class Shown:
    """`focus` is the strategy that left the least variance, which the details are given for."""

    def __init__(self, result: FundResult):
        self.result, self.baseline = result, result.about["baseline"]
        currency = result.about["fund"]["currency"]
        self.currency = "" if currency == "unstated" else currency
        self.capital: float = result.about["fund"]["capital"]
        self.summary = result.summary.set_index("strategy")
        self.rows = {
            name: result.fund[result.fund["strategy"] == name] for name in result.strategies
        }
        variance = self.summary["variance_vs_unhedged"].dropna()
        self.focus: str = variance.idxmin() if len(variance) else UNHEDGED
        self.index = pd.DatetimeIndex(result.nav.index)
        self.has_history = len(self.index) >= FEWEST_DAYS

    def lines(
        self, value: Callable[[pd.DataFrame], Any], unit: str, few: bool = False, **options: Any
    ) -> charts.Draw:
        """Some `value` of each strategy's rows through time. `few`: unhedged and the focus."""
        names = dict.fromkeys([UNHEDGED, self.focus]) if few else self.rows
        lines = {}
        for name in names:
            rows = self.rows[name].set_index("date")
            # A ratio to no equity means nothing.
            values = pd.Series(value(rows), rows.index).where(rows["nav"] > 0)
            lines[name] = values.reindex(self.index).to_numpy(float)
        return charts.by_strategy(
            days_of(self.index.to_series()), lines, self.focus, unit, **options
        )

    @cached_property
    def terms(self) -> pd.DataFrame:
        """The bonds that were ever held, with `ticker` and `sector` where the market has them."""
        terms = self.result.positions.set_index("position").reindex(columns=["ticker", "sector"])
        return terms.astype(object).fillna("")
