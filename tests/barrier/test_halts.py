"""Barrier options on names that do not close every day."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from tests.barrier.markets import FREE, market, product, random_closes, rows, table


def halt(stocks, start, end):
    return stocks[~((stocks["ticker"] == "B") & stocks["date"].between(start, end))]


def test_a_halted_name_ends_no_span_and_is_sold_at_its_next_close():
    stocks = halt(table(random_closes()), "2021-04-29", "2021-05-05")
    result = bt.run(market(stocks), "dynamic-delta", product=product(strike=0.7), costs=FREE)
    alone = rows(result.daily, "unhedged").set_index("date")
    hedged = rows(result.daily, "dynamic-delta").set_index("date")
    assert list(alone.index[~alone["fresh"]].day) == [29, 30]
    assert list(hedged.index[~hedged["fresh"]].day) == [29, 30, 3, 4, 5]
    # The call settles on 3 May, and later closes move only the shares that are still held.
    assert alone.loc["2021-05-03":, "price"].nunique() == 1 and alone["price"].iloc[-1] > 0
    trades = result.trades[result.trades["instrument"] == "stock:B"]
    assert list(trades["date"].dt.strftime("%m-%d"))[-2:] == ["04-28", "05-06"]
    assert hedged.index[-1] == pd.Timestamp("2021-05-06") and hedged["shares"].iloc[-1] == 0


def test_options_on_a_name_that_is_halted_at_a_knock_out_wait_for_it():
    closes = random_closes()
    closes[50:, [0, 2]] *= 0.3
    stocks = halt(table(closes), "2021-03-12", "2021-03-17")
    result = bt.run(market(stocks), "single-calls", product=product())
    last = rows(result.trades, "single-calls").groupby("instrument")["date"].max().dt.day
    assert last.drop("position").tolist() == [15, 18, 15]


def test_shares_earn_a_yield_that_has_no_cash_dividends():
    class Hold(bt.Strategy):
        def hedge(self, view):
            return {"stock": np.ones(view.spot.shape)}

    stocks = table(np.full((130, 1), 50.0)).assign(dividend_yield=0.0365)
    terms = product(names=("A",), volatilities=(0.2,))
    result = bt.run(market(stocks), Hold, product=terms, costs=FREE, lag=0)
    assert rows(result.daily, "hold")["pnl_stock"].sum() == pytest.approx(50 * 0.0001 * 63)
    assert "dividend_accrued" in {note.code for note in result.notes}


def test_part_of_a_years_dividends_is_not_taken_for_the_whole():
    stocks = table(np.full((130, 1), 50.0))
    stocks["dividend"] = 0.5 * stocks["date"].isin(pd.to_datetime(["2021-01-15", "2021-04-15"]))
    terms = product(names=("A",), volatilities=(0.2,), start="2021-05-03")
    result = bt.run(market(stocks), "unhedged", product=terms)
    assert result.tables["estimates"]["dividend_yield"][0] == pytest.approx(np.log1p(2 / 50))
    assert "dividend_part_year" in {note.code for note in result.notes}
