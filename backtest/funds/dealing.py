"""A fund's bond orders on their way to being filled, and its shares in round lots."""

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.postings import Holding
from backtest.models.jit import kernel


class BondOrders:
    """Holdings to trade to, in units, and NaN for none.

    Like a hedge's, an order is due `lag` of the bond's own dates later, and then awaits a quote.
    """

    def __init__(self, count: int, lag: int):
        self._queue = np.full((lag + 1, count), np.nan)
        """Those that are due, and then the younger ones."""
        self.waited = np.zeros(count, np.int64)
        """For each bond, the days on which an order was due and there was no quote."""
        self.open = False
        """There may be orders."""

    def advance(self, today: Ints, closing: Flags) -> None:
        """Go on to `today`'s rows. Orders lapse for bonds that end on them, or are set aside."""
        _advance(self._queue, today, closing)

    def cancel(self, bonds: Ints) -> None:
        self._queue[:, bonds] = np.nan

    def place(self, units: Floats, at_once: bool = False) -> None:
        """Order a holding of every bond. One that goes `at_once` replaces all earlier orders."""
        if at_once:
            self._queue[:] = np.nan
        self._queue[0 if at_once else -1], self.open = units, True

    def fill(self, held: Floats, today: Ints, quoted: Flags) -> Floats:
        """The holdings after today's trades, as a column. `quoted` is for the book's days."""
        after = held[:, None].copy()
        self.open = _fill(self._queue, after, today, quoted, self.waited)
        return after

    def intended(self, held: Floats) -> Floats:
        """What will be held once every order is filled."""
        for orders in self._queue if self.open else ():
            held = np.where(np.isnan(orders), held, orders)
        return held

    def to_hedge(self, held: Floats) -> Floats:
        """What today's hedge orders are for: the bonds that they will be filled beside.

        A bond whose sale is overdue is hedged while it is held, and one that is yet to come is
        ready to be.
        """
        return _to_hedge(self._queue, held.copy()) if self.open else held


@kernel(_nrt=False)
def _advance(queue: Floats, today: Ints, closing: Flags) -> None:
    for n, row in enumerate(today):
        if row < 0:
            continue
        for age in range(len(queue) - 1):
            if age > 0 or not np.isnan(queue[1, n]):
                queue[age, n] = queue[age + 1, n]
            queue[age + 1, n] = np.nan
        if closing[row]:
            for age in range(len(queue)):
                queue[age, n] = np.nan


@kernel(_nrt=False)
def _fill(queue: Floats, held: Floats, today: Ints, quoted: Flags, waited: Ints) -> bool:
    """True if any order is left."""
    for n, row in enumerate(today):
        if queue[0, n] == held[n, 0] or (quoted[row] and not np.isnan(queue[0, n])):
            held[n, 0], queue[0, n] = queue[0, n], np.nan
        elif row >= 0 and not np.isnan(queue[0, n]):
            waited[n] += 1
    for order in queue.flat:  # noqa: SIM110  Numba has no generator expressions.
        if not np.isnan(order):
            return True
    return False


@kernel()
def _to_hedge(queue: Floats, held: Floats) -> Floats:
    for n in range(len(held)):
        has = held[n] != 0.0
        for age in range(len(queue)):
            if not np.isnan(queue[age, n]) and (age > 0 if has else queue[age, n] != 0.0):
                held[n] = queue[age, n]
    return held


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
