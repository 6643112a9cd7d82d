"""Run files, the one that repeats each result, and `init`."""

import importlib
import shutil
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import backtest as bt
from backtest.repeat import Repeat

RUN = 'market = "market"\nout = "first"\nno_report = true\n'


def written(home, text):
    (home / "a.toml").write_text(text)
    return home / "a.toml"


def repeated(command, folder):
    """The folder is moved first, and repeated from another working folder."""
    moved = Path(shutil.move(folder, "moved"))
    status, _, error = command("run", moved / "repeat.toml", "--no-report", "--quiet")
    assert status == 0, error
    return moved, moved / "repeated"


def assert_same(first, second, names=("summary", "daily")):
    for name in names:
        tables = (pd.read_parquet(folder / f"{name}.parquet") for folder in (first, second))
        pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_a_file_gives_what_python_does_and_flags_override_it(command, home):
    keys = 'strategy = "part:fraction=0.7"\nlag = 2\nend = 2021-04-15\n'
    chosen = (
        '[set]\nevery = "weekly"\nband = 0.3\nstart = 2021-01-11\nface_amount = {SIM01-CB = 2e5}'
    )
    flags = "--lag", 1, "--start", "2021-02-01", "--set", "band=0.1"
    assert command("run", "--quiet", written(home, RUN + keys + chosen), *flags)[0] == 0
    product = bt.Convertibles(start="2021-02-01", end="2021-04-15", face_amount={"SIM01-CB": 2e5})
    strategy, rule = (
        f"{home}/strategies/ideas.py:fraction=0.7",
        bt.Rebalance(every="weekly", band=0.1),
    )
    wanted = bt.run(home / "market", strategy, product=product, rebalance=rule, lag=1)
    assert bt.load_run(home / "first").summary.equals(wanted.summary)
    shutil.rmtree(home / "strategies")
    assert_same(*repeated(command, home / "first"))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("stratgy = 'a'", "'stratgy'. Did you mean 'strategy'?"),
        ("every = 'weekly'", "A setting goes under [set]"),
        ("command = 'fnd'", "Did you mean 'fund'?"),
        ("lag = '1'", "lag is '1'. Give a whole number"),
        ("lag = true", "lag is true. Give a whole number"),
        ("lag = [1, 2]", "Give a whole number"),
        ("strategy = [1]", "Give text in quotes, or a list"),
        ("start = 2021", "Give a date as YYYY-MM-DD"),
        ("quiet = 'no'", "Give true or false"),
        ("set = 'band=1'", "Write [set]"),
        ("[set]\nbnad = 1", "Did you mean 'band'?"),
        ("[set]\nband = 'wide'", "band is 'wide'. Give a number"),
        ("[set]\nband = true", "Give a number"),
        ("[grid]\nband = [1]", "key of run"),
        ("lag = ", "not valid TOML"),
    ],
)
def test_a_fault_in_a_file_is_one_message(command, home, text, said):
    status, out, error = command("run", written(home, RUN + text))
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert said in error and "a.toml" in error and not (home / "first").exists()


@pytest.mark.parametrize(
    ("text", "recorded"),
    [
        ("command = 'cds'\nnames = ['SIM01']\n[set]\nyears = 3", {"years": 3.0}),
        (
            "command = 'basket'\nnames = ['SIM01', 'SIM02']\ncorrelation = 0.5\nyears = 1",
            {"correlation": 0.5},
        ),
        (
            "command = 'barrier'\n[set]\nnames = ['SIM01']\nyears = 0.1\n"
            "mark_paths = 256\nlookback = 60",
            {"years": 0.1},
        ),
    ],
)
def test_each_product_runs_from_a_file_and_repeats(command, home, text, recorded):
    status, _, error = command("run", written(home, f"{RUN}strategy = 'unhedged'\n{text}"))
    assert status == 0, error
    assert recorded.items() <= bt.load_run(home / "first").about["settings"]["product"].items()
    assert_same(*repeated(command, home / "first"))


def test_a_fund_saved_from_python_repeats_with_its_helpers_as_they_were(command, home, monkeypatch):
    (home / "strategies" / "size.py").write_text("PART = 0.3\n")
    (home / "strategies" / "own.py").write_text(
        "import backtest as bt\nfrom strategies.size import PART\n"
        "class Own(bt.Strategy):\n"
        "    def hedge(self, view):\n"
        "        return {'stock': -PART * view.delta_shares}\n"
    )
    (home / "w.csv").write_text("date,bond,weight\n2021-02-01,SIM01-CB,0.6\n")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(home)
        own = importlib.import_module("strategies.own").Own
        market, rules = bt.load_market(home / "market"), bt.FundRules(leverage=2)
        result = bt.fund(market, home / "w.csv", 1e6, own, rules=rules, benchmark="SIM02")
    for name in [name for name in sys.modules if name.split(".")[0] == "strategies"]:
        del sys.modules[name]
    shutil.rmtree(home / "strategies")
    (home / "w.csv").unlink()
    bt.save_run(result, "saved", report=False)
    bt.save_run(bt.load_run("saved"), home / "first", report=False)
    assert_same(*repeated(command, home / "first"), ("summary", "fund"))


def test_a_walk_forward_test_of_a_sample_repeats(command, home):
    keys = "command = 'sweep'\nstrategy = 'part'\nsamples = 2\nseed = 4\ntrain = 2\ntest = 1\n"
    grid = "workers = 1\n[grid]\nfraction = '0.2..1'\nrebalance.band = [0.2, 0, 0.1]\nlag = [3]"
    status, _, error = command("run", written(home, RUN + keys + grid), "--grid", "lag=1")
    assert status == 0, error
    assert set(bt.load_sweep(home / "first").cells["lag"]) == {1}
    status, _, error = command("run", home / "first/repeat.toml", "--no-report", "--workers", 1)
    assert status == 0, error
    assert_same(home / "first", home / "first/repeated", ("cells", "walk-forward/daily"))
    assert "walk_forward_windows" in bt.export(
        home / "first", "a.xlsx", tables="walk_forward_windows"
    )


def test_orders_repeat(command, home):
    (home / "book.csv").write_text("instrument,quantity\nSIM01-CB,1e6\n")
    keys = "command = 'orders'\nbook = 'book.csv'\nstrategy = 'part'\ndate = 2021-04-15"
    assert command("run", written(home, RUN + keys))[0] == 0
    (home / "book.csv").unlink()
    first, second = (folder / "orders.csv" for folder in repeated(command, home / "first"))
    assert first.read_text() == second.read_text() and "2021-04-15" in first.read_text()


def test_what_has_no_name_is_said_and_must_be_supplied(command, home):
    class Typed(bt.Strategy):
        def hedge(self, view):
            return {}

    market = bt.load_market(home / "market").as_of("2021-04-30")
    bt.save_run(bt.run(market, Typed), "first", report=False)
    missing = tomllib.loads(Path("first/repeat.toml").read_text())["missing"]
    assert "made in memory" in missing["market"] and "Typed is defined in" in missing["strategy"]
    line = "run", "first/repeat.toml", home / "market", "--no-report"
    status, _, error = command(*line)
    assert status == 2 and "Typed" in error and "memory" not in error
    assert command(*line, "--strategy", "unhedged")[0] == 0


def test_only_what_a_new_instance_would_lack_is_missing(home):
    class Counts(bt.Strategy):
        def __post_init__(self):
            self.calls, self.lock = 0, object()

    def missing(strategy):
        repeat = Repeat("run", home / "market")
        repeat.strategies([strategy])
        return tomllib.loads(repeat.files()["repeat.toml"].decode())["missing"]["strategy"]

    strategy = Counts()
    assert "by hand" not in missing(strategy)
    strategy.calls = 3
    assert "calls of counts was set by hand" in missing(strategy)


def test_init_gives_a_workspace_that_runs_and_replaces_nothing(command, home):
    shutil.copytree(home / "market", "new/data/sample")
    status, out, _ = command("init", "new")
    assert status == 0 and "Kept" in out
    assert command(*out.split("Next: backtest ")[1].split(), "--no-report")[0] == 0
    result = bt.load_run("new/reports/first")
    assert result.about["end"] == "2021-04-30" and "my-hedge:fraction=0.9" in result.strategies
    Path("new/run.toml").write_text("mine")
    assert "Wrote" not in command("init", "new")[1]
    assert Path("new/run.toml").read_text() == "mine"
    assert command("init", "new/run.toml")[0] == 2
