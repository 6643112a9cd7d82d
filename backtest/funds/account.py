"""One capital behind all the positions of a book."""

import math
from typing import NamedTuple

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.accounts import Accounts
from backtest.engine.book import POSITION
from backtest.engine.ledger import Ledger
from backtest.engine.view import View
from backtest.errors import InputError
from backtest.funds.chooser import Chooser
from backtest.funds.currency import CURRENCY
from backtest.funds.dealing import BondOrders, in_lots
from backtest.funds.mandate import Mandate, Opening
from backtest.funds.margin import Margin
from backtest.funds.universe import Universe
from backtest.notes import Note

_IN_LOTS = ("stock", "proxy")


class Close(NamedTuple):
    """The account after one date's trades."""

    t: int
    """The place of the date in the book's."""
    nav: float
    cash: float
    interest: float
    written_off: float
    margin: float
    cut: float
    """The fraction of each position that failing margin took away."""


class FundAccount(Accounts):
    """Each date: interest, stranded holdings, margin, the selection, and then the bond trades."""

    def __init__(self, universe: Universe, mandate: Mandate):
        super().__init__(universe.book)
        self.universe, self.mandate, self._rules = universe, mandate, mandate.rules
        count, book = len(self.owner), universe.book
        self.owner = np.zeros(count, np.int64)
        self.quantity, self.capital, self.held = np.zeros((3, count))
        self.orders = BondOrders(count, mandate.lag)
        self.chooser = mandate.selection and Chooser(mandate.selection, universe, mandate.rules)
        self.rows = np.full(count, -1)
        """Each position's latest live row."""
        self.closes: list[Close] = []
        self.stranded: list[tuple[int, int, float]] = []
        """The date's place, the position and the value of each that was taken off the books."""
        self.first = len(book.dates) - len(universe.dates(mandate))
        """The place of the fund's first date in the book's."""
        self.stopped = False
        self.notes: list[Note] = []
        self.t, self._days, self.running = -1, book.dates.astype(np.int64).tolist(), False
        self._rolls = book.instruments[POSITION].rolled is not None
        self._margin = Margin(universe, mandate.rules)
        self._interest = self._written_off = self.cut = self._shorts = 0.0

    def before_hedging(self, view: View, ledger: Ledger) -> None:
        self.t += 1
        universe, today = self.universe, ledger.books.today
        np.maximum(self.rows, today, out=self.rows)
        self.taken_over = {}
        if self.running:
            self._pay_interest(ledger)
            if self.t in universe.stranded:
                self._release_stranded(universe.stranded[self.t], ledger)
        elif self.t == self.first:
            self._begin(ledger)
        else:
            return
        held, orders = ledger.holdings[POSITION].held[:, 0], self.orders
        if orders.open:
            orders.advance(today, universe.closing)
        self.decide(view, ledger, held)
        if orders.open or self._rolls or self.t == self.first:
            ledger.trade(POSITION, orders.fill(held, today, universe.buyable))
        if self.held is not None:
            self.held[:] = held
        self.quantity[:] = orders.to_hedge(held)
        if self.mandate.rebalance.risk_aversion is not None:
            self.capital[:] = np.nan_to_num(np.abs(self.quantity * view.price))

    def adjust(self, name: str, orders: Floats, ledger: Ledger) -> Floats:
        if not self._rules.share_lot or self.book.instruments[name].kind.name not in _IN_LOTS:
            return orders
        today = ledger.books.today
        tradable = np.asarray(self.book.instrument(name).tradable)[today].reshape(orders.shape)
        can_trade = tradable & (today >= 0)[:, None]
        return in_lots(orders, ledger.holding(name), can_trade, self._rules.share_lot)

    def after_hedging(self, view: View, ledger: Ledger) -> None:
        if self.running:
            self._close(view, ledger)
        if self.chooser and self.t == len(self._days) - 1:
            self.notes = self.chooser.notes(view)

    def _begin(self, ledger: Ledger) -> None:
        self.running, ledger.books.cash[0] = True, self.mandate.capital
        if self.mandate.opening is not None:
            self._take_over(self.mandate.opening, ledger)

    def _take_over(self, opening: Opening, ledger: Ledger) -> None:
        for name, units in opening.units.items():
            positions = np.flatnonzero(units.any(axis=1))
            ledger.place(positions, units[positions], name, self.rows[positions])
            if name == POSITION:
                self.taken_for = units[:, 0]
            elif name != CURRENCY:
                self.taken_over[name] = units

    def _pay_interest(self, ledger: Ledger) -> None:
        """On the last close's cash, at that date's rate, whichever positions have a date today."""
        costs, rules, t = self.mandate.costs, self._rules, self.t
        if not costs.financing:
            return
        cash = self.closes[-1].cash
        overdraft = max((self._shorts if rules.segregate_shorts else 0.0) - cash, 0.0)
        spreads = overdraft * costs.funding_spread_bp + self._shorts * rules.rebate_spread_bp
        yearly = cash * self.universe.cash_rate[t - 1] - spreads / 1e4
        self._interest = yearly * (self._days[t] - self._days[t - 1]) / 365
        ledger.books.cash[0] += self._interest

    def _release_stranded(self, silent: Ints, ledger: Ledger) -> None:
        self.orders.cancel(silent)
        positions = silent[self._holds(ledger)[silent]]
        worth = ledger.books.worth[positions] - self._currency_hedge(ledger)[positions]
        self.stranded += [(self.t, *own) for own in zip(positions.tolist(), worth, strict=True)]
        self._written_off = self._rules.stranded_discount * np.abs(worth).sum()
        ledger.release(positions)
        ledger.books.cash[0] -= self._written_off

    def decide(self, view: View, ledger: Ledger, held: Floats) -> None:
        """A margin call goes before the selection, and waits for no lag."""
        universe, books, chooser = self.universe, ledger.books, self.chooser
        nav = books.cash[0] + books.worth.sum()
        needed = self._margin.required(ledger, self.rows)
        if needed > nav or nav <= 0:
            kept = self._rules.cut_to * nav / needed if nav > 0 else 0.0
            self.cut, self.stopped = 1 - kept, nav <= 0
            self.orders.place(self._rules.in_bond_lots(held * kept, universe.unit), at_once=True)
        elif chooser and chooser.is_due(self.t):
            quoted = universe.buyable[books.today]
            # What is waiting to be taken off the books cannot pay for bonds.
            closed = universe.closing[self.rows]
            equity = nav
            if np.count_nonzero(closed):
                stuck = closed & (held != 0)
                equity -= max(held[stuck] @ universe.value[self.rows[stuck]], 0.0)
            wanted = self.choose(
                view, self.orders.intended(held), quoted, equity if equity > 0 else nav
            )
            if wanted is not None:
                wanted[closed] = np.nan
                self.orders.place(wanted)

    def choose(self, view: View, held: Floats, quoted: Flags, equity: float) -> Floats | None:
        assert self.chooser
        return self.chooser.wanted(self.t, view, self.rows, held, quoted, equity)

    def _currency_hedge(self, ledger: Ledger) -> Floats:
        """Its value for each position."""
        if CURRENCY not in ledger.holdings:
            return np.zeros(len(self.rows))
        return ledger.holdings[CURRENCY].held[:, 0] * np.nan_to_num(self.universe.fx[self.rows])

    def _close(self, view: View, ledger: Ledger) -> None:
        universe, books, rules = self.universe, ledger.books, self._rules
        if CURRENCY in self.book.instruments:
            exposed = books.worth - self._currency_hedge(ledger)
            # Once all is sold, what remains of a position's worth is rounding error.
            wanted = universe.foreign & self._holds(ledger)
            ledger.trade(
                CURRENCY, np.where(wanted, -exposed / universe.fx[self.rows], 0.0)[:, None]
            )
        nav = float(ledger.close_day()[0])
        if not math.isfinite(nav):
            name = self.book.names[int(np.argmax(~np.isfinite(books.worth)))]
            raise InputError(
                f"The fund holds an instrument with no mark on {view.date}, for {name}. The "
                "product must mark it, or end it with a split of 0."
            )
        if self.stopped or nav <= 0:
            self.stopped, self.running = True, False
            ledger.release(np.arange(len(self.rows)))
            self.quantity[:] = 0.0
            if self.held is not None:
                self.held[:] = 0.0
        needed = self._margin.required(ledger, self.rows)
        figures = self._interest, self._written_off, needed, self.cut
        self.closes.append(Close(self.t, nav, books.cash[0], *figures))
        self._written_off = self.cut = 0.0
        if rules.segregate_shorts or rules.rebate_spread_bp:
            self._shorts = self._margin.short_proceeds(ledger, self.rows)

    def _holds(self, ledger: Ledger) -> Flags:
        """Whether anything but a currency hedge is held for each position."""
        held = [own.held.any(axis=1) for name, own in ledger.holdings.items() if name != CURRENCY]
        return np.logical_or.reduce(held)
