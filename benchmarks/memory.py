"""Time, memory and cache of whole runs, which should follow bond-days and not dates times bonds."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import backtest as bt
from benchmarks.common import MARKETS, Figure, show
from benchmarks.scale_tools import command

YEARS, LIFE_DAYS = 25, 522


def staggered(bonds: int) -> bt.Market:
    """Simulated two-year bonds, issued evenly over 25 years, each on a stock of its own."""
    calendar = pd.bdate_range("2000-01-03", periods=261 * YEARS)
    first = np.linspace(0, len(calendar) - LIFE_DAYS, bonds).astype(int)
    dates = calendar.to_numpy()[(first[:, None] + np.arange(LIFE_DAYS)).ravel()]
    steps = np.random.default_rng(0).normal(0, 0.015, (bonds, LIFE_DAYS))
    close, names = 50 * np.exp(steps.cumsum(axis=1)).ravel(), [f"N{n}" for n in range(bonds)]
    rows = {"date": dates, "bond": np.repeat(names, LIFE_DAYS)}
    terms = {"bond": names, "ticker": names, "face": 1000.0, "conversion_ratio": 18.0}
    terms |= {"issue_date": calendar[first], "maturity": calendar[first + LIFE_DAYS - 1]}
    price = ((1.8 * close) ** 4 + 95**4) ** 0.25
    return bt.Market(
        simulated=True,
        stocks=pd.DataFrame({"date": dates, "ticker": rows["bond"], "close": close, "dividend": 0}),
        bonds=pd.DataFrame(terms),
        bond_prices=pd.DataFrame(rows | {"clean_price": price, "spread_bp": 200.0}),
    )


def peak(title: str, market: Path, most_megabytes: int, scratch: Path) -> Figure:
    cache = scratch / f"cache-{market.name}"
    usage = command("run", market, "--out", scratch / "run", "--no-report", cache=cache)
    cached = sum(path.stat().st_size for path in cache.iterdir()) / 1e6
    detail = f"a cold default run of {usage.seconds:.0f} s, which caches {cached:,.0f} MB"
    met = usage.megabytes <= most_megabytes
    return Figure(title, usage.megabytes, "MB", f"at most {most_megabytes:,}", met, detail)


def measure() -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for bonds, most in ((1000, 1000), (3000, 2500)):
            staggered(bonds).save(scratch / str(bonds))
            title = f"Peak memory of {bonds:,} two-year bonds over {YEARS} years"
            figures.append(peak(title, scratch / str(bonds), most, scratch))
        cn = MARKETS / "cn-convertibles"
        return [*figures, peak("Peak memory of cn-convertibles", cn, 1000, scratch)]


if __name__ == "__main__":
    show(measure())
