"""The equity that a fund's holdings need, and the cash that its short sales brought in."""

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.book import POSITION
from backtest.engine.ledger import Ledger, columns
from backtest.funds.currency import CURRENCY
from backtest.funds.rules import FundRules
from backtest.funds.universe import Universe
from backtest.models.jit import kernel

STOCK = "stock"
_LIKE_SWAPS = ("government", CURRENCY)


class Margin:
    """Amounts are at the marks of `rows`, each position's latest."""

    def __init__(self, universe: Universe, rules: FundRules):
        self._universe = universe
        haircuts = rules.bond_haircut, rules.hedged_haircut, rules.straight_haircut
        self._terms = universe.size(POSITION), universe.delta_shares, universe.straight, *haircuts
        self._haircuts = dict.fromkeys(universe.book.instruments, rules.stock_haircut)
        for name, own in universe.book.instruments.items():
            if own.kind.by_notional or own.kind.name in _LIKE_SWAPS:
                self._haircuts[name] = rules.swap_haircut
            elif own.kind.name == "straight":
                self._haircuts[name] = rules.straight_haircut

    def required(self, ledger: Ledger, rows: Ints) -> float:
        """The sum of the haircuts."""
        holdings = ledger.holdings
        bonds, stock = holdings[POSITION].held, holdings.get(STOCK)
        unmatched = np.zeros(bonds.shape) if stock is None else stock.held.copy()
        total = _of_bonds(rows, bonds, unmatched, *self._terms)
        for name, holding in holdings.items():
            if name != POSITION:
                held = unmatched if name == STOCK else holding.held
                long, short = _sides(rows, held, holding.groups, self._universe.size(name))
                total += self._haircuts[name] * (long + short)
        return total

    def short_proceeds(self, ledger: Ledger, rows: Ints) -> float:
        """The value of what is sold short, net. Swaps and currency forwards bring in no cash."""
        total = 0.0
        for name, holding in ledger.holdings.items():
            own = self._universe.book.instrument(name)
            if not own.kind.by_notional and name != CURRENCY:
                total += _sides(rows, holding.held, holding.groups, columns(own.value))[1]
        return total


@kernel(_nrt=False)
def _of_bonds(
    rows: Ints,
    bonds: Floats,
    shares: Floats,
    value: Floats,
    delta: Floats,
    straight: Flags,
    bare_haircut: float,
    hedged_haircut: float,
    straight_haircut: float,
) -> float:
    """The bonds' haircuts. The shares that offset their deltas are taken out of `shares`."""
    total = 0.0
    for n, row in enumerate(rows):
        if bonds[n, 0] == 0.0:
            continue
        full, hedged = -bonds[n, 0] * delta[row] if shares[n, 0] != 0.0 else 0.0, 0.0
        if full != 0.0:
            hedged = min(max(shares[n, 0] / full, 0.0), 1.0)
            shares[n, 0] -= hedged * full
        haircut = bare_haircut + hedged * (hedged_haircut - bare_haircut)
        total += abs(bonds[n, 0]) * value[row, 0] * (straight_haircut if straight[row] else haircut)
    return total


@kernel()
def _sides(rows: Ints, held: Floats, groups: Ints, size: Floats) -> tuple[float, float]:
    """The sizes of the net long holdings, and of the net short ones."""
    net = np.zeros(held.size)
    for n, row in enumerate(rows):
        for k in range(held.shape[1]):
            if held[n, k] != 0.0:
                net[groups[n, k]] += held[n, k] * size[row, k]
    long = short = 0.0
    for amount in net:
        long, short = long + max(amount, 0.0), short + max(-amount, 0.0)
    return long, short
