"""Cash, holdings and P&L of one strategy on one book."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Flags, Floats, Ints
from backtest.costs import Costs
from backtest.days import totals
from backtest.engine import postings
from backtest.engine.book import POSITION, Book
from backtest.engine.packed import Packed
from backtest.engine.postings import Books, Dealing, Holding, Interest, Marks
from backtest.models.jit import bound

_ALL = slice(None)
_NONE = np.zeros((0, 0))
_FRICTIONS = {"financing": postings.FINANCING, "borrow": postings.BORROW, "costs": postings.COSTS}


def columns(values: NDArray[Any] | None, dtype: type = float) -> NDArray[Any]:
    """An instrument's array as the kernels take it: rows by labels, and read-only."""
    if values is None:
        values = np.zeros((0, 0), dtype)
    shape = len(values), -1 if len(values) else 0
    table: NDArray[Any] = np.ascontiguousarray(values, dtype).reshape(shape)
    table.setflags(write=False)  # Or a kernel is compiled once for each kind.
    return table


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
        count, accounts, rows = len(account), int(account.max()) + 1, len(book.rows)
        daily = np.zeros((postings.FIRST_PART + len(self.parts), rows))
        cash, fresh = np.zeros(accounts), book.life.fresh.copy()
        places = np.full(count, -1), np.full(count, -1), np.full(count, -1), np.zeros(1, np.int64)
        dated, step = np.zeros((2, count), np.int64)
        self.books = Books(*places, account, cash, np.zeros(count), dated, step, daily, fresh)
        self.holdings: dict[str, Holding] = {}
        """Of each instrument that has been traded."""
        self._packed: dict[int | tuple[str, int], Packed] = {}
        self._whole = True
        self.clock = np.zeros(1, np.int64)
        """Today, counted from 1970."""
        self._nav, self._overnight = cash.copy(), np.zeros(count)
        rates = book.slots.table(book.cash_rate, float, "cash") if costs.financing else _NONE
        earlier = np.full(accounts, -(2**40)), np.zeros(accounts)
        interest = Interest(rates, costs.funding_spread_bp / 1e4, self.clock, *earlier)
        self._opening = [bound(postings.open_day, self.books, book.life.live, interest)]
        self._closing = [bound(postings.close_day, self.books, self._nav)]
        self._fills: dict[str, Callable[[], None]] = {}
        self._position = self.holding(POSITION).held[:, 0]

    def holding(self, name: str) -> Holding:
        """What is held of an instrument, which is carried from day to day once it is asked for."""
        if name in self.holdings:
            return self.holdings[name]
        own, costs = self.book.instrument(name), self.costs
        kind = own.kind

        def table(part: str, dtype: type = float) -> NDArray[Any]:
            return self.book.slots.table(getattr(own, part), dtype, (name, part))

        value = self.marks(name)
        marks = Marks(
            value,
            table("income"),
            table("split"),
            table("borrow_rate") if costs.borrow else _NONE,
            costs.amount(kind.borrow_rate) if costs.borrow else 0.0,
            postings.FIRST_PART + self.parts.index(POSITION if name == POSITION else kind.part),
        )
        dealing = Dealing(
            value,
            table("tradable", bool),
            table("quoted", bool),
            table("rolled", bool),
            table("delivered"),
            table("cost_per_bp"),
            table("half_spread_bp") if costs.bid_ask else _NONE,
            costs.amount(kind.half_spread_bp) if costs.bid_ask else 0.0,
            kind.by_notional,
        )
        account = self.books.account
        count, width = len(account), value.shape[1]
        series = self.book.instruments[name].groups(count)
        group = np.unique(series * count + account, return_inverse=True)[1]
        self.holdings[name] = holding = Holding(
            np.zeros((count, width)),
            group[:, None] * width + np.arange(width),
            np.zeros((5, self.books.daily.shape[1], width)),
            wanted=np.zeros((count, width)),
            waited=np.zeros((count, width), np.int64),
            unmarked=np.zeros((count, width), np.int64),
            net=np.zeros((3, count * width)),
        )
        self._opening.append(bound(postings.carry, self.books, marks, holding))
        self._fills[name] = bound(postings.fill, self.books, dealing, holding, self._overnight)
        return holding

    def marks(self, name: str) -> Floats:
        """An instrument's, as slots by labels."""
        own = self.book.instrument(name)
        value = self.book.slots.table(own.value, float, (name, "value"))
        return value if len(value) else np.full((len(self.book.rows), len(own.labels) or 1), np.nan)

    def open_day(self, rows: Ints) -> None:
        """Interest, corporate actions, defaults, cash flows and marks, on the live `rows`."""
        self.books.today[:], self._overnight[:] = rows, self._position
        for post in self._opening:
            post()

    def place(
        self, positions: Ints, units: Floats, name: str = POSITION, rows: Ints | None = None
    ) -> None:
        """Take on `units` for `positions` at their marks, at no cost, tradable or not.

        `rows` are the positions' latest, for those that have none today.
        """
        books, holding = self.books, self.holding(name)
        rows = books.today[positions] if rows is None else rows
        units = units.reshape(len(positions), holding.held.shape[1])
        marks = self.book.instrument(name).value[rows].reshape(units.shape)
        paid = np.where(units == 0, 0.0, units * marks).sum(axis=1)
        holding.held[positions] += units
        holding.record[postings.HELD, books.slots[positions]] = holding.held[positions]
        holding.record[postings.BOUGHT, books.slots[positions]] += units
        books.worth[positions] += paid
        np.subtract.at(books.cash, books.account[positions], paid)

    def charge(self, name: str, position: int, label: int, cost: float) -> None:
        """Add to what today's trade in an instrument cost a position."""
        books, slot = self.books, self.books.slots[position]
        books.cash[books.account[position]] -= cost
        books.daily[postings.COSTS, slot] -= cost
        self.holdings[name].record[postings.COST, slot, label] += cost

    def release(self, positions: Ints) -> None:
        """Turn all that is held for `positions` into cash, at its last marks."""
        books = self.books
        np.add.at(books.cash, books.account[positions], books.worth[positions])
        books.worth[positions] = self._overnight[positions] = 0.0
        for holding in self.holdings.values():
            holding.held[positions] = 0.0

    def trade(self, name: str, orders: Floats) -> None:
        """Bring holdings to `orders` (positions by labels). Once begun, call it every day."""
        self.holding(name).wanted[:] = orders
        self._fills[name]()

    def close_day(self) -> Floats:
        """Each account's NAV, until the next call."""
        self._closing[0]()
        return self._nav

    @property
    def fresh(self) -> Flags:
        """For each live day: the position and every hedge held were really quoted."""
        return self.books.fresh[self.book.life.live]

    def record(self, name: str, column: int = postings.HELD, days: Ints | slice = _ALL) -> Floats:
        """Live days by labels: the units of an instrument that were held, or another column."""
        if (name, column) in self._packed:
            return self._packed[name, column].unpack(days if self._whole else _ALL)
        return self._live(self.holding(name).record[column], days)

    def column(self, place: int, days: Ints | slice = _ALL) -> Floats:
        """A line of `Books.daily`, for each live day or for some of them."""
        if place in self._packed:
            return self._packed[place].unpack(days if self._whole else _ALL)
        return self._live(self.books.daily[place], days)

    def latest(self, name: str, positions: Ints, labels: Ints) -> Floats:
        """Every line of an instrument's record, on some positions' latest days."""
        return self.holdings[name].record[:, self.books.slots[positions], labels]

    def by_date(self, line: Floats) -> Floats:
        """Before `pack`: a line of slots, such as one of `books.daily`, summed for each date."""
        return totals(line, self.book.slots.bounds)

    def _live(self, line: Floats, days: Ints | slice) -> Floats:
        slots = self.book.slots.of_live[days]
        return line.take(slots, axis=0) if line.any() else np.zeros((len(slots), *line.shape[1:]))

    def __getstate__(self) -> dict[str, Any]:
        """Compiled calls cannot be pickled, and a finished ledger has no more use for them."""
        return vars(self) | {"_opening": [], "_closing": [], "_fills": {}}

    def pack(self, days: Ints | slice = _ALL) -> None:
        """After the last date: keep the daily figures in a fraction of the memory.

        If only some live `days` are kept, those are what is read from then on.
        """
        self._opening, self._closing, self._fills = [], [], {}
        for place in range(len(self.books.daily)):
            self._packed[place] = Packed(self.column(place, days))
        self.books = self.books._replace(daily=np.zeros((0, 0)))
        for name, holding in self.holdings.items():
            for column in range(len(holding.record)):
                self._packed[name, column] = Packed(self.record(name, column, days))
            self.holdings[name] = holding._replace(record=np.zeros((0, 0, 0)))
        self._whole = days is _ALL

    def pnl_parts(self, days: Ints | slice = _ALL) -> dict[str, Floats]:
        """Each live day's P&L by source, under the names of the daily columns."""
        return {name: self.column(place, days) for name, place in self.pnl_places.items()}

    @property
    def pnl_places(self) -> dict[str, int]:
        places = {part: postings.FIRST_PART + k for k, part in enumerate(self.parts)} | _FRICTIONS
        return {f"pnl_{part}": place for part, place in places.items()}

    def pnl(self) -> Floats:
        return sum(self.pnl_parts().values(), np.zeros(len(self.book.rows)))
