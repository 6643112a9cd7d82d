"""When to trade. Any rule combines with any strategy."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from backtest import settings
from backtest.arrays import Flags, Floats
from backtest.costs import Costs
from backtest.engine.book import Book
from backtest.errors import InputError
from backtest.reference import documented


def period_of(dates: Any, every: str) -> Any:
    """A number that dates share if they fall in one day, week or month. For `never`, all do."""
    if every == "monthly":
        return dates.astype("datetime64[M]").astype(int)
    days = dates.astype(int)
    return {"daily": days, "weekly": (days + 3) // 7, "never": 0 * days}[
        every
    ]  # Day 0: a Thursday.


@documented
@dataclass(frozen=True, kw_only=True)
class Rebalance:
    """A calendar, and a band inside which a holding is left alone. The first order always goes.

    >>> Rebalance(every="weekly", band=0.05).every
    'weekly'
    """

    every: Literal["daily", "weekly", "monthly", "never"] | int = "daily"
    """`daily`; `weekly` or `monthly`, on the first date of each; each so many dates from the
    position's start; or `never`."""
    band: float = 0.0
    """Trade to the target once it is further away than this fraction of a full hedge: 0.05 is
    five points of delta, or 5% of face in CDS."""
    risk_aversion: float | None = None
    """Turns on Whalley-Wilmott bands for a delta hedge: trade to the nearer edge of a band of
    (1.5 * cost per share * gamma**2 * capital / risk_aversion)**(1/3) shares about the target.
    Lower is wider; try 1 to 100."""

    def __post_init__(self) -> None:
        settings.normalise(self)
        settings.require(self, "every", 1, 100_000)
        settings.require(self, "band", 0, 1)
        settings.require(self, "risk_aversion", 1e-9)

    def due(self, book: Book) -> Flags:
        """For each of the book's days, whether the calendar allows a new order."""
        days = book.days
        if isinstance(self.every, int):
            return (days.cumsum(book.life.live.astype(np.int64)) - 1) % self.every == 0
        period = period_of(days.dates, self.every)
        return period != days.previous(period, 0)

    def no_trade_width(self, book: Book, name: str, costs: Costs) -> Floats | None:
        """An instrument's Whalley-Wilmott half-width, for a quantity and a capital of 1."""
        if self.risk_aversion is None:
            return None
        if all(own.gamma is None for own in book.instruments.values()):
            raise InputError("risk_aversion needs a gamma, which this product lacks. Use band.")
        own = book.instrument(name)
        if own.gamma is None or not costs.bid_ask:
            return None
        quoted = np.nan if own.half_spread_bp is None else own.half_spread_bp
        cost = np.abs(own.value) / 1e4 if own.cost_per_bp is None else own.cost_per_bp
        cost = cost * np.where(np.isnan(quoted), costs.amount(own.kind.half_spread_bp), quoted)
        return np.cbrt(1.5 * cost * own.gamma**2 / self.risk_aversion)
