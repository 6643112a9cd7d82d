"""The event loop and ledger against bt and vectorbt, on the same orders.

Each instrument is traded to a new holding on every date, at its close, paying 5 bp. Interest and
borrow are off, as the peers charge neither. Our time is from the arrays of prices and targets to
every position's daily NAV; the peers' is from the same arrays to their NAV.
"""

import argparse
import time

import numpy as np
import pandas as pd

from backtest import Costs, Market, Rebalance, Strategy
from backtest.engine.loop import run_loop
from backtest.engine.postings import NAV
from backtest.tools import STOCK, Book, Days, Instrument, Life
from benchmarks.common import Figure, best_seconds, show

DAYS = 5 * 252
CAPITAL = 1e6
HALF_SPREAD = 5e-4


def orders(instruments: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Closes, and the shares to hold after each."""
    random = np.random.default_rng(0)
    shape = DAYS, instruments
    labels = pd.bdate_range("2020-01-01", periods=DAYS), [f"S{n}" for n in range(instruments)]
    closes = 100 * np.exp(random.normal(0, 0.015, shape).cumsum(axis=0))
    return pd.DataFrame(closes, *labels), pd.DataFrame(random.uniform(-100, 100, shape), *labels)


class Follow(Strategy):
    def hedge(self, view):
        return {"stock": view.target}


def ours(closes: pd.DataFrame, targets: pd.DataFrame) -> float:
    days = Days.of([closes.index.to_numpy().astype("datetime64[D]")] * closes.shape[1])
    share = Instrument(STOCK, closes.to_numpy().ravel("F"))
    book = Book(
        Life(days),
        pd.DataFrame({"position": closes.columns, "quantity": 0.0, "capital": CAPITAL}),
        instruments={"position": share, "stock": share},
        fields={"target": targets.to_numpy().ravel("F")},
    )
    costs = Costs(stock_half_spread_bp=HALF_SPREAD * 1e4, borrow=False, financing=False)
    nav = run_loop(Market(), book, Follow(), costs, Rebalance(), 0).ledger.column(NAV)
    return float((nav[days.last] - CAPITAL).sum())


def with_vectorbt(closes: pd.DataFrame, targets: pd.DataFrame) -> float:
    import vectorbt

    portfolio = vectorbt.Portfolio.from_orders(
        closes, targets, size_type="targetamount", fees=HALF_SPREAD, init_cash=CAPITAL, freq="1D"
    )
    return float((portfolio.value().iloc[-1] - CAPITAL).sum())


def vectorbt_orders_alone(closes: pd.DataFrame, targets: pd.DataFrame) -> None:
    import vectorbt

    vectorbt.Portfolio.from_orders(
        closes, targets, size_type="targetamount", fees=HALF_SPREAD, init_cash=CAPITAL, freq="1D"
    )


def with_bt(closes: pd.DataFrame, targets: pd.DataFrame) -> float:
    import bt

    trades = targets.diff().fillna(targets)

    def trade(strategy) -> bool:
        # With no update after each trade: the fastest way that bt offers to place given orders.
        for name, quantity in zip(trades.columns, trades.loc[strategy.now].to_numpy(), strict=True):
            strategy.transact(quantity, name, update=False)
        strategy.root.update(strategy.now)
        return True

    capital = CAPITAL * closes.shape[1]
    test = bt.Backtest(
        bt.Strategy("orders", [trade], [bt.Security(name) for name in closes.columns]),
        closes,
        initial_capital=capital,
        commissions=lambda quantity, price: abs(quantity) * price * HALF_SPREAD,
        integer_positions=False,
        progress_bar=False,
    )
    test.run()
    return float(test.strategy.values.iloc[-1] - capital)


def measure(instruments: int = 500) -> list[Figure]:
    data = orders(instruments)
    start = time.perf_counter()
    bt_pnl = with_bt(*data)
    slow = time.perf_counter() - start
    own, alone, valued = (
        best_seconds(lambda work=work: work(*data), repeats=10)
        for work in (ours, vectorbt_orders_alone, with_vectorbt)
    )
    pnl, vectorbt_pnl = ours(*data), with_vectorbt(*data)
    gap = max(abs(pnl - bt_pnl), abs(pnl - vectorbt_pnl))

    def each(seconds: float) -> str:
        return f"{1e6 * seconds / data[0].size:.3g} µs"

    size = f"an instrument-day, over {instruments} instruments and {DAYS:,} dates"
    return [
        Figure(
            "Event loop against bt",
            slow / own,
            "times as fast",
            "at least 50",
            slow / own >= 50,
            f"{each(own)} against {each(slow)} {size}",
        ),
        Figure(
            "Event loop against vectorbt's from_orders",
            own / alone,
            "times its time",
            "at most 3",
            own / alone <= 3,
            f"{each(own)} against {each(alone)}, or {each(valued)} with its daily NAV, {size}",
        ),
        Figure(
            "Final P&L against both peers",
            gap,
            "apart",
            "under 0.01",
            gap < 0.01,
            f"{pnl:,.4f} against bt's {bt_pnl:,.4f} and vectorbt's {vectorbt_pnl:,.4f}",
        ),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instruments", type=int, default=500)
    show(measure(**vars(parser.parse_args())))
