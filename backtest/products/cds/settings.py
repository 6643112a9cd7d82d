"""The settings of a backtest of credit default swaps."""

import datetime
from dataclasses import dataclass
from typing import Literal

from backtest import settings
from backtest.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Settings:
    names: tuple[str, ...] | None = None
    """The tickers of `cds` to hold a swap on (`--names`). None takes all but the indices."""
    side: Literal["sell", "buy"] = "sell"
    """Whether to `sell` or `buy` protection."""
    notional: float = 1_000_000.0
    """The notional of each swap, which is also its capital."""
    years: float = 5.0
    """The tenor of the standard contract that is entered, in whole quarters. It never rolls."""
    start: datetime.date | None = None
    """Each swap is entered at its name's first quote from this date."""
    end: datetime.date | None = None
    """The last date. Later data is not read."""
    index: str | None = None
    """The CDS index to hedge with. None takes the one ticker of `cds` with CDX, ITRAXX, ITRX or
    INDEX in its name, if there is just one."""
    currency: str | None = None
    """The currency of the swaps and their curve. It is needed only if `rates` has several."""
    recovery: float = 0.4
    """The fraction recovered at default, where `cds` gives none."""

    def __post_init__(self) -> None:
        settings.normalise(self)
        if self.start and self.end and self.end < self.start:
            raise InputError(f"end ({self.end}) is before start ({self.start}). Swap them.")
        settings.require(self, "notional", 1e-6, 1e15)
        settings.require(self, "years", 0.5, 30)
        settings.require(self, "recovery", 0, 0.99)
        if self.years % 0.25:
            raise InputError(f"years is {self.years:g}. Give whole quarters, such as 4.75 or 5.")
