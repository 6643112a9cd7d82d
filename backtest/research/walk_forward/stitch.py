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
from backtest.engine.book import POSITION, Book, Leg
from backtest.engine.compare import compare, supported
from backtest.engine.ledger import Ledger
from backtest.engine.loop import run_loop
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
"""By instrument: the units held after each close, shaped as the leg's marks."""


def stitch(plan: Plan, windows: pd.DataFrame, best: int) -> tuple[Result, Floats]:
    """The run over the test windows, and what the switch into each window cost."""
    market, fixed = plan.job.market, plan.setup
    book = _book(plan, fixed)
    chosen = windows["cell"].to_numpy()
    setups = {cell: fixed.changed(plan.cells[cell]) for cell in sorted({*chosen, best})}
    turn = _turns(book, windows, [setups[cell].timing.lag for cell in chosen])
    holdings: dict[str, Holdings] = {WALK_FORWARD: {}}
    own_costs = np.zeros(len(book.dates))
    for cell, setup in setups.items():
        own_book = book if setup.model == fixed.model else _book(plan, setup)
        _require_same_positions(book, own_book, cell)
        ledger = _ledger(plan, own_book, setup, setup.strategy)
        rows = np.isin(turn, np.flatnonzero(chosen == cell))
        own = _holdings(ledger)
        for name, units in own.items():
            holdings[WALK_FORWARD].setdefault(name, np.zeros_like(units))[rows] = units[rows]
        paid = -ledger.column("pnl_costs") / _capital(book)[book.cells[1]]
        kept = supported(own_book, "", setup.strategy)[0][book.cells[1]]
        own_costs[rows] = np.bincount(book.cells[0], paid * kept, len(rows))[rows]
        if cell == best:
            holdings[IN_SAMPLE_BEST] = own

    origin = int(np.argmax(turn >= 0))
    held = book.live[origin:].sum(axis=0) > 0
    replays = {
        label: _replay(_holdings(_ledger(plan, book, fixed, strategy)), (), origin, held)
        for label, strategy in api.baselines(book).items()
    }
    needs = tuple(sorted(api.needs_of(setup.strategy for setup in setups.values())))
    for label in (IN_SAMPLE_BEST, WALK_FORWARD):
        replays[label] = _replay(holdings[label], needs, origin, held)
    later = _from(book, origin, held)
    api.require_support(later, fixed.strategy.name, replays[WALK_FORWARD])
    # The rules and lags have had their say in the holdings, which are now traded to as they stand.
    result = compare(market, fixed.model, later, replays, fixed.costs, Rebalance(), 0)
    result.about["settings"] = fixed.describe() | {
        "strategies": result.about["settings"]["strategies"]
    }
    extra = _switch_costs(result, book, turn, own_costs, len(chosen))
    return result, np.where(np.diff(chosen, prepend=chosen[0]) != 0, extra, 0.0)


def _turns(book: Book, windows: pd.DataFrame, lags: list[int]) -> Ints:
    """For each date, the window whose cell is held after its close; -1 before the first.

    A window's cell is chosen on the closes before it, so it is traded into at the window's first
    close at the earliest, and `lag` closes after the choice if that is later.
    """
    turn = np.full(len(book.dates), -1)
    firsts = np.searchsorted(book.dates, days_of(windows["test_start"]))
    for window, (first, lag) in enumerate(zip(firsts, lags, strict=True)):
        turn[first + max(lag - 1, 0) :] = window
    if not book.live[turn >= 0].any():
        raise InputError("The lag leaves no date to test on. Train on fewer months.")
    return turn


def _book(plan: Plan, setup: Setup) -> Book:
    book = tasks.build(plan.job, setup.model)
    if isinstance(book, tasks.Failure):
        raise InputError(book.message)
    return book


def _require_same_positions(book: Book, other: Book, cell: int) -> None:
    def held(one: Book) -> list[Any]:
        legs = [(name, leg.labels) for name, leg in one.legs.items()]
        return [one.names, list(one.positions["quantity"]), one.dates, one.live, str(legs)]

    if not all(map(np.array_equal, held(book), held(other))):
        raise InputError(
            f"The model of cell {cell} holds other positions or dates than the unswept one, so its "
            "hedge cannot be switched into. Sweep only settings that leave the positions alone."
        )


def _ledger(plan: Plan, book: Book, setup: Setup, strategy: Strategy) -> Ledger:
    rule = setup.costs, setup.rebalance, setup.timing.lag
    return run_loop(plan.job.market, book, strategy, *rule).ledger


def _capital(book: Book) -> Floats:
    return book.positions["capital"].to_numpy(float)


def _holdings(ledger: Ledger) -> Holdings:
    found = {}
    for name, account in ledger.accounts.items():
        if name != POSITION:
            units = found[name] = np.zeros(account.leg.value.shape)
            units[ledger.book.cells] = account.record[:, :, 0].reshape(-1, *units.shape[2:])
    return found


def _replay(holdings: Holdings, wants: tuple[str, ...], origin: int, held: Flags) -> Strategy:
    class Replay(Strategy):
        needs = wants

        def start(self, view: View) -> None:
            self.row = origin - 1

        def hedge(self, view: View) -> Targets:
            self.row += 1
            return {name: units[self.row, held] for name, units in holdings.items()}

    return Replay()


def _from(book: Book, origin: int, held: Flags) -> Book:
    """The book from row `origin` on, of the `held` positions, with what the ledger needs of it."""

    def cut(owner: Book | Leg) -> dict[str, Any]:
        values = {field.name: getattr(owner, field.name) for field in dataclasses.fields(owner)}
        return {n: part(v) for n, v in values.items() if isinstance(v, np.ndarray) and v.ndim > 1}

    def part(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values[origin:, held])

    def rows(table: pd.DataFrame) -> pd.DataFrame:
        if "date" in table:
            table = table[table["date"] >= pd.Timestamp(book.dates[origin])]
        if "position" in table:
            table = table[table["position"].isin(book.positions["position"][held])]
        return table.reset_index(drop=True)

    return dataclasses.replace(
        book,
        **cut(book),
        dates=book.dates[origin:],
        positions=rows(book.positions),
        legs={name: dataclasses.replace(leg, **cut(leg)) for name, leg in book.legs.items()},
        risks={name: part(book.risks[name]) for name in book.saved_risks},
        constants={},
        tables={name: rows(table) for name, table in book.tables.items()},
    )


def _switch_costs(result: Result, book: Book, turn: Ints, own_costs: Floats, count: int) -> Floats:
    """The bid-ask paid in each turn beyond the cell's own, over the capital of the positions."""
    daily = result.daily[result.daily["strategy"] == WALK_FORWARD]
    row = np.searchsorted(book.dates, days_of(daily["date"]))
    capital = _capital(book)[pd.Index(book.names).get_indexer(daily["position"])]
    extra = np.bincount(row, -daily["pnl_costs"].to_numpy() / capital, len(turn)) - own_costs
    each = extra / np.maximum(np.bincount(row, minlength=len(turn)), 1)
    return np.bincount(turn[turn >= 0], each[turn >= 0], count).astype(float)
