"""A flag's value that cannot be used gives one message and exit status 2, whatever its kind."""

import io
import sys

import pytest

import backtest as bt
from backtest.cli import main

SWEEP = "sweep m --strategy bs-delta --grid band=0,1 --workers 1"
LONG = "x" * 300


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"{SWEEP} --out o --test {'9' * 20}", "test is 1e+20. Give a value from 1 to 1e+15"),
        (f"{SWEEP} --out o --train {'9' * 400}", "Give a whole number"),
        (f"link m --out o --horizon -{'9' * 400}", "Give a whole number"),
        ("price bond --years nan --rate 0 --hazard 0", "have no value"),
        (f"run m --out {LONG}", "too long"),
        (f"run m --out new/{LONG}", "too long"),
        (f"run m --out o --strategy {LONG}.py", "no strategy file"),
        (f"study {LONG} --out o", "too long"),
        (f"report {LONG}", "has no run.json"),
        ("run m --out a\udcff", "not valid text"),
        ("run m --out a\0", "not valid text"),
        ("run m --out loop/a", "Cannot write to loop/a"),
        ("price cds --trades loop --curve loop --out o", "loop"),
    ],
    ids=lambda text: ascii(text[:40]),
)
@pytest.mark.skipif(sys.platform == "win32", reason="makes a link, and reads POSIX's messages")
def test_a_bad_value_is_one_message_and_leaves_nothing(command, tmp_path, monkeypatch, line, said):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loop").symlink_to("loop")
    status, _, error = command(*line.split())
    assert status == 2 and said in error and error.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["loop"]


def test_a_job_too_large_for_memory_is_one_message(command, monkeypatch, tmp_path):
    monkeypatch.setattr("backtest.api.run_for", lambda *_, **__: bytearray(2**62))
    status, _, error = command("run", "m", "--out", tmp_path)
    assert status == 2 and "not enough memory" in error


def test_a_terminal_that_lacks_a_names_letters_still_gets_the_result(tmp_path, monkeypatch):
    bt.simulate_market(issuers=2, years=1).save(tmp_path / "m")
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    with pytest.raises(SystemExit) as stop:
        main(["link", str(tmp_path / "m"), "--no-report", "--out", str(tmp_path / "债")])
    assert not stop.value.code and b"\\u503a" in terminal.buffer.getvalue()
