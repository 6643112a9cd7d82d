"""A product that is quick to build: shares A0, A1... each hedged with its twin B0, B1..."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest import InputError, Market, Product, Strategy
from backtest.tools import Book, Field, Life, Shared, Stocks


def pairs(days=260, count=3, beta=0.8, seed=0):
    """Each A moves by `beta` (one number, or one a day) times its B, and by a little noise."""
    random = np.random.default_rng(seed)
    common, own = random.normal(size=(2, days, count))
    moves = {"A": np.reshape(beta, (-1, 1)) * common + 0.2 * own, "B": common}
    dates = pd.bdate_range("2022-01-03", periods=days)
    tables = [
        pd.DataFrame({"date": dates, "ticker": f"{side}{n}", "close": 200 + move[:, n].cumsum()})
        for side, move in moves.items()
        for n in range(count)
    ]
    return Market(stocks=pd.concat(tables), name="pairs", simulated=True)


class BsDelta(Strategy):
    def hedge(self, view):
        return {"stock": -view.delta_shares}


@dataclass(frozen=True, kw_only=True)
class Pairs(Product):
    baseline = BsDelta
    delta: float = 0.5
    window: int = 1

    def build(self, market, needs, progress):
        if self.delta == 13:
            raise InputError("No such delta.")
        names = sorted(name for name in set(market["stocks"]["ticker"]) if name[0] == "A")
        held, hedge = Stocks(market, names), Stocks(market, [f"B{name[1:]}" for name in names])
        days = held.days
        live = (days.series != 1) | (days.cumsum(np.ones(len(days))) > 30)
        twin = Shared(hedge.days, np.arange(len(names)))
        about = {"currency": "USD", "quantity": 1.0, "capital": 200.0}
        return Book(
            Life(days, live),
            pd.DataFrame({"position": names} | about),
            instruments={"position": held.instrument(), "stock": hedge.instrument()},
            fields={"delta_shares": Field(self.delta * hedge.value / 200, shared=twin)},
            saved=("delta_shares",),
            cash_rate=0.02,
            lacks={"cds": {names[0]: "It has no CDS."}},
        )


class Fixed(Strategy):
    ratio: float = 0.5
    window: int = 1

    def hedge(self, view):
        return {"stock": -self.ratio}


class Scaled(Strategy):
    scale: float = 1.0

    def hedge(self, view):
        return {"stock": -self.scale * view.delta_shares}


class Noise(Strategy):
    seed: int = 0

    def start(self, view):
        self.random = np.random.default_rng(self.seed + 1000)

    def hedge(self, view):
        return {"stock": self.random.normal(-0.8, 0.5, len(view.positions))}
