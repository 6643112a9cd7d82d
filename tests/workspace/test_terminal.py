"""What commands print: the leading notes, JSON, help and completion."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import backtest as bt
from backtest.notes import Note, leading


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_the_rule_keeps_warnings_and_missing_inputs_and_counts_the_rest():
    def note(kind, code, days, strategy=None):
        return Note(kind, code, code, {"A": days}, "bond-days", strategy)

    shown = [note("warning", "gap", 1), note("fallback", "spread_flat", 1)]
    shown += [note("fallback", "yield_scaled", 50), note("left out", "a_users_own", 1)]
    twice = [note("fallback", "p_default", 3, "a"), note("fallback", "p_default", 9, "b")]
    others = [note("info", "spread_cds", 1000), note("fallback", "volatility_prior", 49)]
    others += [note("left out", "strategy_on_request", 1, "ascot")]
    merged = Note("fallback", "p_default", "p_default Likewise b.", {"A": 9}, "bond-days", "a")
    assert leading([*shown, *twice, *others]) == ([*shown, merged], 3)


def test_no_note_is_silent_and_labels_always_show(command, home):
    (home / "market" / "stoks.csv").write_text("date,ticker,close\n")
    line = "run", home / "market", "--out", "o", "--no-report"
    status, out, error = command(*line)
    assert status == 0, error
    notes = bt.load_run("o").notes
    shown, others = leading(notes)
    assert shown and all(error.count(str(note)) == 1 for note in shown)
    assert f"{others} more notes in {Path('o/run.json')}" in error
    _, same, error = command(*line, "--quiet")
    assert same == out and "simulated data" in out
    assert error.startswith(f"{len(notes)} notes in") and error.count("\n") == 1
    error = command(*line, "--verbose")[2]
    assert all(str(note) in error for note in notes)
    assert command(*line, "--quiet", "--verbose")[0] == 2


def test_json_is_alone_on_standard_output_whatever_a_strategy_prints(command, home):
    file = home / "strategies" / "ideas.py"
    file.write_text(file.read_text() + "print('chatter')\n")
    flags = "--strategy", file, "--out", "o", "--no-report", "--json", "--end", "2021-01-05"
    status, out, error = command("run", home / "market", *flags)
    found = strict(out)
    assert status == 0 and "chatter" in error and found["labels"] == ["simulated data"]
    assert found["medians"][0]["sharpe"] is None and len(found["summary"]) == 6
    assert len(found["notes"]) == len(bt.load_run("o").notes)
    assert command("run", "nowhere", *flags)[:2] == (2, "")


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("fund M --select equal --capital 1e6 --strategy bs-delta", "medians"),
        ("sweep M --strategy bs-delta --grid risk_aversion=none,1 --workers 1", "cells"),
        ("orders M --book book.csv --strategy bs-delta", "orders"),
        ("link M", "tables"),
    ],
)
def test_other_commands_give_json(command, home, line, key):
    Path("book.csv").write_text("instrument,quantity\nSIM01-CB,1e6\n")
    words = [home / "market" if word == "M" else word for word in line.split()]
    status, out, error = command(*words, "--out", "o", "--no-report", "--json")
    assert status == 0, error
    assert strict(out)[key] and "simulated data" in strict(out)["labels"]


def test_check_gives_its_findings_even_when_it_refuses(command, tmp_path):
    (tmp_path / "stocks.csv").write_text("date,ticker,close\n2024-01-02,A,-1\n")
    status, out, _ = command("check", tmp_path, "--json")
    assert status == 2 and strict(out)["findings"][0]["severity"] == "error"


def test_the_demo_has_a_fund_beside_the_hedges(command, home, monkeypatch):
    market = bt.load_market(home / "market")
    monkeypatch.setattr("backtest.market.simulate.simulate_market", lambda: market)
    status, out, _ = command("demo", "--no-report")
    assert status == 0 and "convertible hedges" in out and "Fund double-low" in out
    assert len(bt.load_run("reports/demo/fund").nav) > 50
    assert command("run", "reports/demo/repeat.toml", "--no-report")[0] == 0
    assert bt.compare(["reports/demo", "reports/demo/repeated"]).differences.empty


def test_the_heading_names_straight_bonds(home):
    result = bt.run(home / "market", "bs-delta")
    for kinds, noun in ((["straight"] * 2, "straight bond"), (["straight", "standard"], "bond")):
        result.positions["kind"] = kinds
        assert result.heading().startswith(f"{noun} hedges on")


def test_help_loads_no_library_and_leads_to_the_defaults(command):
    code = (
        "import sys, atexit; from backtest.cli import main\n"
        "atexit.register(lambda: print({'numpy', 'pandas', 'numba', 'rich'} & set(sys.modules)))\n"
        "main(['fund', '--help'])"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "backtest settings selections" in out and out.endswith("set()\n")
    out = command("settings", "selections")[1]
    assert "double-low" in out and "every=monthly" in out and "bs-delta" not in out
    assert "spread-delta" in command("settings", "strategies")[1]


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("run m --strategy delta-", ["delta-cds", "delta-bond"]),
        ("basket m --strategy spr", ["spread-delta"]),
        ("fund m --select do", ["double-low"]),
        ("fund m --select equal:every=never,max_i", ["equal:every=never,max_issuer="]),
        ("fund m --set lev", ["leverage="]),
        ("sweep m --grid ban", ["band="]),
    ],
)
def test_the_shell_completes_names(command, monkeypatch, line, offered):
    monkeypatch.setenv("_BACKTEST_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"backtest {line}")
    monkeypatch.setenv("COMP_CWORD", str(len(line.split())))
    assert command()[1].split() == offered
