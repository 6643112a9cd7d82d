"""A first run compiles on two cores: the solver here, and the other kernels in a second process."""

import contextlib
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
import pandas as pd

from backtest.engine import postings
from backtest.market.market import Market
from backtest.models.jit import awaits_compiling

_PROGRAM = """
import os, sys
sys.path.insert(0, sys.argv[1])
os.environ["BACKTEST_CACHE_MB"] = "0"
from backtest.api import run_for
from backtest.warm_up import rehearse
rehearse(run_for.__wrapped__)  # Unwrapped, it starts no third process.
"""


def rehearse(run: Callable[..., object]) -> None:
    """Run a tiny market. A simulated one will not do, since the solver gives its prices.

    The closed form goes straight to the kernels that a run meets after the solver. A run with
    further clauses is then still busy with the general solver, and is handed the plain one too.
    """
    from backtest.products.convertible.product import Convertibles

    days = pd.DataFrame({"date": pd.bdate_range("2024-01-01", periods=9), "ticker": "A"})
    terms = {"ticker": "A", "maturity": pd.Timestamp("2029-01-01"), "conversion_ratio": 1.0}
    market = Market(
        stocks=days.assign(close=100.0 + days.index % 2),
        cds=days.assign(tenor=5.0, spread_bp=100.0 + days.index % 3),
        bonds=pd.DataFrame({"bond": ["B"], "face": 100.0} | terms),
    )
    for model in ("floor-plus-call", "afv"):
        run(None, market, "min-variance", Convertibles(model=model))


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Nothing depends on the second process. It only leaves kernels in the cache on disk."""
    with contextlib.ExitStack() as stack:
        if numba.config.NUMBA_NUM_THREADS > 1 and awaits_compiling(postings.fill):
            command = [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[1])]
            silent = subprocess.DEVNULL
            with contextlib.suppress(OSError, TypeError):  # An embedded Python has no executable.
                helper = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
                stack.enter_context(helper)
                stack.callback(helper.kill)
        yield
