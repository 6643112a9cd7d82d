"""Values that are possible but would probably spoil a backtest. Checks report; they change nothing.

They look at whole series, later dates included, so nothing that decides a trade may use them.
"""

import datetime
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from backtest.arrays import Flags, Floats
from backtest.market.clauses import against_terms, is_straight
from backtest.market.findings import Finding, Rows, Severity, shown_value
from backtest.market.history import History, history_findings
from backtest.market.reading.conventions import PRICE_RANGE
from backtest.market.reading.vendors import chinese_code, fits
from backtest.market.reading.vocabulary import plain
from backtest.market.terms import coupon_steps
from backtest.market.validate import PRICES

BELOW_PARITY = 0.8
"""Bonds do trade under parity before they can be converted, but seldom by a fifth."""
SPLIT_TOLERANCE = 0.03
_PER_100 = (5, 500, "Give it per 100 face.")
_DECIMAL = "Give a decimal, 0.05 for 5%; `backtest import --unit` converts."
_MULTIPLE = (0.3, 3, "Give a multiple of the conversion price, 1.3 for 130%.")
_USUAL = {
    "spread_bp": (4, 30_000, "Give basis points, 120 for 1.2%; `backtest import --unit` converts."),
    "half_spread_bp": (0.02, 2_000, "Give basis points, 5 for 0.05%."),
    "rate": (0.0002, 0.2, _DECIMAL),
    "coupon": (0.0006, 0.15, _DECIMAL),
    "volatility": (0.02, 2.5, _DECIMAL),
    "dividend_yield": (0.0005, 0.25, _DECIMAL),
    "borrow_rate": (0.0002, 0.75, _DECIMAL),
    "recovery": (0.01, 1, _DECIMAL),
    "coupon_bp": (10, 2_000, "Give basis points, 500 for 5%."),
    **dict.fromkeys(("call_trigger", "put_trigger", "reset_trigger", "trigger"), _MULTIPLE),
    **dict.fromkeys(
        ("clean_price", "dirty_price", "redemption", "call_price", "put_price", "price"), _PER_100
    ),
}


def quality_warnings(tables: Mapping[str, Rows], simulated: bool) -> list[Finding]:
    """Warnings on checked tables, the most harmful kinds first."""
    tables = {name: rows for name, rows in tables.items() if len(rows.frame)}
    series = {name: History(rows) for name, rows in tables.items()}
    findings = [finding for history in series.values() for finding in _odd_units(history)]
    for history in series.values():
        if history.rows.table.quotes and not simulated:
            findings += future_dates(history, "warning")
    if "stocks" in series:
        findings += _splits(series["stocks"], tables.get("defaults"))
    if "bonds" in tables:
        findings += _steps(tables["bonds"])
        if "stocks" in series:
            findings += _parity(tables["bonds"], series["stocks"], series.get("bond_prices"))
        findings += against_terms(tables)
    findings += _unmatched(series)
    findings += (finding for history in series.values() for finding in _lookalikes(history))
    if "bonds" in tables and "bond_prices" in series:
        findings += _outside_life(tables["bonds"], series["bond_prices"])
    return findings + history_findings(series)


def within_table(rows: Rows) -> list[Finding]:
    """The doubts that need no other table, for an import to show."""
    history = History(rows)
    findings = [*_odd_units(history), *_lookalikes(history)]
    if rows.table.name == "stocks":
        findings += _splits(history, None)
    return findings


def future_dates(history: History, severity: Severity) -> list[Finding]:
    # In the east it may be tomorrow already.
    tomorrow = np.datetime64(datetime.date.today()).astype(np.int64) + 1
    ahead = (history.days > tomorrow) & ~np.isnan(history.quotes()[1])
    problem = f"Quotes of {history.rows.table.name} are dated in the future."
    remedy = (
        "They may be maturities, or have day and month swapped: in `backtest import`, see "
        "--set date, --column date and --dates."
    )
    return history.rows.flag(severity, "future_dates", ahead, "date", problem, remedy)


def _odd_units(history: History) -> Iterator[Finding]:
    """Series whose typical value is far outside the usual range."""
    rows = history.rows
    names = pd.factorize(history.names)[0][history.series]
    for column, (low, high, remedy) in _USUAL.items():
        ours = column in rows.frame and rows.table.column(column)
        if not ours or rows.table.name in ("defaults", "fx"):
            continue
        size = rows.frame[column].abs().where(lambda values: values > 0)
        # A short tenor may be tiny, so the tenors of a name are judged together.
        typical = size.groupby(names).median().to_numpy()
        # A bond deep in the money has a high price too, but not from its first day.
        least = size.groupby(names).min().to_numpy() if column in PRICES else typical
        odd = ((typical < low) | (least > high))[names] & size.notna()
        problem = f"The {column} of {rows.table.name} looks to be in the wrong unit."
        yield from rows.flag("warning", f"unit_{column}", odd, column, problem, remedy)
    if rows.table.name == "cds":
        priced = np.array([fits("priced_index", name) for name in history.names])[history.series]
        typical = rows.frame["spread_bp"].groupby(history.series).transform("median")
        odd = priced & typical.between(*PRICE_RANGE) & rows.frame["spread_bp"].notna()
        problem = "The spread_bp of a high-yield index looks like its price."
        remedy = (
            "CDX.HY is quoted per 100: give that as price, or import it with --column price=HEADER."
        )
        yield from rows.flag("warning", "price_as_spread", odd, "spread_bp", problem, remedy)


def _splits(stocks: History, defaults: Rows | None) -> Iterator[Finding]:
    frame = stocks.rows.frame
    now, before = stocks.steps("close")
    close = frame["close"].to_numpy()
    split, dividend = np.ones(len(now)), np.zeros(len(now))
    if "split" in frame:
        total = np.log(frame["split"].fillna(1.0).to_numpy()).cumsum()
        split = np.exp(total[now] - total[before])
    if "dividend" in frame:
        total = frame["dividend"].fillna(0.0).to_numpy().cumsum()
        dividend = total[now] - total[before]
    with np.errstate(divide="ignore", invalid="ignore"):
        quoted = close[now] / close[before]
        move = quoted * split + dividend / close[before]
    near = stocks.days[now] - stocks.days[before] <= 14
    if defaults:
        failed = defaults.frame.set_index("ticker")["date"].reindex(stocks.names).to_numpy()
        near &= ~(frame["date"].to_numpy()[now] >= failed[stocks.series[now]])
    # Under 0.55 or over 1.8, one ratio or another is always near.
    jump = near & ((move < 0.55) | (move > 1.8) | (np.abs(move * 1.5 - 1) < SPLIT_TOLERANCE))
    twice = near & (np.abs(np.log(split)) > 0.3) & (np.abs(quoted - 1) < 0.1)
    paid = near & (dividend > close[before] / 4) & (move > 1.2)
    for code, found, problem, remedy in (
        (
            "split_unrecorded",
            jump & ~twice & ~paid,
            "A stock jumps as it would on a split that is not recorded.",
            "If it split, put the new shares per old in `split` on that date.",
        ),
        (
            "split_adjusted",
            twice,
            "A split is recorded but the close does not move, so it would count twice.",
            "Give closes as traded, not adjusted.",
        ),
        (
            "unit_dividend",
            paid,
            "A dividend is over a quarter of the close, which does not fall by as much.",
            "Give cash per share in the unit of the close.",
        ),
    ):
        yield from stocks.flag_steps(code, "close", now[found], before[found], problem, remedy)


def _steps(bonds: Rows) -> list[Finding]:
    frame = bonds.frame
    if "coupon_steps" not in frame or "issue_date" not in frame:
        return []
    given = frame["coupon_steps"].map(lambda text: len(coupon_steps(text)), na_action="ignore")
    life = (frame["maturity"] - frame["issue_date"]).dt.days / 365.25
    problem = "The coupon_steps of a bond do not match the years from its issue to maturity."
    wrong = (given.astype(float) - life - 0.45).abs() > 0.55
    remedy = "Give one for each year of life."
    return bonds.flag("warning", "terms_coupon_steps", wrong, "coupon_steps", problem, remedy)


def _parity(bonds: Rows, stocks: History, prices: History | None) -> Iterator[Finding]:
    terms = bonds.frame.set_index("bond")
    remedy = "Check the conversion_ratio (shares for one bond of that face), face and currency."
    close = stocks.rows.frame["close"]
    levels = close.groupby(stocks.series).median().set_axis(stocks.names)
    typical = levels.reindex(terms["ticker"]).to_numpy() * terms["conversion_ratio"] / terms["face"]
    unquoted = ~terms.index.isin(prices.names if prices else [])
    odd = unquoted & ((typical < 0.12) | (typical > 6))
    problem = "The shares that a bond converts into are worth far more or less than its face."
    yield from bonds.flag("warning", "parity_odd", odd, "conversion_ratio", problem, remedy)
    if prices is None:
        return
    frame, own = prices.rows.frame, terms.reindex(prices.names)
    ratio = own["conversion_ratio"].to_numpy()[prices.series]
    stock = stocks.names.get_indexer(own["ticker"])[prices.series]
    # As in a run, a split scales the ratio that was stated before it.
    splits: Floats | float = 1.0
    if "split" in stocks.rows.frame:
        factor = stocks.rows.frame["split"].fillna(1.0).groupby(stocks.series).cumprod()
        known = pd.Series(stocks.on(stock, prices.days, factor.to_numpy())).groupby(prices.series)
        splits = (known.ffill() / known.transform("first")).fillna(1.0).to_numpy()
    if "conversion_ratio" in frame:
        given = (frame["conversion_ratio"] / splits).groupby(prices.series).ffill().to_numpy()
        ratio = np.where(np.isnan(given), ratio, given)
    spot = stocks.on(stock, prices.days, close.to_numpy())
    parity: Floats = spot * ratio * splits * 100 / own["face"].to_numpy()[prices.series]
    column, price = prices.quotes()
    highest = pd.Series(parity / price).groupby(prices.series).max().to_numpy()[prices.series]

    def detail(row: int) -> str:
        return f"{shown_value(price[row])} against parity of {parity[row]:.2f}"

    for code, found, problem in (
        ("below_parity", price < BELOW_PARITY * parity, "A bond is priced far below parity."),
        (
            "above_parity",
            (highest < 0.15) & np.isfinite(parity / price),
            "A bond's parity never reaches 15% of its price.",
        ),
    ):
        yield from prices.rows.flag("warning", code, found, column, problem, remedy, detail=detail)


def _unmatched(series: Mapping[str, History]) -> Iterator[Finding]:
    def names(table: str, column: str) -> set[str]:
        if table not in series or column not in series[table].rows.frame:
            return set()
        return set(series[table].rows.frame[column].iloc[series[table].starts].dropna())

    stocks, cds = names("stocks", "ticker"), names("cds", "ticker")
    issuers = stocks | names("bonds", "ticker") | names("bonds", "credit_ticker")
    stockless = set()
    if "bonds" in series:
        bonds = series["bonds"].rows.frame
        stockless = names("bonds", "ticker") - set(bonds["ticker"][~is_straight(bonds)])
    of_bonds = ("bond_prices", "schedules", "make_whole", "bond_events")
    for table, column, known, home in (
        ("bonds", "ticker", stocks | stockless, "stocks"),
        *((table, "bond", names("bonds", "bond"), "bonds") for table in of_bonds),
        ("defaults", "ticker", issuers | cds, "stocks, bonds or cds"),
        ("cds", "ticker", issuers, "stocks or bonds"),
    ):
        alike = {_loosely(name): name for name in sorted(known)}
        lost = {name: alike.get(_loosely(name)) for name in names(table, column) - known}
        # An index has a CDS and no stock, so a CDS alone is in doubt only if it nearly matches.
        if table == "cds" and (issuers & cds or not issuers):
            lost = {name: near for name, near in lost.items() if near}
        harmless = table == "cds" and not any(lost.values())
        problem = f"A {column} in {table} matches nothing in {home}."
        remedy = "An index needs no match." if harmless else "Add it there, or spell both alike."
        if lost:
            yield from series[table].flag_names(
                "info" if harmless else "warning", "unmatched", column, lost, problem, remedy
            )


def _lookalikes(history: History) -> Iterator[Finding]:
    table, spellings = history.rows.table, defaultdict(list)
    for name in history.names.unique() if table.name != "fx" else ():
        spellings[plain(name)].append(name)
    twins = {name: first for first, *others in spellings.values() for name in others}
    problem = f"Names in {table.name} differ only in case or punctuation, and count as two."
    remedy = "If they are one, spell them alike."
    if twins:
        yield from history.flag_names("warning", "lookalike", table.keys[0], twins, problem, remedy)


def _loosely(name: str) -> str:
    """`duk`, `DUK US Equity` and `DUK.N` are alike; so are `1` and `000001`."""
    return plain((chinese_code(name) or name).replace(".", " ").partition(" ")[0]).lstrip("0")


def _outside_life(bonds: Rows, prices: History) -> list[Finding]:
    own = bonds.frame.set_index("bond").reindex(prices.names)
    dates = prices.rows.frame["date"].to_numpy()
    outside: Flags = dates > own["maturity"].to_numpy()[prices.series]
    if "issue_date" in own:
        outside |= dates < own["issue_date"].to_numpy()[prices.series]
    problem = "A bond is quoted before its issue date or after its maturity."
    remedy = "A few days are usual; for more, check its terms."
    return prices.rows.flag("warning", "outside_life", outside, "date", problem, remedy)
