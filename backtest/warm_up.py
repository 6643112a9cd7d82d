"""A first run compiles on two cores: the solver here, and the other kernels in a second process."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numba

from backtest.engine import postings
from backtest.models.jit import awaits_compiling

# The closed form needs no solver, so it goes straight to the kernels that a run meets later. A run
# with further clauses is then still busy with the general solver, and gets the plain one too. The
# unwrapped `run` starts no third process.
_PROGRAM = """
import os, sys
sys.path.insert(0, sys.argv[1])
os.environ.update(BACKTEST_CACHE_MB="0")
import backtest as bt
market = bt.simulate_market(issuers=2, years=1)
for model in ("floor-plus-call", "afv"):
    bt.run.__wrapped__(market, "min-variance", product=bt.Convertibles(model=model))
"""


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
