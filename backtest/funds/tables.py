"""One pass of a fund as tables: its dates, its net holdings and its net trades."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.arrays import Dates, Flags, Floats, Ints
from backtest.engine import frames, postings
from backtest.engine.book import POSITION
from backtest.engine.ledger import columns
from backtest.engine.outcome import Outcome
from backtest.engine.parts import Columns, Words
from backtest.funds.account import Close, FundAccount
from backtest.funds.exposures import RISKS, unit_risks
from backtest.models.jit import kernel


class Lines(NamedTuple):
    """Holdings of one instrument: one for each date, position and label."""

    date: Ints
    """The place among the fund's dates."""
    position: Ints
    label: Ints
    row: Ints
    units: Floats


class Tables:
    """`label` is the strategy's."""

    def __init__(self, account: FundAccount, outcome: Outcome, label: str):
        self.account, self.outcome, self.label = account, outcome, label
        self.universe, self.book = account.universe, account.book
        self._closes = Close(*np.array(account.closes).T)
        self.dates: Dates = self.book.dates[np.array(self._closes.t, int)]
        self.lines = {name: self._held(name) for name in outcome.ledger.holdings}
        touched = np.zeros(len(self.book.days) + 1, bool)
        for lines in self.lines.values():
            touched[lines.row] = True
        # The day after a holding has its gain, and a day with a trade may have nothing else.
        touched = (touched | np.roll(touched, 1) & np.append(~self.book.days.first, False))[:-1]
        place, live = self.universe.place, self.book.life.live
        within = ((place >= account.first) & (place < account.first + len(self.dates)))[live]
        others = np.flatnonzero(within & ~(touched := touched[live]))
        touched[others] = outcome.ledger.column(postings.COSTS, others) != 0
        self.days = np.flatnonzero(touched & within)
        """The live days on which anything was held or traded."""
        self.ever = np.diff(np.searchsorted(self.days, self.book.timeline.bounds)) > 0
        """For each position, whether it has such a day."""

    def _held(self, name: str) -> Lines:
        """A row's holding stands until the position's next, unless it is taken off the books."""
        universe, account = self.universe, self.account
        held, last = self.outcome.held(name), account.closes[-1].t + (not account.stopped)
        until = universe.until.copy() if account.stranded else universe.until
        for t, gone, _ in account.stranded:
            own = self.book.days.rows(gone)
            until[own] = np.where(universe.place[own] < t, np.minimum(until[own], t), until[own])
        spans = self.book.rows, self.book.days.series, universe.place, until, account.first, last
        size = _write_lines(held, *spans, _room(0))
        _write_lines(held, *spans, lines := _room(size))
        return lines

    def _total(self, date: Ints, values: Any) -> Floats:
        return np.bincount(date, values, len(self.dates)).astype(float)

    def _value(self, name: str) -> Floats:
        lines = self.lines[name]
        return lines.units * columns(self.book.instrument(name).value)[lines.row, lines.label]

    def fund(self, risks: bool = True) -> pd.DataFrame:
        """A row for each date. NAV is cash plus holdings, and P&L is counted apart from it."""
        closes, ledger, bonds = self._closes, self.outcome.ledger, self.lines[POSITION]
        own = slice(self.account.first, self.account.first + len(self.dates))
        daily, record = ledger.books.daily, ledger.holdings[POSITION].record[:, :, 0]
        parts = {name: ledger.by_date(daily[at])[own] for name, at in ledger.pnl_places.items()}
        parts["pnl_financing"] = np.asarray(closes.interest)
        parts["pnl_written_off"] = 0.0 - np.asarray(closes.written_off)
        pnl, nav = sum(parts.values()), np.asarray(closes.nav)
        count, long, short, quoted, dealt = sums = np.zeros((5, len(nav)))
        marks = self.universe.value, self.book.life.fresh, self.universe.place, self.account.first
        _add_bonds(bonds.date, bonds.row, bonds.units, *marks, sums)
        bounds = self.book.slots.bounds[own.start : own.stop + 1]
        _add_dealt(record[postings.BOUGHT], ledger.marks(POSITION), bounds, dealt)
        table = {
            "date": self.dates.astype("datetime64[us]"),
            "strategy": self.label,
            "nav": nav,
            "cash": closes.cash,
            "pnl": pnl,
            "return": pnl / np.append(self.account.mandate.capital, nav[:-1]),
            **parts,
            "fresh": 2 * quoted >= long + short,
            "bonds": count.astype(np.int64),
            "long_value": long,
            "short_value": short,
            "margin": closes.margin,
            "cut": closes.cut,
            "traded_value": ledger.by_date(daily[postings.TRADED])[own],
            "bonds_traded_value": dealt,
            "bond_costs": ledger.by_date(record[postings.COST])[own],
        }
        return pd.DataFrame(table | (self._risks() if risks else {}))

    def _risks(self) -> dict[str, Floats]:
        totals = {risk: np.zeros(len(self.dates)) for risk in RISKS}
        for name, lines in self.lines.items():
            for risk, each in unit_risks(self.universe, name, lines.row, lines.label).items():
                if each.any():
                    totals[risk] += self._total(lines.date, lines.units * each)
        return totals

    def shrink(self) -> None:
        """Keep only what the large tables need, for them to be made later."""
        self.outcome.ledger.pack(self.days)

    def parts(self) -> dict[str, list[Callable[[], Columns]]]:
        """The calls that make each large table, most of them an instrument at a time."""
        own = self.outcome, self.label, self.days
        return {
            "daily": [partial(frames.daily_columns, *own)],
            "trades": [partial(frames.trades_columns, *own, name) for name in self.lines],
            "holdings": [partial(self._holdings, name) for name in self.lines],
            "fills": [partial(self._fills, name) for name in self.lines],
        }

    def _holdings(self, name: str) -> Columns:
        """A row for each date and thing held, netted over the bonds that it is held for."""
        lines, unit = self.lines[name], self.book.instruments[name].kind.unit
        amounts = {"quantity": lines.units * unit, "value": self._value(name)}
        return self._netted(name, lines, amounts, ["quantity"])

    def _fills(self, name: str) -> Columns:
        """A row for each date and thing traded, netted likewise, at the mark of one unit."""
        own, moves = self.book.instrument(name), (postings.BOUGHT, postings.ROLLED, postings.COST)
        bought, rolled, cost = (self.outcome.ledger.record(name, at, self.days) for at in moves)
        day, label = traded = np.nonzero((bought != 0) | (rolled != 0) | (cost != 0))
        rows, bought = self.book.rows[self.days[day]], bought[traded]
        date = self.universe.place[rows] - self.account.first
        lines = Lines(date, self.book.days.series[rows], label, rows, bought)
        amounts = {
            "quantity": bought * own.kind.unit,
            "value": bought * columns(own.value)[rows, label],
            "rolled": rolled[traded] * own.kind.unit,
            "cost": cost[traded],
        }
        return self._netted(name, lines, amounts, ["quantity", "rolled", "cost"])

    def _netted(self, name: str, lines: Lines, amounts: Columns, sizes: list[str]) -> Columns:
        """`amounts` summed by date and name. A row is dropped if all its `sizes` cancel."""
        codes, words = frames.instrument_names(self.book, name)
        keys = lines.date.astype(np.int64) * len(words) + codes[lines.position, lines.label]
        keys, place = _distinct(keys)
        gross = sum(np.bincount(place, np.abs(amounts[size]), len(keys)) for size in sizes)
        amounts = {column: np.bincount(place, own, len(keys)) for column, own in amounts.items()}
        kept = sum(np.abs(amounts[size]) for size in sizes) > 1e-12 * gross
        date, code = np.divmod(keys[kept], len(words))
        return {
            "date": self.dates.astype("datetime64[us]")[date],
            "strategy": Words.repeated(self.label, len(date)),
            "instrument": Words(code, words),
            "kind": Words.repeated(self.book.instruments[name].kind.name, len(date)),
            **{column: own[kept].astype(float) for column, own in amounts.items()},
        }


def _room(size: int) -> Lines:
    return Lines._make([*np.zeros((3, size), np.int32), np.empty(size, np.int64), np.empty(size)])


@kernel(_nrt=False)
def _write_lines(
    held: Floats,
    rows: Ints,
    series: Ints,
    since: Ints,
    until: Ints,
    first: int,
    last: int,
    lines: Lines,
) -> int:
    """Count the `Lines` of what is `held` on the live `rows`, and write them if there is room."""
    size = 0
    for day, row in enumerate(rows):
        for label in range(held.shape[1]):
            stop = min(until[row], last) if held[day, label] else 0
            for date in range(max(since[row], first), stop):
                if size < len(lines.row):
                    lines.date[size], lines.position[size] = date - first, series[row]
                    lines.row[size], lines.units[size] = row, held[day, label]
                    if label:  # Zeros that are never written take no memory.
                        lines.label[size] = label
                size += 1
    return size


@kernel(_nrt=False)
def _add_bonds(
    dates: Ints,
    rows: Ints,
    units: Floats,
    value: Floats,
    fresh: Flags,
    place: Ints,
    first: int,
    sums: Floats,
) -> None:
    """By date: the bonds held, the long and the short value, and that quoted on that very date."""
    for line, row in enumerate(rows):
        date, worth = dates[line], units[line] * value[row]
        sums[0, date] += 1
        sums[1 if worth > 0 else 2, date] += abs(worth)
        if fresh[row] and place[row] - first == date:
            sums[3, date] += abs(worth)


@kernel(_nrt=False)
def _add_dealt(bought: Floats, value: Floats, bounds: Ints, dealt: Floats) -> None:
    """From slots, of which each date has those between two `bounds`."""
    for date in range(len(dealt)):
        for slot in range(bounds[date], bounds[date + 1]):
            if bought[slot] != 0 and not np.isnan(value[slot, 0]):
                dealt[date] += abs(bought[slot]) * value[slot, 0]


def _distinct(keys: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with the inverse. Keys are dates by names, few enough to need no sort."""
    seen = np.zeros(keys.max(initial=0) + 1, bool)
    seen[keys] = True
    return np.flatnonzero(seen), np.cumsum(seen, dtype=np.int32)[keys].astype(np.int64) - 1
