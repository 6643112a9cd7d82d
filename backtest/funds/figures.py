"""A fund's statistics. Returns compound on NAV, and risk is measured between fresh dates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backtest import metrics
from backtest.arrays import Dates, Flags, Floats
from backtest.costs import Costs
from backtest.days import take
from backtest.errors import InputError, unknown_name
from backtest.instruments.stocks import Stocks
from backtest.market.market import Market
from backtest.market.panels import days_of
from backtest.models.bootstrap import variance_ratio_interval


@dataclass(frozen=True, eq=False)
class Path:
    """Dated returns, each on the value of the date before."""

    dates: Dates
    returns: Floats
    fresh: Flags

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Path":
        return cls(days_of(rows["date"]), rows["return"].to_numpy(), rows["fresh"].to_numpy())

    @cached_property
    def timeline(self) -> metrics.Timeline:
        return metrics.Timeline(np.zeros(len(self.dates), np.int64), self.dates, self.fresh)

    @cached_property
    def growth(self) -> Floats:
        return np.cumprod(1 + self.returns, dtype=float)

    @property
    def drawdown(self) -> Floats:
        return self.growth / np.maximum.accumulate(np.maximum(self.growth, 1.0)) - 1

    def annual_return(self, year_days: int | None) -> float:
        line = self.timeline
        return metrics.annualised(
            self.growth[-1:] - 1, line.total(line.days), line.days_a_year(year_days)
        )[0]

    def beside(self, other: "Path") -> tuple["Path", "Path"]:
        """Both on the dates that they share, and fresh only where both are."""
        dates, own, others = np.intersect1d(self.dates, other.dates, return_indices=True)
        fresh = self.fresh[own] & other.fresh[others]
        return Path(dates, self.returns[own], fresh), Path(dates, other.returns[others], fresh)

    @cached_property
    def scaled(self) -> Floats:
        """Each span's return less the drift, over the root of its trading days."""
        return metrics.scaled_returns(self.timeline, self.returns)

    def volatility(self, year_days: int | None, scaled: Floats | None = None) -> float:
        scaled = self.scaled if scaled is None else scaled
        if len(scaled) < 2:
            return np.nan
        return np.sqrt(
            self.timeline.days_a_year(year_days)[0] * (scaled @ scaled) / (len(scaled) - 1)
        )


def _over(top: Any, bottom: Any) -> float:
    return top / bottom if bottom > 0 else np.nan


def hurdle(path: Path, cash_rate: Floats, costs: Costs) -> Floats:
    """Each date's risk-free return. `cash_rate` is on the path's dates."""
    stated = costs.risk_free_rate
    return np.expm1(
        (np.roll(cash_rate, 1) if stated is None else np.log1p(stated)) * path.timeline.years
    )


def performance(rows: pd.DataFrame, cash_rate: Floats, costs: Costs) -> dict[str, float]:
    """From one strategy's rows of the table `fund`."""
    path, year_days = Path.of(rows), costs.year_days
    line = path.timeline
    annual, volatility = path.annual_return(year_days), path.volatility(year_days)
    risk_free = costs.risk_free_rate
    if risk_free is None:
        risk_free = Path(path.dates, hurdle(path, cash_rate, costs), path.fresh).annual_return(
            year_days
        )
    years = _over(line.days.sum(), line.days_a_year(year_days)[0])
    nav = rows["nav"].to_numpy()
    before = np.append(nav[0] - rows["pnl"].iloc[0], nav[:-1])

    def a_year(amounts: "pd.Series[float]") -> float:
        return _over(float((amounts.to_numpy() / before).sum()), years)

    return {
        "annual_return": annual,
        "annual_volatility": volatility,
        "sharpe": _over(annual - risk_free, volatility),
        "max_drawdown": max(path.drawdown.min(), -1.0),
        "total_return": path.growth[-1] - 1,
        "turnover": a_year(rows["traded_value"]),
        "bond_turnover": a_year(rows["bonds_traded_value"]),
        "annual_cost": a_year(0.0 - rows["pnl_costs"] - rows["pnl_borrow"]),
        "annual_bond_cost": a_year(rows["bond_costs"]),
        "annual_borrow_cost": a_year(0.0 - rows["pnl_borrow"]),
        "margin_cuts": int((rows["cut"] > 0).sum()),
        "intervals": len(path.scaled),
    }


def variance_ratio(own: Path, other: Path, interval: bool = False) -> tuple[float, ...]:
    """One path's variance over another's and, if asked for, the ends of its 95% interval."""
    top, bottom = (path.scaled for path in own.beside(other))
    ratio = _over(top @ top, bottom @ bottom) if len(top) > 1 else np.nan
    if not interval:
        return (ratio,)
    if np.isnan(ratio) or np.array_equal(top, bottom):
        return ratio, ratio, ratio
    low, high = variance_ratio_interval(top, bottom)
    return ratio, low[0], high[0]


def against(own: Path, benchmark: Path, year_days: int | None) -> dict[str, float]:
    """On the dates that both have. The excess is the difference of the annual returns."""
    own, benchmark = own.beside(benchmark)
    if not len(own.dates):
        return dict.fromkeys(
            ("excess_return", "beta", "tracking_error", "information_ratio"), np.nan
        )
    excess = own.annual_return(year_days) - benchmark.annual_return(year_days)
    error = own.volatility(year_days, own.scaled - benchmark.scaled)
    return {
        "excess_return": excess,
        "beta": _over(own.scaled @ benchmark.scaled, benchmark.scaled @ benchmark.scaled),
        "tracking_error": error,
        "information_ratio": _over(excess, error),
    }


def check_benchmark(market: Market, ticker: str | None) -> None:
    if ticker is not None and not (market["stocks"]["ticker"] == ticker).any():
        raise unknown_name(
            "benchmark (a ticker of stocks)", str(ticker), set(market["stocks"]["ticker"])
        )


def benchmark_rows(market: Market, ticker: str, dates: Dates) -> pd.DataFrame:
    """Its total return on those of `dates` that lie between its first close and its last."""
    stocks = Stocks(market, [ticker])
    share, closes = stocks.instrument(), stocks.days.dates[stocks.tradable]
    if len(closes):
        dates = dates[(dates >= closes[0]) & (dates <= closes[-1])]
    if len(dates) < 2 or not len(closes):
        raise InputError(
            f"The benchmark {ticker} has no closes in the fund's window. Name another."
        )
    rows = np.arange(1, len(stocks.days))
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = share.gain(rows) / share.value[rows - 1]
    level = np.cumprod(np.append(1.0, 1 + np.where(np.isfinite(steps), steps, 0.0)))
    row = stocks.days.find(np.zeros(len(dates), np.int64), dates)
    level = level[row]
    returns = metrics.ratio(level, np.append(level[0], level[:-1])) - 1
    fresh = take(stocks.tradable, row, False) & (stocks.days.dates[row] == dates)
    return pd.DataFrame(
        {"date": dates.astype("datetime64[us]"), "return": np.nan_to_num(returns), "fresh": fresh}
    )
