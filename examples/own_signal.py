"""Add a signal of your own to the market, and let a strategy read it."""

import backtest as bt

sample = bt.load_market("data/sample")

# Any further column of stocks, bonds or bond_prices becomes a field of the view.
# Date each value when it became known: this one uses only closes up to its own date.
stocks = sample["stocks"].sort_values(["ticker", "date"])
adjusted = stocks["close"] * stocks["split"].fillna(1).groupby(stocks["ticker"]).cumprod()
stocks["trend"] = adjusted.groupby(stocks["ticker"]).pct_change(20)
market = bt.Market(simulated=True, **sample.tables() | {"stocks": stocks})


class LeanWithTrend(bt.Strategy):
    """Sell less than the delta while the stock has been rising."""

    lean: float = 0.2

    def hedge(self, view):
        return {"stock": -view.delta_shares * (1 - self.lean * (view.trend > 0))}


result = bt.run(market, LeanWithTrend)
print(result)
