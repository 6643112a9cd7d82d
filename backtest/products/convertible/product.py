"""The settings of a convertible backtest."""

import dataclasses
import datetime
from dataclasses import dataclass
from typing import ClassVar, Literal

import pandas as pd

from backtest import settings
from backtest.engine.book import Book
from backtest.engine.result import Result
from backtest.errors import InputError, unknown_name
from backtest.market.market import Market
from backtest.models.convertible import MODELS


@dataclass(frozen=True, kw_only=True)
class Convertibles:
    """Which convertibles to hold, and how to model them."""

    name: ClassVar[str] = "convertible"

    bonds: tuple[str, ...] | None = None
    """None holds every bond of the market."""
    start: datetime.date | None = None
    end: datetime.date | None = None
    face_amount: float = 1_000_000.0
    """Of each bond, in its own currency. Negative sells it short."""
    index: str | None = None
    """The CDS index to hedge with. None takes the market's one index, if it has just one."""
    stale_days: int = 35
    """A bond whose stock trades for longer with no quote of it is converted, or set aside."""
    marks: Literal["auto", "market"] = "auto"
    """auto: the model marks a bond until it has a price. market: it is held only from then."""

    model: str = "afv"
    recovery: float = 0.4
    """Where `cds` gives none."""
    stock_drop: float = 0.3
    """The fraction that the stock loses at default."""
    hazard_power: float = 0.0
    """p in the model's hazard h0 * (S / S0)**-p. Delta then includes the change in credit."""
    spread_source: Literal["auto", "cds", "analyst", "implied", "merton", "flat"] = "auto"
    """auto: the issuer's CDS, else an analyst's estimate, else implied from the bond's price."""
    flat_spread_bp: float = 150.0
    """The spread of source `flat`, and the fallback of the others."""
    spread_half_life: float = 20.0
    """Implied spreads are averaged over past quotes with this half-life. 0 takes each day's own."""
    imply_dividends: bool = True
    """With an implied or flat spread and no dividends in the data, imply a yield from the price."""
    call_cushion: float = 0.1
    """Issuers of quoted bonds are taken to call once the stock is this far past a soft trigger."""
    volatility_source: Literal["auto", "data", "history"] = "auto"
    """auto: the data's, else trailing history."""
    volatility_half_life: float = 125.0
    """Of trailing volatility, in closes."""
    recall_spread_bp: float | None = None
    """Of the asset swap under an ASCOT. None takes the bond's spread on its first day."""

    def __post_init__(self) -> None:
        settings.normalise(self)
        if self.model not in MODELS:
            raise unknown_name("model", self.model, MODELS)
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
        settings.require(self, "volatility_half_life", 1, 1e6)

    def build(self, market: Market, needs: frozenset[str], progress: bool) -> Book:
        from backtest.products.convertible.assemble import build_book

        return build_book(market, self, needs, progress)

    def review(self, result: Result) -> Result:
        """Name the spread sources, and apply the stress scenarios to each strategy's holdings."""
        from backtest.products.convertible.spreads import SOURCES
        from backtest.products.convertible.stress import stress_table

        sources = pd.Categorical.from_codes(result.risks["spread_source"], list(SOURCES))
        stress = stress_table(result.tables["stress"], result.daily, result.positions)
        return dataclasses.replace(
            result, risks=result.risks.assign(spread_source=sources), tables={"stress": stress}
        )
