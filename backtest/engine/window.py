"""The engine's side of the view: it gathers each date's row from arrays of position-days."""

import datetime
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import NO_DATE, Floats, Ints
from backtest.days import Days, take
from backtest.engine.book import POSITION, Book, Field
from backtest.engine.cursor import Cursor
from backtest.engine.instrument import Instrument
from backtest.engine.ledger import Ledger
from backtest.engine.market_fields import GrowingTable, MarketFields
from backtest.engine.view import View
from backtest.errors import InputError, unknown_name
from backtest.market.market import Market

_BLANKS: dict[str, Any] = {"b": False, "i": -1, "O": "", "U": "", "M": NO_DATE}
"""What a field shows where it has no value, by its kind of array. Numbers show NaN."""


class Window:
    """Only the event loop moves it. `quantity` is the accounts' own array, which may change."""

    def __init__(self, book: Book, ledger: Ledger, market: Market, quantity: Floats):
        self._book, self._ledger, self._market, self._quantity = book, ledger, market, quantity
        self._day_numbers = book.dates.astype(np.int64).tolist()
        self._dates: list[datetime.date] = book.dates.tolist()
        self._t, self._clock = 0, ledger.clock
        self._clock[0] = self._day_numbers[0]
        self._positions = tuple(book.names)
        self._instruments = tuple(name for name in book.instruments if name != POSITION)
        self._cursors: dict[int, Cursor] = {}
        self._rows = self._cursor(book.days).today[:-1]
        self._readers: dict[str, Callable[[], NDArray[Any]]] = {}
        life = book.life
        # A position stays open between its own dates, but not after a day on which it closes.
        still_open = Field(life.live & ~life.closing)
        self._fields: dict[str, Field] = {
            "live": Field(life.live, event=True, before=still_open),
            "dated": Field(np.ones(len(book.days), bool), event=True),
            "closing": Field(life.closing, event=True),
            "fresh": Field(life.fresh, event=True),
            "price": Field(book.price),
            **book.fields,
        }
        currency = book.positions["currency"].to_numpy(str)
        self._constants = {"quantity": quantity, "currency": currency, **book.constants}
        self._gains: dict[str, Callable[[], Floats]] = {}
        self._histories: dict[tuple[str, bool], tuple[NDArray[Any], int, Floats]] = {}
        self._tables: dict[str, GrowingTable] = {}

    def view(self) -> View:
        return View(lambda question, *arguments: getattr(self, question)(*arguments))

    def move(self, t: int) -> Ints:
        """Go on to `book.dates[t]`. Returns each position's row of that date, or -1."""
        self._t, self._clock[0] = t, self._day_numbers[t]
        for cursor in self._cursors.values():
            cursor.move()
        return self._rows

    def date(self) -> datetime.date:
        return self._dates[self._t]

    def positions(self) -> tuple[str, ...]:
        return self._positions

    def fields(self) -> tuple[str, ...]:
        return tuple(sorted({*self._fields, *self._constants, *self._columns.names}))

    def instruments(self) -> tuple[str, ...]:
        return self._instruments

    def today(self, name: str) -> NDArray[Any]:
        if name not in self._readers:
            found = self._find(name)
            if found is None:
                raise AttributeError(str(unknown_name("field of the view", name, self.fields())))
            self._readers[name] = self._reader(found) if isinstance(found, Field) else found.copy
        values = self._readers[name]()
        values.setflags(write=False)
        return values

    def by_position(self, question: str, name: str) -> bool:
        """Whether an answer has an entry for each position, as all but some constants do."""
        return question != "today" or name not in self._book.constants

    def history(self, name: str, days: int | None) -> NDArray[Any]:
        found, end = self._find(name), self._t + 1
        if found is None:
            raise unknown_name("field with a history", name, self.fields())
        if days is not None and (not isinstance(days, int | np.integer) or days < 0):
            raise InputError(f"history was asked for {days!r} days. Give a whole number, or None.")
        start = 0 if days is None else max(end - days, 0)
        if not isinstance(found, Field):
            return np.broadcast_to(found.copy(), (end - start, *found.shape))
        # Gathering the whole past each day would be quadratic, so what was shown before is kept.
        kept, stop, quantity = self._histories.get((name, days is None), (None, 0, self._quantity))
        if kept is None or (found.sized and not np.array_equal(quantity, self._quantity)):
            kept, stop = self._gather(found, slice(0, 0)), 0
        if days is None:
            if not stop:
                kept = np.zeros((len(self._book.dates), *kept.shape[1:]), kept.dtype)
            kept[stop:end] = self._gather(found, slice(stop, end))
            shown = kept[:end]
        else:
            if not stop - len(kept) <= start <= stop:
                kept, stop = kept[:0], start
            kept = np.concatenate([kept, self._gather(found, slice(stop, end))])
            kept = kept[-max(end - start, len(kept) - end + stop, 1) :]
            shown = kept[len(kept) - end + start :].copy()
        self._histories[name, days is None] = kept, end, self._quantity.copy()
        shown.setflags(write=False)
        return shown

    def held(self, name: str) -> Floats:
        own = self._book.instrument(name)
        shape = len(self._quantity), *own.value.shape[1:]
        holding = self._ledger.holdings.get(name)
        return np.zeros(shape) if holding is None else holding.held.reshape(shape).copy()

    def gain(self, name: str) -> Floats:
        if name not in self._gains:
            self._gains[name] = self._gain_reader(name)
        return self._gains[name]()

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = GrowingTable(self._market, name)
        return self._tables[name].until(self._book.dates[self._t])

    @cached_property
    def _columns(self) -> MarketFields:
        taken = {*self._fields, *self._constants, *vars(View)}
        return MarketFields(self._market, self._book.keys, taken)

    def _find(self, name: str) -> Field | NDArray[Any] | None:
        if name in self._fields:
            return self._fields[name]
        return self._constants[name] if name in self._constants else self._columns.get(name)

    def _cursor(self, days: Days) -> Cursor:
        key = id(days.dates)
        if key not in self._cursors:
            self._cursors[key] = Cursor(days, self._clock)
        return self._cursors[key]

    def _reader(self, field: Field) -> Callable[[], NDArray[Any]]:
        """What gives today's entry for each position. It is called often, so it has no choices."""
        shared, values = field.shared, _padded(field.values, _blank(field))
        cursor = self._cursor(shared.days if shared else self._book.days)
        source = cursor.today if field.event else cursor.latest
        series = slice(-1) if shared is None else shared.series
        before = field.before and self._reader(field.before)
        quantity = self._quantity.reshape(-1, *[1] * (values.ndim - 1)) if field.sized else None

        def read() -> NDArray[Any]:
            rows = source[series]
            found = values.take(rows, 0)
            if before:
                absent = rows < 0
                found[absent] = before()[absent]
            return found if quantity is None else found * quantity

        return read

    def _gain_reader(self, name: str) -> Callable[[], Floats]:
        book = self._book
        own, stored = book.instrument(name), book.instruments[name]
        cursor, gains = self._cursor(book.days), _gains(own, book.days, 0.0)
        first = _padded(book.days.first, False)
        # Strategies may learn from a shared instrument before the position's own days begin.
        earlier = None
        if stored.shared is not None:
            shared = _gains(stored, stored.shared.days, np.nan)
            earlier = self._reader(Field(shared[:-1], event=True, shared=stored.shared))

        def read() -> Floats:
            found = gains.take(self._rows, 0)
            early = first.take(self._rows) | (cursor.latest[:-1] < 0)
            if np.count_nonzero(early):
                found[early] = earlier()[early] if earlier else np.nan
            return found

        return read

    def _gather(self, field: Field, dates: slice) -> NDArray[Any]:
        """The same for some of the book's dates."""
        shared = field.shared
        days = shared.days if shared else self._book.days
        series = shared.series if shared else np.arange(days.count)
        wanted = self._book.dates[dates].reshape(-1, *[1] * series.ndim)
        rows = days.find(series[None], wanted)
        if field.event:
            rows = np.where(take(days.dates, rows, NO_DATE) == wanted, rows, -1)
        values = take(field.values, rows, _blank(field))
        if field.before is not None and (rows < 0).any():
            values[rows < 0] = self._gather(field.before, dates)[rows < 0]
        if field.sized:
            values = values * self._quantity.reshape(-1, *[1] * (values.ndim - 2))
        return values


def _gains(instrument: Instrument, days: Days, blank: float) -> Floats:
    """What one unit gains on each row, padded. There is no such thing on a series' first."""
    gains = instrument.gain(np.arange(len(days)))
    gains[days.first] = np.nan
    return _padded(gains, blank)


def _padded(values: NDArray[Any], blank: Any) -> NDArray[Any]:
    """With one more row, which is what row -1 then reads."""
    return np.concatenate([values, np.full((1, *values.shape[1:]), blank, values.dtype)])


def _blank(field: Field) -> Any:
    return _BLANKS.get(field.values.dtype.kind, np.nan)
