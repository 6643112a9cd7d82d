"""Interest rates for a book, with what had to be assumed."""

from dataclasses import dataclass

import numpy as np

from backtest.arrays import Dates, Flags, Floats, Ints
from backtest.days import Days
from backtest.market.market import Market
from backtest.market.panels import rate_curve, stopped_notes
from backtest.models.interpolation import at_tenor
from backtest.notes import Note, counted

STALE_DAYS = 31


@dataclass(frozen=True)
class Rates:
    """One currency's zero curve on each date: `values` is dates by `tenors`, with no holes."""

    tenors: Floats
    values: Floats
    age: Floats
    """Days since the last quote. NaN where there is none yet, and the rate is taken as zero."""
    stopped: Flags | None = None
    """A tenor has stopped being quoted, and is read from the others."""

    @property
    def cash(self) -> Floats:
        """The rate at the shortest tenor."""
        return self.values[:, 0]

    def at(self, years: Floats) -> Floats:
        """The rate at `years`, an array whose first axis is dates."""
        curves = self.values.reshape(len(self.values), *[1] * (years.ndim - 1), -1)
        return at_tenor(self.tenors, curves, years)

    def on(self, rows: Ints) -> "Rates":
        stopped = None if self.stopped is None else self.stopped[rows]
        return Rates(self.tenors, self.values[rows], self.age[rows], stopped)

    def notes(self, names: list[str], days: Days, live: Flags) -> list[Note]:
        """Counts of the `live` days with no rate, or an old one. Its rows are those of `days`."""
        stopped = days.total(live & (False if self.stopped is None else self.stopped))
        missing = counted(
            "fallback",
            "rate_missing",
            "No interest rate was known, so zero was used. Add a rates table that covers the run.",
            names,
            days.total(live & np.isnan(self.age)),
            "days",
        )
        stale = counted(
            "info",
            "rate_stale",
            f"The latest interest rate was over {STALE_DAYS} days old.",
            names,
            days.total(live & (self.age > STALE_DAYS)),
            "days",
        )
        return missing + stale + stopped_notes("rates", names, stopped)


def rates_for(market: Market, currency: str | None, dates: Dates) -> Rates:
    curve = rate_curve(market, currency, dates)
    if not curve.tenors.size:
        return Rates(np.ones(1), np.zeros((len(dates), 1)), np.full(len(dates), np.nan))
    filled = at_tenor(curve.tenors, curve.values[:, None, :], curve.tenors)
    return Rates(
        curve.tenors, np.nan_to_num(filled), np.fmin.reduce(curve.age, axis=1), curve.stopped
    )
