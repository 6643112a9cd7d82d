"""Cash, holdings and P&L of one strategy on one book."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Flags, Floats, Ints
from backtest.costs import Costs
from backtest.engine import postings
from backtest.engine.book import POSITION, Book
from backtest.engine.packed import Packed
from backtest.engine.postings import Books, Dealing, Holding, Marks

_ALL = slice(None)
_FRICTIONS = {"financing": postings.FINANCING, "borrow": postings.BORROW, "costs": postings.COSTS}


def columns(values: NDArray[Any] | None, dtype: type = float) -> NDArray[Any]:
    """An instrument's array as the kernels take it: rows by labels."""
    if values is None:
        return np.zeros((0, 0), dtype)
    return np.require(values, dtype, ["C", "W"]).reshape(len(values), -1)


class Ledger:
    """Holdings and cash in accounts. `account` gives each position's, numbered from 0.

    Positions in one account share its cash, and their trades in a shared instrument are netted.
    Gains and costs are still told apart by position, in rows that follow `book.rows`.
    """

    def __init__(self, book: Book, costs: Costs, account: Ints):
        self.book, self.costs = book, costs
        kinds = [*book.kinds, *(one.kind for n, one in book.instruments.items() if n != POSITION)]
        self.parts = list(dict.fromkeys([POSITION, *(kind.part for kind in kinds)]))
        """The sorts of gain that are told apart."""
        count, accounts, rows = len(account), int(account.max()) + 1, len(book.days)
        daily = np.zeros((rows, postings.FIRST_PART + len(self.parts)))
        cash, fresh = np.zeros(accounts), book.life.fresh.copy()
        years = book.days.step / 365
        self.books = Books(np.full(count, -1), account, cash, np.zeros(count), years, daily, fresh)
        self.holdings: dict[str, Holding] = {}
        """Of each instrument that has been traded."""
        self._packed: dict[int | tuple[str, int], Packed] = {}
        self._marks: dict[str, Marks] = {}
        self._dealing: dict[str, Dealing] = {}
        self._rates = columns(book.cash_rate).ravel()
        self._last_day, self._last_rate = np.full(accounts, -(2**40)), np.zeros(accounts)
        self._whole = True
        self._overnight = np.zeros(count)
        self._position = self.holding(POSITION).held[:, 0]

    def holding(self, name: str) -> Holding:
        """What is held of an instrument, which is carried from day to day once it is asked for."""
        if name in self.holdings:
            return self.holdings[name]
        own, costs = self.book.instrument(name), self.costs
        value, kind = columns(own.value), own.kind
        self._marks[name] = Marks(
            value,
            columns(own.income),
            columns(own.split),
            columns(own.borrow_rate if costs.borrow else None),
            costs.amount(kind.borrow_rate) if costs.borrow else 0.0,
            postings.FIRST_PART + self.parts.index(POSITION if name == POSITION else kind.part),
        )
        self._dealing[name] = Dealing(
            value,
            columns(own.tradable, bool),
            columns(own.quoted, bool),
            columns(own.rolled, bool),
            columns(own.delivered),
            columns(own.cost_per_bp),
            columns(own.half_spread_bp if costs.bid_ask else None),
            costs.amount(kind.half_spread_bp) if costs.bid_ask else 0.0,
            kind.by_notional,
        )
        account = self.books.account
        count, width = len(account), value.shape[1]
        series = self.book.instruments[name].groups(count)
        group = np.unique(series * count + account, return_inverse=True)[1]
        self.holdings[name] = Holding(
            np.zeros((count, width)),
            group[:, None] * width + np.arange(width),
            np.zeros((len(value), width, 5)),
            waited=np.zeros((count, width), np.int64),
            unmarked=np.zeros((count, width), np.int64),
            net=np.zeros((3, count * width)),
        )
        return self.holdings[name]

    def open_day(self, day: int, rows: Ints) -> None:
        """Interest, corporate actions, defaults, cash flows and marks, on the live `rows`."""
        books = self.books
        postings.open_day(books, rows, self.book.life.live, self._position, self._overnight)
        if self.costs.financing:
            spread = self.costs.funding_spread_bp / 1e4
            postings.pay_interest(books, day, self._rates, spread, self._last_day, self._last_rate)
        for name, holding in self.holdings.items():
            postings.carry(books, self._marks[name], holding)

    def place(
        self, positions: Ints, units: Floats, name: str = POSITION, rows: Ints | None = None
    ) -> None:
        """Take on `units` for `positions` at their marks, at no cost, tradable or not.

        `rows` are the positions' latest, for those that have none today.
        """
        books, holding = self.books, self.holding(name)
        rows = books.today[positions] if rows is None else rows
        units = units.reshape(len(positions), holding.held.shape[1])
        paid = np.where(units == 0, 0.0, units * self._marks[name].value[rows]).sum(axis=1)
        holding.held[positions] += units
        holding.record[rows, :, postings.HELD] = holding.held[positions]
        holding.record[rows, :, postings.BOUGHT] += units
        books.worth[positions] += paid
        np.subtract.at(books.cash, books.account[positions], paid)

    def charge(self, name: str, position: int, label: int, cost: float) -> None:
        """Add to what today's trade in an instrument cost a position."""
        books, row = self.books, self.books.today[position]
        books.cash[books.account[position]] -= cost
        books.daily[row, postings.COSTS] -= cost
        self.holdings[name].record[row, label, postings.COST] += cost

    def release(self, positions: Ints) -> None:
        """Turn all that is held for `positions` into cash, at its last marks."""
        books = self.books
        np.add.at(books.cash, books.account[positions], books.worth[positions])
        books.worth[positions] = self._overnight[positions] = 0.0
        for holding in self.holdings.values():
            holding.held[positions] = 0.0

    def trade(self, name: str, orders: Floats) -> None:
        """Bring holdings to `orders` (positions by labels). Once begun, call it every day."""
        holding = self.holding(name)
        postings.fill(self.books, self._dealing[name], holding, orders, self._overnight)

    def close_day(self) -> Floats:
        """Each account's NAV."""
        nav = np.empty(len(self.books.cash))
        postings.close_day(self.books, nav)
        return nav

    @property
    def fresh(self) -> Flags:
        """For each live day: the position and every hedge held were really quoted."""
        return self.books.fresh[self.book.rows]

    def record(self, name: str, column: int = postings.HELD, days: Ints | slice = _ALL) -> Floats:
        """Live days by labels: the units of an instrument that were held, or another column."""
        if (name, column) in self._packed:
            return self._packed[name, column].unpack()[days if self._whole else _ALL]
        return self.holding(name).record[self.book.rows[days], :, column]

    def column(self, place: int, days: Ints | slice = _ALL) -> Floats:
        """A column of `Books.daily`, for each live day or for some of them."""
        if place in self._packed:
            return self._packed[place].unpack()[days if self._whole else _ALL]
        return self.books.daily[self.book.rows[days], place]

    def pack(self, days: Ints | slice = _ALL) -> None:
        """After the last date: keep the daily figures in a fraction of the memory.

        If only some live `days` are kept, those are what is read from then on.
        """
        for place in range(self.books.daily.shape[1]):
            self._packed[place] = Packed(self.column(place, days))
        self.books = self.books._replace(daily=np.zeros((0, 0)), years=np.zeros(0))
        for name, holding in self.holdings.items():
            for column in range(holding.record.shape[2]):
                self._packed[name, column] = Packed(self.record(name, column, days))
            self.holdings[name] = holding._replace(record=np.zeros((0, 0, 0)))
        self._marks, self._dealing, self._whole = {}, {}, days is _ALL

    def pnl_parts(self, days: Ints | slice = _ALL) -> dict[str, Floats]:
        """Each live day's P&L by source, under the names of the daily columns."""
        places = {part: postings.FIRST_PART + k for k, part in enumerate(self.parts)} | _FRICTIONS
        return {f"pnl_{part}": self.column(place, days) for part, place in places.items()}

    def pnl(self) -> Floats:
        return sum(self.pnl_parts().values(), np.zeros(len(self.book.rows)))
