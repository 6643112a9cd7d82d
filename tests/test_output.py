"""Output folders are written whole or not at all, and never over another's file."""

import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest import InputError
from backtest.engine.parts import Words, as_frame
from backtest.engine.writing import Writer
from backtest.locks import LOCK, reads_folder
from backtest.models.threads import thread_limit
from backtest.output import MANIFEST, staged_folder, write_csv
from tests.market.files import snapshot


def save(folder, kind="run", **files):
    with staged_folder(folder, kind, marker="marker") as stage:
        for name, text in files.items():
            (stage / name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != MANIFEST}


def test_our_earlier_files_are_replaced_and_others_are_left(tmp_path):
    (tmp_path / "notes").write_text("mine")
    save(tmp_path, a="1", b="1")
    save(tmp_path, "study", c="1")
    save(tmp_path, a="2")
    assert contents(tmp_path) == {"a": "2", "c": "1", "notes": "mine"}


def test_a_foreign_file_is_never_overwritten(tmp_path):
    save(tmp_path, a="1")
    (tmp_path / "b").write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="not from an earlier run"):
        save(tmp_path, a="2", b="2")
    with pytest.raises(InputError, match="is a file"):
        save(tmp_path / "b" / "inner", a="2")
    assert snapshot(tmp_path) == before


def test_an_edited_manifest_cannot_reach_outside_its_folder(tmp_path):
    (tmp_path / "outside").write_text("mine")
    save(tmp_path / "out", a="1")
    listed = {"run": ["a", "../outside", str(tmp_path / "outside"), ".."]}
    (tmp_path / "out" / MANIFEST).write_text(json.dumps(listed))
    save(tmp_path / "out", a="2")
    assert (tmp_path / "outside").read_text() == "mine"


def full_disk():
    raise OSError(28, "No space left on device")


@pytest.mark.parametrize("name", ["earlier", "new"])
@pytest.mark.parametrize(
    ("mishap", "raised"),
    [
        (full_disk, InputError),
        (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
        (lambda: signal.raise_signal(signal.SIGTERM), SystemExit),
    ],
    ids=["full disk", "Ctrl-C", "kill"],
)
def test_a_mishap_while_writing_changes_nothing(tmp_path, usual_signals, name, mishap, raised):
    save(tmp_path / "earlier", a="1", marker="1")
    before = snapshot(tmp_path)
    with pytest.raises(raised), staged_folder(tmp_path / name, "run") as stage:
        (stage / "a").write_text("half")
        mishap()
    assert snapshot(tmp_path) == before


def test_ctrl_c_while_files_are_moved_waits_for_the_last(tmp_path, usual_signals, monkeypatch):
    save(tmp_path, a="1", z="1", marker="1")
    replace, marked = os.replace, []

    def interrupted(source, target):
        marked.append((tmp_path / "marker").exists())
        replace(source, target)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save(tmp_path, a="2", z="2", marker="2")
    assert contents(tmp_path) == {"a": "2", "z": "2", "marker": "2"}
    assert marked == [False] * 4  # a reader never takes a mixed folder for a whole one


def test_a_second_writer_and_a_reader_wait_for_files_that_are_being_moved(tmp_path, monkeypatch):
    save(tmp_path, a="0", z="0")
    replace, halfway, go = os.replace, threading.Event(), threading.Event()

    def slow(source, target):
        if target.name == "z" and not halfway.is_set():
            halfway.set()
            go.wait(60)
        replace(source, target)

    monkeypatch.setattr(os, "replace", slow)
    read = reads_folder(lambda folder: [(folder / name).read_text() for name in "az"])
    with ThreadPoolExecutor(3) as pool:
        pool.submit(save, tmp_path, a="1", z="1")
        assert halfway.wait(60)
        others = pool.submit(save, tmp_path, a="2", z="2"), pool.submit(read, tmp_path)
        early = wait(others, timeout=0.3).done
        go.set()
    assert not early and others[1].result() in (["1", "1"], ["2", "2"])
    assert contents(tmp_path) == {"a": "2", "z": "2"}


def test_a_reader_that_a_writer_overtakes_reads_again(tmp_path):
    save(tmp_path, a="1", z="1")

    @reads_folder
    def read(folder):
        first = (folder / "a").read_text()
        if first == "1":
            save(folder, a="2", z="2")
        return first, (folder / "z").read_text()

    assert read(tmp_path) == ("2", "2")


def test_two_writers_may_both_find_that_the_folder_is_new(tmp_path, monkeypatch):
    rename = os.rename

    def overtaken(source, target):
        monkeypatch.setattr(os, "rename", rename)
        save(target, "study", b="1")
        rename(source, target)

    monkeypatch.setattr(os, "rename", overtaken)
    save(tmp_path / "new", a="2")
    assert contents(tmp_path / "new") == {"a": "2", "b": "1"}


def test_reading_writes_nothing_and_a_killed_writers_lock_holds_no_one_back(tmp_path):
    save(tmp_path, a="1")
    before = tmp_path.stat().st_mtime_ns
    assert reads_folder(contents)(tmp_path) == {"a": "1"}
    assert tmp_path.stat().st_mtime_ns == before
    (tmp_path / LOCK).touch()
    save(tmp_path, a="2")
    assert contents(tmp_path) == {"a": "2"}


@pytest.fixture
def usual_signals():
    """A test run started in the background ignores Ctrl-C."""
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(tmp_path):
    names = pd.Categorical(["=1+1", "@SUM(A1)", "-A", "+A", "A=B"])
    write_csv(pd.DataFrame({"=name": names, "pnl": -1.5}), tmp_path / "out.csv")
    back = pd.read_csv(tmp_path / "out.csv")
    assert back["'=name"].tolist() == ["'=1+1", "'@SUM(A1)", "'-A", "'+A", "A=B"]
    assert back["pnl"].tolist() == [-1.5] * 5


@pytest.fixture
def large(monkeypatch, tmp_path):
    """The start of a command whose tables have many parts, and are written as it runs."""
    for module in ("frames", "writing"):
        monkeypatch.setattr(f"backtest.engine.{module}.ROWS_AT_ONCE", 200)
    bt.simulate_market(issuers=3, years=1).save(tmp_path / "market")
    with thread_limit(3):
        yield "run", tmp_path / "market", "--out", tmp_path / "out", "--no-report", "--quiet"


def test_a_run_saved_as_it_goes_is_the_one_saved_afterwards(large, command, tmp_path):
    assert command(*large, "--strategy", "delta-cds")[0] == 0
    with thread_limit(1):
        bt.save_run(bt.run(large[1], "delta-cds"), tmp_path / "after", report=False)
    tables = sorted(path.name for path in (tmp_path / "after").glob("*.parquet"))
    assert len(tables) == 7
    for name in tables:
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "after" / name).read_bytes()


@pytest.mark.filterwarnings("ignore:.*infer_string")
@pytest.mark.parametrize("typed_text", [True, False], ids=["pandas 3", "pandas 2"])
def test_columns_are_saved_as_the_frame_that_they_stand_for(tmp_path, typed_text):
    names = [f"b{typed_text}", "a", "a"]

    def part(*rows):
        rows = np.array(rows, int)
        return {
            "text": Words.of(names, rows, category=False),
            "used": Words.of(names, rows).only_used(),
            "gaps": Words(rows - 1, ("z", names[0])),
            "number": np.where(rows == 1, np.nan, rows),
        }

    with pd.option_context("future.infer_string", typed_text):
        with Writer(nullcontext(tmp_path)) as writer:
            writer.finish({"table": [part, partial(part, 1, 2), partial(part, 0)]})
        saved, whole = pd.read_parquet(tmp_path / "table.parquet"), as_frame(part(1, 2, 0))
    assert saved["text"].tolist() == saved["used"].tolist() == ["a", "a", names[0]]
    assert saved["gaps"].tolist() == ["z", names[0], np.nan]
    pd.testing.assert_frame_equal(saved, whole)


@pytest.mark.parametrize("fault", ["strategy", "disk"])
def test_a_run_that_fails_half_saved_changes_nothing(large, command, tmp_path, monkeypatch, fault):
    (tmp_path / "late.py").write_text(
        "import backtest as bt\nclass Late(bt.Strategy):\n    def hedge(self, view): 1 / 0\n"
    )
    command(*large, "--strategy", "bs-delta")
    before, threads = snapshot(tmp_path / "out"), threading.active_count()

    def full(*_):
        raise OSError(28, "No space left on device")

    if fault == "disk":
        monkeypatch.setattr("pyarrow.parquet.ParquetWriter.write_table", full)
    strategy = "delta-cds" if fault == "disk" else tmp_path / "late.py"
    status, _, error = command(*large, "--strategy", strategy)
    assert status == 2 and ("No space" if fault == "disk" else "ZeroDivisionError") in error
    assert snapshot(tmp_path / "out") == before and threading.active_count() == threads
