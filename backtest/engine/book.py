"""What a product hands to the event loop: positions, instruments and risks, for every date.

A book depends on the market and the model, never on a strategy or a cost, so that one book serves
every strategy and sweep cell. Row t of every array uses only data up to `dates[t]`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import DAY, NO_DATE, Dates, Flags, Floats, Ints
from backtest.days import Days, take
from backtest.market.market import Market
from backtest.metrics import Timeline
from backtest.notes import Note

POSITION = "position"
"""The name of the leg that is being hedged."""

LegKind = Literal["stock", "cds", "index", "bond", "option", "basket"]


@dataclass
class Leg:
    """An instrument as the ledger sees it. Amounts are in the position's currency, for one unit.

    Arrays are dates by positions, or dates by positions by `labels` where a position trades several
    instruments of a kind. One unit held from the close before date t gains

        split[t] * value[t] + income[t] - value[t - 1]

    An instrument that ends (redeemed, defaulted, expired) has `split` 0 and its payoff in `income`.
    A contract that is rolled has the old one's value less the new one's in `income`.
    """

    kind: LegKind
    """Chooses the default costs. A unit of cds, index or basket is one of notional bought."""
    part: Literal["position", "stock", "cds"]
    """The `pnl_` column that its gains go to."""
    value: Floats
    """The mark, accrued interest included. NaN where there is none yet."""
    tradable: Flags
    """There is a price to deal on. Other days, an order waits."""
    quoted: Flags | None = None
    """The price is a real quote, not a repeat, so a span of risk may end here. None: `tradable`."""
    delivered: Floats | None = None
    """Units received, at no cost, for each unit of the position that ends on that date."""
    income: Floats | None = None
    split: Floats | None = None
    cost_per_bp: Floats | None = None
    """What a half-spread of 1 bp costs on one unit. None trades free."""
    half_spread_bp: Floats | None = None
    """From the data; NaN or None takes the default in `Costs`. `borrow_rate` is alike."""
    borrow_rate: Floats | None = None
    rolled: Flags | None = None
    """The holding is closed and opened again, paying the half-spread both ways."""
    full_size: Floats | None = None
    """The units in a full hedge, which a rebalancing band is a fraction of. None: the target."""
    columns: tuple[str, ...] = ()
    """The daily columns that the holding counts towards, such as `shares`."""
    column_scale: float = 1.0
    """What one unit counts as in those columns."""
    labels: tuple[str, ...] = ()
    model_marked: bool = False
    """Its marks are the model's, which a strategy that trades it must be labelled with."""
    patience_days: int = 0
    """A price this old can still be dealt on, if it came since the position's date before."""

    def on(self, own: Days, series: Ints, days: Days) -> "Leg":
        """A leg whose rows are `own`, as it is met on `days` by positions that hold `series`.

        What it pays, splits or rolls between two of their dates falls on the later one.
        """
        rows = own.find(series[days.series], days.dates)
        before = days.previous(rows, -1)
        before = np.where(before < 0, rows, before)
        income, split, rolled = np.zeros(len(rows)), np.ones(len(rows)), np.zeros(len(rows), bool)
        behind, row = np.flatnonzero(before < rows), before + 1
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
            return take(own.dates, take(own.last_row(flags), rows, -1), NO_DATE) >= oldest

        states = ("value", "cost_per_bp", "half_spread_bp", "borrow_rate")
        return replace(
            self,
            tradable=recent(self.tradable),
            quoted=None if self.quoted is None else recent(self.quoted),
            income=income,
            split=split,
            rolled=None if self.rolled is None else rolled,
            **{n: take(v, rows) for n in states if (v := getattr(self, n)) is not None},  # type: ignore[arg-type]
        )

    def gain(self, t: int) -> Floats:
        """The gain of one unit held from the close before row t. NaN on the first row."""
        if t == 0:
            return np.full(self.value.shape[1:], np.nan)
        value = self.value[t]
        if self.split is not None:
            value = np.where(self.split[t] == 0, 0.0, self.split[t] * value)
        return value - self.value[t - 1] + (0.0 if self.income is None else self.income[t])


@dataclass
class Book:
    """Positions side by side. Each has its own cash account, in its own currency.

    `dates` may begin before any position does, so that strategies can learn from that history.
    """

    product: str
    baseline: str
    """The strategy that F is measured against."""
    dates: Dates
    positions: pd.DataFrame
    """A row for each: position, currency, marking (`market` or `model-marked...`), quantity (signed
    units of the `POSITION` leg) and capital (initial NAV). Further columns describe it."""
    live: Flags
    """Held, and one of the position's own dates. P&L of other days goes to the next that is."""
    closing: Flags
    """A live day on which every hedge that has a price is unwound, whatever the lag."""
    fresh: Flags
    price: Floats
    """Per 100 of face or notional."""
    cash_rate: Floats
    """Earned on cash from this date to the next, a year."""
    legs: dict[str, Leg]
    risks: dict[str, NDArray[Any]]
    """What strategies read from the view, by name. The first axis is dates."""
    constants: dict[str, NDArray[Any]] = field(default_factory=dict)
    """Also on the view, but the same on every date."""
    saved_risks: tuple[str, ...] = ()
    """The risks (dates by positions) that the result keeps."""
    lacks: dict[str, dict[str, str]] = field(default_factory=dict)
    """For something in a strategy's `needs`: the positions that lack it, each with the reason."""
    reads: dict[str, list[str] | None] | None = None
    """The market tables that it was built from, each with the tickers or bonds used (None: all)."""
    notes: list[Note] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """More that the result keeps, for its tearsheet."""

    @cached_property
    def names(self) -> list[str]:
        return list(self.positions["position"])

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """The (date, position) indices of the live days, ordered by position and then by date."""
        position, date = np.nonzero(self.live.T)
        return date, position

    @cached_property
    def row(self) -> Ints:
        """Dates by positions: where each live day stands in `cells`, and -1 for other days."""
        row = np.full(self.live.shape, -1)
        row[self.cells] = np.arange(len(self.cells[0]))
        return row

    @cached_property
    def timeline(self) -> Timeline:
        date, position = self.cells
        return Timeline(position, self.dates[date], self.fresh[self.cells])


class Product(Protocol):
    """A frozen dataclass of what to hold and how to model it: all that a book depends on.

    It may also have `review(result) -> Result`, to add what depends on the strategies' holdings.
    """

    name: ClassVar[str]

    def build(self, market: Market, needs: frozenset[str], progress: bool) -> Book:
        """The book, in which every position has a live day.

        `needs` is what the strategies ask for; costly extras are built only if it names them.
        """
