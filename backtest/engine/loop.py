"""The one event loop."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from backtest.costs import Costs
from backtest.engine.accounts import Accounts
from backtest.engine.book import Book
from backtest.engine.ledger import Ledger
from backtest.engine.orders import Orders
from backtest.engine.outcome import Outcome
from backtest.engine.rebalance import Rebalance
from backtest.engine.strategy import Strategy
from backtest.engine.view import View
from backtest.engine.window import Window
from backtest.errors import InputError, unknown_name, user_error
from backtest.market.market import Market
from backtest.notes import Note

MAX_LAG = 250


def check_lag(lag: int) -> None:
    if not isinstance(lag, int | np.integer) or not 0 <= lag <= MAX_LAG:
        raise InputError(f"lag is {lag!r}. Give a whole number of dates from 0 to {MAX_LAG}.")


def run_loop(
    market: Market,
    book: Book,
    strategy: Strategy,
    costs: Costs,
    rebalance: Rebalance,
    lag: int,
    accounts: Accounts | None = None,
) -> Outcome:
    """Each date: events and marks, the strategy's decision, then the trades that are due."""
    check_lag(lag)
    accounts = accounts or Accounts(book)
    ledger = Ledger(accounts.book, costs, accounts.owner)
    window = Window(book, ledger, market, accounts.quantity)
    view, name = window.view(), strategy.name
    who = f"Strategy {name}"
    strategy = guarded(who, view, lambda: copy.deepcopy(strategy))
    new_orders = partial(Orders, book, rule=rebalance, lag=lag, ledger=ledger, accounts=accounts)
    # What a position delivers must be sold, even by a strategy that never trades.
    orders = {
        instrument: new_orders(instrument)
        for instrument, own in book.instruments.items()
        if own.delivered is not None
    }
    for t in range(len(book.dates)):
        ledger.open_day(window.move(t))
        accounts.before_hedging(view, ledger)
        if t == 0:
            guarded(who, view, strategy.start, view)
        targets = guarded(who, view, strategy.hedge, view)
        if type(targets) is not dict and not isinstance(targets, Mapping):
            raise InputError(
                f"Strategy {name} returned {type(targets).__name__}. Return a dict of holdings by "
                f"instrument, such as {{{(*view.instruments, 'name')[0]!r}: -100}}."
            )
        for instrument in (*targets, *accounts.taken_over):
            if instrument not in orders:
                if instrument not in view.instruments:
                    raise unknown_name(
                        f"instrument (from {name})", str(instrument), view.instruments
                    )
                orders[instrument] = new_orders(instrument)
        for instrument, own in orders.items():
            due = own.place(targets.get(instrument, 0.0))
            ledger.trade(instrument, accounts.adjust(instrument, due, ledger))
        accounts.after_hedging(view, ledger)
    notes = guarded(who, view, strategy.notes, view) if callable(strategy.notes) else None
    if not isinstance(notes, list | tuple) or not all(isinstance(note, Note) for note in notes):
        raise InputError(
            f"The notes of strategy {name} must be a method that returns a list of Note. Give "
            "anything else of yours another name."
        )
    missing = sum((own.missing for own in orders.values()), np.zeros(len(book.names), np.int64))
    return Outcome(ledger, book.lacking(strategy.needs), missing, list(notes))


def guarded(who: str, view: View, method: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's code, and name their line if it fails."""
    try:
        return method(*arguments)
    except InputError:
        raise
    except Exception as error:
        raise user_error(f"{who} failed on {view.date}", error) from error
