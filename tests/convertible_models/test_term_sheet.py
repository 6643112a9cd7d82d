"""Dated terms, and the command's flags for the further clauses."""

import json

import numpy as np
import pandas as pd
import pytest

from backtest.models import convertible as pricing
from backtest.models.convertible import Call, ConditionalPut, Put, Reset, term_sheet, value

PRICE = "price convertible --volatility 0.3 --rate 0.04 --hazard 0.03 --accuracy standard --json"
MARKET = {"volatility": 0.3, "rate": 0.04, "hazard": 0.03, "accuracy": "standard"}
SHEET = """
issue_date = 2025-01-06
maturity = 2030-01-05
face = 1000
conversion_ratio = 20
coupon_steps = "1%;2%"
day_count = "Act/365"
call_start = 2027-01-06
call_price = 100
call_trigger = 1.3
call_days = 20
call_window = 30
contingent_trigger = 1.3
schedules = [{ clause = "put", start = 2028-01-06, price = 101 }]
"""
ROW = {"issue_date": "2025-01-06", "maturity": "2030-01-05", "face": 1000, "conversion_ratio": 20}


def test_rows_of_the_tables_become_clauses():
    row = ROW | {"put_start": pd.Timestamp("2028-01-06"), "put_trigger": 0.7, "put_price": 100}
    row |= {"put_days": 30.0, "call_price": np.nan, "call_start": pd.NaT, "kind": pd.NA}
    row |= {"reset_days": 15, "stock_currency": "EUR", "currency": "USD"}
    schedules = [
        {"clause": "call", "start": "2026-01-06", "end": "2027-01-06", "price": 104},
        {"clause": "call", "start": "2028-01-06", "end": None, "price": 102, "trigger": 1.2},
        {"clause": "put", "start": "2027-01-06", "price": 99},
        {"clause": "reset", "start": "2026-01-06", "floor": 0.8},
        {"clause": "put", "start": "2031-01-06", "price": 99},
    ]
    cells = [
        ("2025-01-06", 40, 5),
        ("2025-01-06", 80, 1),
        ("2027-01-06", 40, 3),
        ("2027-01-06", 80, 0),
    ]
    table = [dict(zip(("date", "stock_price", "extra_shares"), c, strict=True)) for c in cells]
    sheet = term_sheet(row, "2025-01-06", schedules, table)
    bond = sheet.contract
    assert bond.calls == (Call(1, 2, 104), Call(3, 3, 102, 1.2))
    assert (bond.puts, bond.resets) == ((Put(2, 99),), (Reset(1, 1, 0.8),))
    assert bond.conditional_put == ConditionalPut(3, 100, 0.7, 30, 30)
    assert (bond.kind, bond.make_whole.at(1, 60)) == ("cross-currency", 2.25)
    assert sheet.notes == (
        "reset_days has no effect without reset_trigger.",
        "The put of 2031-01-06 is outside the bond's life, and has no effect.",
    )


def test_the_command_prices_a_term_sheet_on_a_date(command, tmp_path):
    (tmp_path / "bond.toml").write_text(SHEET)
    flags = f"{PRICE} --spot 66 --date 2027-07-07 --call-count 12 --terms".split()
    status, out, err = command(*flags, tmp_path / "bond.toml")
    dates = [0, 364 / 365, 729 / 365, 1094 / 365, 4, 5]
    coupons = [
        pricing.Coupon(*dates[i : i + 2], paid) for i, paid in enumerate([364 / 365, 2, 2, 2, 2])
    ]
    bond = pricing.Convertible(
        5, face=1000, conversion_ratio=20, coupons=coupons, calls=(Call(2, 5, 100, 1.3),),
        puts=(Put(3, 101),), call_days=20, call_window=30,
    )  # fmt: skip
    state = pricing.BondState(call_count=12)
    expected = value(bond, elapsed=912 / 365, spot=66, **MARKET, state=state)
    assert status == 0
    assert json.loads(out)["price"] == pytest.approx(expected.price, abs=1e-9)
    assert "Contingent conversion is not priced" in err


@pytest.mark.parametrize(
    ("line", "flags", "message"),
    [
        ("call_day = 3", "", "Did you mean 'call_days'"),
        ("redemption = 'par'", "", "redemption is 'par' in bonds"),
        ("put_date = 3", "", "a date such as"),
        ("make_whole = 3", "", "Give a list of rows"),
        ("oops", "", "Give a TOML or JSON file"),
        ("", "--coupon 0.02", "--coupon is a term"),
        ("", "--date 2031-01-01", "outside the bond's life"),
        ("", "--fx-rate 1.1", "--fx-volatility"),
    ],
)
def test_a_bad_term_sheet_gets_one_message(command, tmp_path, line, flags, message):
    (tmp_path / "bond.toml").write_text(SHEET + line)
    words = f"{PRICE} --spot 50 --date 2026-01-06 {flags} --terms".split()
    status, out, err = command(*words, tmp_path / "bond.toml")
    assert (status, out) == (2, "")
    assert message in err


def test_the_flags_pass_on_every_clause(command):
    flags = (
        "--spot 70 --years 4 --coupon 0.02 --accrued-on-conversion --call 100@1-4:1.3 "
        "--call-notice-days 30 --conditional-put 100@2:0.7 --reset 0@1:0.9 --reset-trigger 0.8 "
        "--make-whole 0.2@0:100 --make-whole 0@0:200 --make-whole 0.1@4:100 --make-whole 0@4:200 "
        "--max-conversion-ratio 1.1 --dividend-protection cash --dividend-yield 0.02 "
        "--call-intensity 5 --reset-intensity 0.3 --current-ratio 1.05 --fx-rate 1.2 "
        "--fx-volatility 0.1 --fx-correlation 0.2 --put-count 3"
    )
    _, out, err = command(*f"{PRICE} {flags}".split())
    bond = pricing.Convertible(
        4, accrued_on_conversion=True, calls=(Call(1, 4, 100, 1.3),), call_notice_days=30,
        conditional_put=ConditionalPut(2, 100, 0.7), resets=(Reset(1, 0.9),),
        issuer_reset=pricing.IssuerReset(0.8), max_conversion_ratio=1.1,
        make_whole=pricing.MakeWhole((0, 4), (100, 200), ((0.2, 0), (0.1, 0))),
        dividend_protection=pricing.DividendProtection("cash"),
    ).with_coupon(0.02)  # fmt: skip
    expected = value(
        bond, spot=70, **MARKET, dividend_yield=0.02, fx=pricing.ExchangeRate(1.2, 0.1, 0.2),
        issuer=pricing.Issuer(call_intensity=5, reset_intensity=0.3),
        state=pricing.BondState(conversion_ratio=1.05),
    )  # fmt: skip
    figures = json.loads(out)
    assert (figures["price"], figures["fx_delta"]) == (expected.price, expected.fx_delta)
    assert "no clause that uses --put-count" in err
