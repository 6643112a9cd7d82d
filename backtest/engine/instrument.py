"""Anything that can be held, as the ledger sees it: a mark, an income and a split for each date."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import DAY, NO_DATE, Flags, Floats, Ints
from backtest.days import Days, take
from backtest.reference import documented


@documented
@dataclass(frozen=True)
class Kind:
    """What instruments of one sort have in common: their costs, and where they are reported.

    >>> Kind("warrant", half_spread_bp=40).part
    'warrant'
    """

    name: str
    half_spread_bp: float | str = 0.0
    """What a trade pays where the data gives none: a number, or the name of a `Costs` setting."""
    borrow_rate: float | str = 0.0
    """A year, on the value sold short. A number or a setting's name, likewise."""
    part: str = ""
    """Its gains go to the daily column `pnl_<part>`. By default this is its name."""
    columns: tuple[str, ...] = ()
    """The daily columns that a holding counts towards, such as `shares`."""
    unit: float = 1.0
    """What one unit counts as there and in the holdings: 100 for a bond quoted per 100 face."""
    by_notional: bool = False
    """Turnover counts its units, not their value, as for a swap."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "part", self.part or self.name)


@documented
@dataclass(frozen=True)
class Shared:
    """Rows that several positions read, such as a stock's or an index's, and are stored once.

    >>> week = np.arange("2024-01-01", "2024-01-06", dtype="datetime64[D]")
    >>> one_stock = Shared(Days.of([week]), series=np.array([0, 0]))
    >>> one_stock.rows(Days.of([week[:2], week[3:]])).tolist()
    [0, 1, 3, 4]
    """

    days: Days
    series: Ints
    """For each position, its series of `days`, or -1 if it has none."""

    def rows(self, days: Days) -> Ints:
        """For each of the positions' `days`, the latest shared row, or -1."""
        return self.days.find(self.series[days.series], days.dates)


@documented
@dataclass(frozen=True)
class Instrument:
    """One unit of something, in the position's currency.

    Arrays have a row for each of the book's days or, with `shared`, for each of those. With
    `labels`, a position trades several of the kind, and arrays have a column for each. One unit
    held from the row before gains

        split * value + income - the value before

    An instrument that ends (redeemed, defaulted, expired) has `split` 0 and its payoff in `income`.
    A contract that is rolled has the old one's value less the new one's in `income`.

    >>> share = Instrument(Kind("share"), np.array([10.0, 5.5]), split=np.array([1.0, 2.0]))
    >>> float(share.gain(np.array([1]))[0])
    1.0
    """

    kind: Kind
    value: Floats
    """The mark, accrued interest included. NaN where there is none."""
    tradable: Flags | None = None
    """There is a price to deal on; other days, an order waits. None: wherever there is a mark."""
    quoted: Flags | None = None
    """The price is a real quote, not a repeat, so a span of risk may end here. None: `tradable`."""
    income: Floats | None = None
    """Cash paid on a unit held from the row before."""
    split: Floats | None = None
    """The units that one held from the row before becomes."""
    rolled: Flags | None = None
    """The holding is closed and opened again, paying the half-spread both ways."""
    cost_per_bp: Floats | None = None
    """What a half-spread of 1 bp costs on one unit. None: a basis point of the mark."""
    half_spread_bp: Floats | None = None
    """From the data. NaN or None takes the kind's, and so does `borrow_rate`."""
    borrow_rate: Floats | None = None
    labels: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    """What each position's instrument is called in the holdings, such as its ticker."""
    model_marked: bool = False
    """Its marks are the model's, which a strategy that trades it is labelled with."""
    shared: Shared | None = None
    same: tuple[int, ...] = ()
    """Without `shared`: positions with the same number here hold the same thing, and are netted."""
    patience_days: int = 0
    """A shared price this old can be dealt on, if it came since the position's date before."""

    # The rest is always on the book's days, and for one unit of the position.
    full_size: Floats | None = None
    """The units in a full hedge, which a rebalancing band is a fraction of. None: the target."""
    gamma: Floats | None = None
    """How fast a delta hedge in it changes with its price, for Whalley-Wilmott bands."""
    delivered: Floats | None = None
    """Units received, at no cost, as part of the position's payoff."""
    own_income: Floats | None = None
    """More `income` on one unit of the instrument, which differs by position."""

    def legs(self, name: str) -> list[str]:
        """What trades and holdings call it, or each of its labels, if a book names it so."""
        return [f"{name}:{label}" for label in self.labels] or [name]

    def groups(self, count: int) -> Ints:
        """For each of `count` positions, a number that those share which hold the same thing."""
        if self.shared is not None:
            return self.shared.series + 1
        return np.array(self.same) if self.same else np.arange(count)

    def gain(self, rows: Ints) -> Floats:
        """What one unit held from the row before gains on each of `rows`."""
        value = self.value[rows]
        if self.split is not None:
            split = self.split[rows]
            value = np.where(split == 0, 0.0, split * value)
        gain = value - self.value[rows - 1]
        return gain if self.income is None else gain + self.income[rows]

    def on(self, days: Days) -> "Instrument":
        """The same with every array on the book's `days`, and `tradable` given."""
        own = self if self.shared is None else self._sampled(self.shared, days)
        tradable = np.isfinite(own.value)
        if own.tradable is not None:
            tradable &= own.tradable
        income = own.income
        if self.own_income is not None:
            income = self.own_income if income is None else income + self.own_income
        return replace(own, tradable=tradable, income=income, own_income=None)

    def _sampled(self, shared: Shared, days: Days) -> "Instrument":
        """What it pays, splits or rolls between two of a position's dates falls on the later."""
        rows = shared.rows(days)
        before = days.previous(rows, -1)
        row = np.where(before < 0, rows, before) + 1
        shape = len(rows), *self.value.shape[1:]
        income, split, rolled = np.zeros(shape), np.ones(shape), np.zeros(shape, bool)
        behind = np.flatnonzero(row <= rows)
        while len(behind):
            if self.income is not None:
                income[behind] += split[behind] * self.income[row[behind]]
            if self.split is not None:
                split[behind] *= self.split[row[behind]]
            if self.rolled is not None:
                rolled[behind] |= self.rolled[row[behind]]
            row[behind] += 1
            behind = behind[row[behind] <= rows[behind]]
        waited = np.where(days.first, self.patience_days, days.step - 1)
        oldest = days.dates - np.minimum(self.patience_days, waited) * DAY

        def recent(flags: Flags) -> Flags:
            columns = np.atleast_2d(flags.T)
            last = (take(shared.days.last_row(column), rows, -1) for column in columns)
            found = [take(shared.days.dates, row, NO_DATE) >= oldest for row in last]
            return np.stack(found, axis=1).reshape(shape)

        def latest(values: NDArray[Any] | None) -> Any:
            return None if values is None else take(values, rows)

        return replace(
            self,
            value=latest(self.value),
            tradable=recent(np.isfinite(self.value) if self.tradable is None else self.tradable),
            quoted=None if self.quoted is None else recent(self.quoted),
            income=income,
            split=split,
            rolled=None if self.rolled is None else rolled,
            cost_per_bp=latest(self.cost_per_bp),
            half_spread_bp=latest(self.half_spread_bp),
            borrow_rate=latest(self.borrow_rate),
            shared=None,
        )
