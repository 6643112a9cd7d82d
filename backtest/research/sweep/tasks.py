"""The work that is handed out: one strategy's pass over a book, cut down to what a sweep keeps."""

import traceback
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from backtest import api, metrics
from backtest.arrays import Dates, Flags, Floats
from backtest.costs import Costs
from backtest.engine import frames
from backtest.engine.book import Book
from backtest.engine.compare import provenance
from backtest.engine.loop import run_loop
from backtest.engine.outcome import Outcome
from backtest.engine.product import Product
from backtest.engine.rebalance import Rebalance
from backtest.engine.strategy import Strategy, Unhedged
from backtest.errors import InputError, user_error
from backtest.funds.compare import about_fund, marking_of, notes_of, summary_row
from backtest.funds.figures import Path, hurdle
from backtest.funds.mandate import Mandate
from backtest.funds.passes import run_fund
from backtest.funds.rules import FundRules
from backtest.funds.tables import Tables
from backtest.funds.universe import Universe
from backtest.market.market import Market
from backtest.models.threads import thread_limit
from backtest.notes import Note
from backtest.research.sweep.grid import replaced


@dataclass(frozen=True)
class Job:
    """What all tasks share, and each worker is sent once."""

    market: Market
    strategy: Strategy
    needs: tuple[str, ...]
    """Of every cell, so that one book serves them all."""
    mandate: Mandate | None = None
    """Of a fund, before any cell's changes."""


@dataclass(frozen=True)
class Task:
    role: Literal["unhedged", "baseline", "strategy"]
    costs: Costs
    rebalance: Rebalance = field(default_factory=Rebalance)
    lag: int = 0
    changes: dict[str, Any] = field(default_factory=dict)
    """To the job's strategy."""
    selection: dict[str, Any] = field(default_factory=dict)
    """The changes to a fund's selection."""
    rules: FundRules | None = None


@dataclass(frozen=True)
class Failure:
    message: str
    traceback: str = ""
    """As text, since an exception loses its frames on the way from a worker."""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        told = error if isinstance(error, InputError) else user_error("The cell failed", error)
        return cls(str(told), "".join(traceback.format_exception(error)))


@dataclass(frozen=True)
class Outline:
    """What a book says of itself."""

    about: dict[str, Any]
    notes: list[Note]


@dataclass(frozen=True)
class Calendar:
    """A book's rows, and the first day of each month that it has a date in."""

    timeline: metrics.Timeline
    months: Dates


@dataclass(frozen=True)
class Measured:
    summary: pd.DataFrame
    """A row for each of the book's positions. The variance ratios await the baselines."""
    kept: Flags
    track: metrics.Track
    calendar: Calendar | None
    """From the unhedged pass alone, as the tasks on a book share it."""
    dates: Dates
    excess: Floats
    """For each date, the mean over the open positions of the return above the risk-free rate."""
    notes: list[Note]


@dataclass(frozen=True)
class Built:
    product: Product
    book: Book


def build(job: Job, product: Product, progress: bool = False) -> Built | Failure:
    try:
        return Built(product, api.build_book(job.market, product, frozenset(job.needs), progress))
    except Exception as error:
        return Failure.of(error)


def outline(job: Job, built: Built | Failure) -> Outline | Failure:
    if isinstance(built, Failure):
        return built
    about = provenance(job.market, built.product, built.book)
    if job.mandate is None:
        return Outline(about, built.book.notes)
    try:
        universe = Universe(job.market, built.product, built.book, job.mandate)
        dates = universe.dates(job.mandate)
    except InputError as error:
        return Failure.of(error)
    about |= {"start": str(dates[0]), "end": str(dates[-1]), "marking": []}
    about["fund"] = about_fund(universe, job.mandate)
    return Outline(about, built.book.notes + universe.notes)


def measure(job: Job, built: Built | Failure, task: Task) -> Measured | Failure:
    if isinstance(built, Failure):
        return built
    try:
        with thread_limit(1):
            return _measure(job, built.product, built.book, task)
    except (Exception, SystemExit) as error:
        return Failure.of(error)


def _measure(job: Job, product: Product, book: Book, task: Task) -> Measured:
    if task.role == "strategy":
        strategy = replaced(job.strategy, task.changes)
        api.require_support(book, strategy.name, strategy)
    else:
        strategy = product.baseline() if task.role == "baseline" else Unhedged()
    if job.mandate is not None:
        return _measure_fund(job, job.mandate, Built(product, book), task, strategy)
    outcome = run_loop(job.market, book, strategy, task.costs, task.rebalance, task.lag)
    notes, calendar = outcome.notes(strategy.name), None
    if task.role == "unhedged":
        notes, calendar = book.notes + notes, Calendar(book.timeline, _months(book.dates))
    summary = frames.summary_frame(product, outcome, strategy.name)
    return Measured(summary, outcome.kept, outcome.track, calendar, *_mean_excess(outcome), notes)


def _measure_fund(
    job: Job, fixed: Mandate, built: Built, task: Task, strategy: Strategy
) -> Measured:
    """A fund counts as one position, whose returns are on its NAV."""
    selection, rules = replaced(fixed.selection, task.selection), task.rules or fixed.rules
    mandate = Mandate(selection, fixed.capital, rules, task.costs, task.rebalance, task.lag)
    universe = Universe(job.market, built.product, built.book, mandate)
    account, outcome = run_fund(universe, mandate, strategy)
    own = Tables(account, replace(outcome, lacking={}), strategy.name)
    rows, dates = own.fund(risks=False), universe.dates(mandate)
    summary = summary_row(universe, mandate, rows) | {"marking": marking_of(own)}
    # A fund that has stopped has no later returns.
    path, after = Path.of(rows), (0, len(dates) - len(rows))
    track = metrics.Track(np.pad(path.returns, after), np.pad(path.fresh, after))
    notes, calendar = notes_of(own, built.book.lacking(strategy.needs)), None
    notes = [replace(note, strategy=strategy.name) for note in notes]
    if task.role == "unhedged":
        timeline = metrics.Timeline(
            np.zeros(len(dates), np.int64), dates, np.ones(len(dates), bool)
        )
        notes, calendar = built.book.notes + notes, Calendar(timeline, _months(dates))
    excess = path.returns - hurdle(path, universe.cash_rate_on(path.dates), task.costs)
    # Between fresh dates the marks are stale, which would flatter a Sharpe ratio.
    ends = np.union1d(np.flatnonzero(path.fresh), [len(excess) - 1])
    spans = path.dates[ends], np.diff(np.cumsum(excess)[ends], prepend=0.0)
    return Measured(pd.DataFrame([summary]), np.ones(1, bool), track, calendar, *spans, notes)


def _months(dates: Dates) -> Dates:
    return np.unique(dates.astype("datetime64[M]")).astype("datetime64[D]")


def _mean_excess(outcome: Outcome) -> tuple[Dates, Floats]:
    dates, timeline = outcome.book.dates, outcome.book.timeline
    rows = outcome.kept[timeline.position]
    date, position = np.searchsorted(dates, timeline.dates[rows]), timeline.position[rows]
    excess = (outcome.track.returns - outcome.hurdle_returns())[rows]
    # A position is open between its own dates too, where others may have one.
    opened = np.bincount(date[np.diff(position, prepend=-1) != 0], minlength=len(dates) + 1)
    closed = np.bincount(date[np.diff(position, append=-1) != 0] + 1, minlength=len(dates) + 1)
    held = np.flatnonzero(np.bincount(date))
    return dates[held], np.bincount(date, excess)[held] / np.cumsum(opened - closed)[held]
