"""What the benchmarks share."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

# Vendors' data is not part of the project. docs/findings.md says how to lay it out.
REAL_DATA = Path(os.environ.get("BACKTEST_REAL_DATA") or Path(__file__).parents[2] / "shared")
MARKETS = REAL_DATA.resolve() / "markets"
Timed = Callable[[], float]


@dataclass(frozen=True)
class Figure:
    """A measurement, its target in words, and the raw numbers behind it."""

    name: str
    value: float
    unit: str
    target: str
    met: bool
    detail: str


def wall_seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of `repeats` calls, after one that warms the caches."""
    work()
    return min(wall_seconds(work) for _ in range(repeats))


def show(figures: Iterable[Figure]) -> None:
    for figure in figures:
        verdict = "met" if figure.met else "MISSED"
        print(f"{figure.name}: {figure.value:.4g} {figure.unit} ({figure.target}: {verdict})")
        print(f"    {figure.detail}", flush=True)


def ratio(name: str, top: Timed, bottom: Timed, target: float, runs: int = 3) -> Figure:
    """The median of `top` seconds over `bottom`. A negative `target` is a bound from above."""
    seconds = np.array([(top(), bottom()) for _ in range(runs)])
    ratios, (above, below) = seconds[:, 0] / seconds[:, 1], np.median(seconds, axis=0)
    middle = float(np.median(ratios))
    bound = f"at least {target:g}" if target > 0 else f"at most {-target:g}"
    met = middle >= target if target > 0 else middle <= -target
    spread = f"{ratios.min():.3g} to {ratios.max():.3g} over {runs} runs"
    detail = f"{spread}; {above:,.2f} s over {below:,.2f} s"
    return Figure(name, middle, "times", bound, met, detail)
