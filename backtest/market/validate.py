"""Turning a raw table into a checked one: our names, types and order, and no impossible value."""

import math
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import Flags, Ints
from backtest.errors import InputError
from backtest.market import limits
from backtest.market.clauses import clause_findings, is_straight
from backtest.market.findings import Finding, Origin, Rows, refuse_errors, shown_value
from backtest.market.reading.cells import CellError, read_flags, read_text, tidy
from backtest.market.reading.dates import read_dates
from backtest.market.reading.hints import listed
from backtest.market.reading.values import column_numbers, in_our_unit, read_choices
from backtest.market.reading.vocabulary import meaning, plain
from backtest.market.schema import Column, Table
from backtest.market.terms import term_findings

PRICES = ("clean_price", "dirty_price")
_SAME = 1e-12
"""Numbers this close, in proportion, differ only by how a file rounded them."""


def validate(
    raw: pd.DataFrame, table: Table, origin: Origin | None = None
) -> tuple[Rows, list[Finding]]:
    """The table in its types, sorted by its keys, with one row for each; and what was noticed."""
    origin = origin or Origin.counting(table.name, len(raw))
    limits.check_shape(origin.name, *raw.shape)
    frame = _named(raw, table, origin.name)
    findings = list(_unknown_columns(frame, table, origin.name))
    typed = {name: _typed(frame[name], table, origin, findings) for name in frame}
    refuse_errors(findings)
    rows = _without_empty(Rows(table, pd.DataFrame(typed, copy=False), origin), findings)
    if table.name == "bonds":
        rows = _without_conversion(rows)
    findings += _impossible(rows)
    refuse_errors(findings)
    rows = _one_row_a_key(rows, findings)
    columns = {name: _plain_text(values) for name, values in rows.frame.items()}
    rows = Rows(table, pd.DataFrame(columns, copy=False), rows.origin)
    findings += term_findings(rows) if table.name == "bonds" else _without_value(rows)
    findings += clause_findings(rows)
    refuse_errors(findings)
    return rows, [replace(finding, table=table.name) for finding in findings]


def _named(raw: pd.DataFrame, table: Table, source: str) -> pd.DataFrame:
    """The index as columns, and our columns under our spelling and in our order."""
    ours = {plain(column.name): column.name for column in table.columns}
    names = [ours.get(plain(tidy(name)), tidy(name)) for name in raw.columns]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{source} has two columns named {name!r}. Remove or rename one.")
    columns = {name: raw.iloc[:, place].array for place, name in enumerate(names)}
    for level, label in enumerate(raw.index.names):
        values = raw.index.get_level_values(level)
        dated = values.inferred_type in ("datetime64", "datetime", "date", "period")
        name = ours.get(plain(tidy(label)), "date" if dated else "")
        if table.column(name) and name not in columns:
            columns[name] = values.array
    spared = ["spread_bp"] if table.name == "cds" and "price" in columns else []
    if table.name == "bonds" and is_straight(pd.DataFrame(columns)).any():
        spared = ["ticker", "conversion_ratio"]
    columns |= {name: np.full(len(raw), np.nan) for name in spared if name not in columns}
    lacking = [c.name for c in table.columns if c.required and c.name not in columns]
    if table.name == "bond_prices" and not columns.keys() & PRICES:
        lacking.append("clean_price' or 'dirty_price")
    if lacking:
        raise InputError(
            f"{source} has no column '{lacking[0]}'. It has {listed(names, 20) or 'none'}. "
            "Add or rename the column, or bring the file in with `backtest import`."
        )
    order = dict.fromkeys([name for name in ours.values() if name in columns] + names)
    series = {name: pd.Series(columns[name], name=name, copy=False) for name in order}
    return pd.DataFrame(series, copy=False)


def _unknown_columns(frame: pd.DataFrame, table: Table, source: str) -> Iterator[Finding]:
    absent = {plain(c.name): c.name for c in table.columns if c.name not in frame}
    others = []
    for name in (name for name in frame if not table.column(name)):
        close = [absent[key] for key in get_close_matches(plain(name), absent, 1, 0.82)]
        meant = [*(meaning(name, table.name) or ())[:1], *close]
        if meant := [ours for ours in meant if ours in absent.values()]:
            problem = f"{source} has a column {name!r}, which is not used."
            yield Finding("warning", "column_misspelt", problem, f"Did you mean {meant[0]!r}?")
        else:
            others.append(name)
    if others and table.name != "bonds":
        problem = f"{source} has columns that only your own strategies can use: {listed(others)}."
        yield Finding("info", "column_unknown", problem)


def _typed(values: pd.Series, table: Table, origin: Origin, findings: list[Finding]) -> Any:
    column = table.column(values.name) or _extra(values)
    try:
        if column.name == "rating" and values.dtype.kind in "fiu":  # a score, not letters
            return values.to_numpy(float, na_value=np.nan)
        if column.choices:
            return read_choices(values, column)
        if column.kind == "text" and column.name in ("currency", "stock_currency", "base"):
            return read_text(pd.Series(read_text(values, names=False)).map(_currency), names=False)
        if column.kind == "text":
            return read_text(values, names=column.required)
        if column.kind == "flag":
            return read_flags(values)
        if column.kind == "number":
            return in_our_unit(column_numbers(values, column), column)
        dates = read_dates(values)
    except CellError as error:
        problem = f"{origin.place(error.position, column.name)}: {error}"
        findings.append(Finding("error", "unreadable", problem))
        return None
    if dates.assumed:
        problem = f"{origin.name}, column {column.name!r}: dates were read as {dates.style}."
        findings.append(Finding("warning", "assumed", problem, "Give real dates to be sure."))
    return dates.values


def _currency(code: Any) -> Any:
    """`usd` is USD, but GBp (pence) is not GBP."""
    if not isinstance(code, str) or code in ("GBp", "ZAc", "ILa"):
        return code
    return code.upper().rstrip(".")


def _extra(values: pd.Series) -> Column:
    kind = values.dtype.kind
    if kind in "fiu":
        return Column(values.name, "number")
    if kind == "b" and not values.hasnans:
        return Column(values.name, "flag")
    return Column(values.name, "date" if kind == "M" and values.dt.year.max() < 2200 else "text")


def _without_empty(rows: Rows, findings: list[Finding]) -> Rows:
    empty = np.ones(len(rows.frame), bool)
    for _, values in rows.frame.items():
        empty &= ~values.to_numpy() if values.dtype == bool else values.isna().to_numpy()
    if not empty.any():
        return rows
    problem = f"Empty rows skipped in {rows.origin.name}: {empty.sum():,}."
    findings.append(Finding("info", "empty_rows", problem))
    return rows.take(~empty)


def _without_conversion(rows: Rows) -> Rows:
    """A straight bond has no ratio, though vendors write 0. With no ticker, it names its issuer."""
    frame = rows.frame
    straight = is_straight(frame)
    if not straight.any():
        return rows
    ticker = frame["ticker"].astype(object)
    for name in (name for name in ("credit_ticker", "bond") if name in frame):
        ticker = ticker.mask(straight & ticker.isna(), frame[name].astype(object))
    ratio = frame["conversion_ratio"].mask(straight & (frame["conversion_ratio"] == 0))
    frame = frame.assign(ticker=read_text(ticker, names=True), conversion_ratio=ratio)
    return replace(rows, frame=frame)


def _impossible(rows: Rows) -> Iterator[Finding]:
    table = rows.table
    for column in (column for column in table.columns if column.name in rows.frame):
        name, values = column.name, rows.frame[column.name]
        if column.required and name not in table.quotes:
            empty = values.isna()
            if name == "conversion_ratio":
                empty &= ~is_straight(rows.frame)
            problem = f"A row of {table.name} has no {name}."
            remedy = "Fill it in, or remove the row."
            yield from rows.flag("error", "missing", empty, name, problem, remedy)
        if column.kind == "number":
            outside = (values < column.low) | (values > column.high) | np.isinf(values)
            if column.whole:
                outside |= values % 1 > 0
            problem = f"{table.name} holds an impossible {name}."
            yield from rows.flag("error", "impossible", outside, name, problem, _possible(column))


def _possible(column: Column) -> str:
    above = "above 0" if 0 < column.low < 1e-6 else f"of at least {column.low:g}"
    limits = [above] * (column.low > -math.inf) + [f"up to {column.high:g}"] * (
        column.high < math.inf
    )
    unit = ", as a decimal (0.05 for 5%)" if column.unit == "decimal" else ""
    empty = "" if column.required else ", or leave the cell empty"
    number = "whole number" if column.whole else "number"
    return f"Give a {number} {' and '.join(limits) or 'that is finite'}{unit}{empty}."


def _one_row_a_key(rows: Rows, findings: list[Finding]) -> Rows:
    """Rows that share their keys become one, if no column has two different values among them."""
    key = _sort_key(rows)
    if (key[1:] < key[:-1]).any():
        order = np.argsort(key, kind="stable")
        rows, key = rows.take(order), key[order]
    repeats = np.diff(key, prepend=-1) == 0
    if not repeats.any():
        return rows
    shared = np.flatnonzero(repeats | np.roll(repeats, -1))
    groups, columns = key[shared], {}
    for name, values in rows.frame.items():
        part = values.iloc[shared].reset_index(drop=True)
        agreed = part.groupby(groups).transform("first")
        findings += _disagreements(rows.take(shared), name, groups, differ(part, agreed))
        columns[name] = values.copy()
        columns[name].iloc[shared] = agreed.array
    problem = f"Repeated rows of {rows.table.name} agree, and were counted once."
    findings += rows.flag("info", "duplicates", repeats, rows.table.keys[-1], problem)
    return Rows(rows.table, pd.DataFrame(columns), rows.origin).take(~repeats)


def differ(one: pd.Series, other: pd.Series) -> Flags:
    """Where both hold a value and the values are not the same."""
    both = (one.notna() & other.notna()).to_numpy()
    if one.dtype.kind == other.dtype.kind == "f":
        return both & ~np.isclose(one, other, rtol=_SAME, atol=0)
    return both & (one.to_numpy(object) != other.to_numpy(object))


def _disagreements(rows: Rows, name: str, groups: Ints, where: Flags) -> list[Finding]:
    values = rows.frame[name]

    def detail(row: int) -> str:
        first = int(np.argmax((groups == groups[row]) & values.notna()))
        mine, theirs = shown_value(values.iloc[row]), shown_value(values.iloc[first])
        return f"{mine}, but {theirs} in {rows.origin.place(first)}"

    keys = " and ".join(key for key in rows.table.keys if key in rows.frame)
    problem = f"Rows of {rows.table.name} with the same {keys} disagree on {name}."
    remedy = (
        "Keep one of them. In `backtest import`, --repeats last keeps the later, --where picks "
        "rows and --column the name."
    )
    return rows.flag("error", "duplicates_disagree", where, name, problem, remedy, detail=detail)


def _sort_key(rows: Rows) -> Ints:
    """One integer for each row that sorts as its keys do, which is far quicker than they are."""
    key = np.zeros(len(rows.frame), np.int64)
    for name in (name for name in rows.table.keys if name in rows.frame):
        values = rows.frame[name]
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes, size = values.cat.codes.to_numpy(), len(values.cat.categories) + 1
        else:
            codes, found = pd.factorize(values, sort=True)
            size = len(found)
        key *= size
        key += codes % np.int64(max(size, 1))  # a missing currency sorts last
    return key


def _plain_text(values: pd.Series) -> Any:
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return values.to_numpy(copy=True)  # so that a later change to the user's frame stays theirs
    return pd.Series(values.cat.categories).array.take(values.cat.codes.to_numpy(), allow_fill=True)


def _without_value(rows: Rows) -> list[Finding]:
    table, names = rows.table.name, [name for name in rows.table.quotes if name in rows.frame]
    if not names:
        return []
    problem = f"Rows of {table} have no {' or '.join(names)}. The one before stays in force."
    return rows.flag("info", "no_value", rows.frame[names].isna().all(axis=1), names[0], problem)
