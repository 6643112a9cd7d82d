"""Small invented markets of a few bonds, whose risks are given so that no model has to run."""

import numpy as np
import pandas as pd

import backtest as bt

FREE = bt.Costs(bid_ask=False, borrow=False, financing=False)
DATES = pd.bdate_range("2024-01-01", periods=70)


class HalfDelta:
    """A pricer whose delta is always a half."""

    def value(self, bonds):
        price = 50 + 0.5 * bonds["parity"]
        flat = dict.fromkeys(("gamma", "vega", "rho", "theta", "floor"), 0 * price)
        return {"price": price, "delta": 0.5 + 0 * price, "cr01": -0.02 + 0 * price, **flat}


def product(**settings):
    return bt.Convertibles(model=HalfDelta(), spread_source="flat", **settings)


def walk(start, seed, days=DATES.size, size=0.01):
    return start * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, size, days)))


def tables(prices, closes=None, dates=DATES, **terms):
    """Bond `A1` is on the stock `A`. A NaN leaves a row out, and a term is a list by bond."""
    tickers = [bond[0] for bond in prices]
    closes = {t: walk(100, ord(t), len(dates)) for t in tickers} | (closes or {})
    bonds = {"bond": list(prices), "ticker": tickers, "face": 100.0, "conversion_ratio": 1.0}
    bonds |= {"coupon": 0.0, "issue_date": "2020-01-02", "maturity": "2028-01-03"}

    def rows(series, key, column):
        frame = pd.DataFrame(series, pd.Index(dates, name="date")).reset_index()
        return frame.melt("date", var_name=key, value_name=column).dropna()

    return {
        "bonds": pd.DataFrame(bonds | {"currency": "USD"} | terms),
        "bond_prices": rows(prices, "bond", "dirty_price"),
        "stocks": rows(closes, "ticker", "close").assign(dividend=0.0),
    }


def walks(*names):
    return {name: walk(100 + 5 * n, n) for n, name in enumerate(names)}


def without(values, rows):
    values = np.array(values, float)
    values[rows] = np.nan
    return values


def fund(given, select="equal", strategy="bs-delta", costs=FREE, rules=None, **options):
    options.setdefault("product", product())
    rules = bt.FundRules(**(rules or {}))
    return bt.fund(bt.Market(**given), select, 1e6, strategy, costs=costs, rules=rules, **options)


def held(result, kind="bond", strategy="bs-delta", column="quantity"):
    """Dates by instruments."""
    rows = result.holdings.query("kind == @kind and strategy == @strategy")
    table = rows.astype({"instrument": str}).pivot(
        index="date", columns="instrument", values=column
    )
    return table.reindex(result.nav.index).fillna(0.0)


def weights(result, strategy="bs-delta"):
    return held(result, "bond", strategy, "value").div(result.nav[strategy], axis=0)


def note(result, code, strategy=None):
    found = [n for n in result.notes if n.code == code and strategy in (None, n.strategy)]
    return found[0] if found else None


def assert_adds_up(result):
    """NAV is cash plus holdings, and it moves by the P&L, which is counted apart."""
    for strategy, rows in result.fund.set_index("date").groupby("strategy"):
        own = result.holdings[result.holdings["strategy"] == strategy]
        value = own.groupby("date")["value"].sum().reindex(rows.index, fill_value=0.0)
        np.testing.assert_allclose(rows["cash"] + value, rows["nav"], rtol=0, atol=0.005)
        first = result.about["fund"]["capital"]
        np.testing.assert_allclose(first + rows["pnl"].cumsum(), rows["nav"], rtol=0, atol=0.005)
