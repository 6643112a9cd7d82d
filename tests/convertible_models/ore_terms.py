"""A contract and market in the form of ore_convertibles.json, as the pricer's arguments."""

import datetime as dt
from itertools import pairwise

from backtest.models.convertible import (
    Call,
    Convertible,
    Coupon,
    DividendProtection,
    ExchangeRate,
    MakeWhole,
    Put,
    Reset,
)


def contract(terms, market):
    def years(date):
        origin = dt.date.fromisoformat(terms["issue_date"])
        return (dt.date.fromisoformat(date) - origin).days / 365

    dates = [0.0, *map(years, terms["coupon_dates"])]
    window, found = terms["conversion_window"], {}
    if call := terms.get("call"):
        found |= _calls(call, years)
    if reset := terms.get("reset"):
        floors = {"floor": reset.get("global_floor", 0), "step_floor": reset["floor"]}
        if reset["reference"].startswith("initial"):
            floors = {"floor": reset["floor"]}
        found["resets"] = tuple(
            Reset(years(date), reset["threshold"], **floors, gearing=reset["gearing"])
            for date in reset["dates"]
        )
    if cover := terms.get("dividend_protection"):
        found["dividend_protection"] = DividendProtection(
            cover["method"].split(",")[0],
            cover["threshold"],
            relative=cover["threshold_type"] == "relative",
            dates=tuple(map(years, cover["dates"])),
        )
    if "mandatory" in terms:
        most = terms["mandatory"]["ratio_below_lower"]
        found |= {"kind": "mandatory", "max_conversion_ratio": most}
    if "exchangeable" in terms:
        found |= {"kind": "exchangeable", **terms["exchangeable"]}
    if "fx" in market:
        found["kind"] = "cross-currency"
    return Convertible(
        years(terms["maturity"]),
        conversion_ratio=terms["conversion_ratio"],
        coupons=tuple(
            Coupon(a, b, 100 * terms["coupon_rate"] * (b - a)) for a, b in pairwise(dates)
        ),
        conversion_start=years(window[0]) if window else 0,
        conversion_dates=None if window else (),
        puts=tuple(Put(years(put["date"]), put["clean_price"]) for put in terms.get("puts", ())),
        accrued_on_conversion=True,
        **found,
    )


def _calls(call, years):
    calls = []
    for period in call["periods"]:
        start, end = years(period["from"]), years(period["to"])
        spans = [(start, end)]
        if "every_days" in call:
            days = range(round(365 * start), round(365 * end), call["every_days"])
            spans = [(day / 365, day / 365) for day in days]
        calls += [Call(*span, period["clean_price"], call.get("trigger", 0)) for span in spans]
    days, window = call.get("n_of_m", (0, 0))
    found = {"calls": tuple(calls), "call_days": days, "call_window": window}
    if table := call.get("make_whole"):
        times = tuple(map(years, table["dates"]))
        found["make_whole"] = MakeWhole(times, table["share_prices"], table["extra_shares"])
        found["max_conversion_ratio"] = table["ratio_cap"]
    return found


def inputs(market):
    found = {name: x for name, x in market.items() if name not in ("fx", "share_company_hazard")}
    if fx := market.get("fx"):
        found["fx"] = ExchangeRate(fx["spot"], fx["volatility"], fx["correlation"])
    return found | {"share_hazard": market.get("share_company_hazard", 0.0)}
