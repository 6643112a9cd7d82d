"""The one event loop."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from backtest.engine.book import Book
from backtest.engine.costs import Costs
from backtest.engine.ledger import Ledger
from backtest.engine.orders import Orders
from backtest.engine.rebalance import Rebalance
from backtest.engine.strategy import Strategy, Targets
from backtest.engine.view import View, Window
from backtest.errors import InputError, unknown_name, user_error
from backtest.market.market import Market
from backtest.notes import Note

MAX_LAG = 250


@dataclass(frozen=True)
class Outcome:
    """One strategy's pass over a book."""

    ledger: Ledger
    missing: np.ndarray
    """For each position, the targets that were not finite numbers."""
    notes: list[Note]
    """The strategy's own."""


def check_lag(lag: int) -> None:
    if not isinstance(lag, int | np.integer) or not 0 <= lag <= MAX_LAG:
        raise InputError(f"lag is {lag!r}. Give a whole number of dates from 0 to {MAX_LAG}.")


def run_loop(
    market: Market, book: Book, strategy: Strategy, costs: Costs, rebalance: Rebalance, lag: int
) -> Outcome:
    """Each date: events and marks, the strategy's decision, then the trades that are due."""
    check_lag(lag)
    strategy = copy.deepcopy(strategy)
    ledger = Ledger(book, costs)
    window = Window(book, ledger, market)
    view = window.view()
    # What a position delivers must be sold, even by a strategy that never trades.
    orders = {
        name: Orders(book, name, rebalance, costs, lag)
        for name, leg in book.legs.items()
        if leg.delivered is not None and leg.delivered.any()
    }
    for t in range(len(book.dates)):
        window.t = t
        ledger.open_day(t)
        targets = _ask(strategy, view, first=t == 0)
        for name in targets:
            if name not in orders:
                if name not in view.instruments:
                    raise unknown_name(f"instrument (from {strategy.name})", name, view.instruments)
                orders[name] = Orders(book, name, rebalance, costs, lag)
        for name, pending in orders.items():
            ledger.trade(t, name, pending.place(t, targets.get(name, 0.0)))
        ledger.close_day(t)
    missing = sum((pending.missing for pending in orders.values()), np.zeros(len(book.names), int))
    return Outcome(ledger, missing, strategy.notes(view))


def _ask(strategy: Strategy, view: View, first: bool) -> Targets:
    try:
        if first:
            strategy.start(view)
        targets = strategy.hedge(view)
    except InputError:
        raise
    except Exception as error:
        raise user_error(f"Strategy {strategy.name} failed on {view.date}", error) from error
    if not isinstance(targets, Mapping):
        raise InputError(
            f"Strategy {strategy.name} returned {type(targets).__name__}. Return a dict of "
            'holdings by instrument, such as {"stock": -view.delta_shares}.'
        )
    return targets
