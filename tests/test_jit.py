"""A compiled kernel is kept for as long as all the source that it can reach is unchanged."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from backtest import warm_up
from backtest.engine import postings
from backtest.engine.ledger import Ledger
from backtest.models.convertible import solver
from backtest.models.jit import awaits_compiling

OPENING = "from backtest.models.jit import kernel\n"
FILES = {
    "__init__": "from tiny import other",
    "other": "X = 1",
    "constants": "STEP = 1",
    "inner": OPENING + "from .constants import STEP\n@kernel()\ndef step(x): return x + STEP",
    "outer": OPENING + "from tiny import inner\n@kernel()\ndef twice(x): return 2 * inner.step(x)",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "tiny").mkdir()
    for name, text in FILES.items():
        (tmp_path / "tiny" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return tmp_path / "tiny"


def call():
    """As in a new process: the result, whether it came from the cache, and where that is."""
    twice = importlib.import_module("tiny.outer").twice
    result = twice(10)
    for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
        del sys.modules[name]
    sys.modules["backtest.models.jit"]._source_key.cache_clear()
    return result, bool(twice.stats.cache_hits), twice.stats.cache_path


def test_an_edit_in_another_file_compiles_again_and_old_entries_go(package):
    assert call()[:2] == (22, False)
    (package / "other.py").write_text("X = 2")
    assert call()[:2] == (22, True)
    (package / "__pycache__" / "renamed.step-3.py311.nbi").touch()
    (package / "constants.py").write_text("STEP = 5")
    assert call()[:2] == (30, False)
    (package / "inner.py").write_text("\n\n" + FILES["inner"].replace("x +", "x -"))
    assert call()[:2] == (10, False)
    assert len(list((package / "__pycache__").iterdir())) == 4  # an index and its code, for each


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache by XDG_CACHE_HOME")
def test_a_read_only_install_uses_the_users_cache_or_none(package, tmp_path, monkeypatch):
    (package / "__pycache__").touch()  # Unlike a permission, this stops root too.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    call()
    result, cached, folder = call()
    assert (result, cached) == (22, True) and Path(folder).is_relative_to(tmp_path / "home")
    monkeypatch.setenv("XDG_CACHE_HOME", str(package / "other.py"))
    assert call() == (22, False, None)


def test_processes_that_start_together_compile_a_kernel_once(package):
    program = "from tiny.outer import twice; twice(1); print(len(twice.stats.cache_misses))"
    paths = os.pathsep.join(sys.path)
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    options = {"env": environment | {"PYTHONPATH": paths}, "stdout": subprocess.PIPE}
    started = [subprocess.Popen([sys.executable, "-c", program], **options) for _ in range(2)]
    assert sorted(int(one.communicate()[0]) for one in started) == [0, 1]


def test_the_second_process_of_a_first_run_is_a_working_program(monkeypatch):
    """Its output is thrown away, so a fault in it would only make first runs slower."""
    monkeypatch.setattr(sys, "argv", ["-c", str(Path(warm_up.__file__).parents[1])])
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(os, "environ", dict(os.environ))
    solved, solve = [], solver.solve
    monkeypatch.setattr(solver, "solve", lambda *given: solved.append("solver") or solve(*given))
    trade = Ledger.trade
    monkeypatch.setattr(Ledger, "trade", lambda *given: solved.append("ledger") or trade(*given))
    exec(warm_up._PROGRAM, {})
    # If it needed the solver first, it would only wait for the process that is compiling that.
    assert list(dict.fromkeys(solved)) == ["ledger", "solver"]
    assert not awaits_compiling(postings.fill)
