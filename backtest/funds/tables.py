"""One pass of a fund as tables: its dates, its net holdings and its net trades."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.arrays import Dates, Floats, Ints
from backtest.engine import frames, postings
from backtest.engine.book import POSITION
from backtest.engine.ledger import columns
from backtest.engine.outcome import Outcome
from backtest.engine.packed import joined
from backtest.funds.account import Close, FundAccount
from backtest.funds.exposures import RISKS, unit_risks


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
        touched[self.book.rows] |= outcome.ledger.column(postings.COSTS) != 0
        place = self.universe.place - account.first
        self.days = np.flatnonzero(
            (touched & (place >= 0) & (place < len(self.dates)))[self.book.rows]
        )
        """The live days on which anything was held or traded."""
        self._rows = self.book.rows[self.days]
        self._date = place[self._rows]

    def _held(self, name: str) -> Lines:
        """A row's holding stands until the position's next, unless it is taken off the books."""
        universe, account = self.universe, self.account
        record = self.outcome.held(name)
        days, label = np.nonzero(record)
        rows, units = self.book.rows[days], record[days, label]
        position, start = (
            self.book.days.series[rows],
            np.maximum(universe.place[rows], account.first),
        )
        stop = np.minimum(universe.until[rows], account.closes[-1].t + (not account.stopped))
        for t, gone, _ in account.stranded:
            own = slice(*np.searchsorted(position, [gone, gone + 1]))
            stop[own] = np.where(start[own] < t, np.minimum(stop[own], t), stop[own])
        count = np.maximum(stop - start, 0)
        each = np.repeat(np.arange(len(rows)), count)
        date = np.arange(len(each)) + (start - account.first - np.cumsum(count) + count)[each]
        return Lines(date, position[each], label[each], rows[each], units[each])

    def _total(self, date: Ints, values: Any) -> Floats:
        return np.bincount(date, values, len(self.dates)).astype(float)

    def _value(self, name: str) -> Floats:
        lines = self.lines[name]
        return lines.units * columns(self.book.instrument(name).value)[lines.row, lines.label]

    def fund(self, risks: bool = True) -> pd.DataFrame:
        """A row for each date. NAV is cash plus holdings, and P&L is counted apart from it."""
        closes, ledger, bonds = self._closes, self.outcome.ledger, self.lines[POSITION]
        parts = {n: self._total(self._date, v) for n, v in ledger.pnl_parts(self.days).items()}
        parts["pnl_financing"] = np.asarray(closes.interest)
        parts["pnl_written_off"] = 0.0 - np.asarray(closes.written_off)
        pnl, nav = sum(parts.values()), np.asarray(closes.nav)
        value = self._value(POSITION)
        gross = self._total(bonds.date, np.abs(value))
        real = self.book.life.fresh[bonds.row] & (
            self.book.days.dates[bonds.row] == self.dates[bonds.date]
        )
        moves = postings.BOUGHT, postings.COST
        bought, cost = (ledger.record(POSITION, move, self.days)[:, 0] for move in moves)
        dealt = np.where(bought == 0, 0.0, np.abs(bought) * self.universe.value[self._rows])
        traded = self._total(self._date, ledger.column(postings.TRADED, self.days))
        table = {
            "date": self.dates.astype("datetime64[us]"),
            "strategy": self.label,
            "nav": nav,
            "cash": closes.cash,
            "pnl": pnl,
            "return": pnl / np.append(self.account.mandate.capital, nav[:-1]),
            **parts,
            "fresh": 2 * self._total(bonds.date, np.abs(value) * real) >= gross,
            "bonds": np.bincount(bonds.date, minlength=len(nav)),
            "long_value": self._total(bonds.date, np.maximum(value, 0.0)),
            "short_value": self._total(bonds.date, np.maximum(-value, 0.0)),
            "margin": closes.margin,
            "cut": closes.cut,
            "traded_value": traded,
            "bonds_traded_value": self._total(self._date, dealt),
            "bond_costs": self._total(self._date, cost),
        }
        return pd.DataFrame(table | (self._risks() if risks else {}))

    def _risks(self) -> dict[str, Floats]:
        totals = {risk: np.zeros(len(self.dates)) for risk in RISKS}
        for name, lines in self.lines.items():
            for risk, each in unit_risks(self.universe, name, lines.row, lines.label).items():
                totals[risk] += self._total(lines.date, lines.units * each)
        return totals

    def shrink(self) -> None:
        """Keep only what the large tables need, for them to be made later."""
        self.outcome.ledger.pack(self.days)

    def daily(self) -> pd.DataFrame:
        return frames.daily_frame(self.outcome, self.label, self.days)

    def trades(self) -> pd.DataFrame:
        return frames.trades_frame(self.outcome, self.label, self.days)

    def holdings(self) -> pd.DataFrame:
        """A row for each date and thing held, netted over the bonds that it is held for."""
        parts = []
        for name, lines in self.lines.items():
            unit = self.book.instruments[name].kind.unit
            amounts = {"quantity": lines.units * unit, "value": self._value(name)}
            parts.append(self._netted(name, lines, amounts, ["quantity"]))
        return joined(parts)

    def fills(self) -> pd.DataFrame:
        """A row for each date and thing traded, netted likewise, at the mark of one unit."""
        return joined(list(self._fills()))

    def _fills(self) -> Iterator[pd.DataFrame]:
        ledger = self.outcome.ledger
        for name in ledger.holdings:
            moves = postings.BOUGHT, postings.ROLLED, postings.COST
            bought, rolled, cost = (ledger.record(name, place, self.days) for place in moves)
            day, label = traded = np.nonzero((bought != 0) | (rolled != 0) | (cost != 0))
            own, rows, bought = self.book.instrument(name), self._rows[day], bought[traded]
            lines = Lines(self._date[day], self.book.days.series[rows], label, rows, bought)
            amounts = {
                "quantity": bought * own.kind.unit,
                "value": bought * columns(own.value)[rows, label],
                "rolled": rolled[traded] * own.kind.unit,
                "cost": cost[traded],
            }
            yield self._netted(name, lines, amounts, ["quantity", "rolled", "cost"])

    def _netted(
        self, name: str, lines: Lines, amounts: dict[str, Any], sizes: list[str]
    ) -> pd.DataFrame:
        """`amounts` summed by date and name. A row is dropped if all its `sizes` cancel."""
        codes, words = frames.instrument_names(self.book, name)
        keys = lines.date * len(words) + codes[lines.position, lines.label]
        keys, place = _distinct(keys)
        gross = sum(np.bincount(place, np.abs(amounts[size]), len(keys)) for size in sizes)
        amounts = {column: np.bincount(place, own, len(keys)) for column, own in amounts.items()}
        kept = sum(np.abs(amounts[size]) for size in sizes) > 1e-12 * gross
        keys, amounts = (
            keys[kept],
            {column: own[kept].astype(float) for column, own in amounts.items()},
        )
        date, code = np.divmod(keys, len(words))
        table = {
            "date": self.dates.astype("datetime64[us]")[date],
            "strategy": frames.repeated(self.label, len(keys)),
            "instrument": pd.Categorical.from_codes(code, words),
            "kind": frames.repeated(self.book.instruments[name].kind.name, len(keys)),
        }
        return pd.DataFrame(table | amounts, copy=False)


def _distinct(keys: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with the inverse. Keys are dates by names, few enough to need no sort."""
    seen = np.zeros(keys.max(initial=0) + 1, bool)
    seen[keys] = True
    return np.flatnonzero(seen), np.cumsum(seen, dtype=np.int32)[keys].astype(np.int64) - 1
