"""A product of your own: shares, with a call on each that can be sold against them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import norm

import backtest as bt
from backtest.tools import Book, Instrument, Kind, Life, Stocks

CALL = Kind("call", half_spread_bp=100, columns=("calls",))


class SellCalls(bt.Strategy):
    """Sell calls on a part of the shares."""

    cover: float = 1.0

    def hedge(self, view):
        return {"call": -self.cover * view.quantity}


@dataclass(frozen=True, kw_only=True)
class CoveredCall(bt.Product):
    """A million in each stock. Its call is struck anew each month, and marked by Black-Scholes."""

    strategies = (SellCalls,)

    tickers: tuple[str, ...]
    moneyness: float = 1.05
    volatility: float = 0.3

    def build(self, market, needs, progress):
        stocks = Stocks(market, self.tickers)
        days = stocks.days  # Each array has a row for each date of each ticker.
        spot = stocks.value * stocks.split_factor  # One share of the start, through its splits.
        month = days.dates.astype("datetime64[M]")
        rolled = month != days.previous(month, month[0]).astype(month.dtype)
        strike = days.carry(self.moneyness * spot, rolled | days.first)
        years = ((month + np.timedelta64(1, "M")) - days.dates) / np.timedelta64(365, "D")
        width = self.volatility * np.sqrt(years)
        d1 = np.log(spot / strike) / width + width / 2
        price = spot * norm.cdf(d1) - strike * norm.cdf(d1 - width)
        # On a month's first date the old call pays off, and the holder pays for the new one.
        payoff = np.maximum(spot - days.previous(strike), 0)
        income = np.where(rolled & ~days.first, payoff - price, 0.0)
        return Book(
            Life(days, fresh=stocks.quoted),
            pd.DataFrame({"position": self.tickers, "quantity": 1e6 / spot[days.first]}),
            instruments={
                "position": stocks.instrument(),
                "call": Instrument(
                    CALL, price, stocks.tradable, income=income, rolled=rolled, model_marked=True
                ),
            },
            fields={"call_delta": norm.cdf(d1)},
            keys={"stocks": np.array(self.tickers)},
        )


if __name__ == "__main__":
    product = CoveredCall(tickers=("SIM01", "SIM02", "SIM03"))
    result = bt.run("data/sample", product=product)
    print(result)
    bt.save_run(result, "reports/covered-call")
    grid = {"cover": [0.5, 1.0], "moneyness": [1.0, 1.05]}
    print(bt.sweep("data/sample", SellCalls, grid, product=product, workers=1).best())
