"""Comparing saved runs, exporting them, and one file of trades for a replay and for orders."""

import datetime
import json
from functools import partial
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import backtest as bt

STORED = Path(__file__).parents[1] / "stored" / "1"
read_excel = partial(pd.read_excel, engine="calamine")


def test_a_comparison_lists_just_what_differed(command, home):
    file = home / "strategies" / "ideas.py"
    first = bt.run(home / "market", file)
    file.write_text(file.read_text().replace("-self", "-2 * self"))
    second = bt.run(home / "market", file, costs=bt.Costs(borrow=False))
    bt.save_run(first, "a", report=False)
    bt.save_run(second, "b", report=False)
    found = bt.compare(["a", "b"])
    assert list(found.differences.index) == ["costs.borrow", "source of part"]
    assert found.figures.loc[("part", "b"), "sharpe"] == second.medians().loc["part", "sharpe"]
    status, out, _ = command("compare", "a", "b")
    assert status == 0 and "+        return {'stock': -2 * self" in out and "simulated data" in out
    assert command("compare", "a")[0] == command("compare", "a", "a")[0] == 2


def test_a_fund_is_compared_with_a_run_of_the_first_release(command, home):
    rules = bt.FundRules(leverage=2)
    bt.save_run(bt.fund(home / "market", "equal", 1e6, "bs-delta", rules=rules), "f", report=False)
    found = json.loads(command("compare", STORED / "run", "f", "--json")[1])
    rows = {row.pop("input"): row for row in found["differences"]}
    assert rows["rebalance.every"] == {"run": "weekly", "f": "daily"}
    assert rows["rules.leverage"] == {"run": "-", "f": 2}
    assert {"data", "strategies", "fund.selection"} <= rows.keys() and "rules.cut_to" not in rows


def test_a_workbook_has_types_labels_notes_and_every_row(home, monkeypatch):
    monkeypatch.setattr("backtest.workbook.MOST_ROWS", 150)
    result = bt.fund(home / "market", "equal", 1e6, "bs-delta")
    result.summary["position"] = ["=1+1", "#N/A"]
    sheets = bt.export(result, "a.xlsx", tables=["summary", "fund"])
    book = openpyxl.load_workbook("a.xlsx")
    assert [(c.value, c.data_type) for c in book["summary"]["A"][1:]] == [
        ("=1+1", "s"),
        ("#N/A", "s"),
    ]
    assert sheets["fund"] == ["fund 1 of 2", "fund 2 of 2"]
    assert book["fund 2 of 2"]["A2"].value.date() > datetime.date(2021, 1, 1)
    read = pd.concat(read_excel("a.xlsx", sheets["fund"]).values())
    assert read["nav"].tolist() == pytest.approx(result.fund["nav"].tolist(), rel=1e-14)
    assert set(read["labels"]) == {"simulated data"}
    assert read_excel("a.xlsx", "notes")["note"].tolist() == list(map(str, result.notes))
    assert "Not in this workbook" in dict(book["about"].values)["table daily"]


def test_an_export_replaces_only_an_earlier_one(command, home):
    line = "export", STORED / "sweep", "--out"
    assert command(*line, "a.xlsx")[0] == command(*line, "a.xlsx")[0] == 0
    assert len(read_excel("a.xlsx", "cells")) == 2
    Path("mine.xlsx").write_text("mine")
    assert command(*line, "mine.xlsx")[0] == 2 and Path("mine.xlsx").read_text() == "mine"
    assert "Did you mean 'cells'" in command(*line, "a.xlsx", "--table", "cell")[2]


def test_one_file_with_the_sale_of_converted_shares_serves_a_replay_and_orders(home):
    tables = bt.load_market(home / "market").tables()
    bonds, prices = tables["bonds"], tables["bond_prices"]
    # The issuer's other bond could take over a short sale, if the file's were booked twice.
    ratio = 3 * bonds["conversion_ratio"].iloc[1]
    short = bonds.iloc[[1]].assign(
        bond="B", maturity=pd.Timestamp("2021-03-15"), conversion_ratio=ratio
    )
    quotes = prices[(prices["bond"] == "SIM02-CB") & (prices["date"] < "2021-03-15")]
    tables["bonds"] = pd.concat([bonds, short])
    tables["bond_prices"] = pd.concat([prices, quotes.assign(bond="B", clean_price=250.0)])
    market, delivered = bt.Market(simulated=True, **tables), 1e5 / short["face"].item() * ratio
    rows = [
        ("2021-02-01", "B", 1e5),
        ("2021-02-01", "SIM02", -500),
        ("2021-02-01", "SIM01-CB", 1e5),
    ]
    rows += [("2021-03-16", "SIM02", -100), ("2021-03-17", "SIM02", 600 - delivered)]
    listed = pd.DataFrame(rows, columns=["date", "instrument", "quantity"])
    sold, unlisted = (bt.fund(market, own, 1e6, "unhedged") for own in (listed, listed[:3]))
    pd.testing.assert_frame_equal(sold.nav, unlisted.nav)
    assert [n.counts for n in sold.notes if n.code == "converted_shares_sold"] == [{"SIM02": 2}]
    assert "SIM02" not in set(bt.orders(market, listed, "bs-delta").orders["instrument"])
    assert "SIM02" in set(bt.orders(market, listed[:3], "bs-delta").orders["instrument"])
    both = bt.fund(market, listed.replace("SIM01-CB", "SIM02-CB"), 1e6, "unhedged")
    assert "converted_shares_unclear" in {note.code for note in both.notes}
