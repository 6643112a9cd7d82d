"""What a product hands to the event loop: positions, instruments and risks, for every day.

A book depends on the market and the model, never on a strategy or a cost, so that one book serves
every strategy and sweep cell. A row uses only data up to its own date.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import Dates, Flags, Floats, Ints
from backtest.days import Days, take
from backtest.engine.by_date import Slots
from backtest.engine.instrument import Instrument, Kind, Shared
from backtest.errors import InputError, unknown_name
from backtest.metrics import Timeline
from backtest.notes import Note
from backtest.reference import documented

POSITION = "position"
"""The name of the instrument that is being hedged."""
MARKET, MODEL_MARKED = "market", "model-marked"
PARTLY_MODEL_MARKED = "model-marked until quoted"
_UNSET: Any = None


@documented
@dataclass(frozen=True)
class Life:
    """Each position's own dates, and what each of them is to it. Flags have a row for each.

    >>> days = Days.of([np.arange("2024-01-01", "2024-01-04", dtype="datetime64[D]")])
    >>> Life(days, closing=days.last).live.tolist()
    [True, True, True]
    """

    days: Days
    live: Flags = _UNSET
    """Held and reported, as it then is on all later rows. Earlier ones are for learning from."""
    closing: Flags = _UNSET
    """Every hedge that has a price is unwound, whatever the lag."""
    fresh: Flags = _UNSET
    """The mark is real, so a span of risk may end here."""
    provisional: Flags = _UNSET
    """The model marks a position that is quoted later, so risk is not measured here."""

    def __post_init__(self) -> None:
        for name in ("live", "closing", "fresh", "provisional"):
            flags = getattr(self, name)
            flags = name in ("live", "fresh") if flags is None else flags
            object.__setattr__(self, name, _on_days(self.days, name, flags).astype(bool))
        if not self.days.any(self.live).all() or (self.days.ever(self.live) != self.live).any():
            raise InputError("Each position needs a live day, and all its later days must be live.")


@documented
@dataclass(frozen=True)
class Field:
    """Something that strategies read from the view, with a row for each of the book's days.

    Between a position's own dates its last row holds, unless it is an `event`. A plain array will
    do where no other setting is needed.

    >>> Field(np.array([0.5, 0.6]), sized=True).sized
    True
    """

    values: NDArray[Any]
    sized: bool = False
    """It is for one unit, and the view multiplies it by the position's quantity."""
    event: bool = False
    """It is true of its own date only, and NaN or False on others."""
    shared: Shared | None = None
    """Its rows are these, not the book's."""
    before: "Field | None" = None
    """What is shown before the position's first row."""
    categories: tuple[str, ...] = ()
    """The words that its numbers stand for in the result."""


@documented
@dataclass(frozen=True)
class Book:
    """The positions that a product offers, and all that does not depend on how they are hedged.

    `instruments` must hold the position itself, under "position". Arrays have a row for each of
    `life.days`, whose series are the rows of `positions`.

    >>> days = Days.of([np.arange("2024-01-01", "2024-01-04", dtype="datetime64[D]")])
    >>> held = Instrument(Kind("gold"), np.array([50.0, 51.0, 49.0]))
    >>> positions = pd.DataFrame({"position": ["bar"], "quantity": [2.0]})
    >>> Book(Life(days), positions, {"position": held}).positions["capital"].tolist()
    [100.0]
    """

    life: Life
    positions: pd.DataFrame
    """A row for each: `position` (its name) and `quantity` (signed units). `currency`, `marking`
    (`market` or `model-marked...`) and `capital` (its first value) may be left out. Further columns
    describe it."""
    instruments: dict[str, Instrument]
    fields: dict[str, Any] = field(default_factory=dict)
    """What strategies read from the view, by name: each a `Field` or an array."""
    constants: dict[str, NDArray[Any]] = field(default_factory=dict)
    """Also on the view, but the same for every date and position, such as a curve's tenors."""
    saved: tuple[str, ...] = ()
    """The fields that the result keeps as its `risks`."""
    price: Floats = _UNSET
    """As it is shown. By default, the position's mark."""
    cash_rate: Floats = _UNSET
    """Earned on cash from this row to the next, a year. By default, zero."""
    dates: Dates = _UNSET
    """More dates to call strategies on, besides the positions' own."""
    kinds: tuple[Kind, ...] = ()
    """Kinds whose daily columns are reported even if the book has no such instrument."""
    lacks: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each thing that a strategy may need: the positions that lack it, with the reason."""
    keys: dict[str, NDArray[Any]] = field(default_factory=dict)
    """For the market tables whose columns are on the view: each position's name in them."""
    reads: dict[str, list[str] | None] | None = None
    """The market tables that it was built from, each with the names used (None: all)."""
    notes: list[Note] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """More that the result keeps, for its tearsheet."""

    def __post_init__(self) -> None:
        days = self.days
        if POSITION not in self.instruments:
            raise InputError(f"The book has no instrument named {POSITION!r}. Add what is hedged.")
        if len(self.positions) != days.count or not {POSITION, "quantity"} <= set(self.positions):
            raise InputError(
                f"positions needs the columns position and quantity, and {days.count} rows."
            )
        fields = {n: f if isinstance(f, Field) else Field(f) for n, f in self.fields.items()}
        for name, own in fields.items():
            _on_days(own.shared.days if own.shared else days, name, own.values)
        for name, one in self.instruments.items():
            _on_days(one.shared.days if one.shared else days, name, one.value)
        for name in set(self.saved) - set(fields):
            raise unknown_name("field to save", name, fields)
        value = self.instrument(POSITION).value
        opening = np.abs(self.positions["quantity"] * value[days.first_time(self.life.live)])
        defaults = {"currency": "", "marking": MARKET, "capital": opening}
        own_dates = days.calendar(self.life.live if self.dates is not None else slice(None))
        completed = {
            "fields": fields,
            "positions": self.positions.assign(
                **{name: value for name, value in defaults.items() if name not in self.positions}
            ),
            "price": value if self.price is None else _on_days(days, "price", self.price),
            "cash_rate": _on_days(
                days, "cash_rate", 0.0 if self.cash_rate is None else self.cash_rate
            ),
            "dates": own_dates if self.dates is None else np.union1d(self.dates, own_dates),
        }
        for name, content in completed.items():
            object.__setattr__(self, name, content)

    @property
    def days(self) -> Days:
        return self.life.days

    @cached_property
    def names(self) -> list[str]:
        return list(self.positions[POSITION])

    @cached_property
    def rows(self) -> Ints:
        """The live days, which are the rows of a result."""
        return np.flatnonzero(self.life.live)

    @cached_property
    def slots(self) -> Slots:
        return Slots(self.days, self.life.live, self.dates)

    @cached_property
    def timeline(self) -> Timeline:
        life, days = self.life, self.days[self.life.live]
        return Timeline(days.series, days.dates, (life.fresh & ~life.provisional)[life.live])

    @cached_property
    def _on_own_days(self) -> dict[str, Instrument]:
        return {}

    def instrument(self, name: str) -> Instrument:
        """An instrument with all its arrays on the book's days."""
        if name not in self.instruments:
            raise unknown_name("instrument", name, self.instruments)
        if name not in self._on_own_days:
            self._on_own_days[name] = self.instruments[name].on(self.days)
        return self._on_own_days[name]

    def field(self, name: str, rows: Ints | None = None) -> NDArray[Any]:
        """A field on the book's days, or some `rows` of them, for the positions' quantities."""
        own = self.fields[name]
        days = self.days[rows] if rows is not None and (own.shared or own.sized) else self.days
        if own.shared:
            values = take(own.values, own.shared.rows(days))
        else:
            values = own.values if rows is None else own.values[rows]
        if own.sized:
            return (values.T * self.positions["quantity"].to_numpy(float)[days.series]).T
        return values

    def lacking(self, needs: Iterable[str]) -> dict[str, str]:
        """The positions that lack any of `needs`, each with the reason."""
        known = {*self.lacks, *self.instruments, *self.fields}
        found: dict[str, str] = {}
        for need in needs:
            if need not in known:
                raise unknown_name("need of a strategy", need, {*self.lacks, *self.instruments})
            found = self.lacks.get(need, {}) | found
        return found


def _on_days(days: Days, name: str, values: Any) -> NDArray[Any]:
    """One value for all rows, or an array that has been checked to have one for each."""
    values = np.asarray(values)
    if not values.ndim:
        return np.full(len(days), values)
    if len(values) != len(days):
        raise InputError(
            f"The book's {name} has {len(values):,} rows. Give one for each of its {len(days):,} "
            "days."
        )
    return values
