"""`backtest basket` and `backtest price basket`."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.basket.markets import START, market

PRICE = "price basket --size 10 --hazard 0.01 --recovery 0.4 --rate 0.05 --years 5 --json"


@pytest.fixture
def priced(command):
    def call(options, *more):
        status, out, err = command(*PRICE.split(), *options.split(), *more)
        assert status == 0, err
        return json.loads(out)

    return call


def test_price_matches_hull_and_white(priced):
    assert priced("--k 1 --correlation 0.3")["spread_bp"] == pytest.approx(440, abs=1.5)
    assert priced("--k 3 --correlation 0.6")["spread_bp"] == pytest.approx(79, abs=1.5)


def test_every_way_to_state_one_correlation_gives_one_price(priced, tmp_path):
    wanted = priced("--correlation 0.25")["spread_bp"]
    for options in (
        "--loadings " + ",".join(["0.5"] * 10),
        "--factor-loadings 0.3,0.4",
        "--correlation 0.25 --sectors " + ",".join("x" * 10),
    ):
        assert priced(options)["spread_bp"] == pytest.approx(wanted)
    np.savetxt(tmp_path / "m.csv", 0.25 + 0.75 * np.eye(10), delimiter=",")
    drawn = priced("--paths 50000 --matrix", tmp_path / "m.csv")
    assert drawn["spread_bp"] == pytest.approx(wanted, abs=4 * drawn["standard_error_bp"])


def test_a_default_raises_the_value_of_later_protection(priced):
    calm = priced("--k 2 --correlation 0.3 --at 1.1")
    shaken = priced("--k 2 --correlation 0.3 --at 1.1 --default 3@1.1")
    jumps = priced("--k 2 --correlation 0.3 --at 1.1 --risks")["jump_to_default"]
    assert calm["value"] < 0 < shaken["value"]
    assert jumps[2] == pytest.approx(shaken["value"] - calm["value"])


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--correlation 1.5",
        "--correlation nan",
        "--correlation 0.3 --k 11",
        "--correlation 0.3 --years 0",
        "--correlation 0.3 --hazard 0.1,0.2",
        "--correlation 0.3 --hazard -1",
        "--correlation 0.3 --recovery 40",
        "--correlation 0.3 --factor-loadings 0.5",
        "--correlation 0.3 --at 1 --default 1@0.5",
        "--correlation 0.3 --k 2 --default 1@0.5",
        "--correlation 0.3 --dof 4 --risks",
        "--matrix absent.csv",
    ],
)
def test_bad_price_options_give_one_message(command, options):
    status, out, err = command(*PRICE.split(), *options.split())
    assert (status, out) == (2, "") and err.startswith("Error: ") and err.count("\n") == 1


def test_run_writes_its_folder_and_names_the_marking_everywhere(command, tmp_path):
    market().save(tmp_path / "market")
    options = f"--names A,B,C,D,E --k 2 --start {START} --years 2 --marking paper".split()
    status, out, err = command("basket", tmp_path / "market", *options, "--out", tmp_path / "run")
    assert status == 0 and "spread-delta: marking=paper fixes the curves" in err
    summary = pd.read_csv(tmp_path / "run" / "summary.csv")
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    about = (tmp_path / "run" / "run.json").read_text(encoding="utf-8")
    assert all("fixed curves" in text for text in (out, page, about, *summary["marking"]))
    assert (summary["hedging_error"] > 0).all()
    assert all(title in page for title in ("Total P&amp;L by cause", "E beside the", "Model risk"))
