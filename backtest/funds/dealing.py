"""A fund's bond orders on their way to being filled, and its shares in round lots."""

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.postings import Holding


class BondOrders:
    """Holdings to trade to, in units, and NaN for none.

    Like a hedge's, an order is due `lag` of the bond's own dates later, and then awaits a quote.
    """

    def __init__(self, count: int, lag: int):
        self._queue = np.full((lag + 1, count), np.nan)
        """Those that are due, and then the younger ones."""
        self.waited = np.zeros(count, np.int64)
        """For each bond, the days on which an order was due and there was no quote."""
        self._open = False

    def advance(self, dated: Flags, closing: Flags) -> None:
        """Go on to a new date. Orders lapse for bonds that end on it, or are set aside."""
        if not self._open:
            return
        queue = self._queue
        if len(queue) > 1:
            np.copyto(queue[0], queue[1], where=dated & ~np.isnan(queue[1]))
            np.copyto(queue[1:-1], queue[2:].copy(), where=dated)
            queue[-1, dated] = np.nan
        self.cancel(closing)

    def cancel(self, bonds: Flags | Ints) -> None:
        self._queue[:, bonds] = np.nan

    def place(self, units: Floats, at_once: bool = False) -> None:
        """Order a holding of every bond. One that goes `at_once` replaces all earlier orders."""
        if at_once:
            self._queue[:] = np.nan
        self._queue[0 if at_once else -1], self._open = units, True

    def fill(self, held: Floats, dated: Flags, quoted: Flags) -> Floats:
        """The holdings after today's trades."""
        if not self._open:
            return held.copy()
        due = self._queue[0]
        due[due == held] = np.nan
        waiting = ~np.isnan(due)
        after = np.where(waiting & quoted, due, held)
        self.waited += waiting & dated & ~quoted
        due[quoted] = np.nan
        self._open = not np.isnan(self._queue).all()
        return after

    def intended(self, held: Floats) -> Floats:
        """What will be held once every order is filled."""
        for orders in self._queue if self._open else ():
            held = np.where(np.isnan(orders), held, orders)
        return held

    def to_hedge(self, held: Floats) -> Floats:
        """What today's hedge orders are for: the bonds that they will be filled beside.

        A bond whose sale is overdue is hedged while it is held, and one that is yet to come is
        ready to be.
        """
        if not self._open:
            return held
        quantity = np.where((held == 0) & ~np.isnan(self._queue[0]), self._queue[0], held)
        for orders in self._queue[1:]:
            counts = ~np.isnan(orders) & ((orders != 0) | (held != 0))
            quantity = np.where(counts, orders, quantity)
        return quantity


def in_lots(orders: Floats, holding: Holding, can_trade: Flags, lot: float) -> Floats:
    """Orders whose net in each ticker is a whole number of lots. Its bonds share the rounding."""
    group = holding.groups
    after = np.where(can_trade, orders, holding.held)
    net = np.bincount(group.ravel(), after.ravel(), group.size)
    weight = np.abs(after) * can_trade
    total = np.bincount(group.ravel(), weight.ravel(), group.size)
    each = np.divide(np.round(net / lot) * lot - net, total, np.zeros(group.size), where=total > 0)
    rounded = orders + weight * each[group]
    # Whole numbers exactly, so that rounding error is never traded.
    whole = np.round(rounded / lot) * lot
    return np.where(np.abs(rounded - whole) < 1e-7 * lot, whole, rounded)
