"""The settings of a fund's account."""

from dataclasses import dataclass

import numpy as np

from backtest import settings
from backtest.arrays import Floats
from backtest.reference import documented


@documented
@dataclass(frozen=True, kw_only=True)
class FundRules:
    """How a fund's account is run: leverage, financing, margin, lots and currency.

    A haircut is the fraction of a holding's value, long or short, that equity must cover.

    >>> FundRules(leverage=3, hedged_haircut=0.15).leverage
    3.0
    """

    leverage: float = 1.0
    """What a selection's weights are multiplied by: at 3, bonds are bought for three times NAV."""
    rebate_spread_bp: float = 0.0
    """What the proceeds of short sales earn below the cash rate, on top of their borrow."""
    segregate_shorts: bool = False
    """Those proceeds cannot pay for purchases, so the overdraft is counted without them."""
    bond_haircut: float = 0.3
    """The share of an unhedged convertible's value that must be covered by equity."""
    hedged_haircut: float = 0.1
    """The same for a delta-hedged convertible, with nothing more for its shares. A partial hedge
    lies between the two in proportion."""
    straight_haircut: float = 0.1
    """The same for a bond that does not convert."""
    stock_haircut: float = 0.25
    """The same for shares beyond the delta of their bonds, and for anything with no haircut
    here."""
    swap_haircut: float = 0.02
    """The same for the notional of a CDS or its index, a government bond or a currency hedge."""
    cut_to: float = 0.8
    """When the haircuts exceed NAV, all positions are cut alike until they take this part of it."""
    bond_lot: float = 0.0
    """Bonds are ordered in multiples of this much face, rounded towards zero. 0: any amount."""
    share_lot: float = 0.0
    """The net holding of each ticker is rounded to a multiple of this many shares. 0: any."""
    currency: str | None = None
    """The fund's currency. None takes that of the bonds or, if they have several, the base of
    `fx`."""
    hedge_currency: bool = False
    """Sell forward, at each close, the net value of what is held in each other currency."""
    stranded_days: int = 10
    """What is still held for a bond this long after it was delisted, set aside or ended is taken
    off the books for cash, at its last mark."""
    stranded_discount: float = 0.0
    """The fraction of that mark which is lost."""

    def __post_init__(self) -> None:
        settings.normalise(self)
        for name in settings.names(self):
            if name.endswith("_haircut"):
                settings.require(self, name, 0, 1)
        settings.require(self, "leverage", 0.001, 100)
        settings.require(self, "rebate_spread_bp", 0, 10_000)
        settings.require(self, "cut_to", 0, 1)
        settings.require(self, "bond_lot", 0, 1e12)
        settings.require(self, "share_lot", 0, 1e12)
        settings.require(self, "stranded_days", 1, 36_500)
        settings.require(self, "stranded_discount", 0, 1)

    def in_bond_lots(self, units: Floats, face: float) -> Floats:
        """Units of so much `face` each, rounded towards zero."""
        lot = self.bond_lot / face
        return np.trunc(np.round(units / lot, 9)) * lot if lot else units
