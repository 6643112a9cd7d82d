"""From a strategy's targets to the orders due today: the rebalancing rule, then the lag."""

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.book import Book
from backtest.engine.costs import Costs
from backtest.engine.rebalance import Rebalance
from backtest.errors import InputError
from backtest.models.jit import kernel

_ABSENT = np.zeros(0)


class Orders:
    """The holdings ordered for one leg on each position's last `lag + 1` dates, oldest first."""

    def __init__(self, book: Book, name: str, rule: Rebalance, costs: Costs, lag: int):
        self._name, self._leg, self._band = name, book.legs[name], rule.band
        self._shape = self._leg.value.shape[1:]
        self._live, self._closing, self._due = book.live, book.closing, rule.due(book)
        self._width = rule.no_trade_width(book, name, costs)
        self._ring = np.zeros((lag + 1, self._leg.value[0].size))
        self._started = np.zeros(self._ring.shape[1], bool)
        self._target = np.zeros(self._shape)
        self.missing = np.zeros(len(book.names), np.int64)
        """For each position, the targets that were not finite numbers."""

    def place(self, t: int, target: ArrayLike) -> Floats:
        """Take today's target and return the holdings ordered `lag` dates ago, split-adjusted."""
        try:
            self._target[...] = target
        except (TypeError, ValueError):
            raise InputError(
                f"The target for {self._name!r} has shape {np.shape(target)}. Give one number, or "
                f"an array of numbers of shape {self._shape}."
            ) from None
        split, size, width = (
            _ABSENT if values is None else values[t].ravel()
            for values in (self._leg.split, self._leg.full_size, self._width)
        )
        rule = self._live[t], self._closing[t], self._due[t], self._band, size, width
        _decide(self._target.ravel(), split, *rule, self._ring, self._started, self.missing)
        return self._ring[0]


@kernel()
def _decide(
    target: Floats,
    split: Floats,
    live: Flags,
    closing: Flags,
    due: Flags,
    band: float,
    full_size: Floats,
    edge: Floats,
    ring: Floats,
    started: Flags,
    missing: Ints,
) -> None:
    width = target.size // live.size
    for n in range(live.size):
        if not live[n]:
            continue
        for m in range(n * width, (n + 1) * width):
            if closing[n]:
                ring[:, m] = 0.0
                started[m] = False
                continue
            if split.size and split[m] != 1.0:
                ring[:, m] *= split[m]
            order, wanted = ring[-1, m], target[m]
            if not np.isfinite(wanted):
                missing[n] += 1
            elif not started[m]:
                order, started[m] = wanted, True
            elif due[n] and abs(wanted - order) > band * abs(
                full_size[m] if full_size.size else wanted
            ):
                slack = edge[m] if edge.size and np.isfinite(edge[m]) else 0.0
                order = min(max(order, wanted - slack), wanted + slack)
            for age in range(len(ring) - 1):
                ring[age, m] = ring[age + 1, m]
            ring[-1, m] = order
