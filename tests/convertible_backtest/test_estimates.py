"""Inputs that are estimated, implied or left out, and what must not be counted twice."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.models import cds
from backtest.models.convertible import Convertible, value_batch
from tests.convertible_backtest.markets import codes, daily, run, tables, walk, weekdays

DATES = weekdays(250)
CLOSE = walk(95, 250, 1, 0.25 / 252**0.5)


def priced_with(dividend_yield):
    years = (pd.Timestamp("2028-01-03") - DATES).days.to_numpy() / 365
    inputs = {"volatility": 0.25, "rate": 0.0, "hazard": 0.025, "stock_drop": 0.3, "risks": ()}
    return value_batch(
        [Convertible(years=9)], 0, 9 - years, spot=CLOSE, dividend_yield=dividend_yield, **inputs
    ).price


@pytest.mark.parametrize("every", [21, 63, 126])
def test_a_part_year_of_dividends_is_not_taken_for_a_years(every):
    paid = np.where(np.arange(250) % every == every - 10, 0.04 * CLOSE * every / 252, 0.0)
    given = tables(DATES, CLOSE, priced_with(0.04), dividend=paid)
    given["stocks"]["volatility"] = 0.25
    result = run(given)
    assert result.risks["dividend_yield"].median() == pytest.approx(0.04, abs=0.004)
    assert result.risks["dividend_yield"].quantile(0.2) > 0.03
    known = run(given | {"stocks": given["stocks"].assign(dividend_yield=0.04)})
    assert (result.risks["delta"] - known.risks["delta"]).abs().median() < 0.02
    # The short pays the cash, and no yield on top of it.
    rows = daily(result)
    expected = rows["shares"].shift() * (np.diff(CLOSE, prepend=np.nan) + paid)
    assert rows["pnl_stock"].iloc[1:].to_numpy() == pytest.approx(expected.iloc[1:].to_numpy())


@pytest.mark.parametrize("stated", [True, False])
def test_a_yield_with_no_cash_dividends_is_charged_to_the_short(stated):
    given = tables(DATES, CLOSE, priced_with(0.05))
    given["stocks"] = given["stocks"].drop(columns="dividend").assign(volatility=0.25)
    if stated:
        given["stocks"]["dividend_yield"] = 0.05
    result = run(given)
    shares = daily(result)["shares"].to_numpy()[:-1]
    charged = daily(result)["pnl_stock"].sum() - shares @ np.diff(CLOSE)
    years = np.diff(DATES).astype("timedelta64[D]").astype(float) / 365
    assert charged == pytest.approx(0.05 * (shares * CLOSE[:-1]) @ years, rel=0.02)
    assert "yield_charged" in codes(result)


def test_a_model_mark_does_not_count_a_move_again_through_trailing_estimates():
    close = CLOSE.copy()
    close[201:] *= 0.7
    paid = np.where(np.arange(250) % 63 == 5, 1.0, 0.0)
    given = tables(DATES, close, dividend=paid, issue_date=DATES[200])
    result = run(given, spread_source="flat")
    assert result.risks[["volatility", "dividend_yield"]].iloc[:20].nunique().max() == 1
    first = result.risks.iloc[0]
    assert daily(result, "unhedged")["pnl"].iloc[1] == pytest.approx(
        result.risks[["explained_delta", "explained_gamma"]].iloc[1].sum(), rel=0.1
    )
    assert first["volatility"] == pytest.approx(0.25, abs=0.03)
    given["stocks"]["volatility"] = first["volatility"]
    pd.testing.assert_frame_equal(result.daily, run(given, spread_source="flat").daily)


def test_a_reset_is_not_explained_as_delta():
    close = CLOSE[:40].copy()
    close[20] = close[19]
    given = tables(DATES[:40], close, 50 + CLOSE[:40])
    given["bond_prices"]["conversion_ratio"] = np.where(np.arange(40) < 20, 1, 1.5)
    risks = run(given).risks
    assert list(risks.iloc[20][["explained_delta", "explained_gamma"]]) == pytest.approx([0, 0])
    assert risks["explained_reset"].iloc[20] > 1e4 * risks["delta"].iloc[19] * 0.5 * close[20]
    assert risks["explained_reset"].drop(20).abs().max() < 1e-6


def test_the_bonds_spread_does_not_jump_when_the_cds_rolls():
    """The curve never moves: 20 bp for each year to a contract's maturity."""
    days = DATES.to_numpy().astype("datetime64[D]")
    quotes = pd.concat(
        pd.DataFrame({"date": DATES, "ticker": "S", "tenor": tenor}).assign(
            spread_bp=20 * (cds.standard_maturity(days, tenor) - days).astype(float) / 365
        )
        for tenor in (1.0, 3.0, 5.0, 7.0)
    )
    risks = run(tables(DATES, CLOSE) | {"cds": quotes}).risks
    assert risks["spread_bp"].to_numpy() == pytest.approx(20 * risks["years_left"], abs=0.1)


def test_a_term_that_is_not_priced_is_named():
    result = run(tables(DATES[:5], CLOSE[:5], 120.0, kind="perpetual preferred", sector="Banks"))
    [note] = [note for note in result.notes if note.code == "terms_not_priced"]
    assert (note.kind, note.counts) == ("warning", {"B": 1})
    assert note.message.endswith(": kind.")


def test_true_dividends_leave_no_more_variance_than_implied_ones(shared):
    result = bt.run(shared / "markets" / "us-convertibles", "bs-delta")
    assert result.medians().loc["bs-delta", "variance_vs_unhedged"] <= 0.31
