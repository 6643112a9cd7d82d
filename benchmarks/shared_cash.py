"""A fund of 500 bonds, rebalanced to new weights on every date, against vectorbt with shared cash.

Both start from arrays of prices and weights, pay 5 bp a trade, and end with the fund's daily NAV.
Ours is the whole of `bt.fund`, which also checks margin and makes the fund's table and summary.
"""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

import backtest as bt
from backtest.tools import Book, Days, Instrument, Kind, Life
from benchmarks.common import Figure, ranged, show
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
    times = np.zeros((runs, 2))
    for run in range(runs):
        for side, work in enumerate((ours, with_vectorbt)):
            start = time.perf_counter()
            work()
            times[run, side] = time.perf_counter() - start
    speed, (own, peer) = times[:, 1] / times[:, 0], np.median(times, axis=0)
    detail = f"{ranged(speed)}; {own:.2f} s against {peer:.2f} s for {len(PRICES):,} dates"
    middle = float(np.median(speed))
    return [
        Figure(
            "A fund against vectorbt", middle, "times as fast", "at least 1", middle >= 1, detail
        ),
        Figure("Its NAV against vectorbt's", gap, "apart", "under 0.01", gap < 0.01, "on any date"),
    ]


if __name__ == "__main__":
    show(measure())
