"""Small invented markets of one bond B on a stock S."""

import numpy as np
import pandas as pd

import backtest as bt

FREE = bt.Costs(bid_ask=False, borrow=False, financing=False)
CALLABLE = {"call_price": 100.0, "call_trigger": 1.1}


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
