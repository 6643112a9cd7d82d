import json
import shutil
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.research.sweep import tasks
from backtest.research.sweep.folder import Folder
from backtest.research.sweep.record import Record
from tests.sweeps.toy import Fixed, Pairs, Scaled, pairs


class Brittle(Fixed):
    def __post_init__(self):
        if self.window < 0 or (self.window == 9 and self.ratio == 1):
            raise ValueError("these do not go together")

    def hedge(self, view):
        return {"stock": -self.ratio / (self.window != 7)}


@pytest.fixture
def loops(monkeypatch):
    """Counts the passes run in this process, by strategy."""
    counts, real = Counter(), tasks.run_loop

    def counting(market, book, strategy, *rule):
        counts[strategy.name] += 1
        return real(market, book, strategy, *rule)

    monkeypatch.setattr(tasks, "run_loop", counting)
    return counts


def test_each_cell_equals_the_matching_run(sweep, market):
    grid = {"scale": [1.5], "every": ["weekly", 3], "costs.borrow_rate": "0.1", "lag": [0, 2]}
    table = sweep(Scaled, grid | {"model.delta": [0.4, 0.6]}).summary
    assert len(table) == 8 * 3 and table["error"].isna().all()
    for (every, lag, delta), rows in table.groupby(["every", "lag", "model.delta"]):
        setup = {"costs": bt.Costs(borrow_rate=0.1), "rebalance": bt.Rebalance(every=every)}
        run = bt.run(market, Scaled(scale=1.5), product=Pairs(delta=delta), lag=lag, **setup)
        wanted = run.summary.query("strategy == 'scaled:scale=1.5'").drop(columns="strategy")
        assert rows[wanted.columns].to_dict("list") == wanted.to_dict("list")


def test_books_and_baselines_are_computed_once_for_the_cells_that_share_them(
    sweep, loops, monkeypatch
):
    built, real = [], Pairs.build
    monkeypatch.setattr(Pairs, "build", lambda *given: built.append(given[0].delta) or real(*given))
    sweep(Scaled, {"scale": [1, 2, 3], "band": [0, 0.1], "delta": [0.4, 0.6]})
    assert built == [0.4, 0.6]
    assert loops == {"scaled": 12, "bs-delta": 4, "unhedged": 2}
    loops.clear()
    assert list(sweep("bs-delta", {"band": [0, 0.1]}).cells["variance_ratio"]) == [1, 1]
    assert loops == {"bs-delta": 2, "unhedged": 1}


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"ratoi": [1]}, {}, "Did you mean 'ratio'"),
        ({"costs.borow_rate": [1]}, {}, "Did you mean 'costs.borrow_rate'"),
        ({"window": [1]}, {}, "Write model.window or strategy.window"),
        ({"ratio": [1], "strategy.ratio": [2]}, {}, "twice"),
        ({"ratio": "1,1.0"}, {}, "twice"),
        ({"ratio": "1,x"}, {}, "Give a number"),
        ({"ratio": []}, {}, "no values"),
        ({}, {}, "Nothing to sweep"),
        ({"band": [0, 2]}, {}, "from 0 to 1"),
        ({"lag": [0, -1]}, {}, "lag is -1"),
        ({"strategy.window": [1, -1]}, {}, "Cannot sweep strategy.window=-1"),
        ({"ratio": "0..1"}, {}, "needs a random sample"),
        ({"ratio": "0..1:log"}, {"samples": 2}, "above 0"),
        ({"lag": "0..2"}, {"samples": 4}, "only 3 different"),
        ({"ratio": [1]}, {"samples": 0}, "samples is 0"),
        ({"ratio": range(400), "strategy.window": range(400)}, {}, "limit is 100,000"),
        ({"ratio": [1]}, {"workers": 0}, "workers is 0"),
        ({"ratio": [1]}, {"workers": 2, "scheduler": "somewhere"}, "Give one only"),
        ({"delta": [13]}, {}, "No such delta"),
    ],
)
def test_bad_input_is_refused_before_any_work(sweep, loops, tmp_path, grid, options, message):
    with pytest.raises(bt.InputError, match=message):
        sweep(Brittle, grid, out=tmp_path / "out", **options)
    assert not loops and not (tmp_path / "out").exists()


def test_a_random_sample_follows_its_seed_and_its_ranges(sweep):
    short = pairs(days=40, count=1)
    grid = {"ratio": "0.01..1:log", "lag": "0..3", "every": ["daily", "weekly"]}
    first, again, other = (
        sweep(Fixed, grid, samples=count, seed=seed, market=short).cells[list(grid)]
        for count, seed in ((20, 1), (3, 1), (3, 2))
    )
    assert first.head(3).equals(again) and not again.equals(other)
    assert len(first.drop_duplicates()) == 20 and set(first["lag"]) == {0, 1, 2, 3}
    assert first["ratio"].between(0.01, 1).all() and 0.03 < first["ratio"].median() < 0.3


def test_a_failed_cell_is_recorded_and_the_others_go_on(sweep, tmp_path):
    grid = {"delta": [13, 0.5], "ratio": [0.5, 1], "strategy.window": [1, 7, 9]}
    result = sweep(Brittle, grid, out=tmp_path)
    errors = result.cells["error"]
    assert list(errors.index[errors.isna()]) == [6, 8, 9]
    assert errors[0] == "No such delta." and "do not go together" in errors[11]
    assert "ZeroDivisionError" in errors[7] and "test_sweep.py" in errors[7]
    saved = pd.read_parquet(tmp_path / "sweep.parquet")
    assert len(saved) == 3 * 3 + 9 and saved["position"].isna().equals(saved["error"].notna())
    assert [note.total for note in result.notes if note.code == "cell_failed"] == [9]


def test_a_sweep_that_fails_everywhere_is_an_error_and_leaves_its_folder_free(sweep, tmp_path):
    with pytest.raises(bt.InputError, match=r"Every cell failed.*ZeroDivisionError"):
        sweep(Brittle(window=7), {"ratio": [1, 2]}, out=tmp_path)
    assert len(sweep(Fixed, {"ratio": [1, 2]}, out=tmp_path).cells) == 2


def test_positions_that_a_strategy_cannot_hedge_are_left_out_and_named(sweep):
    class Choosy(Fixed):
        needs = ("cds",)

    result = sweep(Choosy, {"ratio": [0.5, 1]})
    assert set(result.summary["position"]) == {"A1", "A2"}
    assert "It has no CDS. (A0)" in "".join(map(str, result.notes))


def test_a_parameter_named_like_a_column_takes_its_dotted_name(sweep):
    class Clash(Fixed):
        days: int | None = 1

    result = sweep(Clash, {"days": [None, 5]})
    assert result.parameters == ["strategy.days"] and result.summary["days"].max() == 260
    assert result.best() == {"strategy.days": None}


def test_only_missing_and_damaged_cells_are_run_again(sweep, loops, tmp_path):
    grid = {"ratio": [0.2, 0.4, 0.6, 0.8]}
    whole = sweep(Fixed, grid, out=tmp_path).summary
    files = sorted((tmp_path / "cells").iterdir())
    files[0].unlink()
    files[1].write_bytes(files[1].read_bytes()[:-50])
    loops.clear()
    resumed = sweep(Fixed, grid, out=tmp_path)
    assert loops["fixed"] == 2 and resumed.summary.equals(whole)
    assert "1 of the saved cells were damaged" in str(resumed.notes[-1])
    loops.clear()
    assert sweep(Fixed, grid, out=tmp_path).summary.equals(whole) and not loops
    assert bt.load_sweep(tmp_path).summary.equals(whole)


def test_a_folder_of_another_sweep_is_refused_and_untouched(sweep, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    sweep(Fixed, {"ratio": [1, 2]}, out=tmp_path)
    before = contents()
    others = {
        "grid": {"grid": {"ratio": [1, 3]}},
        "strategy": {"strategy": Fixed(window=2)},
        "settings": {"lag": 1},
        "market data": {"market": pairs(seed=1)},
    }
    for what, change in others.items():
        with pytest.raises(bt.InputError, match=f"another sweep. It differs in: {what}\\."):
            sweep(**{"strategy": Fixed, "grid": {"ratio": [1, 2]}, "out": tmp_path} | change)
    assert contents() == before


@pytest.mark.parametrize("name", ["sweep.parquet", "sweep.json", "cells"])
def test_someone_elses_files_are_not_overwritten(sweep, loops, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(bt.InputError, match="Move it away"):
        sweep(Fixed, {"ratio": [1]}, out=tmp_path)
    assert (tmp_path / name).read_text() == "mine" and not loops


def test_a_folder_that_cannot_be_loaded_says_why(sweep, tmp_path):
    with pytest.raises(bt.InputError, match=r"has no sweep\.json"):
        bt.load_sweep(tmp_path)
    sweep(Fixed, {"ratio": [1]}, out=tmp_path)
    (tmp_path / "sweep.parquet").write_text("?")
    with pytest.raises(bt.InputError, match=r"sweep\.parquet is damaged"):
        len(bt.load_sweep(tmp_path).summary)
    about = json.loads((tmp_path / "sweep.json").read_text())
    for text, message in ((json.dumps(about | {"format_version": 2}), "Upgrade"), ("[", "damaged")):
        (tmp_path / "sweep.json").write_text(text)
        with pytest.raises(bt.InputError, match=message):
            bt.load_sweep(tmp_path)


def test_scores_on_a_window_agree_with_the_daily_rows_of_a_run(sweep, market, tmp_path):
    result = sweep(Fixed, {"ratio": [0.7]}, out=tmp_path)
    record = Folder(tmp_path).record(result.about["key"], 0)
    window = record.within(*np.array([["2022-04-01"], ["2022-07-01"]], "datetime64[D]"))
    daily = bt.run(market, Fixed(ratio=0.7), product=Pairs()).daily
    by_position = daily.groupby(["strategy", "position"])["date"]
    cash = np.exp(0.02 * (daily["date"] - by_position.transform("min")).dt.days / 365)
    daily["excess"] = daily["pnl"] / 200 - cash.diff()
    daily = daily[daily["date"].between("2022-04-01", "2022-06-30")]
    squares = (daily["pnl"] ** 2).groupby([daily["strategy"], daily["position"]]).sum()
    wanted = (squares["fixed:ratio=0.7"] / squares["unhedged"]).median()
    assert record.score("variance", window) == pytest.approx([wanted], rel=1e-6)
    excess = daily[daily["strategy"] == "fixed:ratio=0.7"].groupby("date")["excess"].mean()
    wanted = excess.mean() / excess.std() * np.sqrt(365 / 91 * len(excess))
    assert record.score("sharpe", window) == pytest.approx([wanted])


def test_finished_cells_are_not_kept_in_memory(sweep, monkeypatch):
    """Each cell is made 8 MB heavy, so that holding them would stand out from all else."""
    real = Record.__init__

    def heavy(self, *fields, **named):
        real(self, *fields, **named)
        vars(self)["ballast"] = np.empty(10**6)

    short = pairs(days=12, count=1)
    sweep(Fixed, {"ratio": [1]}, market=short)
    monkeypatch.setattr(Record, "__init__", heavy)
    tracemalloc.start()
    try:
        sweep(Fixed, {"ratio": range(12)}, market=short)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 8e6 < peak < 4 * 8e6


def test_a_folder_takes_one_sweep_at_a_time_and_its_tables_are_never_mixed(sweep, tmp_path):
    out = tmp_path / "out"

    class Overtaken(Fixed):
        def start(self, view):
            with ThreadPoolExecutor(1) as pool:
                pool.submit(sweep, Fixed, {"ratio": [3]}, out=out).result()

    with pytest.raises(bt.InputError, match="Another sweep is running"):
        sweep(Overtaken, {"ratio": [1]}, out=out)
    first = sweep(Fixed, {"ratio": [1]}, out=out)
    assert not list(out.glob("*lock"))
    shutil.rmtree(out)
    sweep(Fixed, {"ratio": [2]}, out=out)
    with pytest.raises(bt.InputError, match="written again"):
        first.best()


def test_the_heat_map_of_two_cells_shows_each(sweep):
    found = sweep(Fixed, {"ratio": [0.2, 0.8]})
    squares = found.report().figure("heat-variance-ratio").axes[0].collections[0].get_array()
    assert list(squares.ravel()) == list(found.cells["variance_vs_unhedged"])
