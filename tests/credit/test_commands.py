import json

import numpy as np
import pandas as pd
import pytest

from backtest.models.cds import ZeroCurve
from backtest.research.reproduce import credit, gather
from backtest.research.reproduce.comparison import Comparison, Row
from tests.credit.quantlib import QuantLibCds

HEADER = "trade_date,maturity_date,coupon,quoted_spread,recovery\n"
CURVE = "date,zero_rate\n2034-05-23,0.04\n2025-05-23,0.04\n"


@pytest.fixture
def price(command, tmp_path):
    def call(trades, curve=CURVE, *more):
        (tmp_path / "t.csv").write_text(trades)
        (tmp_path / "c.csv").write_text(curve)
        files = "--trades", tmp_path / "t.csv", "--curve", tmp_path / "c.csv"
        return command("price", "cds", *files, "--out", tmp_path / "out.csv", *more)

    return call


def test_a_file_of_trades_is_priced_and_can_be_turned_back(price, tmp_path):
    assert price(HEADER + "20240521,2029-06-20,100,60,0.4\n", CURVE, "--notional", 1e7)[0] == 0
    priced = pd.read_csv(tmp_path / "out.csv")
    peer = QuantLibCds("2024-05-21", ZeroCurve(1, np.log(1.04)))
    expected = 1e7 * peer.cash_settlement("2029-06-20", 100, 60, 0.4)
    assert priced["model_upfront"][0] == pytest.approx(expected, abs=0.01)
    upfronts = priced.drop(columns="quoted_spread").assign(upfront=expected, notional=1e7)
    assert price(upfronts.to_csv(index=False))[0] == 0
    assert pd.read_csv(tmp_path / "out.csv")["model_quoted_spread"][0] == pytest.approx(60)


@pytest.mark.parametrize(
    ("trades", "curve", "words"),
    [
        ("", CURVE, "Cannot read"),
        (HEADER, CURVE, "has no rows"),
        ("trade_date\n20240521\n", CURVE, "needs one column 'maturity_date'"),
        (HEADER + "20240521,20290620,100,60,40\n", CURVE, "column 'recovery', row 2 holds '40'"),
        (HEADER + "20240521,20290620,100,,0.4\n", CURVE, "column 'quoted_spread', row 2 is empty"),
        (HEADER + "05/06/2024,20290620,100,60,0.4\n", CURVE, "YYYYMMDD"),
        (HEADER + "20240521,20240320,100,60,0.4\n", CURVE, "a date after the trade"),
        (HEADER + "20240521,20290620,100,60,0.4\n", CURVE.replace("0.04", "4"), "0.035 for 3.5%"),
        (HEADER + "20260521,20290620,100,60,0.4\n", CURVE, "c.csv, column 'date'"),
    ],
)
def test_a_faulty_file_is_named_and_nothing_is_written(price, tmp_path, trades, curve, words):
    status, _, errors = price(trades, curve)
    assert status == 2 and words in errors
    assert not (tmp_path / "out.csv").exists()


def test_bond_and_merton_print_json(command):
    terms = "--years", 5, "--rate", 0.03, "--json"
    bond = json.loads(command("price", "bond", *terms, "--hazard", 0.02, "--recovery", 0)[1])
    assert bond["dirty_price"] == pytest.approx(100 * np.exp(-0.25))
    firm = "price", "merton", *terms, "--equity-volatility", 0.5, "--debt", 80, "--equity"
    solved = json.loads(command(*firm, 40)[1])
    assert solved["assets"] == pytest.approx(40 + solved["debt_value"])
    assert command(*firm, 0)[0] == 2


def test_reproduce_shows_what_does_not_reproduce_with_its_reason(command, tmp_path):
    assert command("reproduce", "--topic", "credit", "--out", tmp_path)[0] == 0
    figures = pd.read_csv(tmp_path / "reproduce.csv")
    missed = figures[~figures["reproduces"]]
    assert list(missed["published"]) == [59.9, 0.24, 257.0, 269.5, 269.5, -1.6168]
    page = (tmp_path / "reproduce.html").read_text(encoding="utf-8")
    assert all(reason in page for reason in missed["reason"]) and "No reason is known" not in page
    assert (tmp_path / "reproduce.pdf").read_bytes().startswith(b"%PDF")
    own = figures[figures["kind"] == "own check"]
    assert set(own["comparison"]) == {
        "Monte Carlo values of a firm",
        "Variance left by an index hedge",
    }
    published = len(figures) - len(own)
    assert f"{published - len(missed)} of {published} published figures reproduce" in page
    assert f"{len(own)} of {len(own)} checks against our own" in page


def test_a_miss_with_no_reason_is_not_hidden(monkeypatch):
    rows = [Row("near", 1.0, 1.05, 0.1, "unused"), Row("broken", 1.0, np.nan, 0.1)]
    monkeypatch.setattr(credit, "comparisons", lambda: [Comparison("A table", "A paper", rows)])
    found = gather.reproduce(["credit"])
    assert [reason[:9] for reason in found["figures"]["reason"]] == ["", "No reason"]
    assert found.document().sections[0].blocks[0].text.startswith("1 of 2")


def test_the_isda_grid_reproduces_through_its_files(shared):
    rows = credit.isda_grid(shared / "reference").rows
    assert len(rows) == 7 and all(row.reproduces for row in rows)
