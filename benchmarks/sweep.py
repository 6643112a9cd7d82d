"""Sweeps of cn-convertibles against a cold run of it, and on two workers against one.

Each figure is the wall time of a whole command, start-up included, with no reports. Cold means an
empty risk cache; the kernels are already compiled, as they are after a first use.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import Figure, ranged, show
from benchmarks.scale_tools import chinese_market, command


def measure(bonds: int | None = None, cells: int = 100) -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        market, cache = chinese_market(folder / "market", bonds), folder / "cache"
        half_lives = ",".join(f"{days:.6g}" for days in np.geomspace(10, 500, cells))

        def sweep(name: str, workers: int) -> float:
            grid = "--strategy", "min-variance", "--grid", f"half_life={half_lives}"
            where = "--out", folder / name, "--workers", workers, "--no-report"
            return command("sweep", market, *grid, *where, cache=cache).seconds

        command("run", chinese_market(folder / "few", 3), "--out", folder / "warm", "--no-report")
        run = command("run", market, "--out", folder / "run", "--no-report")
        cold = sweep("cold", 2)
        ones, twos = np.array([(sweep(f"one-{n}", 1), sweep(f"two-{n}", 2)) for n in range(3)]).T
    gain = float(np.median(ones / twos))
    return [
        Figure(
            f"Cold sweep of {cells} cells of min-variance",
            cold / run.seconds,
            "cold runs",
            "at most 5",
            cold / run.seconds <= 5,
            f"{cold:.1f} s on two workers, against {run.seconds:.1f} s",
        ),
        Figure(
            "Two workers against one",
            gain,
            "times as fast",
            "at least 1.7",
            gain >= 1.7,
            f"{ranged(ones / twos)}; {np.median(twos):.1f} s against {np.median(ones):.1f} s for "
            "that sweep, with the risks cached",
        ),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bonds", type=int, help="use only this many")
    parser.add_argument("--cells", type=int, default=100)
    show(measure(**vars(parser.parse_args())))
