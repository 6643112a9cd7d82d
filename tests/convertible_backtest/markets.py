"""Small invented markets of one bond B on a stock S."""

import numpy as np
import pandas as pd

import backtest as bt

FREE = bt.Costs(bid_ask=False, borrow=False, financing=False)
CALLABLE = {"call_price": 100.0, "call_trigger": 1.1}
CHINESE = {"call_price": 100.0, "call_trigger": 1.3, "call_days": 15, "call_window": 30}
CHINESE |= {"put_price": 100.0, "put_start": "2026-01-05", "put_trigger": 0.7, "put_days": 30}
CHINESE |= {"reset_trigger": 0.85, "reset_days": 15, "reset_window": 30}


def walk(start, days, seed=0, size=0.01):
    return start * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, size, days)))


def weekdays(count, start="2023-01-02"):
    return pd.bdate_range(start, periods=count)


def tables(dates, close, price=None, dividend=0.0, **terms):
    """A NaN leaves that close or price out. One bond converts into one share."""
    bond = {"bond": "B", "ticker": "S", "face": 100.0, "conversion_ratio": 1.0, "coupon": 0.0}
    bond |= {"issue_date": "2020-01-02", "maturity": "2028-01-03"}
    stocks = pd.DataFrame({"date": dates, "ticker": "S", "close": close, "dividend": dividend})
    found = {"stocks": stocks.dropna(subset="close"), "bonds": pd.DataFrame([bond | terms])}
    if price is not None:
        prices = pd.DataFrame({"date": dates, "bond": "B", "clean_price": price})
        found["bond_prices"] = prices.dropna()
    return found


def with_other(given, dates):
    """The same with an unrelated stock, which keeps the market's clock running."""
    other = pd.DataFrame({"date": dates, "ticker": "OTHER", "close": walk(9, len(dates), 9)})
    return given | {"stocks": pd.concat([given["stocks"], other])}


def with_clauses(given, name, choice):
    """The same with one of four sets of further clauses on the bond `name`."""
    dates = pd.DatetimeIndex(given["stocks"]["date"].unique()).sort_values()
    counted = {"call_price": 100.0, "call_trigger": 1.1, "call_days": 3, "call_window": 5}
    terms, more = [
        (counted | {"reset_trigger": 0.9, "put_price": 90.0, "put_trigger": 0.7}, {}),
        (
            {"dividend_protection": "ratio", "dividend_threshold": 0.1},
            {
                "schedules": {
                    "bond": name,
                    "clause": "reset",
                    "start": dates[[20, -9]],
                    "floor": 0.8,
                }
            },
        ),
        (
            {"stock_currency": "EUR", "dividend_protection": "cash", "accrued_on_conversion": True},
            {"fx": {"date": dates, "currency": "EUR", "base": "USD", "rate": walk(1, len(dates))}},
        ),
        (
            counted | {"call_notice_days": 10},
            {
                "make_whole": {
                    "bond": name,
                    "date": dates[[0, 0, -1, -1]],
                    "stock_price": [20.0, 300.0] * 2,
                    "extra_shares": 0.02,
                }
            },
        ),
    ][choice]
    bonds, stocks = given["bonds"].reset_index(drop=True), given["stocks"].copy()
    for column, value in terms.items():
        bonds.loc[bonds["bond"] == name, column] = value
    if "dividend_protection" in terms:
        stocks["dividend"] = np.where(stocks["date"].isin(dates[[15, -15]]), 0.5, 0.0)
    more = {
        table: pd.concat([given.get(table), pd.DataFrame(rows)]) for table, rows in more.items()
    }
    return given | {"bonds": bonds, "stocks": stocks} | more


def without(values, rows):
    values = np.array(values, float)
    values[rows] = np.nan
    return values


def run(given, strategy="bs-delta", costs=FREE, **settings):
    return bt.run(bt.Market(**given), strategy, costs=costs, product=bt.Convertibles(**settings))


def daily(result, strategy="bs-delta"):
    return result.daily[result.daily["strategy"] == strategy].set_index("date")


def summary(result, strategy="bs-delta"):
    return result.summary.set_index(["position", "strategy"]).loc["B", strategy]


def codes(result):
    return {note.code for note in result.notes}
