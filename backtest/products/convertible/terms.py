"""A bond's rows of `bonds`, `schedules` and `make_whole` as a contract for the pricer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Dates, Floats
from backtest.errors import InputError
from backtest.market.fx import has_rate
from backtest.market.market import Market
from backtest.market.terms import coupon_steps, day_count
from backtest.models.convertible import Convertible, term_sheet
from backtest.models.convertible.called import as_called
from backtest.models.convertible.clauses import MAX_WINDOW
from backtest.models.convertible.contract import KINDS
from backtest.models.convertible.dated import DAYS_A_YEAR, kind_of
from backtest.models.schedule import Schedule
from backtest.notes import Note, counted

LIMITED_MODELS = ("tf", "tree", "floor-plus-call")
"""They price none of the `further_clauses`."""
_PLAIN_KINDS = ("standard", "convertible", "vanilla", "plain", "regular", "straight")
# Each further clause: its fields of the contract, as they are without it.
_FURTHER: dict[str, dict[str, Any]] = {
    "accrued_on_conversion": {"accrued_on_conversion": False},
    "call_days": {"call_days": 0, "call_window": 0},
    "call_notice_days": {"call_notice_days": 0},
    "the make_whole table": {"make_whole": None},
    "the conditional put": {"conditional_put": None},
    "automatic resets": {"resets": ()},
    "reset_trigger": {"issuer_reset": None},
    "dividend_protection": {"dividend_protection": None},
    "kind": {"kind": "standard", "secured": False},
}


@dataclass(frozen=True)
class Terms:
    """The contract is for 100 of face and one share, so that its spot is the bond's parity."""

    origin: np.datetime64
    """Time zero of the contract."""
    schedule: Schedule
    contract: Convertible
    shares: float
    """For 100 of face, at issue."""
    unpriced: tuple[str, ...]
    """The terms that are given and left out."""
    remarks: tuple[str, ...]
    """A sentence on each term that is accepted and has no effect."""

    @property
    def repayment(self) -> float:
        """What the bond pays at maturity, with its last coupon."""
        return float(self.contract.redemption + self.schedule.amounts[-1])

    @property
    def has_trigger(self) -> bool:
        own = self.contract
        return any(
            one and one.trigger for one in (*own.calls, own.conditional_put, own.issuer_reset)
        )

    def years(self, dates: Any) -> Any:
        return (dates - self.origin).astype(float) / DAYS_A_YEAR

    def dated(self, years: Sequence[float]) -> Dates:
        return self.origin + np.round(np.array(years) * DAYS_A_YEAR).astype(np.int64) * DAY

    @property
    def put_dates(self) -> Dates:
        return self.dated([put.time for put in self.contract.puts])

    def interest(self, dates: Dates) -> Floats:
        """What has accrued on each date, with any coupon that is due on it."""
        schedule = self.schedule
        return schedule.accrued(dates) + schedule.paid(dates) - schedule.paid(dates - DAY)

    def as_called(self, date: np.datetime64, payment: float) -> Convertible:
        """The bond once it is known that it converts by `date`, or pays `payment` (dirty)."""
        due = self.schedule.amounts[self.schedule.ends == date].sum()
        return as_called(self.contract, float(self.years(date)), payment - due)

    def raised(self, years: float, parity: float) -> float:
        """The shares of a holder who is called then, as a multiple of the usual."""
        table, cap = self.contract.make_whole, self.contract.max_conversion_ratio
        return min(1 + table.at(years, parity), cap or np.inf) if table else 1.0


def further_clauses(contract: Convertible) -> list[str]:
    """The names of the clauses that only the general solver prices."""
    return [
        name
        for name, without in _FURTHER.items()
        if any(getattr(contract, field) != value for field, value in without.items())
    ]


def without_further_clauses(contract: Convertible) -> Convertible:
    fields = {field: value for own in _FURTHER.values() for field, value in own.items()}
    return replace(contract, **fields) if further_clauses(contract) else contract


def foreign_currency(row: Mapping[str, Any]) -> str | None:
    """The currency of a convertible's stock, if it is not the bond's."""
    own, stock = row.get("currency"), row.get("stock_currency")
    return None if pd.isna(own) or pd.isna(stock) or own == stock or _straight(row) else stock


def refusal(row: Mapping[str, Any], market: Market, model: Any) -> str | None:
    """Why this bond cannot be priced, if it cannot."""
    if _straight(row):
        return None
    bond, foreign = _given(row), foreign_currency(row)
    kind = kind_of(bond)
    if kind == "mandatory" and model in LIMITED_MODELS:
        return f"The {model} model does not price mandatory bonds. Use afv."
    if kind == "mandatory" and "max_conversion_ratio" not in bond:
        return "A mandatory bond needs max_conversion_ratio: its ratio below the lower price."
    if kind == "cross-currency" and not foreign:
        return "A cross-currency bond needs a currency and another stock_currency. Give both."
    if foreign and not has_rate(market, foreign, bond["currency"]):
        return f"It is cross-currency, and fx has no rate from {foreign} to {bond['currency']}."
    return None


def counted_tests(bonds: pd.DataFrame) -> list[tuple[int, int]]:
    """The days and window of the calls' and puts' tests, before the terms are read in full."""
    columns = [[f"{clause}_days", f"{clause}_window"] for clause in ("call", "put")]
    pairs = np.vstack([bonds.reindex(columns=own).to_numpy(float, na_value=0) for own in columns])
    tests = {(days or window, window or days) for days, window in pairs.astype(int).tolist()}
    return sorted(test for test in tests if 0 < test[0] <= test[1] <= MAX_WINDOW)


def read_terms(market: Market, bonds: pd.DataFrame, first_dates: Sequence[Any]) -> list[Terms]:
    """A bond with no `issue_date` has whole coupon periods back to before its first date."""
    listed: dict[str, dict[Any, list[Any]]] = {"schedules": {}, "make_whole": {}}
    for table, by_bond in listed.items():
        for row in market[table].to_dict("records"):
            by_bond.setdefault(row["bond"], []).append(row)
    found = []
    for row, first in zip(bonds.to_dict("records"), first_dates, strict=True):
        try:
            more = (by_bond.get(row["bond"], []) for by_bond in listed.values())
            found.append(_terms(_given(row), first, *more))
        except InputError as error:
            raise InputError(
                f"The terms of {row['bond']} in bonds, schedules and make_whole: {error}"
            ) from None
    return found


def _terms(bond: dict[str, Any], first_date: np.datetime64, *tables: list[Any]) -> Terms:
    straight, words = _straight(bond), str(bond.get("kind", "standard")).casefold()
    if straight:
        bond |= {"conversion_ratio": 1.0, "kind": "standard", "max_conversion_ratio": None}
    kind = kind_of(bond)
    unknown = words not in _PLAIN_KINDS and kind_of({"kind": words}) not in KINDS[1:]
    if kind != "mandatory" and bond.get("credit_ticker", bond["ticker"]) != bond["ticker"]:
        kind = "exchangeable"
    if "coupon_steps" in bond:
        bond["coupon_steps"] = coupon_steps(bond["coupon_steps"])
    bond["day_count"] = day_count(bond.get("day_count", "30/360"))
    # A column of flags with gaps in it is stored as text. Any bond may be called secured.
    pledged = str(bond.get("secured")).casefold() in ("true", "yes", "1", "1.0")
    bond["secured"] = pledged and kind == "exchangeable" and not straight
    # The stock is turned into the bond's currency, so that needs no kind of its own.
    bond["kind"] = "standard" if straight or kind == "cross-currency" else kind
    bond.pop("stock_currency", None)
    sheet = term_sheet(bond, first_date, *tables)
    contract, unpriced = sheet.contract.in_parity(), ["kind"] if unknown else []
    if straight:
        unpriced += further_clauses(contract)
        contract = without_further_clauses(contract)
    shares = 100 * bond["conversion_ratio"] / bond["face"]
    return Terms(sheet.origin, sheet.schedule, contract, shares, tuple(unpriced), sheet.notes)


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


def unpriced(names: Sequence[str], terms: Sequence[Terms]) -> list[Note]:
    """Notes that name each term that was given, and that does not enter the price."""
    left = [own.unpriced for own in terms]
    notes = left_unpriced("terms_not_priced", "These terms are given and not priced", names, left)
    for remark in dict.fromkeys(remark for own in terms for remark in own.remarks):
        applies = [remark in own.remarks for own in terms]
        notes += counted("info", "term_without_effect", remark, names, applies)
    return notes


def left_unpriced(
    code: str, opening: str, names: Sequence[str], left: Sequence[Sequence[str]]
) -> list[Note]:
    """One warning for the terms that are `left` out of each bond."""
    listed = ", ".join(dict.fromkeys(term for own in left for term in own))
    return counted("warning", code, f"{opening}: {listed}.", names, map(bool, left))


def _straight(row: Mapping[str, Any]) -> bool:
    return str(row.get("kind")).casefold() == "straight"


def _given(row: Mapping[Any, Any]) -> dict[str, Any]:
    return {name: value for name, value in row.items() if not pd.isna(value)}
