"""Strategy files: what they can import, and what is said when they fail."""

import sys

import pytest

import backtest as bt
from backtest.strategies import lookup

OPENING = "import backtest as bt, json, pandas as pd\n"


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("def f():\n    pd.Series([1])['x']\nf()", "line 3: KeyError: 'x'"),
        ("x = 1\njson.loads('')", "line 3: JSONDecodeError"),
        ("x = 1\nx = = 2", "line 3: SyntaxError: invalid syntax$"),
        ("class S(bt.Strategy):\n def __post_init__(self):\n  1 + ''", "line 4: TypeError"),
    ],
)
def test_an_error_names_the_innermost_line_of_the_users_code(tmp_path, source, said):
    (tmp_path / "mine.py").write_text(OPENING + source)
    with pytest.raises(bt.InputError, match=f"mine.py, {said}"):
        lookup.resolve(tmp_path / "mine.py", "convertible")


def test_debug_adds_the_traceback_wherever_it_stands(command, tmp_path):
    (tmp_path / "mine.py").write_text("def inner(): 1 / 0\ninner()")
    run = ["run", tmp_path, "--out", tmp_path / "out", "--strategy", tmp_path / "mine.py"]
    assert "Traceback" not in command(*run)[2]
    for arguments in (["--debug", *run], [*run, "--debug"]):
        status, _, said = command(*arguments)
        assert status == 2 and "line 1, in inner" in said
        assert said.splitlines()[-1].startswith("Error: Loading")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("statement", "value"),
    [
        ("import math, helper", "helper.K"),
        ("import helper as h", "h.K"),
        ("from helper import K", "K"),
        ("from . import helper", "helper.K"),
        ("import desk.rules", "desk.rules.K"),
        ("import desk.rules as rules", "rules.K"),
    ],
)
def test_each_file_gets_the_helper_beside_it_as_it_was_loaded(tmp_path, statement, value, lazy):
    top, inside = ("", statement) if lazy else (statement, "pass")
    body = f"class S(bt.Strategy):\n def hedge(self, view): {inside}; return {value}"
    loaded = []
    for k, folder in enumerate([tmp_path / "a", tmp_path / "b", tmp_path / "a"]):
        (folder / "desk").mkdir(parents=True, exist_ok=True)
        (folder / "desk" / "rules.py").write_text("from helper import K")
        (folder / "helper.py").write_text(f"K = {k}")
        (folder / "mine.py").write_text(f"{OPENING}{top}\n{body}")
        loaded += lookup.resolve(folder / "mine.py", "convertible")
    assert [strategy.hedge(None) for strategy in loaded] == [0, 1, 2]
    assert "helper" not in sys.modules


def test_a_file_named_as_a_library_still_imports_the_library(tmp_path):
    (tmp_path / "json.py").write_text("raise SystemExit")
    (tmp_path / "numpy").mkdir()
    body = "import numpy\nclass S(bt.Strategy): n = len(pd.Series(numpy.ones(json.loads('3'))))"
    (tmp_path / "pandas.py").write_text(OPENING + body)
    assert lookup.resolve(tmp_path / "pandas.py", "convertible")[0].n == 3


def test_debug_shows_the_traceback_of_a_sweeps_failed_cell(command, tmp_path):
    body = (
        "class S(bt.Strategy):\n k: int = 1\n def hedge(self, view): return {'stock': 1 / self.k}"
    )
    (tmp_path / "mine.py").write_text(OPENING + body)
    bt.simulate_market(issuers=2, years=1).save(tmp_path / "m")
    sweep = ["sweep", tmp_path / "m", "--strategy", tmp_path / "mine.py", "--grid", "k=0,1"]
    sweep += ["--workers", 1, "--no-report", "--out", tmp_path / "out"]
    status, _, said = command(*sweep, "--debug")
    assert status == 0 and "line 4, in hedge" in said
    assert "Traceback" not in command(*sweep)[2]
