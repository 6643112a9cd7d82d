"""When to trade. Any rule combines with any strategy."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from backtest import settings
from backtest.arrays import Flags, Floats
from backtest.engine.book import Book
from backtest.engine.costs import Costs
from backtest.errors import InputError
from backtest.models.running import last_row, previous


@dataclass(frozen=True, kw_only=True)
class Rebalance:
    """A calendar, and a band inside which a holding is left alone. The first order always goes."""

    every: Literal["daily", "weekly", "monthly", "never"] | int = "daily"
    """The first date of each week or month, or each so many dates from the position's start."""
    band: float = 0.0
    """Trade to the target once it is further away than this fraction of a full hedge. For a
    convertible's shares, 0.05 is five points of delta."""
    risk_aversion: float | None = None
    """Turns on Whalley-Wilmott bands for the stock: trade to the nearer edge of a band of
    (1.5 * cost per share * gamma**2 * capital / risk_aversion)**(1/3) shares about the target."""

    def __post_init__(self) -> None:
        settings.normalise(self)
        settings.require(self, "every", 1, 100_000)
        settings.require(self, "band", 0, 1)
        settings.require(self, "risk_aversion", 1e-9)

    def due(self, book: Book) -> Flags:
        """Dates by positions: whether the calendar allows a new order."""
        if isinstance(self.every, int):
            return (np.cumsum(book.live, axis=0) - 1) % self.every == 0
        period = {
            "daily": np.arange(len(book.dates)),
            "weekly": (book.dates.astype(int) + 3) // 7,  # Day 0 was a Thursday.
            "monthly": book.dates.astype("datetime64[M]").astype(int),
            "never": np.zeros(len(book.dates)),
        }[self.every]
        before = previous(np.maximum(last_row(book.live), 0), 0)
        return period[:, None] != period[before]

    def no_trade_width(self, book: Book, name: str, costs: Costs) -> Floats | None:
        """The Whalley-Wilmott half-width of a leg in units, or None if it has no such band."""
        if self.risk_aversion is None:
            return None
        if "gamma_shares" not in book.risks:
            raise InputError(
                f"risk_aversion needs a gamma, which a {book.product} lacks. Use band."
            )
        leg = book.legs[name]
        if name != "stock" or leg.cost_per_bp is None or not costs.bid_ask:
            return None
        quoted = np.nan if leg.half_spread_bp is None else leg.half_spread_bp
        cost = leg.cost_per_bp * np.where(np.isnan(quoted), costs.stock_half_spread_bp, quoted)
        capital = book.positions["capital"].to_numpy(float).reshape(-1, *[1] * (cost.ndim - 2))
        return np.cbrt(1.5 * cost * book.risks["gamma_shares"] ** 2 * capital / self.risk_aversion)
