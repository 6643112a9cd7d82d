"""The settings of a barrier backtest."""

import datetime
from dataclasses import dataclass
from typing import Literal

from backtest import settings
from backtest.errors import InputError
from backtest.models.barrier import paths, pricer, terms
from backtest.models.barrier.replication import strike_grid

MIN_RETURNS = 20


@dataclass(frozen=True, kw_only=True)
class Settings:
    names: tuple[str, ...]
    """From 1 to 50 tickers of `stocks`."""
    start: datetime.date | None = None
    """The option is sold at the first close of every name from then. None: once the data holds
    `lookback` returns."""
    end: datetime.date | None = None
    """Later data is not read."""
    years: float = 1.0
    """Its term, up to 30."""
    strike: float = 1.0
    """The call's strike, as a fraction of the starting basket."""
    barrier: float = 0.8
    """The option is void once the basket closes at or below this fraction of its start. It must be
    below 1, and 0 gives a European call."""
    weights: tuple[float, ...] | None = None
    """Each name's part of the starting basket, scaled to add up to 1. None: equal."""
    notional: float = 1_000_000.0
    """The starting value of the basket that the call is on, and the position's capital."""
    currency: str | None = None
    """Chooses the curve in `rates`. Prices are not converted."""
    roll: Literal["weekly", "monthly", "quarterly", "yearly"] | None = None
    """Sell another option `weekly`, `monthly`, `quarterly` or `yearly`, each one a position."""
    last_start: datetime.date | None = None
    """The last date to sell one on."""
    after_knock_out: Literal["unwind", "hold"] = "unwind"
    """`unwind` closes every hedge at the close that knocks out. `hold` keeps the position open to
    expiry, so a static hedge runs on."""
    lookback: int = 252
    """The returns before each start that its volatilities and correlations are estimated from.
    A start with fewer is flagged, and one with under 20 is left out."""
    volatilities: tuple[float, ...] | None = None
    """Replace the estimates: one for all names, or one for each."""
    correlations: tuple[float, ...] | None = None
    """Replace the estimates: one for all pairs, or those below the diagonal, row by row. The
    matrix must be positive semi-definite."""
    strikes: tuple[float, ...] = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.75, 2.0)
    """The strikes of the single-stock options, as fractions of each starting price. Those below 1
    are puts."""
    fit_paths: int = 4096
    """The paths used to find the static hedge. As many fresh ones assess it."""
    mark_paths: int = 2048
    """The paths used for each day's mark and deltas. It must be a power of two."""
    seed: int = 0
    """The seed of the random paths."""

    def __post_init__(self) -> None:
        settings.normalise(self)
        count = len(self.names)
        if not 1 <= count <= terms.MAX_ASSETS or len(set(self.names)) < count:
            raise InputError(
                f"names is {','.join(self.names)!r}. Give 1 to {terms.MAX_ASSETS} distinct ones."
            )
        if self.barrier >= 1:
            raise InputError(
                f"barrier is {self.barrier:g}, at or above the basket, so the option starts "
                "knocked out. Give a fraction of the starting basket below 1, such as 0.8."
            )
        settings.require(self, "barrier", 0, 1)
        settings.require(self, "strike", 0, 10)
        settings.require(self, "years", 0.01, 30)
        settings.require(self, "notional", 1, 1e15)
        settings.require(self, "lookback", MIN_RETURNS, 100_000)
        settings.require(self, "fit_paths", paths.MIN_PATHS, paths.MAX_PATHS)
        settings.require(self, "seed", 0, 2**32 - 1)
        pricer.check_sobol("mark_paths", self.mark_paths)
        strike_grid(self.strikes)
        if self.weights is not None:
            terms.one_each("weights", self.weights, count, positive=True)
        if self.volatilities is not None:
            terms.Assets([1.0] * count, self.volatilities)
        if self.correlations is not None:
            terms.correlation_matrix(self.correlations, count)
        for name in ("end", "last_start"):
            if self.start and (day := getattr(self, name)) and day < self.start:
                raise InputError(f"{name} {day} is before start {self.start}. Give a later date.")
        if self.last_start and not self.roll:
            raise InputError("last_start needs rolling starts. Set roll, or leave last_start out.")
