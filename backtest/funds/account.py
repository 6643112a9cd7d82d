"""One capital behind all the positions of a book."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.accounts import Accounts
from backtest.engine.book import POSITION
from backtest.engine.ledger import Ledger
from backtest.engine.view import View
from backtest.errors import InputError
from backtest.funds import margin
from backtest.funds.chooser import Chooser
from backtest.funds.currency import CURRENCY
from backtest.funds.dealing import BondOrders, in_lots
from backtest.funds.mandate import Mandate, Opening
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


class Held(NamedTuple):
    """The holdings of one instrument at one close."""

    t: int
    places: Ints
    """In its flattened array of positions by labels."""
    rows: Ints
    """The latest row of each of those positions."""
    units: Floats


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
        self.holdings: dict[str, list[Held]] = defaultdict(list)
        self.stranded: list[tuple[int, int, float]] = []
        """The date's place, the position and the value of each that was taken off the books."""
        self.touched = np.zeros(len(book.days) + 1, bool)
        """The book's days on which anything was held or traded."""
        self.first = len(book.dates) - len(universe.dates(mandate))
        """The place of the fund's first date in the book's."""
        self.stopped = False
        self.notes: list[Note] = []
        self.t, self._days, self.running = -1, book.dates.astype(np.int64).tolist(), False
        self._active = np.zeros(count, bool)
        self._interest = self._written_off = self.cut = self._shorts = 0.0

    def before_hedging(self, view: View, ledger: Ledger) -> None:
        self.t += 1
        universe, today = self.universe, ledger.books.today
        dated, quoted = today >= 0, universe.buyable[today]
        np.copyto(self.rows, today, where=dated)
        self.taken_over = {}
        if self.running:
            self._pay_interest(ledger)
            self._release_stranded(ledger)
        elif self.t == self.first:
            self._begin(ledger)
        else:
            return
        held = ledger.holdings[POSITION].held[:, 0]
        self.orders.advance(dated, universe.closing[today])
        self.decide(view, ledger, held, quoted)
        ledger.trade(POSITION, self.orders.fill(held, dated, quoted)[:, None])
        if self.held is not None:
            self.held[:] = held
        self.quantity[:] = self.orders.to_hedge(held)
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
            self._active[positions] = True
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

    def _release_stranded(self, ledger: Ledger) -> None:
        late = self._active & (self.universe.stranded_on[self.rows] <= self._days[self.t])
        if not late.any():
            return
        positions = np.flatnonzero(late)
        worth = ledger.books.worth[positions] - self._currency_hedge(ledger)[positions]
        self.stranded += [(self.t, *own) for own in zip(positions.tolist(), worth, strict=True)]
        self._written_off = self._rules.stranded_discount * np.abs(worth).sum()
        ledger.release(positions)
        ledger.books.cash[0] -= self._written_off
        self.orders.cancel(positions)

    def decide(self, view: View, ledger: Ledger, held: Floats, quoted: Flags) -> None:
        """A margin call goes before the selection, and waits for no lag."""
        universe, books, chooser = self.universe, ledger.books, self.chooser
        nav = books.cash[0] + books.worth.sum()
        needed = margin.required(universe, self._rules, ledger, self.rows)
        if needed > nav or nav <= 0:
            kept = self._rules.cut_to * nav / needed if nav > 0 else 0.0
            self.cut, self.stopped = 1 - kept, nav <= 0
            self.orders.place(self._rules.in_bond_lots(held * kept, universe.unit), at_once=True)
        elif chooser and chooser.is_due(self.t) and quoted.any():
            # What is waiting to be taken off the books cannot pay for bonds.
            stuck = universe.closing[self.rows] & (held != 0)
            equity = nav - max(held[stuck] @ universe.value[self.rows[stuck]], 0.0)
            wanted = self.choose(
                view, self.orders.intended(held), quoted, equity if equity > 0 else nav
            )
            if wanted is not None:
                self.orders.place(np.where(universe.closing[self.rows], np.nan, wanted))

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
            wanted = universe.foreign & self._holds(ledger, but=CURRENCY)
            ledger.trade(
                CURRENCY, np.where(wanted, -exposed / universe.fx[self.rows], 0.0)[:, None]
            )
        nav = float(ledger.close_day()[0])
        if not np.isfinite(nav):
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
        active = np.zeros(len(self.rows), bool)
        for name, holding in ledger.holdings.items():
            places = np.flatnonzero(holding.held != 0)
            positions = places // holding.held.shape[1]
            active[positions] = True
            units = holding.held.ravel()[places]
            self.holdings[name].append(Held(self.t, places, self.rows[positions], units))
        self.touched[books.today[active | self._active | self.stopped]] = True
        self._active = active
        needed = margin.required(universe, rules, ledger, self.rows)
        figures = self._interest, self._written_off, needed, self.cut
        self.closes.append(Close(self.t, nav, books.cash[0], *figures))
        self._written_off = self.cut = 0.0
        if rules.segregate_shorts or rules.rebate_spread_bp:
            self._shorts = margin.short_proceeds(universe, ledger, self.rows)

    def _holds(self, ledger: Ledger, but: str) -> Flags:
        held = [own.held.any(axis=1) for name, own in ledger.holdings.items() if name != but]
        return np.logical_or.reduce(held)
