"""Small invented markets of straight bonds, quoted monthly beside a daily curve."""

import numpy as np
import pandas as pd

import backtest as bt

FREE = bt.Costs(bid_ask=False, borrow=False, financing=False)
TENORS = np.array([0.25, 1, 2, 5, 10, 30])
DAYS = pd.bdate_range("2021-01-04", "2023-06-30")
MONTHS = pd.bdate_range("2021-02-01", "2023-06-30", freq="BMS")


def wander(count, seed, size):
    return np.cumsum(np.random.default_rng(seed).normal(0, size, count))


def curve(dates=DAYS, moving=True, **more):
    """A sloping curve whose level and slope both wander."""
    level, slope = (wander(len(dates), seed, 4e-4) * moving for seed in (1, 2))
    rates = 0.02 + level[:, None] + (0.015 + slope[:, None]) * (1 - np.exp(-TENORS / 5))
    index = pd.MultiIndex.from_product([dates, TENORS], names=["date", "tenor"])
    return pd.DataFrame({"rate": rates.ravel(), **more}, index).reset_index()


def bond(name="B", **terms):
    usual = {"bond": name, "ticker": "A", "kind": "straight", "face": 1000.0, "coupon": 0.05}
    return usual | {"maturity": "2031-03-15", "frequency": 2, "day_count": "30/360"} | terms


def straight(prices=None, dates=MONTHS, **terms):
    prices = 104 + wander(len(dates), 3, 1.0) if prices is None else prices
    quotes = pd.DataFrame({"date": dates, "bond": "B", "clean_price": prices}).dropna()
    return {"bonds": pd.DataFrame([bond(**terms)]), "bond_prices": quotes, "rates": curve()}


def spreads(ticker, values, dates=DAYS, tenor=5.0, **more):
    columns = {"date": dates, "ticker": ticker, "tenor": tenor, "spread_bp": values}
    return pd.DataFrame(columns | more)


def full():
    """Two straight bonds and a convertible, with a stock, a future, a CDS and an index."""
    given = straight()
    close, future = (50 * np.exp(wander(len(DAYS), seed, 0.015)) for seed in (4, 5))
    firm = {"shares_outstanding": 1e6, "debt": 8e7, "dividend": 0.0}
    rolls = DAYS.is_quarter_end
    stocks = [
        pd.DataFrame({"date": DAYS, "ticker": "A", "close": close} | firm),
        pd.DataFrame(
            {"date": DAYS, "ticker": "FUT", "close": future, "multiplier": 50.0, "roll": rolls}
        ),
    ]
    others = [
        bond("C", ticker="PRIVATE", maturity="2027-06-01", call_start="2025-06-01", call_price=101),
        bond("CB", kind=None, conversion_ratio=16.0, coupon=0.01, maturity="2025-01-15"),
    ]
    prices = [
        pd.DataFrame({"date": MONTHS, "bond": name, "clean_price": 103 + wander(len(MONTHS), n, 1)})
        for n, name in enumerate(["C", "CB"], 6)
    ]
    factor = np.where((DAYS >= "2021-11-10") & (DAYS < "2022-03-20"), 0.992, np.nan)
    cds = [
        spreads("A", 120 * np.exp(wander(len(DAYS), 8, 0.02))),
        spreads("CDX.IG", 70 * np.exp(wander(len(DAYS), 9, 0.02)), factor=factor),
    ]
    return given | {
        "bonds": pd.DataFrame([bond(), *others]),
        "bond_prices": pd.concat([given["bond_prices"], *prices]),
        "stocks": pd.concat(stocks),
        "cds": pd.concat(cds),
    }


def run(given, strategies="rate-hedge", costs=FREE, **settings):
    product = bt.Convertibles(**settings)
    return bt.run(bt.Market(**given), strategies, costs=costs, product=product)


def daily(result, strategy):
    return result.daily[result.daily["strategy"] == strategy].set_index("date")


def codes(result):
    return {note.code: note.total for note in result.notes}
