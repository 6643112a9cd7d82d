"""The terms of a basket and the settings of its model."""

import datetime
from dataclasses import dataclass
from typing import Literal

from backtest import settings
from backtest.errors import InputError
from backtest.models.basket.copula import MAX_CORRELATION, chosen_model
from backtest.models.basket.terms import MAX_YEARS

MAX_NAMES = 150
MARKINGS = {
    "market": "model-marked on daily market curves",
    "paper": "model-marked on the paper's fixed curves",
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    names: tuple[str, ...]
    """From 2 to 150 tickers of the `cds` table."""
    k: int = 1
    """Which default is protected against."""
    start: datetime.date | None = None
    """It is entered on the first quote from this date, or within a week on the first date that
    has every name. None: once every name has a quote."""
    years: float = 5.0
    """Its term, up to 50."""
    end: datetime.date | None = None
    """The last date. Later data is not read."""
    side: Literal["buy", "sell"] = "buy"
    """`buy` or `sell` protection."""
    notional: float = 10_000_000.0
    """The amount of protection, which is also the capital."""
    premium_bp: float | None = None
    """The yearly premium. None takes the fair one at the start; any other is settled by an
    upfront."""
    accrued: bool = True
    """The premium earned since the last payment is paid at default."""
    marking: Literal["market", "paper"] = "market"
    """`market` bootstraps the curves each day, and marks single names at their quotes. `paper`
    fixes the curves at the start, and the model values every leg given who has survived."""
    correlation: Literal["auto", "table", "stocks", "spreads"] | float = "auto"
    """Pairwise: a constant, the `correlations` table, or a trailing estimate from returns. `auto`
    is the table if it has this basket, else the loadings given, else 0.3."""
    correlation_half_life: float = 120.0
    """The half-life of a trailing estimate of correlation, in dates."""
    loadings: tuple[float, ...] = ()
    """Model I: one for each name. Equal ones move together, as one parameter."""
    sectors: tuple[str, ...] = ()
    """Model II: one for each name. Names in different sectors are independent."""
    factor_loadings: tuple[float, ...] = ()
    """Model III: one for each independent factor, shared by all names."""
    hedge_names: tuple[str, ...] = ()
    """Names outside the basket that can be hedges. They follow `names` in the lists above."""
    index: str | None = None
    """None: of the tickers with CDX, ITRAXX, ITRX or INDEX in them and a quote in the week to the
    start, the one whose spread is nearest to the names'."""
    recovery: float = 0.4
    """The fraction recovered at default, where `cds` gives none."""
    currency: str | None = None
    """Picks the curve in `rates`."""
    label: str | None = None
    """The position's name, and the `basket` to read from `correlations`."""

    def __post_init__(self) -> None:
        settings.normalise(self)
        tickers = self.tickers
        if len(self.names) < 2 or len(tickers) > MAX_NAMES:
            raise InputError(
                f"names has {len(self.names)}. Give from 2 to {MAX_NAMES} tickers, with commas."
            )
        if len(set(tickers)) < len(tickers):
            twice = next(name for name in tickers if tickers.count(name) > 1)
            raise InputError(f"{twice!r} is named twice. Give each name once.")
        settings.require(self, "k", 1, len(self.names))
        settings.require(self, "years", 0.05, MAX_YEARS)
        settings.require(self, "notional", 1e-6, 1e15)
        settings.require(self, "premium_bp", 0, 100_000)
        settings.require(self, "correlation", 0, MAX_CORRELATION)
        settings.require(self, "correlation_half_life", 5, 10_000)
        settings.require(self, "recovery", 0, 0.99)
        if self.start and self.end and self.end <= self.start:
            raise InputError(f"end is {self.end}. Give a date after the start, {self.start}.")
        chosen_model(len(tickers), self.loadings, self.sectors, self.factor_loadings, 0.0)

    @property
    def tickers(self) -> tuple[str, ...]:
        return (*self.names, *self.hedge_names)

    @property
    def position(self) -> str:
        return self.label or f"{ordinal(self.k)}-to-default on {len(self.names)} names"


def ordinal(number: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(0 if number % 100 // 10 == 1 else number % 10, "th")
    return f"{number}{ending}"
