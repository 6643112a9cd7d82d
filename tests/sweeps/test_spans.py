"""Every ratio of variances is on the dates that both of its strategies had quotes for."""

import numpy as np
import pytest

import backtest as bt
from backtest.engine.evidence import Evidence
from backtest.engine.portfolio import portfolios
from tests.sweeps.toy import Fixed, Pairs, pairs

FREE = bt.Costs(bid_ask=False, borrow=False, financing=False)
LABEL = "fixed:ratio=0.8"


def hedge_quoted_every(step):
    stocks = pairs(days=121, count=1)["stocks"]
    row = stocks.groupby("ticker").cumcount()
    return bt.Market(stocks=stocks[(stocks["ticker"] == "A0") | (row % step == 0)])


def test_a_stale_hedge_is_not_risk_in_any_ratio():
    market = hedge_quoted_every(3)
    result = bt.run(market, Fixed(ratio=0.8), product=Pairs(), costs=FREE, lag=0)
    closes = market["stocks"].pivot(index="date", columns="ticker", values="close").dropna()
    moves = closes.diff().dropna()
    wanted = (moves["A0"] - 0.8 * moves["B0"]).var() / moves["A0"].var()
    summary = result.summary.set_index("strategy")
    assert summary["intervals"].to_dict() == {"unhedged": 120, "bs-delta": 40, LABEL: 40}
    assert result.daily.groupby("strategy")["fresh"].sum()[LABEL] == 41
    assert summary["variance_vs_unhedged"][LABEL] == pytest.approx(wanted)
    assert summary["variance_ratio"]["unhedged"] == pytest.approx(
        1 / summary["variance_vs_unhedged"]["bs-delta"]
    )
    ratios = Evidence(result).position_ratios("unhedged").set_index("strategy").loc[LABEL]
    assert ratios["variance_ratio"] == pytest.approx(wanted) and ratios["intervals"] == 40
    assert ratios["low"] < wanted < ratios["high"]
    book = portfolios(result)["USD"].summary.set_index("strategy")
    for column in ("variance_ratio", "variance_vs_unhedged", "annual_volatility", "sharpe"):
        assert book[column].to_dict() == pytest.approx(summary[column].to_dict())
    assert "few_spans" not in {note.code for note in result.notes}


def test_a_sweep_measures_the_same():
    market = hedge_quoted_every(3)
    wanted = bt.run(market, Fixed(ratio=0.8), product=Pairs()).summary.iloc[-1]
    cell = bt.sweep(market, Fixed, {"ratio": [0.8]}, product=Pairs(), workers=1).cells.iloc[0]
    columns = ["variance_ratio", "variance_vs_unhedged"]
    assert list(cell[columns]) == pytest.approx(list(wanted[columns]))


def test_too_few_spans_are_a_warning():
    result = bt.run(hedge_quoted_every(10), Fixed(ratio=0.8), product=Pairs(), lag=0)
    warned = {note.strategy for note in result.notes if note.code == "few_spans"}
    assert warned == {"bs-delta", LABEL}


def test_the_papers_year_is_a_setting():
    costs = bt.Costs(year_days=252)
    result = bt.run(pairs(days=127, count=1), Fixed(), product=Pairs(), costs=costs)
    returns = result.daily.query("strategy == 'unhedged'")["pnl"].to_numpy()[1:] / 200
    book = portfolios(result)["USD"].summary
    for row in (result.summary.iloc[0], book.iloc[0]):
        assert row["annual_return"] == pytest.approx((1 + returns.sum()) ** 2 - 1)
        assert row["annual_volatility"] == pytest.approx(np.std(returns, ddof=1) * 252**0.5)
