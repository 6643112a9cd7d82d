"""Interest rates for a book, with what had to be assumed."""

from dataclasses import dataclass

import numpy as np

from backtest.arrays import Dates, Flags, Floats, Ints
from backtest.days import Days
from backtest.errors import InputError
from backtest.market.market import Market
from backtest.market.panels import rate_curve, rate_rows, stopped_notes
from backtest.models.curve import zero_rates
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
    filled: Flags | None = None
    """Dates by tenors: the tenor has no quote, and is read from the others."""

    @property
    def quoted(self) -> Flags:
        return np.ones(self.values.shape, bool) if self.filled is None else ~self.filled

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
        filled = None if self.filled is None else self.filled[rows]
        return Rates(self.tenors, self.values[rows], self.age[rows], stopped, filled)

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


def is_par(market: Market, currency: str | None) -> bool:
    """Whether the `par` column of `rates` says that a currency's curve is of par yields."""
    rows = rate_rows(market, currency)
    stated = rows["par"].eq(True) if "par" in rows else np.zeros(0, bool)
    if stated.any() and not stated.all():
        date, tenor = rows.loc[~stated, ["date", "tenor"]].iloc[0]
        raise InputError(
            f"rates, column 'par': it is not true at {tenor:g} years on {date:%Y-%m-%d}, but is on "
            "other rows of that curve. Give a curve all as par yields, or all as zero rates."
        )
    return bool(stated.any())


def rates_for(
    market: Market, currency: str | None, dates: Dates, par: bool = False, frequency: int = 2
) -> Rates:
    """A currency's zero curve on `dates`, from the market's `rates`.

    With `par`, or where that column says so, they are the par yields of bonds with `frequency`
    coupons a year, and are bootstrapped.

    `dates` are `datetime64[D]`, and a `currency` of None takes the only one. The result's `values`
    are continuous decimals, dates by `tenors` (years). `cash` is the shortest, `at(years)` reads
    between them, and `notes` counts the dates with no quote yet, on which the rate is zero.

    >>> import pandas as pd
    >>> curve = pd.DataFrame({"date": "2024-03-04", "tenor": [1, 5], "rate": [0.05, 0.04]})
    >>> rates = rates_for(Market(rates=curve), None, np.array(["2024-03-05"], "datetime64[D]"))
    >>> rates.at(np.array([3.0])).round(4).tolist()
    [0.045]
    """
    curve = rate_curve(market, currency, dates)
    if not curve.tenors.size:
        none = np.zeros((len(dates), 1))
        return Rates(np.ones(1), none, np.full(len(dates), np.nan), filled=none == 0)
    zeros, quoted = curve.values, np.isfinite(curve.values)
    if par or is_par(market, currency):
        with np.errstate(all="ignore"):
            zeros = zero_rates(curve.tenors, zeros, frequency)
        for row, k in np.argwhere(quoted & ~(np.abs(zeros) < 2))[:1]:
            raise InputError(
                f"rates, column 'rate': no zero curve gives the par yield {curve.values[row, k]:g} "
                f"at {curve.tenors[k]:g} years on {dates[row]}. Check that date's curve."
            )
    filled = np.nan_to_num(at_tenor(curve.tenors, zeros[:, None, :], curve.tenors))
    return Rates(curve.tenors, filled, np.fmin.reduce(curve.age, axis=1), curve.stopped, ~quoted)
