"""Sweeps of cn-convertibles against a cold run of it, and on two workers against one.

Each figure is the wall time of a whole command, start-up included, with no reports. Cold means an
empty risk cache; the kernels are already compiled, as they are after a first use.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import Figure, ratio, show
from benchmarks.scale_tools import chinese_market, command


def measure(bonds: int | None = None, cells: int = 100) -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        market, cache = chinese_market(folder / "market", bonds), folder / "cache"
        half_lives = ",".join(f"{days:.6g}" for days in np.geomspace(10, 500, cells))

        def sweep(workers: int) -> float:
            grid = "--strategy", "min-variance", "--grid", f"half_life={half_lives}"
            out = Path(tempfile.mkdtemp(dir=folder), "sweep")
            where = "--out", out, "--workers", workers, "--no-report"
            return command("sweep", market, *grid, *where, cache=cache).seconds

        command("run", chinese_market(folder / "few", 3), "--out", folder / "warm", "--no-report")
        run = command("run", market, "--out", folder / "run", "--no-report")
        cold = sweep(2)
        gain = ratio("One worker over two, risks cached", lambda: sweep(1), lambda: sweep(2), 1.7)
    return [
        Figure(
            f"Cold sweep of {cells} cells of min-variance",
            cold / run.seconds,
            "cold runs",
            "at most 5",
            cold / run.seconds <= 5,
            f"{cold:.1f} s on two workers, against {run.seconds:.1f} s",
        ),
        gain,
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bonds", type=int, help="use only this many")
    parser.add_argument("--cells", type=int, default=100)
    show(measure(**vars(parser.parse_args())))
