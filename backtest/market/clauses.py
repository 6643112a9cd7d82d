"""Checks on calls, puts, resets, make-whole tables, bond events, futures, indices and fx."""

from collections.abc import Iterator, Mapping

import pandas as pd

from backtest.arrays import Flags
from backtest.market.findings import Finding, Rows, Severity
from backtest.market.reading.cells import matching

Rule = tuple[Severity, str, pd.Series, str, str]
"""The severity, the column, the rows that break the rule, what is wrong with it, and the remedy."""


def is_straight(bonds: pd.DataFrame) -> Flags:
    """Which rows of a `bonds` table have `kind` straight."""
    return matching(_column(bonds, "kind"), lambda kind: kind.casefold() == "straight")


def clause_findings(rows: Rows) -> Iterator[Finding]:
    """What is wrong within one table."""
    if rows.table.name in _RULES:
        subject, rules = _RULES[rows.table.name]
        for severity, name, broken, fault, remedy in rules(rows.frame):
            shown = name if name in rows.frame else rows.table.keys[0]
            problem = f"{subject} {name} {fault}."
            yield from rows.flag(severity, f"terms_{name}", broken, shown, problem, remedy)


def against_terms(tables: Mapping[str, Rows]) -> Iterator[Finding]:
    """Clauses and events that do not fit their bond."""
    if shares := tables.get("make_whole"):
        ratios = tables["bonds"].frame.set_index("bond")["conversion_ratio"]
        large = shares.frame["extra_shares"] > 2 * ratios.reindex(shares.frame["bond"]).to_numpy()
        problem = "A make-whole gives over twice the shares that its bond converts into."
        remedy = "Give the extra shares for one bond of the face in bonds."
        yield from shares.flag(
            "warning", "unit_extra_shares", large, "extra_shares", problem, remedy
        )
    maturities = tables["bonds"].frame.set_index("bond")["maturity"]
    for table, column in (("schedules", "start"), ("bond_events", "date")):
        if rows := tables.get(table):
            late = rows.frame[column] > maturities.reindex(rows.frame["bond"]).to_numpy()
            problem = f"A row of {table} comes after its bond's maturity, and has no effect."
            yield from rows.flag("warning", "outside_life", late, column, problem, "Check both.")


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    return frame.get(name, pd.Series(index=frame.index, dtype=float))


def _before(frame: pd.DataFrame, one: str, other: str) -> pd.Series:
    if one in frame and other in frame:
        return frame[one] < frame[other]
    return pd.Series(False, frame.index)


def _bond_rules(bonds: pd.DataFrame) -> Iterator[Rule]:
    def has(name: str) -> pd.Series:
        return _column(bonds, name).notna()

    for clause in ("call", "put", "reset"):
        days, window = f"{clause}_days", f"{clause}_window"
        yield "error", days, _before(bonds, window, days), f"is more than {window}", "Swap them."
        for name in (days, window):
            alone = has(name) & ~has(f"{clause}_trigger")
            yield "warning", name, alone, f"cannot be used with no {clause}_trigger", "Add it."
    for name, needed in (
        ("put_start", "put_price"),
        ("put_trigger", "put_price"),
        ("dividend_threshold", "dividend_protection"),
    ):
        alone = has(name) & (_column(bonds, name) != 0) & ~has(needed)
        yield "warning", name, alone, f"cannot be used with no {needed}", "Add it."
    alone = has("put_price") & ~(has("put_date") | has("put_start") | has("put_trigger"))
    yield "warning", "put_price", alone, "cannot be used with no put_date or put_start", "Add one."
    outside = _before(bonds, "maturity", "first_coupon")
    outside |= _before(bonds, "first_coupon", "issue_date")
    yield "error", "first_coupon", outside, "is not between issue and maturity", "Check the dates."
    late = _before(bonds, "maturity", "put_start")
    yield "warning", "put_start", late, "is after maturity", "Check the date."
    low = _before(bonds, "max_conversion_ratio", "conversion_ratio")
    yield "error", "max_conversion_ratio", low, "is under its conversion_ratio", "Swap them."


def _schedule_rules(rows: pd.DataFrame) -> Iterator[Rule]:
    clause = rows["clause"]
    yield "error", "end", _before(rows, "end", "start"), "is before its start", "Check the dates."
    unpriced = (clause != "reset") & _column(rows, "price").isna()
    yield "error", "price", unpriced, "is missing from a call or put", "Give it, per 100."
    for name, unused in (("floor", clause != "reset"), ("price", clause == "reset")):
        given = unused & _column(rows, name).notna()
        yield "warning", name, given, "has no meaning for its clause", "Leave it empty."


def _event_rules(rows: pd.DataFrame) -> Iterator[Rule]:
    early = _before(rows, "effective_date", "date")
    remedy = "date is when the event became known, and effective_date when it happens."
    yield "error", "effective_date", early, "is before its date", remedy


def _fx_rules(rows: pd.DataFrame) -> Iterator[Rule]:
    same = (rows["currency"] == rows["base"]) & (rows["rate"].fillna(1) != 1)
    yield "error", "base", same, "is its own currency", "Give the currency that the rate is in."


def _stock_rules(rows: pd.DataFrame) -> Iterator[Rule]:
    if "roll" in rows:
        future = _column(rows, "multiplier").notna().groupby(rows["ticker"]).transform("any")
        alone = rows["roll"].eq(True) & ~future
        yield "warning", "roll", alone, "cannot be used with no multiplier", "Add it."


def _cds_rules(rows: pd.DataFrame) -> Iterator[Rule]:
    if "auction_recovery" in rows:
        alone = rows["auction_recovery"].notna() & _column(rows, "factor").isna()
        remedy = "Give the index's new factor on that row."
        yield "warning", "auction_recovery", alone, "cannot be used with no factor", remedy


_RULES = {
    "stocks": ("A future's", _stock_rules),
    "cds": ("An index's", _cds_rules),
    "bonds": ("A bond's", _bond_rules),
    "schedules": ("A schedule's", _schedule_rules),
    "bond_events": ("An event's", _event_rules),
    "fx": ("An exchange rate's", _fx_rules),
}
