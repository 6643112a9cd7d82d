"""The engine's side of the view: it gathers each date's row from arrays of position-days."""

import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import NO_DATE, Floats, Ints
from backtest.days import take
from backtest.engine.book import POSITION, Book, Field
from backtest.engine.by_date import Cursor
from backtest.engine.instrument import Shared
from backtest.engine.ledger import Ledger
from backtest.engine.market_fields import GrowingTable, MarketFields
from backtest.engine.view import View
from backtest.errors import InputError, unknown_name
from backtest.market.market import Market

_BLANKS: dict[str, Any] = {"b": False, "i": -1, "O": "", "U": "", "M": NO_DATE}
"""What a field shows where it has no value, by its kind of array. Numbers show NaN."""
_STRETCH = 32
"""The dates that are gathered at once. A position's rows lie together, and a date's far apart."""


class Window:
    """Only the event loop moves it. `quantity` is the accounts' own array, which may change."""

    def __init__(self, book: Book, ledger: Ledger, market: Market, quantity: Floats):
        self._book, self._ledger, self._market, self._quantity = book, ledger, market, quantity
        self._day_numbers = book.dates.astype(np.int64).tolist()
        self._dates: list[datetime.date] = book.dates.tolist()
        self._t, self._stretch = 0, slice(0, 0)
        self._gathered: dict[Any, Any] = {}
        """What has been asked for in this stretch, as dates by positions."""
        self._positions = tuple(book.names)
        self._instruments = tuple(name for name in book.instruments if name != POSITION)
        self._cursors: dict[int, Cursor] = {}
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
        self._histories: dict[tuple[str, bool], tuple[NDArray[Any], int, Floats]] = {}
        self._tables: dict[str, GrowingTable] = {}

    def view(self) -> View:
        def ask(question: str, *arguments: Any) -> Any:
            if question == "today":  # Nearly every question, and this call is the quicker.
                return self.today(arguments[0])
            return getattr(self, question)(*arguments)

        return View(ask)

    def move(self, t: int) -> Ints:
        """Go on to `book.dates[t]`. Returns each position's row of that date, or -1."""
        if t >= self._stretch.stop:
            self._stretch, self._gathered = slice(t, t + _STRETCH), {}
            self._today = self._rows(self._stretch, None, True)
        self._t, self._place = t, t - self._stretch.start
        self._ledger.clock[0] = self._day_numbers[t]
        return self._today[self._place]

    def date(self) -> datetime.date:
        return self._dates[self._t]

    def positions(self) -> tuple[str, ...]:
        return self._positions

    def fields(self) -> tuple[str, ...]:
        return tuple(sorted({*self._fields, *self._constants, *self._columns.names}))

    def instruments(self) -> tuple[str, ...]:
        return self._instruments

    def today(self, name: str) -> NDArray[Any]:
        stretch, sized = self._gathered.get(name) or self._stretch_of(name)
        values = stretch[self._place]
        values = self._sized(values, values.ndim) if sized else values.copy()
        values.setflags(write=False)
        return values

    def _stretch_of(self, name: str) -> tuple[Any, bool]:
        """A field or a constant by date, and whether each date's is to be sized."""
        found = self._find(name)
        if found is None:
            raise AttributeError(str(unknown_name("field of the view", name, self.fields())))
        if not isinstance(found, Field):
            own: tuple[Any, bool] = [found] * _STRETCH, False
        else:
            own = self._per_unit(found, self._stretch), found.sized
            if found.before and found.before.sized:
                return own  # It is not kept, since a fund's quantities change from day to day.
        self._gathered[name] = own
        return own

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
        if ("gain", name) not in self._gathered:
            self._gathered["gain", name] = self._gains(name, self._stretch)
        return self._gathered["gain", name][self._place].copy()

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

    def _rows(self, dates: slice, shared: Shared | None, exact: bool) -> Ints:
        """Some of the book's dates by positions: the rows of the book, or the `shared` ones."""
        days, series = (shared.days, shared.series) if shared else (self._book.days, None)
        wanted, key = self._book.dates[dates], id(days.dates)
        if dates is not self._stretch:
            rows = Cursor(days, wanted[0] if len(wanted) else None).rows(wanted)
        elif key in self._gathered:
            rows = self._gathered[key]
        else:
            if key not in self._cursors:
                self._cursors[key] = Cursor(days)
            rows = self._gathered[key] = self._cursors[key].rows(wanted)
        return rows[int(exact)][:, slice(-1) if series is None else series]

    def _per_unit(self, field: Field, dates: slice) -> NDArray[Any]:
        rows = self._rows(dates, field.shared, field.event)
        values = take(field.values, rows, _BLANKS.get(field.values.dtype.kind, np.nan))
        if field.before is not None and (absent := rows < 0).any():
            values[absent] = self._gather(field.before, dates)[absent]
        return values

    def _gather(self, field: Field, dates: slice) -> NDArray[Any]:
        values = self._per_unit(field, dates)
        return self._sized(values, values.ndim - 1) if field.sized else values

    def _sized(self, values: NDArray[Any], axes: int) -> NDArray[Any]:
        """Times the quantities. The last `axes` axes start with that of the positions."""
        quantity = self._quantity
        return values * (quantity if axes == 1 else quantity.reshape(-1, *[1] * (axes - 1)))

    def _gains(self, name: str, dates: slice) -> Floats:
        book = self._book
        own, stored = book.instrument(name), book.instruments[name]
        rows, first = self._rows(dates, None, True), book.days.bounds[:-1]
        gains, later = np.zeros(rows.shape + own.value.shape[1:]), rows > first
        gains[later] = own.gain(rows[later])
        early = (self._rows(dates, None, False) < 0) | (rows == first)
        gains[early] = np.nan
        if (shared := stored.shared) is not None and early.any():
            # Strategies may learn from a shared instrument before the position's own days begin.
            rows = self._rows(dates, shared, True)
            known = early & (rows > np.maximum(shared.days.bounds[shared.series], 0))
            gains[known] = stored.gain(rows[known])
        return gains
