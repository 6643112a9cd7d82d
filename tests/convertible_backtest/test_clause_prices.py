"""Clauses reach the pricer through the market's tables, and models that lack them say so."""

import json

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.models.convertible import BondState, Issuer, term_sheet, value
from tests.convertible_backtest.markets import CHINESE, codes, run, tables, walk, weekdays

DATES = weekdays(40)
NOT_IN_THE_TABLES = ("coco", "n-of-m", "reset-twice", "dividend-ratio-relative")


def as_tables(case):
    """One of the Open Source Risk Engine's contracts, for 1,000 of face and shares of 20."""
    terms, market, today = case["terms"], case["market"], [pd.Timestamp(case["valuation_date"])]
    bond = {"issue_date": terms["issue_date"], "maturity": terms["maturity"], "face": 1000.0}
    bond |= {"conversion_ratio": 50 * terms["conversion_ratio"], "accrued_on_conversion": True}
    bond |= {"coupon": terms["coupon_rate"], "frequency": 1, "currency": "USD"}
    rows = [
        {"clause": "put", "start": p["date"], "price": p["clean_price"]}
        for p in terms.get("puts", [])
    ]
    call, found = terms.get("call", {}), {}
    for period in call.get("periods", []):
        row = {"clause": "call", "price": period["clean_price"], "trigger": call.get("trigger")}
        if "every_days" in call:
            dates = pd.date_range(period["from"], period["to"], freq="73D", inclusive="left")
            rows += [row | {"start": f"{date:%F}"} for date in dates]
        else:
            rows.append(row | {"start": period["from"], "end": period["to"]})
    if table := call.get("make_whole"):
        bond["max_conversion_ratio"] = 50 * table["ratio_cap"]
        found["make_whole"] = pd.DataFrame(
            {"bond": "B", "date": date, "stock_price": price / 5, "extra_shares": 50 * extra}
            for date, line in zip(table["dates"], table["extra_shares"], strict=True)
            for price, extra in zip(table["share_prices"], line, strict=True)
        )
    if reset := terms.get("reset"):
        row = {"clause": "reset", "trigger": reset["threshold"], "floor": reset["floor"]}
        rows += [row | {"start": date} for date in reset["dates"]]
    if cover := terms.get("dividend_protection"):
        bond["dividend_protection"] = cover["method"].split(",")[0]
        bond["dividend_threshold"] = cover["threshold"] / 5
    if "mandatory" in terms:
        most = 50 * terms["mandatory"]["ratio_below_lower"]
        bond |= {"kind": "mandatory", "max_conversion_ratio": most}
    spreads = {"S": market["hazard"]}
    if "exchangeable" in terms:
        bond |= {"kind": "exchangeable", "credit_ticker": "ISSUER"} | terms["exchangeable"]
        spreads = {"ISSUER": market["hazard"], "S": market["share_company_hazard"]}
    settings = {"stock_drop": market["stock_drop"]}
    if fx := market.get("fx"):
        bond["stock_currency"] = "EUR"
        found["fx"] = pd.DataFrame(
            {"date": today, "currency": "EUR", "base": "USD", "rate": fx["spot"]}
        )
        settings |= {"fx_volatility": fx["volatility"], "fx_correlation": fx["correlation"]}
    if rows:
        found["schedules"] = pd.DataFrame(rows).assign(bond="B")
    found |= tables(today, market["spot"] / 5, dividend=np.nan, **bond)
    found["stocks"] = found["stocks"].assign(
        volatility=market["volatility"], dividend_yield=market["dividend_yield"]
    )
    found["rates"] = pd.DataFrame({"date": today, "tenor": 5.0, "rate": market["rate"]})
    found["cds"] = pd.DataFrame(
        {"date": today[0], "ticker": name, "tenor": 5.0, "spread_bp": max(6000 * hazard, 1e-6)}
        for name, hazard in spreads.items()
    )
    return found, settings


def test_the_reference_contracts_are_met_through_the_tables(shared):
    cases = json.loads((shared / "reference" / "ore_convertibles.json").read_text())
    cases = [case for case in cases if not case["id"].startswith(NOT_IN_THE_TABLES)]
    assert len(cases) == 23
    for case in cases:
        given, settings = as_tables(case)
        found = run(given, **settings).risks.iloc[0]
        assert found["model_price"] == pytest.approx(case["dirty_price"], abs=0.05), case["id"]
        assert found["delta"] == pytest.approx(case["delta"], abs=0.005), case["id"]


@pytest.mark.parametrize("quoted", [False, True])
def test_a_quoted_bond_has_a_slow_issuer_and_a_model_marked_one_a_rational(quoted):
    close = np.where(np.arange(40) < 30, 120.0, 135.0) + 0.01 * np.arange(40)
    given = tables(DATES, close, close + 5 if quoted else None, **CHINESE)
    given["stocks"] = given["stocks"].assign(volatility=0.3, dividend_yield=0.0)
    settings = {"call_intensity": 3, "reset_intensity": 0.5, "call_cushion": 0}
    found = run(given, spread_source="flat", **settings).risks.iloc[-1]
    sheet = term_sheet(given["bonds"].iloc[0].to_dict(), DATES[0])
    expected = value(
        sheet.contract,
        elapsed=sheet.years(DATES[-1]),
        **{"spot": close[-1], "volatility": 0.3, "rate": 0, "hazard": 0.025, "stock_drop": 0.3},
        state=BondState(call_count=10),
        issuer=Issuer(call_intensity=3, reset_intensity=0.5) if quoted else None,
        accuracy="standard",
    )
    assert (found["call_count"], found["model_price"]) == (10, pytest.approx(expected.price))


def chinese():
    close = walk(100, 40, size=0.02)
    given = tables(DATES, close, np.hypot(close, 70), **CHINESE)
    given["bond_prices"]["spread_bp"] = 200.0
    return given


def test_the_cushion_still_raises_a_counted_trigger():
    prices = [run(chinese(), call_cushion=c).risks["model_price"] for c in (0, 0.3)]
    assert (prices[1] > prices[0] + 0.3).all()


@pytest.mark.parametrize("model", ["tf", "tree", "floor-plus-call"])
def test_models_without_the_clauses_name_them_and_price_the_rest(model):
    given = chinese()
    result = run(given, model=model)
    [note] = [note for note in result.notes if note.code == "clauses_not_priced"]
    assert note.message.endswith("call_days, the conditional put, reset_trigger.")
    given["bonds"] = given["bonds"].filter(regex="^(?!put|reset|call_days|call_window)")
    assert list(result.risks["delta"]) == list(run(given, model=model).risks["delta"])


def test_the_direct_hedges_and_the_stress_table_work_beside_the_clauses():
    result = run(chinese(), ["ascot", "delta-bond"])
    assert "clauses_not_priced" in codes(result)
    assert np.isfinite(result.daily["nav"]).all()
    assert np.isfinite(result.tables["stress"]["pnl"]).all()


def test_resets_that_cannot_be_priced_beside_another_term_are_named():
    assert "issuer_reset_not_priced" in codes(run(chinese(), hazard_power=1))


def test_contingent_conversion_is_accepted_with_a_note():
    result = run(tables(DATES[:3], [99.0, 100, 101], 120.0, contingent_trigger=1.3))
    assert any("Contingent conversion" in note.message for note in result.notes)


def test_a_close_of_zero_raises_no_warning():
    given = tables(DATES[:4], [50.0, 51, 0, 0.0], [90.0, 91, 30, 31])
    given["defaults"] = pd.DataFrame({"date": [DATES[2]], "ticker": "S", "recovery": 0.3})
    with np.errstate(divide="raise"):
        assert bt.run(bt.Market(**given), "bs-delta").daily["price"].iloc[-1] == 30
