"""Trading and carrying costs."""

from dataclasses import dataclass

from backtest import settings
from backtest.errors import unknown_name
from backtest.reference import documented


@documented
@dataclass(frozen=True, kw_only=True)
class Costs:
    """What hedging costs. A `half_spread_bp` or `borrow_rate` in the data replaces the default.

    `Costs(bid_ask=False, financing=False, year_days=252)` is the setting of Xu (2022), which
    charges only borrow. Half-spreads are in basis points, and rates are decimals a year.

    >>> Costs(stock_half_spread_bp=2, borrow_rate=0.01).borrow_rate
    0.01
    """

    bid_ask: bool = True
    """Trades pay their half-spread."""
    borrow: bool = True
    """What is sold short pays to be borrowed."""
    financing: bool = True
    """Cash earns the shortest rate in `rates`, ACT/365, and an overdraft pays it."""
    stock_half_spread_bp: float = 5.0
    """What a trade in shares costs, in bp of the price."""
    bond_half_spread_bp: float = 25.0
    """What a trade in a bond or an ASCOT costs, in bp of the price."""
    option_half_spread_bp: float = 100.0
    """What a trade in an option costs, in bp of the premium."""
    cds_half_spread_bp: float = 2.0
    """What a CDS trade costs, in bp of running spread: this many CR01s. A roll pays twice."""
    index_half_spread_bp: float = 0.25
    """The same for a CDS index."""
    basket_half_spread_bp: float = 10.0
    """The same for a basket that is used as a hedge."""
    government_half_spread_bp: float = 1.0
    """What a trade in a government bond costs, in bp of the price. A roll pays twice."""
    future_half_spread_bp: float = 1.0
    """What a trade in a future costs, in bp of the contract's value. A roll pays twice."""
    currency_half_spread_bp: float = 1.0
    """What a change to a fund's currency hedge costs, in bp of the amount."""
    borrow_rate: float = 0.005
    """The yearly fee, ACT/365, on the last close's value of shares sold short."""
    bond_borrow_rate: float = 0.01
    """The same for bonds sold short."""
    government_borrow_rate: float = 0.001
    """The same for government bonds: how far their repo rate is under the cash rate."""
    funding_spread_bp: float = 50.0
    """What an overdraft pays above the cash rate."""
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
        settings.require(self, "government_borrow_rate", 0, 1)
        settings.require(self, "risk_free_rate", -0.1, 1)
        settings.require(self, "year_days", 1, 366)

    def amount(self, given: float | str) -> float:
        """A kind of instrument's cost, which is a number or the name of one of these settings."""
        if isinstance(given, str) and given not in settings.names(self):
            raise unknown_name("setting of Costs", given, settings.names(self))
        return float(getattr(self, given) if isinstance(given, str) else given)

    def default_half_spread_bp(self, kind: str) -> float:
        """The setting `<kind>_half_spread_bp`."""
        return self.amount(f"{kind}_half_spread_bp")

    def default_borrow_rate(self, kind: str) -> float:
        """What it costs a year to be short of a `stock` or a `bond`. Other kinds cost nothing."""
        return {"stock": self.borrow_rate, "bond": self.bond_borrow_rate}.get(kind, 0.0)
