"""The work that is handed out: one strategy's pass over a book, cut down to what a sweep keeps."""

import traceback
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from backtest import api, metrics
from backtest.arrays import Dates, Flags, Floats
from backtest.engine import frames
from backtest.engine.book import Book, Product
from backtest.engine.compare import marking, outcome_notes, provenance, supported
from backtest.engine.costs import Costs
from backtest.engine.ledger import Ledger
from backtest.engine.loop import run_loop
from backtest.engine.rebalance import Rebalance
from backtest.engine.strategy import Strategy
from backtest.errors import InputError, user_error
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


@dataclass(frozen=True)
class Task:
    role: Literal["unhedged", "baseline", "strategy"]
    costs: Costs
    rebalance: Rebalance = field(default_factory=Rebalance)
    lag: int = 0
    changes: dict[str, Any] = field(default_factory=dict)
    """To the job's strategy."""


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


def build(job: Job, product: Product, progress: bool = False) -> Book | Failure:
    try:
        return api.build_book(job.market, product, frozenset(job.needs), progress)
    except Exception as error:
        return Failure.of(error)


def outline(job: Job, book: Book | Failure) -> Outline | Failure:
    return book if isinstance(book, Failure) else Outline(provenance(job.market, book), book.notes)


def measure(job: Job, book: Book | Failure, task: Task) -> Measured | Failure:
    if isinstance(book, Failure):
        return book
    try:
        with thread_limit(1):
            return _measure(job, book, task)
    except (Exception, SystemExit) as error:
        return Failure.of(error)


def _measure(job: Job, book: Book, task: Task) -> Measured:
    if task.role == "strategy":
        strategy = replaced(job.strategy, task.changes)
        api.require_support(book, strategy.name, strategy)
    else:
        strategy = api.baselines(book)[book.baseline if task.role == "baseline" else task.role]
    kept, notes = supported(book, strategy.name, strategy)
    outcome = run_loop(job.market, book, strategy, task.costs, task.rebalance, task.lag)
    notes += outcome_notes(outcome, strategy.name, kept)
    if task.role == "unhedged":
        notes = book.notes + notes
    track, calendar = frames.track(outcome.ledger), None
    if task.role == "unhedged":
        months = np.unique(book.dates.astype("datetime64[M]")).astype("datetime64[D]")
        calendar = Calendar(book.timeline, months)
    awaited = dict.fromkeys(("variance_ratio", "variance_vs_unhedged"), np.nan)
    summary = frames.summary_frame(book, strategy.name, frames.statistics(outcome.ledger), awaited)
    return Measured(
        summary.assign(marking=marking(outcome.ledger)),
        kept,
        track,
        calendar,
        *_mean_excess(outcome.ledger, track.returns, kept),
        notes,
    )


def _mean_excess(ledger: Ledger, returns: Floats, kept: Flags) -> tuple[Dates, Floats]:
    book = ledger.book
    date, position = book.cells
    rows, size = kept[position], len(book.dates)
    total = np.bincount(date[rows], (returns - frames.hurdle_returns(ledger))[rows], size)
    # A position is open between its own dates too, where others may have one.
    live = book.live[:, kept]
    opened = np.bincount(live.argmax(axis=0), minlength=size + 1)
    closed = np.bincount(size - live[::-1].argmax(axis=0), minlength=size + 1)
    count, held = np.cumsum(opened - closed)[:size], live.any(axis=1)
    return book.dates[held], total[held] / count[held]
