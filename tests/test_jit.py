"""A compiled kernel is kept for as long as all the source that it can reach is unchanged."""

import importlib
import sys
from pathlib import Path

import numba
import pytest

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
