"""A fund's speed beside a run's, its outside checks, and the tables of docs/funds.md.

With the argument `findings` it prints those tables, which takes some minutes.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import pandas as pd

import backtest as bt
from benchmarks.common import MARKETS, Figure, show

INDEX, CAPITAL = "CSI.CONVERTIBLE", 1e8
RANKINGS = ("double-low", "cheapest")
GRID = {"n": [10, 20, 40], "buffer": [0, 20]}
SHOWN = ["annual_return", "annual_volatility", "sharpe", "max_drawdown", "annual_cost"]


def cpu_seconds(work: Callable[[], bt.Result]) -> float:
    """The least of two goes at running and saving, with the risks cached."""
    times = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            bt.save_run(work(), folder, report=False)
            times.append(time.process_time() - start)
    return min(times)


def measure(market: bt.Market) -> list[Figure]:
    free = bt.Costs(bid_ask=False)
    daily = bt.fund(
        market, "market-value:every=daily", CAPITAL, "unhedged", costs=free, benchmark=INDEX
    )
    own = daily.summary.iloc[0]
    error, detail = (
        own["tracking_error"],
        f"beta {own['beta']:.2f}, excess {own['excess_return']:.2%}",
    )
    figures = [
        Figure(
            f"Tracking error to {INDEX}", 100 * error, "%", "at most 1.7", error <= 0.017, detail
        )
    ]
    run = cpu_seconds(partial(bt.run, market, "bs-delta"))
    for select in ("double-low", "equal", "market-value:every=daily"):
        fund = cpu_seconds(partial(bt.fund, market, select, CAPITAL, "bs-delta"))
        detail = f"{fund:.1f} s of CPU against {run:.1f} s, under bs-delta, saved with no tearsheet"
        figures.append(
            Figure(f"{select} over a run", fund / run, "times", "at most 1", fund <= run, detail)
        )
    return figures


def in_sample(market: bt.Market) -> None:
    fund = partial(bt.fund, market, capital=CAPITAL, strategies="bs-delta", lag=1)
    rows = {}
    for select in ("equal", *RANKINGS):
        result = fund(select, benchmark=INDEX)
        rows[select] = result.summary.set_index("strategy")[[*SHOWN, "excess_return"]]
        if select not in RANKINGS:
            continue
        signal, returns = result.tables["signal"], result.returns
        years = (signal["end"] - signal["date"]).dt.days.sum() / 365
        print(select, signal["rank_correlation"].agg(["mean", "sem"]).round(3).to_dict())
        print((signal.filter(regex=r"q\d").sum() / years).round(3).to_dict())
        print(((1 + returns).groupby(returns.index.year).prod() - 1).T.round(3).to_string())
        print(returns.agg(["min", "idxmin", "max", "idxmax"]).to_string())
        variants = {
            "stranded holdings lost": {"rules": bt.FundRules(stranded_discount=1)},
            "borrow at 8%": {"costs": bt.Costs(borrow_rate=0.08)},
        }
        for name, options in variants.items():
            rows[f"{select}, {name}"] = fund(select, **options).summary.set_index("strategy")[SHOWN]
    print(pd.concat(rows).round(4).to_string(), flush=True)


def walked_forward(market: bt.Market) -> None:
    options = {"capital": CAPITAL, "lag": 1, "train": 24, "test": 6, "objective": "sharpe"}
    for select in RANKINGS:
        for strategy in ("unhedged", "bs-delta"):
            walk = bt.walk_forward(market, strategy, GRID, select=select, workers=1, **options)
            found = walk.result.summary.set_index("strategy")
            print(select, strategy, "from", walk.result.about["start"], walk.sweep.best("sharpe"))
            print(found.loc[["walk-forward", "in-sample-best"], SHOWN].round(4).to_string())
            print(walk.sweep.overfitting.loc["sharpe"].to_dict(), flush=True)


if __name__ == "__main__":
    chinese = bt.load_market(MARKETS / "cn-convertibles")
    if sys.argv[1:] == ["findings"]:
        in_sample(chinese)
        walked_forward(chinese)
    else:
        show(measure(chinese))
