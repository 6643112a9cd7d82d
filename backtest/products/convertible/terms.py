"""A row of `bonds` as a coupon schedule and a contract for the pricer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.market.market import Market
from backtest.market.terms import coupon_steps, day_count
from backtest.models.convertible import Call, Convertible, Coupon, Put
from backtest.models.schedule import Schedule, add_months, coupon_schedule
from backtest.notes import Note, counted

DAYS_A_YEAR = 365.0
_EXCLUDED_KINDS = ("mandatory", "exchangeable", "cross-currency")
_PLAIN_KINDS = ("standard", "convertible", "vanilla", "plain", "regular", "straight")
_UNPRICED = (
    *("call_days", "call_window", "call_notice_days"),
    *("put_start", "put_trigger", "put_days", "put_window"),
    *("reset_trigger", "reset_days", "reset_window"),
    *("max_conversion_ratio", "dividend_protection", "dividend_threshold"),
    *("accrued_on_conversion", "credit_ticker"),
)


@dataclass(frozen=True)
class Terms:
    """The contract is for 100 of face and one share, so that its spot is the bond's parity."""

    origin: np.datetime64
    """Time zero of the contract."""
    schedule: Schedule
    contract: Convertible

    @property
    def repayment(self) -> float:
        """What the bond pays at maturity, with its last coupon."""
        return float(self.contract.redemption + self.schedule.amounts[-1])

    def as_called(self, date: np.datetime64, payment: float) -> Convertible:
        """The bond once it is known that it converts by `date`, or pays `payment` (dirty)."""
        years = float((date - self.origin).astype(float)) / DAYS_A_YEAR
        contract = self.contract
        return replace(
            contract,
            years=years,
            coupons=tuple(coupon for coupon in contract.coupons if coupon.end < years),
            redemption=payment,
            conversion_start=min(contract.conversion_start, years),
            calls=(),
            puts=(),
        )


def refusal(row: Mapping[str, Any]) -> str | None:
    """Why the model cannot price this bond, if it cannot."""
    bond = _given(row)
    kind = bond.get("kind", "").lower().replace("_", "-").replace(" ", "-")
    kind = next((name for name in _EXCLUDED_KINDS if name in kind), "")
    currencies = {bond[name] for name in ("currency", "stock_currency") if name in bond}
    if len(currencies) > 1 and bond.get("kind", "").casefold() != "straight":
        kind = "cross-currency"
    return f"The model does not price {kind} bonds." if kind else None


def read_terms(row: Mapping[str, Any], first_date: np.datetime64) -> Terms:
    """A bond with no `issue_date` has whole coupon periods back to before `first_date`."""
    bond = _given(row)
    maturity = _day(bond["maturity"])
    stepped = "coupon_steps" in bond
    rates = list(coupon_steps(bond["coupon_steps"])) if stepped else [bond.get("coupon", 0.0)]
    if "issue_date" in bond:
        origin = _day(bond["issue_date"])
    else:
        life = max(int((maturity - first_date).astype(int)) // 365 + 1, len(rates))
        rates = rates[:1] * (life - len(rates)) + rates
        origin = add_months(maturity, np.array([-12 * life]))[0]
    frequency = int(bond.get("frequency") or (1 if stepped else 2))
    basis = day_count(bond.get("day_count", "30/360"))
    first_coupon = _day(bond["first_coupon"]) if "first_coupon" in bond else None
    schedule = coupon_schedule(origin, maturity, rates, frequency, basis, first_coupon)

    def years(date: Any) -> float:
        return float((_day(date) - origin).astype(float)) / DAYS_A_YEAR

    end = years(maturity)
    calls, puts = [], []
    if "call_price" in bond and years(bond.get("call_start", origin)) < end:
        start = max(years(bond.get("call_start", origin)), 0.0)
        calls.append(Call(start, end, bond["call_price"], bond.get("call_trigger", 0.0)))
    if "put_date" in bond and 0 < years(bond["put_date"]) < end:
        puts.append(Put(years(bond["put_date"]), bond["put_price"]))
    periods = zip(schedule.starts, schedule.ends, schedule.amounts, strict=True)
    contract = Convertible(
        years=end,
        coupons=tuple(Coupon(years(a), years(b), float(paid)) for a, b, paid in periods if paid),
        redemption=bond.get("redemption", 100.0),
        conversion_start=min(max(years(bond.get("conversion_start", origin)), 0.0), end),
        calls=tuple(calls),
        puts=tuple(puts),
    )
    return Terms(origin, schedule, contract)


def assumptions(bonds: pd.DataFrame) -> list[Note]:
    """Notes on the coupon terms that were not given."""
    full = bonds.reindex(columns=["coupon", "coupon_steps", "frequency", "day_count"])
    pays = (full["coupon"] > 0) | full["coupon_steps"].notna()
    assumed = {
        "coupon": (
            "No coupon was given, so none is paid.",
            full["coupon"].isna() & full["coupon_steps"].isna(),
        ),
        "frequency": (
            "No frequency was given: coupon is paid twice a year, coupon_steps once.",
            pays & ~(full["frequency"] > 0),
        ),
        "day_count": ("No day_count was given: 30/360 is used.", pays & full["day_count"].isna()),
    }
    return [
        note
        for name, (message, missing) in assumed.items()
        for note in counted("fallback", f"{name}_assumed", message, bonds["bond"], missing)
    ]


def unpriced(market: Market, bonds: pd.DataFrame) -> list[Note]:
    """Warnings that name each term that was given, and that the model leaves out."""
    terms = bonds.reindex(columns=[*_UNPRICED, "kind"]).set_axis(bonds["bond"])
    own_credit = terms["credit_ticker"] == list(bonds["ticker"])
    terms["credit_ticker"] = terms["credit_ticker"].mask(own_credit)
    terms["kind"] = terms["kind"].mask(terms["kind"].astype(str).str.lower().isin(_PLAIN_KINDS))
    given = terms.notna() & ~terms.isin([0, False])
    for table in ("schedules", "make_whole"):
        given[f"the {table} table"] = given.index.isin(market[table]["bond"])
    if not given.any(axis=None):
        return []
    message = f"These terms are given and not priced: {', '.join(given.columns[given.any()])}."
    return counted("warning", "terms_not_priced", message, given.index, given.any(axis=1))


def _given(row: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in row.items() if not pd.isna(value)}


def _day(value: Any) -> np.datetime64:
    return np.datetime64(value).astype("datetime64[D]")
