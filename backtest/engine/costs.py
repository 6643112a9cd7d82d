"""Trading and carrying costs."""

from dataclasses import dataclass

from backtest import settings
from backtest.engine.book import LegKind


@dataclass(frozen=True, kw_only=True)
class Costs:
    """What hedging costs. A `half_spread_bp` or `borrow_rate` in the data replaces the default.

    `Costs(bid_ask=False, financing=False, year_days=252)` is the setting of Xu (2022), which
    charges only borrow.
    """

    bid_ask: bool = True
    borrow: bool = True
    financing: bool = True
    """Cash earns the shortest rate in `rates`; an overdraft pays `funding_spread_bp` more."""
    stock_half_spread_bp: float = 5.0
    """Of the price. So are those of bonds and options."""
    bond_half_spread_bp: float = 25.0
    option_half_spread_bp: float = 100.0
    cds_half_spread_bp: float = 2.0
    """Of running spread, so a trade costs this many CR01s. So are those of indices and baskets."""
    index_half_spread_bp: float = 0.25
    basket_half_spread_bp: float = 10.0
    borrow_rate: float = 0.005
    """A year, ACT/365, on the value of shares sold short."""
    bond_borrow_rate: float = 0.01
    funding_spread_bp: float = 50.0
    risk_free_rate: float | None = None
    """The hurdle in the Sharpe ratio, compounded yearly. None: what cash would have earned."""
    year_days: int | None = None
    """The trading days that count as a year in annual figures. None: a year by the calendar."""

    def __post_init__(self) -> None:
        settings.normalise(self)
        for name in settings.names(self):
            if name.endswith("_bp"):
                settings.require(self, name, 0, 10_000)
        settings.require(self, "borrow_rate", 0, 1)
        settings.require(self, "bond_borrow_rate", 0, 1)
        settings.require(self, "risk_free_rate", -0.1, 1)
        settings.require(self, "year_days", 1, 366)

    def default_half_spread_bp(self, kind: LegKind) -> float:
        return float(getattr(self, f"{kind}_half_spread_bp"))

    def default_borrow_rate(self, kind: LegKind) -> float:
        return {"stock": self.borrow_rate, "bond": self.bond_borrow_rate}.get(kind, 0.0)
