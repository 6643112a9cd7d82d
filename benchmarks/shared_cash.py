"""A fund of 500 bonds, rebalanced to new weights on every date, against vectorbt with shared cash.

Both start from arrays of prices and weights, pay 5 bp a trade, and end with the fund's daily NAV.
Ours is the whole of `bt.fund`, which also checks margin and makes the fund's table and summary.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import backtest as bt
from backtest.tools import Book, Days, Instrument, Kind, Life
from benchmarks.common import Figure, ratio, show, wall_seconds
from benchmarks.engine import HALF_SPREAD, orders

CAPITAL = 1e8


@dataclass(frozen=True, kw_only=True)
class Priced(bt.Product):
    def build(self, market, needs, progress):
        days = Days.of([PRICES.index.to_numpy().astype("datetime64[D]")] * PRICES.shape[1])
        bond = Instrument(Kind("bond", 1e4 * HALF_SPREAD), PRICES.to_numpy().ravel("F"))
        positions = pd.DataFrame({"position": PRICES.columns, "quantity": 1.0})
        fields = {"wanted": WEIGHTS.to_numpy().ravel("F")}
        return Book(Life(days), positions, {"position": bond}, fields)


class Given(bt.Selection):
    def select(self, view):
        return view.wanted


PRICES, WEIGHTS = orders(500)
WEIGHTS = 0.9 * (WEIGHTS + 200).div((WEIGHTS + 200).sum(axis=1), axis=0)


def ours() -> np.ndarray:
    options = {"product": Priced(), "costs": bt.Costs(financing=False)}
    return bt.fund(bt.Market(), Given(every="daily"), CAPITAL, **options).nav.to_numpy()[:, 0]


def with_vectorbt() -> np.ndarray:
    import vectorbt

    shared = {"group_by": True, "cash_sharing": True, "call_seq": "auto", "init_cash": CAPITAL}
    portfolio = vectorbt.Portfolio.from_orders(
        PRICES, WEIGHTS, size_type="targetpercent", fees=HALF_SPREAD, freq="1D", **shared
    )
    return portfolio.value().to_numpy()


def measure(runs: int = 7) -> list[Figure]:
    gap = np.abs(ours() - with_vectorbt()).max()
    peer, own = (partial(wall_seconds, work) for work in (with_vectorbt, ours))
    return [
        ratio(f"vectorbt over a fund, for {len(PRICES):,} dates", peer, own, 1, runs),
        Figure("Its NAV against vectorbt's", gap, "apart", "under 0.01", gap < 0.01, "on any date"),
    ]


if __name__ == "__main__":
    show(measure())
