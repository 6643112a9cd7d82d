"""A fund that takes over a real book on its last date."""

import numpy as np

from backtest.arrays import Flags, Floats
from backtest.desk.holdings import Holdings
from backtest.engine.book import POSITION
from backtest.engine.ledger import Ledger, columns
from backtest.engine.view import View
from backtest.funds.account import FundAccount
from backtest.funds.legs import Legs
from backtest.funds.mandate import Mandate, Opening
from backtest.funds.margin import STOCK
from backtest.funds.universe import Universe
from backtest.market.panels import days_of

UNLIMITED = 1e15
"""The capital of a book that states none, so that it is never short of margin."""


class DeskAccount(FundAccount):
    """Until the last date it rehearses: it holds the book's bonds, or else the selection's.

    The strategy learns as it would have in that fund. And the rehearsal tells how a hedge that
    several bonds share is divided among them, which a band depends on and no broker reports.
    """

    def __init__(self, universe: Universe, mandate: Mandate, holdings: Holdings):
        super().__init__(universe, mandate)
        self.real, self._last = holdings, len(universe.book.dates) - 1
        self.before: dict[str, Floats] = {}
        """The real book by instrument, as positions by labels."""
        self.wanted: dict[str, Floats] = {}
        """What was ordered on the last date, whether or not it had a price."""
        self.chose = False
        """The selection was asked on the last date."""

    def before_hedging(self, view: View, ledger: Ledger) -> None:
        if self.t + 1 == self._last and self.stopped:
            self.running, self.stopped = True, False
        super().before_hedging(view, ledger)

    def decide(self, view: View, ledger: Ledger, held: Floats) -> None:
        if self.t == self._last:
            self._exchange(ledger)
            super().decide(view, ledger, held)
            self.wanted[POSITION] = self.orders.intended(held).copy()[:, None]
        elif self.chooser:
            super().decide(view, ledger, held)
        else:
            quoted = self.universe.buyable[ledger.books.today]
            self.orders.place(np.where(quoted, self._bonds_on(view), np.nan))

    def choose(self, view: View, held: Floats, quoted: Flags, equity: float) -> Floats | None:
        self.chose = self.t == self._last
        return super().choose(view, held, quoted, equity)

    def adjust(self, name: str, orders: Floats, ledger: Ledger) -> Floats:
        if name in self.real.loose:
            orders = ledger.holding(name).held * self.real.loose[name]
        else:
            orders = super().adjust(name, orders, ledger)
        if self.t == self._last:
            self.wanted[name] = orders.copy()
        return orders

    def _bonds_on(self, view: View) -> Floats:
        """As the file's trades say. With none, each has been held since it was first quoted."""
        trades = self.real.bought
        if trades is None:
            return self.real.bonds
        made = ~(days_of(trades["date"]) > np.datetime64(view.date))
        position, units = (trades[name].to_numpy()[made] for name in ("position", "units"))
        net, gross = (np.bincount(position, own, len(self.owner)) for own in (units, abs(units)))
        return np.where(np.abs(net) > 1e-12 * gross, net, 0.0)

    def _exchange(self, ledger: Ledger) -> None:
        """Put the real book in the place of the rehearsal's."""
        assert self.held is not None
        real, everyone = self.real, np.arange(len(self.owner))
        scale = np.divide(real.bonds, self.held, np.zeros(len(everyone)), where=self.held != 0)
        ending = np.isnan(self.universe.value[self.rows])
        units, agreed = {POSITION: np.where(ending, 0.0, real.bonds)[:, None]}, {}
        names = [*ledger.holdings, *(name for name, _ in real.hedges)]
        legs = Legs(self.book)
        for name in dict.fromkeys(name for name in names if name != POSITION):
            rehearsed = ledger.holding(name).held * scale[:, None]
            units[name], agreed[name] = self._divided(name, rehearsed, legs)
        if STOCK in units:
            delivered = columns(self.book.instrument(STOCK).delivered)[self.rows]
            units[STOCK] += delivered * (real.bonds * real.dated)[:, None]
        unfilled = self.orders.intended(np.full(len(everyone), np.nan)) * scale
        self.orders.cancel(everyone)
        if self.chooser:
            self.orders.place(np.where(scale > 0, unfilled, np.nan))
            if not real.bonds.any():
                self.chooser.ask_again()
        ledger.release(everyone)
        ledger.books.cash[0] = self.mandate.capital
        self._take_over(Opening(self.book.dates[-1].item(), units), ledger)
        self.before = units
        for name, standing in self.taken_over.items():
            # A standing order is in yesterday's units. Where the rehearsal holds just what the book
            # does, its own stand, with any that are unfilled or were rounded to a lot.
            split = self.book.instrument(name).split
            if split is not None:
                today = np.where(real.dated[:, None], columns(split)[self.rows], 1.0)
                standing = standing / np.where(today > 0, today, 1.0)
            self.taken_over[name] = np.where(agreed[name][:, None], np.nan, standing)

    def _divided(self, name: str, rehearsed: Floats, legs: Legs) -> tuple[Floats, Flags]:
        """The book's net holdings among the positions, and those for which they are `rehearsed`."""
        real, unit = self.real, self.book.instruments[name].kind.unit
        can_hold, dated = real.can_hold(name), real.dated[:, None]
        units, agreed = np.where(can_hold, rehearsed, 0.0), np.ones(len(rehearsed), bool)
        held = [leg for leg in real.hedges if leg[0] == name]
        for leg in dict.fromkeys([*held, *legs.held_at(name, units != 0)]):
            holders, net = legs.holders(leg) & can_hold, real.hedges.get(leg, 0.0) / unit
            rest = net - units[holders].sum()
            if abs(rest) > 1e-9 * np.abs(units[holders]).sum():
                agreed &= ~holders.any(axis=1)
            if not net:
                units[holders] = 0.0
                continue
            bonds, place = np.abs(real.bonds)[:, None] * holders, self._likeliest(name, holders)
            choices = (np.abs(units) * holders * dated, bonds * dated, bonds, place)
            if name in real.loose:
                choices = (place,)  # type: ignore[assignment]
            weights = next(own for own in choices if own.any())
            units += rest * weights / weights.sum()
        return units, agreed

    def _likeliest(self, name: str, holders: Flags) -> Floats:
        """The one position to hold what hedges no bond: in its currency, and with today's price."""
        positions, own = self.universe.local.positions, self.book.instruments[name]
        bonds = self.universe.market["bonds"].reindex(columns=["ticker", "currency"])
        stated = bonds.loc[bonds["ticker"].isin(own.names), "currency"].dropna()
        currency = stated.iloc[0] if len(stated) else self.universe.currency
        score = 2.0 * (positions["currency"] == currency).to_numpy() + self.real.dated
        weights = np.zeros(holders.shape)
        weights.flat[np.argmax(np.where(holders, score[:, None], -1.0))] = 1.0
        return weights
