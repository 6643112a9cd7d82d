"""Whether what was read looks like its table. A file that does not was probably misread.

An import stops on these doubts, until `--accept CODE` makes one a warning.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.arrays import Flags
from backtest.market.findings import Finding, Rows, Severity
from backtest.market.history import History
from backtest.market.quality import future_dates
from backtest.market.reading.derived import conversion_prices
from backtest.market.reading.flags import DOUBTS
from backtest.market.reading.hints import Hints, Log
from backtest.market.reading.vendors import fits
from backtest.market.reading.vocabulary import NAME

MANY_NAMES = 8
FACE_STOP, FACE_WARN = 1.5, 1.02
"""How many times ratio × conversion price may differ from the face. A mandatory's is 1.25."""


def misreadings(rows: Rows, hints: Hints, log: Log) -> Iterator[Finding]:
    history = History(rows)
    findings = [*_headers_as_names(history, hints), *_faces(rows, hints)]
    if rows.table.quotes:
        findings += [*_one_row_names(history), *_maturities(history), *_zeros(rows)]
        # The user's own date, or one that a flag chose between two counts of days, is no guess.
        stated = "date" in hints.constants or hints.dates in ("excel", "r")
        findings += future_dates(history, "warning" if stated else "error")
    if rows.table.name == "stocks":
        findings += _adjusted(history)
    for finding in findings:
        if finding.code in hints.accept:
            log.used.add(f"--accept {finding.code}")
            yield replace(finding, severity="warning")
        elif finding.code in DOUBTS and finding.severity == "error":
            remedy = f"{finding.remedy} If the file is right, use --accept {finding.code}."
            yield replace(finding, remedy=remedy)
        else:
            yield finding


def _headers_as_names(history: History, hints: Hints) -> list[Finding]:
    table = history.rows.table
    name = NAME.get(table.name)
    if name not in history.rows.frame or hints.states(name or "") or name in hints.columns:
        return []
    odd = {text: None for text in history.names.unique() if fits("header_as_name", text)}
    if table.name == "bond_prices":  # and a column of six-digit codes is not one of prices
        prices = history.quotes()[1]
        coded = history.series[(prices >= 1e5) & (prices % 1 == 0)]
        odd |= {text: None for text in history.names[np.unique(coded)] if text.isalpha()}
    problem = f"A {name} is named like the header of a column."
    remedy = "Say which column is which with --column OURS=HEADER."
    return history.flag_names("error", "header_as_name", name or "", odd, problem, remedy)


def _one_row_names(history: History) -> list[Finding]:
    """A snapshot has one date, and a history has several rows for a name."""
    quoted = ~np.isnan(history.quotes()[1])
    sizes = np.bincount(history.series[quoted], minlength=len(history.names))
    alone = quoted & (sizes == 1)[history.series]
    days = pd.Series(history.days[alone])
    if len(days) < max(MANY_NAMES, 0.9 * (sizes > 0).sum()):
        return []
    if days.value_counts().max() >= len(days) / 2:
        return []
    problem = (
        "Nearly every series has one row, and their dates differ: the date is probably not that "
        "of the quote, or the name is not a name."
    )
    remedy = (
        "Give a snapshot's day with --set date=YYYY-MM-DD, the name of a single series with "
        f"--set {history.rows.table.keys[0]}=NAME, or the right columns with --column."
    )
    return history.rows.flag("error", "one_row_names", alone, "date", problem, remedy)


def _maturities(history: History) -> list[Finding]:
    """The pillars of a curve are days apart at first, and years apart at the end."""
    steps = np.diff(history.days)
    if history.rows.table.name != "rates" or len(history.names) > 1 or len(steps) < 4:
        return []
    if (steps > 350).sum() < 3 or steps[0] > 200 or (steps[1:] < steps[:-1] / 4).any():
        return []
    problem = "The dates of rates spread out as the maturities of one curve do."
    remedy = "If they are, give the curve's day with --set date=YYYY-MM-DD, and no --tenor."
    where = np.ones(len(history.days), bool)
    return history.rows.flag("error", "maturities", where, "date", problem, remedy)


def _zeros(rows: Rows) -> list[Finding]:
    column = {"stocks": "close", "cds": "spread_bp"}.get(rows.table.name)
    if column is None:
        return []
    problem = f"A {column} is exactly zero, as vendors write for no quote or after a default."
    remedy = "Use --missing 0 to read it as no value, and put a default in the defaults table."
    return rows.flag("error", "zero", rows.frame[column] == 0, column, problem, remedy)


def _faces(rows: Rows, hints: Hints) -> list[Finding]:
    frame = rows.frame
    prices = conversion_prices(frame) if rows.table.name == "bonds" else None
    if prices is None:
        return []
    implied = frame["conversion_ratio"] * prices
    if "stock_currency" in frame and "currency" in frame:
        implied = implied.where(
            frame["stock_currency"].fillna(frame["currency"]) == frame["currency"]
        )
    times = np.maximum(implied / frame["face"], frame["face"] / implied)

    def detail(row: int) -> str:
        return f"{frame['face'].iloc[row]:g}, but they give {implied.iloc[row]:.4g}"

    problem = "A bond's face is not its ratio times its conversion price."
    stated = "face" in hints.constants
    remedy = "Without --set face, each bond's is taken from them." if stated else "Check all three."
    stop = (times > FACE_STOP).any() and not stated
    where = times > (FACE_STOP if stop else FACE_WARN)
    severity: Severity = "error" if stop else "warning"
    return rows.flag(severity, "face", where, "face", problem, remedy, detail=detail)


def _adjusted(history: History) -> list[Finding]:
    """Shares trade in ticks, and a close that was scaled afterwards falls between them."""
    close = history.rows.frame["close"].to_numpy()

    def on_tick(per_unit: int) -> Flags:
        # Some vendors pass closes through single precision.
        return np.abs(np.round(close * per_unit) / per_unit - close) <= 1.2e-7 * close + 6e-7

    between = (close > 0) & ~(on_tick(1000) | on_tick(256) | ((close < 5) & on_tick(10_000)))
    counts = np.bincount(history.series, between)
    most = (counts >= 5) & (counts > np.bincount(history.series, close > 0) / 4)
    problem = (
        "Closes look already adjusted for splits or dividends, since they are not whole ticks."
    )
    remedy = "Give closes as traded: a conversion ratio, a split or a dividend does not fit these."
    where = between & most[history.series]
    return history.rows.flag("warning", "adjusted", where, "close", problem, remedy)
