"""The shares that each bond converts into on any date, and the dividends that it passes on.

A ratio that the data states takes in all that happened up to its date. Splits, automatic resets and
protected dividends that come after it are worked out here.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backtest.arrays import DAY, NO_DATE, Dates, Floats, Ints
from backtest.days import Days, take
from backtest.market.series import Series
from backtest.products.convertible.listings import Listings
from backtest.products.convertible.terms import DAYS_A_YEAR, Terms

_NONE = np.zeros(0, "datetime64[D]"), np.zeros(0)


class Conversion:
    """Shares are for 100 of face. Those of the data's start are called unsplit."""

    def __init__(
        self, terms: Sequence[Terms], face: Floats, stocks: Listings, prices: Series, patience: int
    ):
        self._terms, self._stocks, self._patience = terms, stocks, patience * DAY
        origin, each = np.array([own.origin for own in terms]), np.arange(len(terms))
        self._first = np.array([own.shares for own in terms])
        self._first_splits = self.splits(each, origin)
        ratio = prices["conversion_ratio"]
        self._stated = stated = prices.days[~np.isnan(ratio)]
        self._stated_shares = ratio[~np.isnan(ratio)] * 100 / face[stated.series]
        since = np.maximum(stated.dates, origin[stated.series])
        self._stated_splits = self.splits(stated.series, since)
        self.unknown_resets: list[Dates] = [_NONE[0]] * len(terms)
        """For each bond, the dates of the resets that the data can neither show nor decide."""
        self._computed, self._computed_unsplit = _joined([self._adjusted(n) for n in each.tolist()])
        self._paying, self._paid = _joined([self._passed_on(n) for n in each.tolist()])

    def splits(self, bond: Ints, dates: Dates) -> Floats:
        """The split factor of each bond's stock, which before its data is that of the first row."""
        days, series = self._stocks.days, self._stocks.of_bond[bond]
        rows = np.maximum(days.find(series, dates), days.bounds[series])
        rows = np.where(rows < days.bounds[series + 1], rows, -1)
        return take(self._stocks.split_factor, rows, 1.0)

    def stated(self, bond: Ints, dates: Dates) -> tuple[Floats, Floats, Dates]:
        """The last shares stated, the splits since, and their date (NaT for those at issue)."""
        row, splits = self._stated.find(bond, dates), self.splits(bond, dates)
        shares = np.where(row < 0, self._first[bond], take(self._stated_shares, row))
        then = np.where(row < 0, self._first_splits[bond], take(self._stated_splits, row))
        return shares, splits / then, take(self._stated.dates, row, NO_DATE)

    def shares(self, bond: Ints, dates: Dates) -> Floats:
        shares, splits, stated_on = self.stated(bond, dates)
        shares = shares * splits
        if len(self._computed):
            row = self._computed.find(bond, dates)
            newer = (row >= 0) & ~(stated_on >= self._computed.dates[row])
            shares[newer] = self._computed_unsplit[row[newer]] * self.splits(bond, dates)[newer]
        return shares

    def at_issue(self, bond: Ints, dates: Dates) -> Floats:
        """The first ratio's shares, after the splits up to each date."""
        return (self._first / self._first_splits)[bond] * self.splits(bond, dates)

    def passed_on(self, bond: Ints, dates: Dates) -> Floats:
        """The cash that dividend protection has paid so far, in the bond's currency."""
        return take(self._paid, self._paying.find(bond, dates), 0.0)

    def when_called(self, n: int, notice: np.datetime64, dates: Dates) -> Floats:
        """Bond n's shares on `dates`, with the make-whole of a call announced on `notice`.

        A ratio that is stated anew from the notice on, and is higher, has the make-whole in it.
        """
        stocks, terms, bond = self._stocks, self._terms[n], np.full(len(dates), n)
        around, twice = notice + np.array([-1, 0]) * DAY, np.array([n, n])
        before = self.shares(twice, around)
        close = take(stocks.worth, stocks.days.find(stocks.of_bond[twice], around))[1]
        raised = np.nan_to_num(terms.raised(terms.years(notice), before[1] * close), nan=1.0)
        shares, splits, stated_on = self.stated(bond, dates)
        on_eve = before[0] / self.splits(twice, around)[0] * self.splits(bond, dates)
        included = (stated_on >= notice) & (shares * splits > on_eve * (1 + 1e-9))
        return self.shares(bond, dates) * np.where(included, 1.0, raised)

    def _excess(self, n: int, method: str) -> tuple[Ints, Floats]:
        """The stock's rows with a dividend over bond n's threshold, and that part, unsplit.

        Each year from issue has its own threshold. A stock with a yield and no cash dividends pays
        a little each day, as it does in the ledger.
        """
        stocks, terms = self._stocks, self._terms[n]
        cover = terms.contract.dividend_protection
        if cover is None or cover.method != method:
            return np.zeros(0, np.int64), np.zeros(0)
        series = stocks.of_bond[n]
        rows = np.arange(*stocks.days.bounds[series : series + 2])
        dates, limit = (
            stocks.days.dates[rows],
            cover.threshold * self._first_splits[n] / terms.shares,
        )
        alive = (dates > terms.origin) & (terms.years(dates) < terms.contract.years)
        paid = np.diff(stocks.dividends[rows], prepend=0.0) * alive
        year = np.searchsorted(terms.dated(cover.dates or ()), dates)
        total = pd.Series(paid).groupby(year).cumsum().to_numpy()
        excess = np.clip(total - limit, 0.0, paid)
        if not stocks.knows_dividends[rows].all():
            stated = stocks.table.latest("dividend_yield", np.full(len(rows), series), dates)
            yearly = np.nan_to_num(stated * stocks.value[rows] * stocks.split_factor[rows])
            daily = np.maximum(yearly[:-1] - limit, 0) * np.diff(dates).astype(float) / DAYS_A_YEAR
            excess[1:] += np.where((alive & ~stocks.knows_dividends[rows])[1:], daily, 0.0)
        return rows[excess > 0], excess[excess > 0]

    def _passed_on(self, n: int) -> tuple[Dates, Floats]:
        rows, excess = self._excess(n, "cash")
        if not len(rows):
            return _NONE
        bond, dates = np.full(len(rows), n), self._stocks.days.dates[rows]
        unsplit = self.shares(bond, dates - DAY) / self.splits(bond, dates - DAY)
        return dates, np.nancumsum(excess * unsplit * self._stocks.fx[rows])

    def _adjusted(self, n: int) -> tuple[Dates, Floats]:
        """The dates on which a dividend or a reset moves bond n's ratio, and its unsplit shares."""
        stocks, terms, series = self._stocks, self._terms[n], self._stocks.of_bond[n]
        rows, excess = self._excess(n, "ratio")
        if not len(rows) and not terms.contract.resets:
            return _NONE
        # The close before the ex-date, or the first close with its dividend put back.
        before = np.maximum(rows - 1, stocks.days.bounds[series])
        close = stocks.value[before] * stocks.split_factor[before] + excess * (before == rows)
        factors = 1 / np.maximum(1 - np.nan_to_num(excess / close), 0.01)
        reset_dates = terms.dated([reset.time for reset in terms.contract.resets])
        dividends = dict(zip(stocks.days.dates[rows], factors, strict=True))
        resets = dict(zip(reset_dates, terms.contract.resets, strict=True))
        dates = np.union1d(stocks.days.dates[rows], reset_dates)
        bond = np.full(len(dates), n)
        shares, splits, stated_on = self.stated(bond, dates)
        stated = shares * splits / self.splits(bond, dates)
        row = stocks.days.find(stocks.of_bond[bond], dates)
        recent = dates - take(stocks.close_date, row, NO_DATE) <= self._patience
        worth = np.where(recent, take(stocks.worth, row) * take(stocks.split_factor, row), np.nan)
        found, first = stated.copy(), self._first[n] / self._first_splits[n]
        for k, date in enumerate(dates):
            if stated_on[k] == date:
                continue
            if k and not stated_on[k] > dates[k - 1]:
                found[k] = found[k - 1]
            found[k] *= dividends.get(date, 1.0)
            reset = resets.get(date)
            if reset and np.isnan(worth[k]):
                self.unknown_resets[n] = np.append(self.unknown_resets[n], date)
            elif reset and 0 < found[k] * worth[k] < 100 * reset.trigger:
                most = first / reset.floor if reset.floor else np.inf
                found[k] = max(found[k], min(100 / worth[k], most))
        return dates, found


def _joined(parts: Sequence[tuple[Dates, Floats]]) -> tuple[Days, Floats]:
    return Days.of([dates for dates, _ in parts]), np.concatenate([own for _, own in parts])
