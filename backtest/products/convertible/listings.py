"""The bonds' stocks, each in the currency of its bond."""

from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.arrays import Floats, Ints
from backtest.engine.instrument import Instrument
from backtest.instruments.stocks import Stocks
from backtest.market.fx import exchange_rate
from backtest.market.market import Market
from backtest.products.convertible.terms import foreign_currency


class Listings(Stocks):
    """A series for each stock, and another for each foreign currency that it has a bond in.

    What `Stocks` gives stays in the stock's own currency. `worth` and the instrument are in the
    bond's, at the exchange rate of the stock's date.
    """

    def __init__(self, market: Market, bonds: pd.DataFrame):
        columns = bonds.reindex(columns=["ticker", "kind", "currency", "stock_currency"])
        keys = [
            (row["ticker"], foreign, foreign and row["currency"])
            for row in columns.to_dict("records")
            for foreign in [foreign_currency(row)]
        ]
        places = {key: n for n, key in enumerate(dict.fromkeys(keys))}
        self.of_bond: Ints = np.array([places[key] for key in keys], np.int64)
        """For each bond, its series."""
        self.currency: list[str] = [key[1] or "" for key in places]
        """For each series, the stock's currency if it is foreign."""
        names = [key[0] if key[1] is None else repr(key) for key in places]
        stocks = market["stocks"]
        copies = [
            stocks[stocks["ticker"] == key[0]].assign(ticker=repr(key)) for key in places if key[1]
        ]
        if copies:
            market = market.narrowed(stocks=pd.concat([stocks, *copies]))
        super().__init__(market, names)
        self.tickers = [key[0] for key in places]
        self.fx: Floats = np.broadcast_to(1.0, len(self.days))
        """One unit of the stock's currency in the bond's."""
        self.fx_age: Floats = np.broadcast_to(0.0, len(self.days))
        self.worth: Floats = self.value
        if copies:
            self.fx, self.fx_age = self.fx.copy(), self.fx_age.copy()
            for (_, foreign, base), n in places.items():
                if foreign:
                    rows = self.days.rows(n)
                    found = exchange_rate(market, foreign, str(base), self.days.dates[rows])
                    self.fx[rows], self.fx_age[rows] = found
            self.worth = self.value * self.fx

    def instrument(self, series: Ints | None = None) -> Instrument:
        own = super().instrument(series)
        if not any(self.currency):
            return own
        assert own.income is not None
        return replace(own, value=self.worth, income=np.nan_to_num(own.income * self.fx))
