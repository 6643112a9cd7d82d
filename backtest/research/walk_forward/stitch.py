"""Holding each chosen cell's hedge in its turn, in one ledger that pays for every switch.

Each cell runs over the whole history, as it would on paper beside the desk, so that its estimates
are ready when it is chosen. The ledger then trades to the holdings of whichever cell has its turn.
"""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from backtest import api
from backtest.arrays import Flags, Floats, Ints
from backtest.days import Days
from backtest.engine import postings
from backtest.engine.book import POSITION, Book, Field, Life
from backtest.engine.compare import compare
from backtest.engine.instrument import Instrument
from backtest.engine.loop import run_loop
from backtest.engine.outcome import Outcome
from backtest.engine.rebalance import Rebalance
from backtest.engine.result import Result
from backtest.engine.strategy import Strategy, Targets
from backtest.engine.view import View
from backtest.errors import InputError
from backtest.market.panels import days_of
from backtest.research.sweep import tasks
from backtest.research.sweep.grid import Setup
from backtest.research.sweep.plan import Plan

WALK_FORWARD, IN_SAMPLE_BEST = "walk-forward", "in-sample-best"

Holdings = dict[str, Floats]
"""By instrument: the units held after each close, as the live days by labels."""


def stitch(plan: Plan, windows: pd.DataFrame, best: int) -> tuple[Result, Floats]:
    """The run over the test windows, and what the switch into each window cost."""
    market, fixed = plan.job.market, plan.setup
    book = book_of(plan, fixed)
    chosen = windows["cell"].to_numpy()
    setups = {cell: fixed.changed(plan.cells[cell]) for cell in sorted({*chosen, best})}
    turn = turns(book, windows, [setups[cell].timing.lag for cell in chosen])
    holdings: dict[str, Holdings] = {WALK_FORWARD: {}}
    own_costs, date = np.zeros(len(book.dates)), np.searchsorted(book.dates, book.timeline.dates)
    capital = _capital(book)[book.timeline.position]
    for cell, setup in setups.items():
        own_book = book if setup.model == fixed.model else book_of(plan, setup)
        require_same_positions(book, own_book, cell)
        outcome = _run(plan, own_book, setup, setup.strategy)
        rows = np.isin(turn[date], np.flatnonzero(chosen == cell))
        own = _holdings(outcome)
        for name, units in own.items():
            holdings[WALK_FORWARD].setdefault(name, np.zeros_like(units))[rows] = units[rows]
        paid = -outcome.ledger.column(postings.COSTS) / capital
        own_costs += np.bincount(
            date, paid * outcome.kept[book.timeline.position] * rows, len(turn)
        )
        if cell == best:
            holdings[IN_SAMPLE_BEST] = own

    later = _since(book, book.dates[np.argmax(turn >= 0)])
    tested = turn[date] >= 0
    replays = {
        label: _replay(_holdings(_run(plan, book, fixed, strategy)), (), later, tested)
        for label, strategy in api.baselines(fixed.model).items()
    }
    needs = tuple(sorted(api.needs_of(setup.strategy for setup in setups.values())))
    for label in (IN_SAMPLE_BEST, WALK_FORWARD):
        replays[label] = _replay(holdings[label], needs, later, tested)
    api.require_support(later, fixed.strategy.name, replays[WALK_FORWARD])
    # The rules and lags have had their say in the holdings, which are now traded to as they stand.
    result = compare(market, fixed.model, later, replays, fixed.costs, Rebalance(), 0)
    result.about["settings"] = fixed.describe() | {
        "strategies": result.about["settings"]["strategies"]
    }
    extra = _switch_costs(result, book, turn, own_costs, len(chosen))
    return result, np.where(np.diff(chosen, prepend=chosen[0]) != 0, extra, 0.0)


def turns(book: Book, windows: pd.DataFrame, lags: list[int]) -> Ints:
    """For each date, the window whose cell is held after its close; -1 before the first.

    A window's cell is chosen on the closes before it, so it is traded into at the window's first
    close at the earliest, and `lag` closes after the choice if that is later.
    """
    turn = np.full(len(book.dates), -1)
    firsts = np.searchsorted(book.dates, days_of(windows["test_start"]))
    for window, (first, lag) in enumerate(zip(firsts, lags, strict=True)):
        turn[first + max(lag - 1, 0) :] = window
    if not (turn[np.searchsorted(book.dates, book.timeline.dates)] >= 0).any():
        raise InputError("The lag leaves no date to test on. Train on fewer months.")
    return turn


def book_of(plan: Plan, setup: Setup) -> Book:
    built = tasks.build(plan.job, setup.model)
    if isinstance(built, tasks.Failure):
        raise InputError(built.message)
    return built.book


def require_same_positions(book: Book, other: Book, cell: int) -> None:
    def held(one: Book) -> list[Any]:
        legs = [own.legs(name) for name, own in one.instruments.items()]
        days = one.timeline.position, one.timeline.dates
        return [one.names, list(one.positions["quantity"]), *days, str(legs)]

    if not all(map(np.array_equal, held(book), held(other))):
        raise InputError(
            f"The model of cell {cell} holds other positions or dates than the unswept one, so its "
            "hedge cannot be switched into. Sweep only settings that leave the positions alone."
        )


def _run(plan: Plan, book: Book, setup: Setup, strategy: Strategy) -> Outcome:
    return run_loop(plan.job.market, book, strategy, setup.costs, setup.rebalance, setup.timing.lag)


def _capital(book: Book) -> Floats:
    return book.positions["capital"].to_numpy(float)


def _holdings(outcome: Outcome) -> Holdings:
    return {name: outcome.held(name) for name in outcome.ledger.holdings if name != POSITION}


def _replay(holdings: Holdings, wants: tuple[str, ...], book: Book, rows: Flags) -> Strategy:
    """A strategy that holds the `rows` of `holdings`, which are the days of `book`."""
    targets = {
        name: units[rows] if book.instruments[name].labels else units[rows, 0]
        for name, units in holdings.items()
    }

    class Replay(Strategy):
        needs = wants

        def hedge(self, view: View) -> Targets:
            today = book.days.find(np.arange(book.days.count), np.datetime64(view.date))
            return {name: units[today] for name, units in targets.items()}

    return Replay()


def _since(book: Book, date: np.datetime64) -> Book:
    """The live days from `date` on, with what the ledger and the result need of them."""
    rows = np.flatnonzero(book.life.live & (book.days.dates >= date))
    held, series = np.unique(book.days.series[rows], return_inverse=True)
    days = Days(series, book.days.dates[rows], len(held))
    kept = set(book.positions["position"][held])

    def cut(owner: Any) -> dict[str, Any]:
        return {n: v[rows] for n, v in vars(owner).items() if isinstance(v, np.ndarray)}

    def part(table: pd.DataFrame) -> pd.DataFrame:
        if "date" in table:
            table = table[table["date"] >= pd.Timestamp(date)]
        if "position" in table:
            table = table[table["position"].isin(kept)]
        return table.reset_index(drop=True)

    def instrument(name: str) -> Instrument:
        own = book.instrument(name)
        called = tuple(np.array(own.names)[held]) if len(own.names) > 1 else own.names
        return dataclasses.replace(own, **cut(own), names=called)

    return Book(
        Life(days, **cut(book.life)),
        book.positions.iloc[held].reset_index(drop=True),
        {name: instrument(name) for name in book.instruments},
        fields={
            name: Field(book.field(name)[rows], categories=book.fields[name].categories)
            for name in book.saved
        },
        saved=book.saved,
        price=book.price[rows],
        cash_rate=book.cash_rate[rows],
        kinds=book.kinds,
        lacks={
            need: {name: why for name, why in book.lacking([need]).items() if name in kept}
            for need in (*book.lacks, *book.fields)
        },
        notes=book.notes,
        tables={name: part(table) for name, table in book.tables.items()},
    )


def _switch_costs(result: Result, book: Book, turn: Ints, own_costs: Floats, count: int) -> Floats:
    """The bid-ask paid in each turn beyond the cell's own, over the capital of the positions."""
    daily = result.daily[result.daily["strategy"] == WALK_FORWARD]
    row = np.searchsorted(book.dates, days_of(daily["date"]))
    capital = _capital(book)[pd.Index(book.names).get_indexer(daily["position"])]
    extra = np.bincount(row, -daily["pnl_costs"].to_numpy() / capital, len(turn)) - own_costs
    each = extra / np.maximum(np.bincount(row, minlength=len(turn)), 1)
    return np.bincount(turn[turn >= 0], each[turn >= 0], count).astype(float)
