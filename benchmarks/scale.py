"""Growth with the number of bonds, start-up time, and compiled kernels on a read-only install."""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import backtest as bt
from benchmarks.common import Figure, ratio, show
from benchmarks.scale_tools import chinese_market, command
from benchmarks.waiting import SIMULATED

_COUNT_COMPILED = """
import sys, time
from numba.core import event
import backtest as bt
assert bt.__file__.startswith(sys.argv[1])
start = time.perf_counter()
with event.install_recorder("numba:compile") as compiled:
    bt.run(sys.argv[2])
print(len(compiled.buffer) // 2, time.perf_counter() - start)
"""


def growth(folder: Path, bonds: int) -> list[Figure]:
    """Cold runs of a sample of cn-convertibles, and of ten copies of that sample."""
    sizes = (1, 1), (1, 1), (bonds, 1), (bonds, 10)  # The first only compiles the kernels.
    markets = [chinese_market(folder / f"market-{n}", *size) for n, size in enumerate(sizes)]
    _, fixed, small, large = (
        command("run", market, "--out", folder / "run", "--no-report") for market in markets
    )
    figures = []
    for name, field, unit in (("Time", "seconds", "s"), ("Peak memory", "megabytes", "MB")):
        one, few, many = (getattr(usage, field) for usage in (fixed, small, large))
        detail = (
            f"{many:,.1f} {unit} for {10 * bonds:,} bonds and {few:,.1f} {unit} for {bonds:,}; one "
            f"bond takes {one:,.1f} {unit}"
        )
        title = f"{name} at ten times the bonds"
        figures.append(Figure(title, many / few, "times", "at most 12", many / few <= 12, detail))
    return figures


def start_up() -> Figure:
    seconds = statistics.median(command("--help").seconds for _ in range(9))
    detail = "the median of nine, with Python's own start-up"
    return Figure("backtest --help", seconds, "s", "about 0.3", seconds < 0.35, detail)


def read_only_install(folder: Path) -> Figure:
    """Two runs from a copy of the package in which no cache can be written."""
    site = folder / "site"
    shutil.copytree(
        Path(bt.__file__).parent, site / "backtest", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not stop root, but a file where each cache folder would go stops anyone.
    for package in list(site.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    home = {"HOME": str(folder / "home"), "XDG_CACHE_HOME": str(folder / "home" / "cache")}
    environment |= home | {"BACKTEST_CACHE_MB": "0", "NUMBA_NUM_THREADS": "1"}
    script = [sys.executable, "-c", _COUNT_COMPILED, site, chinese_market(folder / "few", 2)]
    (first, slow), (second, fast) = (
        map(float, subprocess.check_output(script, cwd=site, env=environment).split())
        for _ in range(2)
    )
    return Figure(
        "Kernels compiled again from a read-only install",
        second,
        "functions",
        "none",
        second == 0 < first,
        f"the first run compiled {first:.0f} and took {slow:.1f} s; the second took {fast:.1f} s",
    )


def compiling(folder: Path) -> Figure:
    """First runs of a small market, with the second process that compiles ahead and without."""

    def first(threads: str) -> float:
        with tempfile.TemporaryDirectory() as empty:
            own = {"NUMBA_CACHE_DIR": empty, "BACKTEST_CACHE_MB": "0", "NUMBA_NUM_THREADS": threads}
            run = "run", SIMULATED, "--out", folder / "first", "--no-report"
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "backtest", *run],
                env=os.environ | own,
                check=True,
                capture_output=True,
            )
            return time.perf_counter() - start

    return ratio("A first run on two cores over one", lambda: first("2"), lambda: first("1"), -0.7)


def measure(bonds: int = 100) -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        return [*growth(folder, bonds), start_up(), compiling(folder), read_only_install(folder)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bonds", type=int, default=100, help="the smaller number of bonds")
    show(measure(**vars(parser.parse_args())))
