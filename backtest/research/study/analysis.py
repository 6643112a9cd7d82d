"""The universe study, with intervals.

After sections 6.1.1 and 6.2.4 of Xu (2022), "Delta Hedging Convertible Bonds with Credit Risk".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest import metrics
from backtest.arrays import Floats
from backtest.engine.evidence import HORIZONS, Evidence
from backtest.engine.portfolio import portfolios
from backtest.engine.result import Result
from backtest.engine.store import load_run
from backtest.engine.strategy import UNHEDGED
from backtest.errors import InputError, unknown_name
from backtest.market.load import load_market
from backtest.market.market import Market
from backtest.notes import Note, counted
from backtest.products.convertible.buckets import buckets, halves
from backtest.research import diversification
from backtest.research.bundle import Bundle
from backtest.research.liquidity import liquidity_screen
from backtest.research.study.page import document
from backtest.research.study.reruns import Reruns
from backtest.tearsheet.document import Document

STATISTICS = ("variance_ratio", "variance_vs_unhedged", "sharpe", "annual_return")
MOST_GROUPS = 50
FEWEST_TO_HALVE = 6
"""A column of numbers or dates with so many values is split at its median."""


@dataclass(frozen=True, repr=False, eq=False)
class Study(Bundle):
    """Tables: medians, horizons, positions, borrow, portfolio and portfolio_returns.

    Where the data allows, also liquidity, index, sources and rules.
    """

    stem = "study"

    def document(self) -> Document:
        return document(self.tables, self.notes, self.about)


def study(
    result: Result | str | Path,
    market: Market | str | Path | None = None,
    *,
    by: str | Sequence[str] = (),
    sources: bool = True,
    rules: bool = True,
    seed: int = 0,
    progress: bool = False,
) -> Study:
    """Where each hedge of a run works, and how sure that is.

    result: a run of convertibles, or its folder.
    market: the run's own, or its folder. With it the study also screens the CDS for liquidity, and
        runs again to compare spread `sources` and rebalancing `rules`, unless those are false.
    by: columns of `bonds` to group by, besides delta, spread and leverage.
    seed: of the bootstrap that gives the intervals.
    progress: whether to show a bar.

    Returns a `Study`: tables by name, `notes`, `report()` and `save(folder)`.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=2, years=1)
    >>> found = bt.study(bt.run(market, "bs-delta"))
    >>> sorted(set(found["positions"]["strategy"]))
    ['bs-delta', 'unhedged']
    """
    result = result if isinstance(result, Result) else load_run(result)
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    columns = [by] if isinstance(by, str) else list(by)
    terms = result.positions.set_index("position")
    groupings = buckets(result) | {column: _grouping(terms, column) for column in columns}
    market = _own_market(result, market)
    notes, tables = list(result.notes), {}
    if market is None:
        message = "The liquidity screen, spread sources and rules need a convertible run's market."
        notes.append(Note("left out", "study_no_market", message))
    else:
        tickers = terms["ticker"]
        screen = liquidity_screen(market, list(tickers), result.about["start"], result.about["end"])
        if len(screen):
            verdicts = screen.set_index("ticker")["liquid"].map({True: "liquid", False: "illiquid"})
            groupings["CDS liquidity"] = tickers.map(verdicts).fillna("no CDS")
            tables["liquidity"] = screen
    for name, labels in groupings.items():
        message = f"It has no {name}, and is in none of those groups."
        notes += counted("info", "study_no_group", message, labels.index, labels.isna())

    evidence = Evidence(result, seed)
    books = portfolios(evidence)
    tables |= {
        "medians": _medians(evidence, groupings),
        "horizons": evidence.horizons().drop(columns="group"),
        "positions": _positions(evidence, groupings),
        "borrow": _borrow(result),
        "portfolio": _stacked({name: book.summary for name, book in books.items()}, "currency"),
        "portfolio_returns": _stacked(
            {name: book.returns.join(book.names).reset_index() for name, book in books.items()},
            "currency",
        ),
        "index": _index_hedge(evidence, notes),
    }
    if tables["horizons"].empty:
        raise InputError("No position of the run has an F to study. Run over more quoted dates.")
    best = _best(tables["horizons"])
    if market is not None:
        again = Reruns(result, market, notes, progress)
        if rules:
            tables["rules"] = again.rules(list(dict.fromkeys([result.about["baseline"], best])))
        if sources:
            tables["sources"] = again.spread_sources(seed)
    chosen = result.about["settings"] | {"study": {"by": columns, "seed": seed}}
    about = result.about | {"labels": result.labels, "best": best, "settings": chosen}
    return Study({name: table for name, table in tables.items() if len(table)}, notes, about)


def _own_market(result: Result, market: Market | str | Path | None) -> Market | None:
    if market is None or result.about["product"] != "convertible":
        return None
    market = market if isinstance(market, Market) else load_market(market)
    if market.fingerprint() != result.about["input_hash"]:
        raise InputError(
            f"{market.name} does not hold the data that the run was made from "
            f"({result.about['market']}). Give that market, or run again on this one."
        )
    return market


def check_columns(columns: Sequence[str], bonds: pd.DataFrame) -> None:
    """Refuse, before a run, a grouping that `study` would refuse after it."""
    for column in columns:
        if column not in ("currency", "marking", "capital"):
            _grouping(bonds.set_index("bond"), column)


def _grouping(terms: pd.DataFrame, column: str) -> pd.Series:
    if column not in terms:
        raise unknown_name("column to group by", column, terms.columns)
    values = terms[column].dt.year if terms[column].dtype.kind == "M" else terms[column]
    if values.dtype.kind in "fiu":
        if values.nunique() >= FEWEST_TO_HALVE:
            return halves(values)
        return values.astype("category").cat.rename_categories("{:.12g}".format)
    if values.nunique() > MOST_GROUPS:
        raise InputError(
            f"Column {column!r} has {values.nunique():,} different values. Group by one that has "
            f"at most {MOST_GROUPS}."
        )
    return values.map(str, na_action="ignore")


def _stacked(frames: dict[Any, pd.DataFrame], key: str) -> pd.DataFrame:
    return pd.concat(frames, names=[key]).reset_index(level=0).reset_index(drop=True)


def _medians(evidence: Evidence, groupings: dict[str, pd.Series]) -> pd.DataFrame:
    def statistics(labels: pd.Series | None) -> pd.DataFrame:
        return _stacked({name: evidence.medians(name, labels) for name in STATISTICS}, "statistic")

    known = {name: labels for name, labels in groupings.items() if labels.notna().any()}
    found = {"all": statistics(None)} | {name: statistics(own) for name, own in known.items()}
    return _stacked(found, "grouping")


def _positions(evidence: Evidence, groupings: dict[str, pd.Series]) -> pd.DataFrame:
    table = _stacked({days: evidence.position_ratios(horizon=days) for days in HORIZONS}, "horizon")
    labels = {f"by_{name.replace(' ', '_').lower()}": own for name, own in groupings.items()}
    return table.assign(**{name: table["position"].map(own) for name, own in labels.items()})


def _best(horizons: pd.DataFrame) -> str:
    """The hedge with the lowest median F, of those that ran on the most positions."""
    daily = horizons[(horizons["horizon"] == 1) & (horizons["strategy"] != UNHEDGED)]
    daily = daily[daily["positions"] == daily["positions"].max()]
    return str(daily.set_index("strategy")["median"].idxmin()) if len(daily) else UNHEDGED


def _borrow(result: Result) -> pd.DataFrame:
    """Tables 6.2 and 6.3: what each hedge pays in borrow over the baseline, beside its return."""
    summary = result.summary
    baseline = summary[summary["strategy"] == result.about["baseline"]].set_index("position")
    extra = summary["annual_borrow_cost"] - summary["position"].map(baseline["annual_borrow_cost"])
    table = (
        summary.assign(extra=extra)
        .groupby("strategy")
        .agg(
            positions=("position", "size"),
            median_borrow=("annual_borrow_cost", "median"),
            median_extra=("extra", "median"),
            least_extra=("extra", "min"),
            most_extra=("extra", "max"),
            median_return=("annual_return", "median"),
            mean_return=("annual_return", "mean"),
        )
    )
    return table.loc[result.strategies].reset_index()


def _index_hedge(evidence: Evidence, notes: list[Note]) -> pd.DataFrame:
    """The baseline's daily returns against the index, whose gains are read off the ledger."""
    result = evidence.result
    label = next((name for name in result.strategies if name.startswith("index-hedge")), None)
    if label is None or "index_notional" not in result.daily or len(evidence.names) < 2:
        return pd.DataFrame()
    timeline = evidence.shared(label, result.about["baseline"])
    rows = result.daily[result.daily["strategy"] == label]
    held = rows.groupby("position")["index_notional"].shift()
    dates, place = np.unique(timeline.dates, return_inverse=True)
    gains = (rows["pnl_cds"] / held.where(held.abs() > 1e-6)).groupby(rows["date"]).median()
    # After its last trade the index may have had no quotes, and then it gains only its coupon.
    traded = (rows["index_notional"] != held) & (rows["index_notional"] != 0)
    gains = gains[gains.index <= rows.loc[traded, "date"].max()]
    index = gains.reindex(pd.DatetimeIndex(dates)).to_numpy()
    spans = timeline.intervals()
    one_day = (spans.days == 1) & evidence.held(label)[spans.position]

    def panel(strategy: str) -> Floats:
        values = np.full((len(dates), timeline.count), np.nan)
        returns = metrics.scaled_returns(timeline, evidence.returns(strategy))
        values[place[spans.end[one_day]], spans.position[one_day]] = returns[one_day]
        return values

    table = diversification.by_names(panel(result.about["baseline"]), index, panel(label))
    if table.empty:
        message = "The index was held on too few days to chart variance against names."
        notes.append(Note("left out", "study_index", message, strategy=label))
    return table.assign(hedge=label)
