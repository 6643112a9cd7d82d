"""An edited strategy must be a different sweep, and an unedited one the same."""

import importlib
import sys

import pytest

import backtest as bt
from backtest.research.sweep.fingerprint import Fingerprint
from backtest.strategies.lookup import resolve

SOURCE = """
import functools
import numpy as np
import pandas as pd
from backtest import Strategy

LIMIT = 0.9
WEIGHTS = np.arange(2000.0)
TABLE = pd.DataFrame({"name": ["a", "b"]})
KINDS = {"x", "y"}

@functools.cache
def capped(ratio, floor=0.1):
    return max(min(ratio, LIMIT), floor) + 0 * (WEIGHTS[0] + len(TABLE) + len(KINDS))

class Times:
    def __init__(self, function, by=3):
        functools.update_wrapper(self, function)
        self.by = by
    def __call__(self, value):
        return self.by * self.__wrapped__(value)

@Times
def tilted(value):
    return value + offset()

def offset():
    return offset.size
offset.size = 0.01
capped.most = 7

def scaler(factor):
    return lambda self, value: factor * value

class Base:
    sign = -1
    @property
    def size(self):
        return capped(self.ratio)

class Mine(Base, Strategy):
    ratio: float = 0.5
    scaled = scaler(1.25)

    def hedge(self, view):
        return {"stock": self.scaled(self.sign * self.size) + 0 * tilted(1)}
"""


def digest(source):
    """As if typed into a notebook, where there is no file."""
    space = {"__name__": "__main__"}
    exec(source, space)
    return Fingerprint(space["Mine"]()).digest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("self.sign * self.size", "self.sign / self.size"),
        ("LIMIT = 0.9", "LIMIT = 0.8"),
        ("np.arange(2000.0)", "np.arange(2000.0); WEIGHTS[1000] = 0"),
        ('"a", "b"', '"a", "c"'),
        ('"x", "y"', '"x", "z"'),
        ("floor=0.1", "floor=0.2"),
        ("max(min(", "min(max("),
        ("sign = -1", "sign = 1"),
        ("capped(self.ratio)", "self.ratio"),
        ("scaler(1.25)", "scaler(1.5)"),
        ("by=3", "by=4"),
        ("self.by * self", "self.by + self"),
        ("size = 0.01", "size = 0.02"),
        ("most = 7", "most = 8"),
        ("float = 0.5", "float = 0.6"),
    ],
)
def test_an_edit_to_anything_that_the_strategy_reaches_changes_it(old, new):
    assert digest(SOURCE.replace(old, new)) != digest(SOURCE)


def test_comments_and_unrelated_code_do_not():
    assert digest("# A note.\nOTHER = 5\n" + SOURCE + "\ndef unused(): pass") == digest(SOURCE)


@pytest.mark.parametrize("in_a_file", [False, True])
@pytest.mark.parametrize(
    "statement",
    [
        "import desk.first",
        "from desk import first",
        "from desk.first import RATIO",
        "import importlib; importlib.import_module('desk.first')",
    ],
)
def test_an_edit_behind_a_lazy_import_changes_it(statement, in_a_file, tmp_path, monkeypatch):
    source = f"import backtest\nclass Mine(backtest.Strategy):\n def hedge(self, view): {statement}"
    (tmp_path / "mine.py").write_text(source)
    (tmp_path / "desk").mkdir()
    (tmp_path / "desk" / "first.py").write_text("from .second import RATIO")
    monkeypatch.syspath_prepend(tmp_path)
    digests = []
    for ratio in ("1", "2", "1"):
        (tmp_path / "desk" / "second.py").write_text(f"RATIO = {ratio}")
        from_file = Fingerprint(*resolve(tmp_path / "mine.py", "convertible")).digest
        digests.append(from_file if in_a_file else digest(source))
    assert digests[0] == digests[2] != digests[1]


def test_a_new_release_of_an_installed_strategy_changes_it(tmp_path, monkeypatch):
    site = tmp_path / "site-packages"
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    digests = set()
    for limit in ("0.9", "0.75"):
        (site / "desk.py").write_text(SOURCE.replace("0.9", limit))
        digests.add(Fingerprint(importlib.import_module("desk").Mine()).digest)
        del sys.modules["desk"]
    assert len(digests) == 2


def test_cells_of_a_strategy_file_are_not_mixed_with_those_of_its_next_version(sweep, tmp_path):
    file, out = tmp_path / "mine.py", tmp_path / "out"
    file.write_text(SOURCE)
    first = sweep(file, {"ratio": [0.2, 0.4]}, out=out).summary
    file.write_text("# Only a comment.\n" + SOURCE)
    assert sweep(file, {"ratio": [0.2, 0.4]}, out=out).summary.equals(first)
    file.write_text(SOURCE.replace("LIMIT = 0.9", "LIMIT = 0.3"))
    with pytest.raises(bt.InputError, match="differs in: strategy"):
        sweep(file, {"ratio": [0.2, 0.4]}, out=out)
