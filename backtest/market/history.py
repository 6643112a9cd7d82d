"""A checked table as time series, and their faults: jumps, stale runs, gaps and early ends."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.arrays import Flags, Floats, Ints
from backtest.market.findings import Finding, Rows, Severity, shown_value

UNIT_JUMP = 30
STALE_QUOTES = 10
GAP_DAYS = 14
EARLY_DAYS = 31
_DAYS = 2**20
"""More than the days that dates can span, so that a series and a day fit one integer."""


class History:
    """`series` numbers each row's series (a name, or a name and tenor); `names` labels them."""

    def __init__(self, rows: Rows):
        self.rows = rows
        frame = rows.frame
        keys = [key for key in rows.table.keys if key != "date" and key in frame]
        first = np.arange(len(frame)) == 0
        for key in keys:
            values = frame[key].fillna("").array if key == "currency" else frame[key].array
            first[1:] |= np.asarray(values[1:] != values[:-1])
        self.starts = np.flatnonzero(first)
        self.series: Ints = first.cumsum() - 1
        named = frame[keys[0]].iloc[self.starts].fillna("") if keys[0] != "tenor" else None
        self.names = pd.Index([""] * len(self.starts) if named is None else named, dtype=object)
        dated = {"bonds": "maturity", "schedules": "start"}.get(rows.table.name, "date")
        dates = frame[dated].to_numpy()
        self.days: Ints = dates.astype("datetime64[D]").view(np.int64)

    def quotes(self) -> tuple[str, Floats]:
        """The first of the table's quote columns that has values, with the next in its gaps."""
        frame = self.rows.frame
        names = [name for name in self.rows.table.quotes if name in frame]
        column = next((name for name in names if frame[name].notna().any()), names[0])
        return column, frame[column].fillna(frame[names[-1]]).to_numpy()

    def steps(self, column: str | Floats) -> tuple[Ints, Ints]:
        """The rows that have a value and one before it in their series; and those earlier rows."""
        values = self.rows.frame[column].to_numpy() if isinstance(column, str) else column
        known = np.flatnonzero(~np.isnan(values))
        follows = np.diff(self.series[known]) == 0
        return known[1:][follows], known[:-1][follows]

    def on(self, series: Ints, days: Ints, values: Floats) -> Floats:
        """The values of exactly those series and days; NaN where there is no row."""
        keys, wanted = self.series * _DAYS + self.days, series * _DAYS + days
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, values[found], np.nan)

    def mask(self, chosen: Ints) -> Flags:
        where = np.zeros(len(self.series), bool)
        where[chosen] = True
        return where

    def flag_steps(
        self, code: str, column: str, now: Ints, before: Ints, problem: str, remedy: str
    ) -> list[Finding]:
        values = self.rows.frame[column]

        def detail(row: int) -> str:
            earlier = before[np.searchsorted(now, row)]
            return f"{shown_value(values.iloc[row])} after {shown_value(values.iloc[earlier])}"

        where = self.mask(now)
        return self.rows.flag(
            "warning", code, where, column, problem, remedy, unit="times", detail=detail
        )

    def flag_names(
        self,
        severity: Severity,
        code: str,
        column: str,
        alike: Mapping[str, str | None],
        problem: str,
        remedy: str,
    ) -> list[Finding]:
        """A finding on the first row of some names, with the name that each resembles."""
        values = self.rows.frame[column]

        def detail(row: int) -> str:
            name = values.iloc[row]
            return repr(name) + (f" resembles {alike[name]!r}" if alike[name] else "")

        where = self.mask(self.starts[values.iloc[self.starts].isin(list(alike))])
        found = self.rows.flag(
            severity, code, where, column, problem, remedy, unit="", detail=detail
        )
        # A misspelt name concerns a run for the very reason that the run does not read it.
        return [replace(each, table=None) if severity == "warning" else each for each in found]


def history_findings(tables: Mapping[str, History]) -> list[Finding]:
    quoted = [tables[name] for name in ("stocks", "bond_prices", "cds", "rates") if name in tables]
    quoted += [tables["fx"]] if "fx" in tables else []
    return [
        *(finding for history in quoted for finding in _unit_jumps(history)),
        *(finding for history in quoted for finding in _weekends(history)),
        *(finding for history in quoted for finding in _stale_runs(history)),
        *(finding for history in quoted for finding in _gaps(history)),
        *(finding for history in quoted for finding in _early_ends(history, tables)),
    ]


def _unit_jumps(history: History) -> Iterator[Finding]:
    frame = history.rows.frame
    for column in ("clean_price", "dirty_price", "spread_bp", "volatility", "rate"):
        if column in frame:
            now, before = history.steps(column)
            size = np.abs(frame[column].to_numpy())
            high, low = np.maximum(size[now], size[before]), np.minimum(size[now], size[before])
            # A rate near zero can grow many times over and mean nothing.
            found = (high > UNIT_JUMP * low) & (high > (0.05 if column == "rate" else 0))
            problem = f"A {column} in {history.rows.table.name} changes {UNIT_JUMP}-fold or more."
            remedy = "Use one unit throughout, and leave a missing value empty, not zero."
            yield from history.flag_steps(
                "unit_jump", column, now[found], before[found], problem, remedy
            )


def _weekends(history: History) -> list[Finding]:
    weekday = (history.days + 3) % 7
    monday, *_, friday, saturday, sunday = np.bincount(weekday, minlength=7)
    shifted = (sunday > 2 * friday or saturday > 2 * monday) and max(monday, friday) > 3
    # Monthly and every-day series have two dates in seven at weekends; swapped ones far fewer.
    swapped = 0.05 < (saturday + sunday) / len(weekday) < 0.2 and saturday + sunday > 10
    problem = f"Many dates of {history.rows.table.name} fall on weekends."
    remedy = "Check that day and month are not swapped, and that no time zone moved the dates."
    where = (weekday > 4) & (shifted or swapped)
    return history.rows.flag("warning", "weekend_dates", where, "date", problem, remedy)


def _stale_runs(history: History) -> list[Finding]:
    table = history.rows.table.name
    if table in ("rates", "fx"):
        return []
    column, values = history.quotes()
    now, before = history.steps(values)
    same = values[now] == values[before]
    now, before = now[same], before[same]
    run = np.cumsum(before != np.roll(now, 1))
    stale = now[np.bincount(run)[run] >= STALE_QUOTES - 1]
    problem = f"A {column} in {table} is the same for {STALE_QUOTES} or more quotes in a row."
    remedy = "A price that merely repeats the one before is not counted as a quote."
    return history.rows.flag("warning", "stale", history.mask(stale), column, problem, remedy)


def _usual_step(history: History, now: Ints, before: Ints) -> Floats:
    """The median days between quotes of each series; NaN for a series of one quote."""
    steps = pd.Series(history.days[now] - history.days[before])
    return steps.groupby(history.series[now]).median().reindex(range(len(history.names))).to_numpy()


def _gaps(history: History) -> list[Finding]:
    now, before = history.steps(history.quotes()[1])
    days = history.days[now] - history.days[before]
    found = days > GAP_DAYS
    if found.any():
        found &= days > 3 * _usual_step(history, now, before)[history.series[now]]
    problem = f"A series in {history.rows.table.name} has a gap of over {GAP_DAYS} days."
    remedy = "The last value holds through it; add the quotes if you have them."
    return history.flag_steps("gap", "date", now[found], before[found], problem, remedy)


def _early_ends(history: History, tables: Mapping[str, History]) -> list[Finding]:
    """Series that stop before their table or the stocks do, other than by maturity or default."""
    table = history.rows.table.name
    now, before = history.steps(history.quotes()[1])
    last = now[np.diff(history.series[now], append=-1) != 0]
    end = max(history.days.max(), tables.get("stocks", history).days.max())
    due = _last_needed(history, tables).fillna(end).clip(upper=end).to_numpy()
    short = due[history.series[last]] - history.days[last]
    early = short > EARLY_DAYS
    if early.any():
        early &= short > 3 * _usual_step(history, now, before)[history.series[last]]
    problem = f"A series in {table} ends over {EARLY_DAYS} days before the market does."
    remedy = "Add the later quotes, if there are any."
    if table not in ("rates", "fx"):
        remedy += " A default or a call would explain it."
    where = history.mask(last[early])
    return history.rows.flag("warning", "ends_early", where, "date", problem, remedy, unit="series")


def _last_needed(history: History, tables: Mapping[str, History]) -> pd.Series:
    """For each series, the day of its default, or the last end of a bond that depends on it."""
    ends = pd.DataFrame({"ticker": history.names}, history.names)
    if "bonds" in tables:
        bonds = tables["bonds"].rows.frame.assign(day=tables["bonds"].days)
        if "bond_events" in tables:
            events = tables["bond_events"]
            known = pd.Series(events.days).groupby(events.names[events.series]).max()
            bonds["day"] = np.fmin(bonds["day"], known.reindex(bonds["bond"]).to_numpy())
        if history.rows.table.name == "bond_prices":
            ends = bonds.set_index("bond").reindex(history.names)[["ticker", "day"]]
        else:
            ends["day"] = bonds.groupby("ticker")["day"].max().reindex(history.names).to_numpy()
    if "defaults" in tables:
        failed = pd.Series(tables["defaults"].days, tables["defaults"].names)
        ends["default"] = failed.reindex(ends["ticker"]).to_numpy()
    return ends.drop(columns="ticker").min(axis=1).astype(float)
