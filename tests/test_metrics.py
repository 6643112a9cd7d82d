import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from backtest import metrics


def timeline(count, fresh=None, frequency="B"):
    dates = pd.date_range("2024-01-01", periods=count, freq=frequency).to_numpy().astype("M8[D]")
    fresh = np.ones(count, bool) if fresh is None else np.array(fresh, bool)
    return metrics.Timeline(np.zeros(count, np.int64), dates, fresh)


def statistics(returns, risk_free=0.0, year_days=None, **options):
    found = metrics.performance(
        timeline(len(returns), **options), np.array(returns), np.array([risk_free]), year_days
    )
    return {name: values[0] for name, values in found.items()}


@given(st.lists(st.floats(-0.02, 0.02), min_size=3, max_size=40))
def test_daily_data_follows_the_papers_formulas(moves):
    found = statistics([0.0, *moves], year_days=252)
    assert found["annual_volatility"] == pytest.approx(np.std(moves, ddof=1) * 252**0.5, abs=1e-12)
    assert found["annual_return"] == pytest.approx((1 + sum(moves)) ** (252 / len(moves)) - 1)
    path = np.cumsum([0.0, *moves])
    worst = min(path[j] - path[i] for j in range(len(path)) for i in range(j + 1))
    assert found["max_drawdown"] == pytest.approx(worst, abs=1e-12)


def test_sharpe_takes_the_risk_free_rate_as_a_year():
    found = statistics([0.0, 0.01, -0.01, 0.002], risk_free=0.02, year_days=252)
    assert found["sharpe"] == pytest.approx((1.002**84 - 1.02) / found["annual_volatility"])


def test_drawdown_sees_a_loss_on_the_first_day_and_one_open_at_the_end():
    assert statistics([-0.05, 0.06, 0.01])["max_drawdown"] == pytest.approx(-0.05)
    assert statistics([0.0, 0.1, -0.02, -0.03])["max_drawdown"] == pytest.approx(-0.05)


def test_a_stale_mark_against_a_moving_stock_is_not_risk():
    found = statistics([0, 0.03, -0.03, -0.02, 0.02, 0], fresh=[1, 0, 1, 0, 1, 1])
    assert found["annual_volatility"] == pytest.approx(0, abs=1e-12)


def test_gaps_and_weekly_data_give_the_true_volatility():
    random = np.random.default_rng(0)
    moves = 0.2 / 261**0.5 * random.standard_normal(5000)
    gappy = statistics(moves, fresh=random.random(5000) < 0.3)
    weekly = statistics(0.2 / 52.18**0.5 * random.standard_normal(3000), frequency="W-FRI")
    assert gappy["annual_volatility"] == pytest.approx(0.2, rel=0.04)
    assert weekly["annual_volatility"] == pytest.approx(0.2, rel=0.04)


def test_a_history_too_short_to_measure_is_empty_not_zero():
    assert np.isnan(statistics([0.0])["annual_return"])
    assert np.isnan(statistics([0.0, 0.01])["annual_volatility"])


def test_positions_do_not_run_into_each_other():
    dates = np.tile(timeline(3).dates, 2)
    line = metrics.Timeline(np.repeat([0, 1], 3), dates, np.ones(6, bool))
    returns = np.array([0, 0.1, 0.3, -0.5, 0.02, -0.02])
    assert metrics.daily_variance(line, returns) == pytest.approx([0.02, 0.0008])
    assert metrics.drawdown(line.position, returns) == pytest.approx([0, 0, 0, -0.5, -0.48, -0.5])


def test_a_long_horizon_keeps_the_last_days():
    spans = timeline(13).intervals(5)
    assert list(spans.days) == [5, 5, 2]
    assert list(spans.total(np.arange(13.0))) == [15, 40, 23]


@pytest.mark.parametrize("frequency", ["holidays", "B", "D", "W-FRI", "ME"])
def test_a_year_is_the_calendars_whatever_its_rows(frequency):
    dates = pd.date_range("2000", "2010", freq=frequency.replace("holidays", "B"))
    if frequency == "holidays":
        dates = dates[(dates.month % 4 != 2) | (dates.day > 8)]
    count, dates = 200, dates.to_numpy().astype("M8[D]")
    position = np.repeat(np.arange(count), len(dates))
    line = metrics.Timeline(position, np.tile(dates, count), np.ones(len(position), bool))
    cash = metrics.cash_returns(line, np.full(len(position), 0.05))
    riskless = metrics.performance(line, cash, np.zeros(count))
    assert riskless["annual_return"] == pytest.approx(np.expm1(0.05))
    # Ten years hold ten years' variance, shared among however many rows they have.
    moves = np.random.default_rng(0).normal(0, 0.2 * (10 / len(dates)) ** 0.5, len(position))
    risky = metrics.performance(line, moves, np.zeros(count))
    assert risky["annual_volatility"].mean() == pytest.approx(0.2, rel=0.012)


def test_a_gap_is_a_holiday_only_where_the_position_is_quoted_daily():
    weekdays = [0, 1, 2, 3, 8], [0, 1, 6], [0], [0, 1, 2, 12]
    dates = np.busday_offset("2024-01-01", np.concatenate(weekdays))
    position = np.repeat(range(4), [len(own) for own in weekdays])
    found = metrics.Timeline(position, dates, np.ones(len(dates), bool)).days
    week = 5 * 252 / 261
    assert found == pytest.approx([0, 1, 1, 1, 1, 0, 1, week, 0, 0, 1, 1, 2 * week])
