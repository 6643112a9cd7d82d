"""What a user waits for: whole commands from start to exit, each beside its peer or baseline.

The two sides of a ratio are timed in turn, several times, since the machine's own speed varies.
Name some of the parts to run only those: cold, evening, warm, cluster.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pandas as pd
import QuantLib as ql

import backtest as bt
from benchmarks.common import MARKETS, Figure, ratio, show
from benchmarks.scale_tools import chinese_market, command

STEPS, SAMPLE = 800, 1500
CHINA, SIMULATED = MARKETS / "cn-convertibles", Path(__file__).parents[1] / "data" / "sample"


def quantlib_seconds(market: bt.Market) -> float:
    """The mean time of one valuation, over a sample of bond-days. Set-up is not timed."""
    days = market["bond_prices"].merge(market["bonds"], on="bond", suffixes=("", "_first"))
    days = days[days["maturity"] > days["date"] + pd.Timedelta(days=7)]
    days = days.merge(market["stocks"][["date", "ticker", "close"]], on=["date", "ticker"])
    days = days.dropna(subset=["close", "conversion_ratio"]).sample(SAMPLE, random_state=0)
    count, calendar, total = ql.Actual365Fixed(), ql.NullCalendar(), 0.0
    for day in days.itertuples():
        today, maturity = (ql.Date(d.day, d.month, d.year) for d in (day.date, day.maturity))
        ql.Settings.instance().evaluationDate = today
        rate, dividends = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, level, count)) for level in (0.025, 0)
        )
        volatility = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, calendar, 0.4, count)
        )
        spot, spread = (ql.QuoteHandle(ql.SimpleQuote(level)) for level in (day.close, 0.02))
        process = ql.BlackScholesMertonProcess(spot, dividends, rate, volatility)
        issue = min(maturity - ql.Period(6, ql.Years), today)
        bond = ql.ConvertibleFixedCouponBond(
            ql.AmericanExercise(today, maturity),
            day.conversion_ratio * 100 / day.face,
            ql.CallabilitySchedule(),
            issue,
            0,
            [0.01],
            count,
            ql.MakeSchedule(issue, maturity, ql.Period(ql.Annual)),
        )
        bond.setPricingEngine(ql.BinomialConvertibleEngine(process, "crr", STEPS, spread))
        start = time.perf_counter()
        bond.NPV()
        total += time.perf_counter() - start
    return total / SAMPLE


def run(market: Path, folder: Path, *more: object, cache: Path | None = None) -> float:
    return command("run", market, "--out", folder / "run", *more, cache=cache).seconds


def cold(folder: Path) -> list[Figure]:
    """One QuantLib valuation of each quoted bond-day, on one core, against a default run."""
    market = bt.load_market(CHINA)

    def quantlib() -> float:
        return quantlib_seconds(market) * len(market["bond_prices"])

    return [
        ratio("QuantLib over a cold run", quantlib, lambda: run(CHINA, folder, "--no-report"), 120)
    ]


def evening(folder: Path) -> list[Figure]:
    """Orders for every eighth bond, with a cache that was left by the market a day shorter."""
    tables = bt.load_market(CHINA).tables()
    prices = tables["bond_prices"]
    last = prices["date"].max()
    held = prices.loc[prices["date"] == last, "bond"].iloc[::8]
    pd.DataFrame({"instrument": held, "quantity": 1e6}).to_csv(folder / "book.csv", index=False)
    earlier = {name: own[own["date"] < last] for name, own in tables.items() if "date" in own}
    bt.Market(**tables | earlier).save(folder / "yesterday")
    options = "--book", folder / "book.csv", "--strategy", "bs-delta", "--no-report"
    options += "--out", folder / "orders"
    command("orders", folder / "yesterday", *options, cache=folder / "left")

    def orders() -> float:
        shutil.rmtree(folder / "tonight", ignore_errors=True)
        shutil.copytree(folder / "left", folder / "tonight")
        return again()

    def again() -> float:
        return command("orders", CHINA, *options, cache=folder / "tonight").seconds

    whole = partial(run, CHINA, folder, "--no-report")
    return [
        ratio("Orders after one more day over a cold run", orders, whole, -0.2),
        ratio("The same orders again, with nothing to price or build", again, whole, -0.2),
    ]


def warm(folder: Path) -> list[Figure]:
    def imports() -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import pandas, numba"], check=True)
        return time.perf_counter() - start

    def sample(*more: str) -> float:
        return run(SIMULATED, folder, *more, cache=folder / "cache")

    sample()
    name = "A warm run of the sample over importing pandas and Numba"
    return [
        ratio(name, lambda: sample("--no-report"), imports, -3, runs=7),
        ratio("The same with its tearsheets", sample, imports, -7, runs=7),
    ]


def cluster(folder: Path) -> list[Figure]:
    """Cold runs on workers of one thread each. The scheduler and the command share their cores."""
    from distributed import LocalCluster

    def on(workers: int, *more: str) -> float:
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=workers, **options) as own:
            where = "--no-report", "--scheduler", own.scheduler_address
            run(folder / "few", folder, *where)  # Workers load their kernels once in a lifetime.
            return run(CHINA, folder / str(workers), *where, *more)

    daily = "--strategy", "bs-delta", "--set", "refresh_move=0"
    cases = {
        "One Dask worker over two, for one hedge with every risk solved daily": daily,
        "The same for a default run": (),
    }
    figures = [
        ratio(name, partial(on, 1, *more), partial(on, 2, *more), 1.6, runs=2)
        for name, more in cases.items()
    ]
    one, two = (bt.load_run(folder / workers / "run") for workers in "12")
    tables = ("summary", "daily", "risks")
    differ = sum(not getattr(one, name).equals(getattr(two, name)) for name in tables)
    return [
        *figures,
        Figure("Tables that differ", differ, "of 3", "none", not differ, "in any bit"),
    ]


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    parts = {part.__name__: part for part in (cold, evening, warm, cluster)}
    with tempfile.TemporaryDirectory() as scratch:
        run(chinese_market(Path(scratch, "few"), 30), Path(scratch), "--no-report")  # To compile.
        for name in sys.argv[1:] or parts:
            show(parts[name](Path(scratch)))
