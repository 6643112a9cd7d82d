"""Clauses, events, exchange rates, straight bonds, and columns that were once the user's own."""

import pandas as pd
import pytest

from backtest import InputError, Market, load_market
from backtest.output import staged_folder
from tests.market.files import sound_tables

ROWS = {
    "schedules": {"bond": "A28", "clause": "Call", "start": "2026-01-05", "price": 101},
    "make_whole": {"bond": "A28", "date": "2026-01-05", "stock_price": 50, "extra_shares": 2.5},
    "bond_events": {
        "date": "2023-03-01",
        "bond": "A28",
        "event": "call",
        "effective_date": "2023-03-31",
    },
    "fx": {"date": "2023-03-01", "currency": "jpy", "base": "usd", "rate": 0.0073},
}


def market_with(table="bonds", **columns):
    tables = sound_tables() | {name: pd.DataFrame([row]) for name, row in ROWS.items()}
    return Market(**tables | {table: tables[table].assign(**columns)})


def test_terms_are_known_from_the_start_and_events_from_their_date(tmp_path):
    market_with().save(tmp_path)
    market = load_market(tmp_path)
    assert market.findings == []
    assert market["schedules"]["clause"].tolist() == ["call"]
    assert market["fx"][["currency", "base"]].values.tolist() == [["JPY", "USD"]]
    assert [len(market.as_of("2023-02-28")[name]) for name in ROWS] == [1, 1, 0, 0]
    assert [len(market.as_of("2023-03-01")[name]) for name in ROWS] == [1, 1, 1, 1]
    assert market_with(issue_date="2023-01-02").as_of("2022-12-30")["schedules"].empty


@pytest.mark.parametrize(
    ("table", "columns", "said"),
    [
        ("schedules", {"clause": "sink"}, "call or put or reset"),
        ("schedules", {"end": "2025-01-01"}, "before its start"),
        ("schedules", {"price": None}, "missing from a call"),
        ("make_whole", {"extra_shares": None}, "no extra_shares"),
        ("bond_events", {"event": "tender"}, "call or delisting"),
        ("bond_events", {"effective_date": "2023-02-01"}, "before its date"),
        ("fx", {"rate": 0}, "impossible rate"),
        ("fx", {"base": "JPY"}, "its own currency"),
        ("bonds", {"call_days": 31, "call_window": 30}, "more than call_window"),
        ("bonds", {"call_days": 1.5}, "whole number"),
        ("bonds", {"max_conversion_ratio": 15}, "under its conversion_ratio"),
        ("bonds", {"first_coupon": "2029-01-01"}, "between issue and maturity"),
        ("bonds", {"dividend_protection": "full"}, "ratio or cash"),
        ("bonds", {"kind": "mandatory", "conversion_ratio": None}, "no conversion_ratio"),
    ],
)
def test_a_term_that_cannot_hold_is_refused(table, columns, said):
    with pytest.raises(InputError, match=said):
        market_with(table, **columns)


@pytest.mark.parametrize("table", ["schedules", "make_whole", "bond_events"])
def test_a_clause_of_an_unknown_bond_is_found(table):
    assert [f.code for f in market_with(table, bond="B").findings] == ["unmatched"]


def test_a_conditional_put_is_no_fault():
    assert market_with(put_price=100, put_start="2026-01-05", put_trigger=0.7).findings == []


def test_a_straight_bond_needs_no_ratio_and_no_stock():
    bond = {"bond": "S30", "kind": "Straight", "face": 1000, "maturity": "2030-01-15"}
    market = Market(bonds=pd.DataFrame([bond]))
    assert market.findings == []
    assert market["bonds"]["ticker"].tolist() == ["S30"]
    assert market["bonds"]["conversion_ratio"].isna().all()


def test_an_index_may_have_a_price_and_no_spread():
    quotes = sound_tables()["cds"].rename(columns={"spread_bp": "price"})
    market = Market(cds=quotes.assign(coupon_bp=500))
    assert market.findings == []
    assert market["cds"]["spread_bp"].isna().all()


def test_a_column_that_was_the_users_own_still_opens(tmp_path):
    tables = sound_tables()
    tables["bonds"] = tables["bonds"].assign(
        issue_size="large", dividend_protection="full", call_days=-1.0, call_notice_days=30.0
    )
    tables["cds"]["price"] = -2.5
    with staged_folder(tmp_path, "market") as stage:  # as the first release saved it
        for name, frame in tables.items():
            frame.to_parquet(stage / f"{name}.parquet", index=False)
    (tmp_path / "fx.csv").write_text("desk,limit\nrates,5\n")
    market = load_market(tmp_path)
    assert any("fx.csv is not a table of fx" in f.problem for f in market.findings)
    bond = market["bonds"].iloc[0]
    assert (bond["own_issue_size"], bond["own_call_days"]) == ("large", -1)
    assert bond["call_notice_days"] == 30
    assert (market["cds"]["own_price"] == -2.5).all()
    assert [f.code for f in market.findings].count("column_own") == 4
    assert market_with(issue_size="large")["bonds"]["own_issue_size"].tolist() == ["large"]
