"""From a strategy's targets to the orders due today: the rebalancing rule, then the lag."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.accounts import Accounts
from backtest.engine.book import Book
from backtest.engine.ledger import Ledger
from backtest.engine.postings import Books
from backtest.engine.rebalance import Rebalance
from backtest.errors import InputError, unknown_name
from backtest.models.jit import bound, kernel

_LABELLED = (pd.Series, pd.DataFrame, Mapping)
_LARGEST = 1e30
"""No holding is this large, and sums of squares of larger ones overflow."""


class _Rule(NamedTuple):
    """Arrays are the book's slots by labels, and have no rows if they do not apply."""

    closing: Flags
    due: Flags
    split: Floats
    band: float
    full_size: Floats
    edge: Floats


class Orders:
    """The holdings ordered in one instrument on each position's last `lag + 1` dates."""

    def __init__(
        self, book: Book, name: str, rule: Rebalance, lag: int, ledger: Ledger, accounts: Accounts
    ):
        own, self._accounts = book.instrument(name), accounts
        self._name, self._positions, self._labels = name, book.names, own.labels
        table = book.slots.table
        terms = _Rule(
            table(book.life.closing, bool, "closing"),
            table(None if rule.every == "daily" else rule.due(book), bool),
            table(own.split, float, (name, "split")),
            rule.band,
            table(own.full_size if rule.band else None),
            table(rule.no_trade_width(book, name, ledger.costs)),
        )
        shape = len(book.names), len(own.labels) or 1
        self._queue = np.zeros((lag + 1, *shape))
        self._started = np.zeros(shape, bool)
        self._basis = np.zeros(len(book.names))
        """Where hedges follow their positions: the quantity that the queue is for."""
        self._wanted = np.zeros(shape)
        self._target = self._wanted if own.labels else self._wanted[:, 0]
        self.missing = np.zeros(len(book.names), np.int64)
        """For each position, the targets that were not finite numbers."""
        sizes = accounts.quantity, accounts.capital, accounts.held is not None
        state = self._queue, self._started, self.missing
        self._decide = bound(_decide, ledger.books, self._wanted, terms, *sizes, *state)

    def place(self, target: Any) -> Floats:
        """Take today's target and return the holdings ordered `lag` dates ago, split-adjusted."""
        accounts = self._accounts
        if type(target) is not np.ndarray and isinstance(target, _LABELLED):
            target = self._by_label(target)
        try:
            np.copyto(self._target, np.nan if target is None else target)
        except (TypeError, ValueError, OverflowError):
            self._target[...] = self._converted(target)
        quantity, held, queue = accounts.quantity, accounts.held, self._queue
        if self._name in accounts.taken_over:
            given = accounts.taken_over[self._name]
            own = ~np.isnan(given).any(axis=1)
            queue[:, own], self._started[own] = given[own], given[own] != 0
            self._basis[own] = accounts.taken_for[own]
        if held is not None:
            _resize(quantity, held, self._basis, queue, self._started)
        if self._decide():
            raise InputError(
                f"The target for {self._name!r} is over {_LARGEST:g} units. Look for a division by "
                "nearly zero in the strategy."
            )
        return queue[0] if held is None else _for_held(queue[0], held, self._basis)

    def _converted(self, target: Any) -> Floats:
        try:
            values = np.asarray(target, complex)
        except (TypeError, ValueError, OverflowError):
            values = np.array(1j)
        fault = "is not an array of numbers"
        if not np.nan_to_num(values.imag).any():
            try:
                return np.broadcast_to(values.real, self._target.shape)
            except ValueError:
                fault = f"has shape {values.shape}"
        raise InputError(
            f"The target for {self._name!r} {fault}. Give one number, or an array of numbers of "
            f"shape {self._target.shape}."
        )

    def _by_label(self, target: Any) -> Any:
        """A labelled target in the view's order. What it leaves out is NaN, and so is counted."""
        if isinstance(target, pd.DataFrame):
            rows = self._in_order(target, self._positions, "position")
            return (
                self._in_order(rows.T, self._labels or [self._name], "label")
                .T.to_numpy()
                .reshape(self._target.shape)
            )
        series = pd.Series(dict(target) if isinstance(target, Mapping) else target)
        if self._labels and not series.index.isin(self._positions).all():
            return self._in_order(series, self._labels, "label").to_numpy()
        values = self._in_order(series, self._positions, "position").to_numpy()
        return values[:, None] if self._labels else values

    def _in_order(self, target: Any, names: Sequence[str], what: str) -> Any:
        return in_order(target, names, what, f"target for {self._name!r}")


def in_order(answer: Any, names: Sequence[str], what: str, where: str) -> Any:
    """A user's Series or DataFrame in the order of `names`, with NaN for what it leaves out."""
    index = answer.index
    # Numbers, as a Series has when it is given no index, are places in the view's order.
    known = pd.RangeIndex(len(names)) if index.dtype.kind in "iu" else pd.Index(names)
    for name in index.difference(known, sort=False)[:1]:
        raise unknown_name(f"{what} in the {where}:", str(name), names)
    if index.has_duplicates:
        raise InputError(f"The {where} has {index[index.duplicated()][0]!r} twice. Give it once.")
    return answer.reindex(known)


@kernel(_nrt=False)
def _resize(quantity: Floats, held: Floats, basis: Floats, queue: Floats, started: Flags) -> None:
    """Keep each standing order in proportion to its position. A new one is hedged at once."""
    for n in range(len(quantity)):
        if quantity[n] == basis[n] or (quantity[n] == 0.0 and held[n] != 0.0):
            continue
        for k in range(queue.shape[2] if quantity[n] * basis[n] <= 0.0 else 0):
            started[n, k] = False
        scale = quantity[n] / basis[n] if basis[n] != 0.0 else 0.0
        for age in range(len(queue)):
            for k in range(queue.shape[2]):
                queue[age, n, k] *= scale
        basis[n] = quantity[n]


@kernel()
def _for_held(orders: Floats, held: Floats, basis: Floats) -> Floats:
    """A position's own order may be late or unfilled, and its hedges wait with it."""
    scaled = np.zeros(orders.shape)
    for n in range(len(held)):
        if held[n] != 0.0 and basis[n] != 0.0:
            for k in range(orders.shape[1]):
                scaled[n, k] = orders[n, k] * (held[n] / basis[n])
    return scaled


@kernel(_nrt=False)
def _decide(
    books: Books,
    target: Floats,
    rule: _Rule,
    quantity: Floats,
    capital: Floats,
    following: bool,
    queue: Floats,
    started: Flags,
    missing: Ints,
) -> bool:
    """Add today's orders to the end of `queue`. True if a target is too large to be meant."""
    for n, slot in enumerate(books.slots):
        if books.today[n] < 0:
            continue
        for k in range(target.shape[1]):
            if rule.closing[slot, 0]:
                for age in range(len(queue)):
                    queue[age, n, k] = 0.0
                started[n, k] = False
                continue
            if rule.split.shape[0] and rule.split[slot, k] != 1.0:
                for age in range(len(queue)):
                    queue[age, n, k] *= rule.split[slot, k]
            order, wanted = queue[-1, n, k], target[n, k]
            full = quantity[n] * rule.full_size[slot, k] if rule.full_size.shape[0] else wanted
            if following and quantity[n] == 0.0:
                pass  # Nothing is to be hedged, whatever the strategy says.
            elif not np.isfinite(wanted):
                missing[n] += 1
            elif abs(wanted) > _LARGEST:
                return True
            elif not started[n, k]:
                order, started[n, k] = wanted, True
            elif (not len(rule.due) or rule.due[slot, 0]) and abs(wanted - order) > rule.band * abs(
                full
            ):
                slack = 0.0
                if rule.edge.shape[0] and np.isfinite(rule.edge[slot, k]):
                    slack = rule.edge[slot, k] * np.cbrt(quantity[n] ** 2 * capital[n])
                order = min(max(order, wanted - slack), wanted + slack)
            for age in range(len(queue) - 1):
                queue[age, n, k] = queue[age + 1, n, k]
            queue[-1, n, k] = order
    return False
