"""The settings of a convertible backtest."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

import pandas as pd

from backtest import settings
from backtest.errors import InputError, unknown_name
from backtest.market.ratings import notch

HEDGES_ALONE = "hedges alone"
"""Among a book's needs, it spares what only reports, selections and a user's strategy can read."""


@runtime_checkable
class Model(Protocol):
    """A user's own pricer."""

    def value(self, bonds: pd.DataFrame) -> Any:
        """For each row (a bond's terms and inputs on one day), its dirty price per 100 face.

        A dict or DataFrame with `price` may also give any of delta, gamma, vega, cr01, rho, theta
        and floor. Those that it leaves out are found by moving the inputs.
        """


@dataclass(frozen=True, kw_only=True)
class Settings:
    bonds: tuple[str, ...] | None = None
    """The bonds to hold (`--bond`). None holds every bond of the market."""
    start: datetime.date | None = None
    """The first date to hold them on. Estimates still use the data before it."""
    end: datetime.date | None = None
    """The last date. Later data is not read."""
    face_amount: float | Mapping[str, float] | str = 1_000_000.0
    """The face to hold of each bond, in its own currency; negative sells it short. Give one amount
    for all, a mapping from the bonds to hold to their amounts, or the name of a column of
    `bonds`."""
    index: str | None = None
    """The CDS index to hedge with. None takes the one ticker of `cds` with CDX, ITRAXX, ITRX or
    INDEX in its name, if there is just one."""
    proxies: tuple[str, ...] = ()
    """Tickers of `stocks` that any bond may be hedged with (`--proxy`): indices, funds, futures."""
    stale_days: int = 35
    """A bond whose stock trades for longer with no quote of it is converted, or set aside. A
    straight bond may also miss one price at its usual pace."""
    marks: Literal["auto", "market"] = "auto"
    """auto: the model marks a bond until it has a price. market: it is held only from then."""

    model: str | Model = "afv"
    """A built-in model's name, `data` for the risks in `bond_prices`, or a pricer of your own."""
    recovery: float = 0.4
    """The fraction of face recovered at default, where `cds` gives none."""
    stock_drop: float = 0.3
    """The fraction that the stock loses at default."""
    hazard_power: float = 0.0
    """p in the model's hazard h0 * (S / S0)**-p. Delta then includes the change in credit, so do
    not add `credit-delta-*` to it."""
    spread_source: Literal[
        "auto", "cds", "analyst", "rating", "peers", "implied", "merton", "flat"
    ] = "auto"
    """Where spreads come from: `cds`, `analyst`, `rating`, `peers` (the other bonds' earlier
    quotes), `implied` (the bond's own price), `merton` or `flat`. `auto` takes CDS, the analyst,
    the rating (unless the bond is quoted and has a stated volatility) and the price, day by day."""
    rating_spreads_bp: Mapping[str, float] | None = None
    """The spread of some ratings, such as {"A": 90, "BB": 280}. None takes built-in tables."""
    flat_spread_bp: float = 150.0
    """The spread of source `flat`, and the fallback of the others."""
    spread_half_life: float = 20.0
    """Implied spreads are averaged over past quotes with this half-life. 0 takes each day's own."""
    imply_dividends: bool = True
    """With an implied or flat spread, read the dividend yield from the price where the data
    cannot tell it."""
    call_cushion: float = 0.1
    """Issuers of quoted bonds are taken to call once the stock is this far past a soft trigger.
    Waiting for `call_days` stands for the first 0.1 of it."""
    call_intensity: float | None = None
    """How often a year the issuer of a quoted bond calls, while it may and that pays. None takes 2
    where the soft call has `call_days`, and elsewhere has the issuer call at once."""
    reset_intensity: float = 0.15
    """How often a year the issuer of a quoted bond resets, while `reset_trigger` allows it."""
    volatility_source: Literal["auto", "data", "history", "implied"] = "auto"
    """`data` (the column of `bond_prices`, else of `stocks`), `history`, or `implied` from the
    bond's price. `auto` takes the first two in that order."""
    imply_every_days: int = 14
    """With `volatility_source=implied`, one quote in this many days sets the volatility."""
    implied_half_life_days: float = 20.0
    """Those volatilities are averaged with this half-life. 0 takes the last."""
    volatility_half_life: float = 125.0
    """The half-life of trailing volatility, in closes. It starts from 35%, weighted as ten
    closes."""
    fx_volatility: float | None = None
    """The volatility of a cross-currency bond's exchange rate. None takes its trailing history."""
    fx_correlation: float | None = None
    """Between that rate and the stock in its own currency. None takes their trailing history."""
    refresh_move: float = 0.08
    """`fair_price`, and the vega, CR01 and rho of quoted bonds with further clauses, are solved
    afresh once parity has moved by this fraction, or another input has. 0 solves them each day."""
    recall_spread_bp: float | None = None
    """The spread of the asset swap under an ASCOT. None takes the bond's on its first day."""
    par_yields: bool = False
    """`rates` holds par yields, to be bootstrapped to zero rates. So does one flagged `par`."""
    government_frequency: int = 2
    """The coupons a year of the government bonds, and of the par yields."""

    def __post_init__(self) -> None:
        settings.normalise(self)
        object.__setattr__(self, "proxies", tuple(dict.fromkeys(filter(None, self.proxies))))
        settings.require(self, "government_frequency", 1, 12)
        if isinstance(self.model, str) and self.model != Settings.model:
            from backtest.models.convertible import MODELS  # The pricers are slow to import.

            if self.model not in (*MODELS, "data"):
                raise unknown_name("model", self.model, [*MODELS, "data"])
        if self.face_amount == 0:
            raise InputError("face_amount is 0. Give the amount to hold; negative sells short.")
        if self.start and self.end and self.end < self.start:
            raise InputError(f"end ({self.end}) is before start ({self.start}). Swap them.")
        settings.require(self, "face_amount", -1e15, 1e15)
        settings.require(self, "stale_days", 1, 36_500)
        settings.require(self, "recovery", 0, 0.99)
        settings.require(self, "stock_drop", 0, 1)
        settings.require(self, "hazard_power", 0, 5)
        settings.require(self, "flat_spread_bp", 0, 20_000)
        settings.require(self, "recall_spread_bp", 0, 20_000)
        settings.require(self, "spread_half_life", 0, 1e6)
        settings.require(self, "call_cushion", 0, 1)
        settings.require(self, "call_intensity", 0, 1000)
        settings.require(self, "reset_intensity", 0, 1000)
        settings.require(self, "volatility_half_life", 1, 1e6)
        settings.require(self, "imply_every_days", 1, 36_500)
        settings.require(self, "implied_half_life_days", 0, 1e6)
        settings.require(self, "fx_volatility", 0, 3)
        settings.require(self, "fx_correlation", -1, 1)
        settings.require(self, "refresh_move", 0, 0.2)
        if self.spread_source == self.volatility_source == "implied":
            raise InputError(
                "spread_source and volatility_source are both implied, and one price cannot give "
                "both. Choose another source for one of them."
            )
        for rating, spread in (self.rating_spreads_bp or {}).items():
            if math.isnan(notch(rating)) or not 0 < spread <= 20_000:
                raise InputError(
                    f"rating_spreads_bp has {rating!r}: {spread:g}. Give ratings such as BBB- or "
                    "Baa3, each with a spread above 0 and up to 20,000 bp."
                )
