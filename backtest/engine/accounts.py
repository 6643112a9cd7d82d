"""What is owned, and in which accounts."""

import numpy as np

from backtest.arrays import Floats
from backtest.engine.book import Book
from backtest.engine.ledger import Ledger
from backtest.engine.view import View


class Accounts:
    """An account for each position, which buys the book's quantity on its first day and keeps it.

    The event loop calls `before_hedging` and `after_hedging` on each date. A subclass that puts
    positions in one account, and trades them there, needs no other loop or ledger.
    """

    def __init__(self, book: Book):
        self.book = book
        """What the ledger keeps: the strategy's book, or the same in another currency."""
        self.owner = np.arange(len(book.names))
        """Each position's account."""
        self.quantity = book.positions["quantity"].to_numpy(float, copy=True)
        """The units of each position that are to be hedged. Change it, and `capital`, in place."""
        self.capital = book.positions["capital"].to_numpy(float, copy=True)
        """The capital that stands behind each."""
        self.held: Floats | None = None
        """The units of each that are held after today's trades, where positions are traded. Hedges
        then follow: they shrink and grow with the position, and none is held without it."""
        self.taken_over: dict[str, Floats] = {}
        """Hedges that were placed in the ledger today, which stand as the last orders. A position
        with NaN keeps those that it has."""
        self.taken_for = np.zeros(len(book.names))
        """The units of each position that came with them."""
        first = book.days.dates[book.days.first_rows(book.life.live)].astype(np.int64)
        self._opening = {int(day): np.flatnonzero(first == day) for day in np.unique(first)}

    def before_hedging(self, view: View, ledger: Ledger) -> None:
        """Called once the day's income and marks are booked."""
        new = self._opening.get(ledger.clock.item())
        if new is not None:
            np.add.at(ledger.books.cash, self.owner[new], self.capital[new])
            ledger.place(new, self.quantity[new])

    def adjust(self, name: str, orders: Floats, ledger: Ledger) -> Floats:
        """The holdings of an instrument to trade to, given the `orders` that are due."""
        return orders

    def after_hedging(self, view: View, ledger: Ledger) -> None:
        """Called once the day's hedges are traded."""
        ledger.close_day()
