"""A fund that trades as a file says it did."""

from dataclasses import replace

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.engine import postings
from backtest.engine.book import POSITION, Book
from backtest.engine.ledger import Ledger, columns
from backtest.engine.view import View
from backtest.errors import InputError
from backtest.funds.account import FundAccount
from backtest.funds.dated import Trades
from backtest.funds.files import twice_named
from backtest.funds.legs import Leg, Legs, with_ticker
from backtest.funds.mandate import Mandate
from backtest.funds.universe import Universe
from backtest.instruments.stocks import Stocks
from backtest.market.market import Market
from backtest.notes import Note, NoteKind

AS_TRADED = "as-traded"


def legs_of(trades: Trades, legs: Legs) -> list[Leg | None]:
    """What each row trades. None: a bond that the book leaves out."""
    found: list[Leg | None] = []
    for row in trades.rows.itertuples():
        try:
            found.append(legs.find(row.instrument, row.kind) if row.instrument in legs else None)
        except InputError as error:
            raise InputError(f"{trades.source}, row {row.row}: {error}") from None
    return found


def with_all_traded(trades: Trades, market: Market, book: Book) -> Book:
    """The book with the file's shares and futures that are neither a bond's stock nor a proxy."""
    legs, rows = Legs(book), trades.rows
    bonds = rows["kind"].isin(["", "bond"]) & rows["instrument"].isin(market["bonds"]["bond"])
    named = rows.loc[~bonds & ~rows["kind"].isin(["cds", "index"]), "instrument"]
    for ticker in sorted(set(named).intersection(market["stocks"]["ticker"].unique())):
        if ticker not in legs:
            book = with_ticker(book, Stocks(market, [ticker]))[0]
    return replace(book, notes=[*book.notes, *twice_named(rows, trades.source, market)])


class ReplayAccount(FundAccount):
    """Makes the file's bond trades with no lag and, if `hedges`, its other trades too.

    A trade waits until its instrument has a mark of that date. Where it states a price, what that
    lost against the mark is its cost, in place of the half-spread.
    """

    def __init__(self, universe: Universe, mandate: Mandate, hedges: bool = False):
        super().__init__(universe, replace(mandate, lag=0))
        assert self.chooser and isinstance(self.chooser.selection, Trades)
        self._trades = trades = self.chooser.selection
        self._legs = Legs(universe.local)
        self._of_row = legs_of(trades, self._legs)
        self._quantity, self._price = trades.rows[["quantity", "price"]].to_numpy(float).T
        self._waiting: dict[Leg, list[int]] = {}
        self._made: list[tuple[Leg, list[int], Flags]] = []
        self._next, self._hedges = 0, hedges
        self._late: list[int] = []
        self._unpriced: list[int] = []
        clean = "clean_price" in universe.market["bond_prices"]
        self._clean = clean if trades.prices == "auto" else trades.prices == "clean"
        if hedges:
            self.held = None

    def before_hedging(self, view: View, ledger: Ledger) -> None:
        end = int(np.searchsorted(self._trades.dates, np.datetime64(view.date), "right"))
        for row in range(self._next, end):
            leg = self._of_row[row]
            if leg is not None and (self._hedges or leg[0] == POSITION):
                self._waiting.setdefault(leg, []).append(row)
        self._next = end
        super().before_hedging(view, ledger)

    def choose(self, view: View, held: Floats, quoted: Flags, equity: float) -> Floats | None:
        face = np.zeros(len(held))
        self._made = made = self._take(POSITION, quoted[:, None])
        for _, rows, holders in made:
            face[holders[:, 0]] = self._quantity[rows].sum()
        self._trades.due(face)
        wanted = super().choose(view, held, quoted, equity)
        if wanted is not None:
            # A trade that a filter or a cap has changed is no longer the one that had the price.
            same = np.isclose(wanted, held + face / self.universe.unit)
            self._made = [own for own in made if same[own[2][:, 0]].all()]
        return wanted

    def adjust(self, name: str, orders: Floats, ledger: Ledger) -> Floats:
        if not self._hedges or not self.running:
            return super().adjust(name, orders, ledger)
        own, today = self.book.instrument(name), ledger.books.today
        closing = self.universe.closing[today, None]
        can_trade = columns(own.tradable, bool)[today] & (today >= 0)[:, None] & ~closing
        held = ledger.holding(name).held * (1 - self.cut)
        made = self._take(name, can_trade)
        self._made += made
        change = {leg: self._quantity[rows].sum() for leg, rows, _ in made}
        # A hedge passes from a bond that ends to the others, unless that bond delivers it.
        passed = closing & (held != 0) & (own.delivered is None)
        change = dict.fromkeys(self._legs.held_at(name, passed), 0.0) | change
        wanted, bonds = np.where(closing, 0.0, held), ledger.holdings[POSITION].held[:, 0]
        for leg, quantity in change.items():
            holders = self._legs.holders(leg)
            total = quantity + held[holders & (can_trade | passed)].sum() * own.kind.unit
            shared = self._legs.allocate({leg: total}, bonds, (holders & can_trade).any(axis=1))
            wanted = np.where(holders & can_trade, shared[name], wanted)
        return wanted

    def after_hedging(self, view: View, ledger: Ledger) -> None:
        for leg, rows, holders in self._made if self.mandate.costs.bid_ask else ():
            self._charge(leg[0], np.array(rows), holders, ledger)
        self._made = []
        super().after_hedging(view, ledger)
        if self.t == len(self.book.dates) - 1:
            self.notes += self._notes()

    def _take(self, name: str, can: Flags) -> list[tuple[Leg, list[int], Flags]]:
        """The waiting trades in an instrument that can be made today, and where."""
        taken = []
        for leg in [leg for leg in self._waiting if leg[0] == name]:
            if (holders := self._legs.holders(leg) & can).any():
                rows = self._waiting.pop(leg)
                self._late += [r for r in rows if self._trades.dates[r] < self.book.dates[self.t]]
                taken.append((leg, rows, holders))
        return taken

    def _charge(self, name: str, trades: Ints, holders: Flags, ledger: Ledger) -> None:
        universe, own = self.universe, self.universe.local.instrument(name)
        units, price = self._quantity[trades] / own.kind.unit, self._price[trades]
        stated = ~np.isnan(price)
        if not stated.any():
            return
        positions, labels = np.nonzero(holders)
        rows = ledger.books.today[positions]
        mark = columns(own.value)[rows[0], labels[0]]
        if own.kind.by_notional or own.cost_per_bp is not None:
            self._unpriced += trades[stated].tolist()
            return
        if name == POSITION and self._clean:
            mark -= universe.per_unit("accrued", 0.0)[rows[0]]
        lost = units[stated] @ (price[stated] - mark) * universe.fx[rows[0]]
        charged = ledger.latest(name, positions, labels)[postings.COST].sum()
        # Trades with no price keep their part of the half-spread.
        rest = min(abs(units[~stated].sum()) / abs(units.sum()), 1.0) if units.sum() else 0.0
        ledger.charge(name, positions[0], labels[0], lost - (1 - rest) * charged)

    def _notes(self) -> list[Note]:
        never = [row for rows in self._waiting.values() for row in rows]
        never += range(self._next, len(self._of_row))
        found: tuple[tuple[NoteKind, str, list[int], str], ...] = (
            ("info", "trade_late", self._late, "had no mark of its date, and was made at the next"),
            ("left out", "trade_not_made", never, "came after the last mark of its instrument"),
            ("fallback", "trade_price_unused", self._unpriced, "is a swap or future, made at mark"),
        )
        names = self._trades.rows["instrument"]
        return [
            Note(
                kind, code, f"A trade {what}.", names.iloc[rows].value_counts().to_dict(), "trades"
            )
            for kind, code, rows, what in found
            if rows
        ]
