"""Cash, holdings and P&L of one strategy on one book."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Floats
from backtest.engine import postings
from backtest.engine.book import POSITION, Book, Leg
from backtest.engine.costs import Costs


def _columns(values: NDArray[Any] | None, dtype: type = float) -> NDArray[Any]:
    """An instrument array as the kernels take it."""
    if values is None:
        return np.zeros((0, 0), dtype)
    return np.require(values, dtype, ["C", "W"]).reshape(len(values), -1)


class Account:
    """The holdings of one leg. `record` is live days by labels by (held, traded, rolled, cost,
    delivered)."""

    def __init__(self, leg: Leg, costs: Costs, days: int):
        self.leg = leg
        self.value = _columns(leg.value)
        self.held = np.zeros(self.value.shape[1])
        self.record = np.zeros((days, len(leg.labels) or 1, 5))
        self.carry_terms = (
            postings.PARTS.index(leg.part),
            self.value,
            _columns(leg.income),
            _columns(leg.split),
            _columns(leg.borrow_rate if costs.borrow else None),
            costs.default_borrow_rate(leg.kind) if costs.borrow else 0.0,
            self.held,
        )
        self.trade_terms = (
            self.value,
            _columns(leg.tradable & np.isfinite(leg.value), bool),
            _columns(leg.quoted, bool),
            _columns(leg.delivered),
            _columns(leg.rolled, bool),
            _columns(leg.cost_per_bp if costs.bid_ask else None),
            _columns(leg.half_spread_bp),
            costs.default_half_spread_bp(leg.kind),
            leg.kind in ("cds", "index", "basket"),
            self.held,
        )


class Ledger:
    """A cash account for each position. Its daily rows follow `book.cells`."""

    def __init__(self, book: Book, costs: Costs):
        self.book, self.costs = book, costs
        count, days = len(book.names), len(book.cells[0])
        self.accounts = {POSITION: Account(book.legs[POSITION], costs, 0)}
        self.waiting = np.zeros(count, np.int64)
        """For each position, the days that an order could not be filled for want of a price."""
        self.fresh = book.fresh[book.cells]
        """For each live day: the position and every hedge held were really quoted."""
        self._daily = np.zeros((days, len(postings.COLUMNS)))
        self._cash = np.zeros(count)
        self._today = np.zeros((count, len(postings.COLUMNS)))
        self._days = book.dates.astype(np.int64)
        self._last = np.full(count, -1)
        self._rate, self._closing = _columns(book.cash_rate), _columns(book.closing, bool)
        first = book.live.argmax(axis=0)
        self._opening = {int(t): np.flatnonzero(first == t) for t in np.unique(first)}
        self._quantity = book.positions["quantity"].to_numpy(float)
        self._capital = book.positions["capital"].to_numpy(float)

    def column(self, name: str) -> Floats:
        """One of `postings.COLUMNS`, for each live day."""
        return self._daily[:, postings.COLUMNS.index(name)]

    def pnl(self) -> Floats:
        return self._daily[:, : len(postings.PARTS)].sum(axis=1)

    def returns(self) -> Floats:
        """P&L over the position's initial capital."""
        return self.pnl() / self._capital[self.book.cells[1]]

    def open_day(self, t: int) -> None:
        """Interest, corporate actions, defaults, cash flows and marks; then new positions."""
        cash, today = self._cash, self._today
        # Interest and borrow run between a position's own dates, whatever others the book has.
        live, last = self.book.live[t], self._last.copy()
        years = np.where(live & (last >= 0), self._days[t] - self._days[last], 0) / 365
        self._last[live] = t
        if t:
            if self.costs.financing:
                spread = self.costs.funding_spread_bp / 1e4
                postings.pay_interest(
                    self._rate[last, np.arange(len(last))], spread, years, cash, today
                )
            for account in self.accounts.values():
                postings.carry(t, years, *account.carry_terms, cash, today)
        if t in self._opening:
            new, position = self._opening[t], self.accounts[POSITION]
            position.held[new] = self._quantity[new]
            cash[new] = self._capital[new] - self._quantity[new] * position.value[t, new]

    def trade(self, t: int, name: str, orders: Floats) -> None:
        """Bring a leg's holdings to `orders`. Once a leg has been traded, call it every day."""
        if name not in self.accounts:
            self.accounts[name] = Account(self.book.legs[name], self.costs, len(self._daily))
        account = self.accounts[name]
        books = self._cash, self._today, self.book.row, account.record, self.waiting, self.fresh
        postings.fill(t, orders, self._closing, self._quantity, *account.trade_terms, *books)

    def close_day(self, t: int) -> None:
        position = self.accounts[POSITION]
        postings.close_day(
            t, self.book.row, position.value, position.held, self._cash, self._today, self._daily
        )
