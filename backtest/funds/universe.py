"""A book as a fund sees it: in one currency, with the days on which each bond can be bought."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from backtest.arrays import DAY, Dates, Flags, Floats, Ints
from backtest.engine.book import POSITION, Book
from backtest.engine.ledger import columns
from backtest.engine.product import Product
from backtest.errors import InputError
from backtest.funds.currency import converted
from backtest.funds.dated import Dated, Trades
from backtest.funds.mandate import Mandate
from backtest.market.market import Market
from backtest.notes import counted

_STALE_DAYS = 35
"""For a product with no such setting."""


class Universe:
    """What every strategy of a fund shares. Arrays run over the book's days.

    Those that are read at a position's row have one entry more, for row -1.
    """

    def __init__(self, market: Market, product: Product, book: Book, mandate: Mandate):
        self.market, self.product, self.local = market, product, book
        rules, traded = mandate.rules, book
        if isinstance(mandate.selection, Trades):
            # A trade that was really made shows that the bond could be dealt in that day.
            own = book.instrument(POSITION)
            anytime = replace(own, tradable=None, quoted=own.tradable)
            traded = replace(book, instruments=book.instruments | {POSITION: anytime})
        par = getattr(product, "par_yields", False), getattr(product, "government_frequency", 2)
        money = converted(market, traded, rules.currency, rules.hedge_currency, *par)
        self.book, self.currency, self.cash_rate = money.book, money.currency, money.cash_rate
        self.fx = np.append(money.fx, np.nan)
        self.foreign = book.positions["currency"].to_numpy(str) != self.currency
        """For each position."""
        bond, life = self.book.instrument(POSITION), book.life
        self.unit = bond.kind.unit
        self.value = np.append(bond.value, np.nan)
        self.closing = np.append(life.closing, False)
        quoted = life.live & ~life.closing & np.asarray(bond.tradable) & (bond.value > 0)
        # Where the market has prices, a bond that has had none yet is not listed.
        unlisted = self.per_unit("model_marked", False) & ("bond_prices" in market.tables())
        self.buyable: Flags = np.append(quoted & ~unlisted, False)
        if not self.buyable.any():
            raise InputError(
                "No bond has a quote while it is outstanding in the window, so the fund can buy "
                "none. Add prices to bond_prices, or drop that table to trade at the model's."
            )
        days = book.days
        message = "The bond never had a quote of its own, so the fund could not buy it."
        never = ~days.any(self.buyable[:-1])
        self.notes = money.notes + counted("left out", "never_listed", message, book.names, never)
        first = days.dates.min()
        places = np.searchsorted(book.dates, np.arange(first, days.dates.max() + DAY))
        self.place: Ints = places[days.dates.view(np.int64) - first.astype(np.int64)]
        """Of each day among the book's dates."""
        self.until: Ints = np.roll(self.place, -1)
        """That of the position's next day. Until then, this row is its latest."""
        self.until[days.last] = len(book.dates)
        # A bond with no more dates is never seen to stop, so it is first given time to come back.
        rows = np.flatnonzero(life.live & (self.until > self.place + 1))
        step = np.where(days.first[rows], 0, (days.dates[rows] - days.dates[rows - 1]) // DAY)
        silence = np.maximum(getattr(product, "stale_days", _STALE_DAYS), 2 * step)
        ends = (
            days.dates[rows]
            + (np.where(life.closing[rows], 0, silence) + rules.stranded_days) * DAY
        )
        over = ends <= book.dates[np.maximum(self.until[rows] - 1, 0)]
        rows, due = rows[over], np.searchsorted(book.dates, ends[over])
        self.stranded = {t: days.series[rows[due == t]] for t in set(due.tolist())}
        """By the place of a date: the positions whose wait for another row ends on it."""
        self.has_quotes = np.bincount(self.place, self.buyable[:-1], len(book.dates)) > 0
        self._sizes: dict[str, Floats] = {}

    def dates(self, mandate: Mandate) -> Dates:
        """A fund's: from its opening, or the first that it has rows for and can buy a bond on."""
        dates, selection = self.book.dates, mandate.selection
        if mandate.opening is not None:
            return dates[dates >= np.datetime64(mandate.opening.date)]
        quoted = dates[self.has_quotes]
        if isinstance(selection, Dated):
            quoted = quoted[quoted >= selection.dates[0]]
            if not len(quoted):
                raise InputError(
                    f"{selection.source} begins on {selection.dates[0]}, and no bond has a quote "
                    f"from then up to {dates[-1]}. Check its dates, or give a later end."
                )
        return dates[dates >= quoted.min()]

    def cash_rate_on(self, dates: Dates) -> Floats:
        return self.cash_rate[np.searchsorted(self.book.dates, dates)]

    def per_unit(self, name: str, default: Any = np.nan) -> Any:
        """A field for one unit of each position, or `default` where the product has none."""
        own = self.local.fields.get(name)
        if own is None:
            return np.full(len(self.local.days), default)
        return self.local.field(name) if own.shared else own.values

    def size(self, name: str) -> Floats:
        """Days by labels: the value of one unit, or its notional if it is a swap or a future."""
        if name not in self._sizes:
            own = self.book.instrument(name)
            if own.kind.by_notional:
                size = self.fx[:-1, None] * np.ones(columns(own.value).shape)
            elif own.cost_per_bp is not None:
                size = own.cost_per_bp * 1e4
            else:
                size = np.abs(own.value) if (own.value < 0).any() else own.value
            self._sizes[name] = columns(size)
        return self._sizes[name]

    @cached_property
    def delta_shares(self) -> Floats:
        if "delta_shares" not in self.local.fields:
            return np.zeros(len(self.local.days))
        shares = self.per_unit("delta_shares")
        return np.where(np.isnan(shares), 0.0, shares)

    @cached_property
    def straight(self) -> Flags:
        return np.array(self.per_unit("straight_bond", False))
