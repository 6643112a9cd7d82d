"""What the benchmarks share."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

# Vendors' data is not part of the project. docs/findings.md says how to lay it out.
REAL_DATA = Path(os.environ.get("BACKTEST_REAL_DATA") or Path(__file__).parents[2] / "shared")
MARKETS = REAL_DATA.resolve() / "markets"


@dataclass(frozen=True)
class Figure:
    """A measurement, its target in words, and the raw numbers behind it."""

    name: str
    value: float
    unit: str
    target: str
    met: bool
    detail: str


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of `repeats` calls, after one that warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def show(figures: Iterable[Figure]) -> None:
    for figure in figures:
        verdict = "met" if figure.met else "MISSED"
        print(f"{figure.name}: {figure.value:.4g} {figure.unit} ({figure.target}: {verdict})")
        print(f"    {figure.detail}", flush=True)


def ranged(ratios: Iterable[float]) -> str:
    found = sorted(ratios)
    return f"{found[0]:.3g} to {found[-1]:.3g} over {len(found)} runs"
