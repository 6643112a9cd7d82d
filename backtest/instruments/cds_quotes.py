"""One name's CDS quotes on a book's dates, and which contract each of them is for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Dates, Flags, Floats, Ints
from backtest.days import Days
from backtest.market.panels import curves_of, days_of, latest
from backtest.models.cds.standards import roll_dates
from backtest.models.interpolation import at_tenor
from backtest.models.running import previous

STALE_DAYS = 7
"""A quote older than this cannot be traded on."""


def is_new(age: Floats, dates: Dates) -> Flags:
    """Whether a quote came since the date before, and recently. The first axis of `age` is dates.

    CDS need not be quoted on the very days that stocks are.
    """
    between = np.diff(dates, prepend=dates[:1] - (STALE_DAYS + 1) * DAY).astype(float) - 1
    return age <= np.minimum(between, STALE_DAYS).reshape(-1, *[1] * (age.ndim - 1))


@dataclass(frozen=True)
class Losses:
    """What the names that an index lost since the date before did to a notional of 1."""

    left: Floats
    paid: Floats
    assumed: Flags
    """One of them came with no `auction_recovery`."""

    @classmethod
    def of(cls, rows: pd.DataFrame, dates: Dates, index: bool, recovery: float) -> "Losses":
        """From the falls in `factor`. A new series begins at 1, unless it says otherwise."""
        found = cls(np.ones(len(dates)), np.zeros(len(dates)), np.zeros(len(dates), bool))
        if "factor" not in rows:
            return found
        given = rows.reindex(columns=["factor", "auction_recovery", "recovery", "flags"])
        given = given.astype(float).groupby(rows["date"]).min()
        days = days_of(given.index.to_series())
        series = roll_dates(days, str(rows["ticker"].iloc[0]), index)
        factor = given["factor"].groupby([series, given["flags"]]).ffill().fillna(1.0).to_numpy()
        marked_with = given["recovery"].ffill().fillna(recovery)
        recovered = given["auction_recovery"].fillna(marked_with).to_numpy()
        for fall in np.flatnonzero((factor < previous(factor)) & (days <= dates[-1])):
            row, left = np.searchsorted(dates, days[fall]), factor[fall] / factor[fall - 1]
            found.paid[row] += found.left[row] * (1 - left) * (1 - recovered[fall])
            found.left[row] *= left
            found.assumed[row] |= np.isnan(given["auction_recovery"].iloc[fall])
        return found


@dataclass(frozen=True)
class Quotes:
    """The latest quotes, as dates by `tenors`. NaN: not quoted yet, or no longer."""

    tenors: Floats
    spread_bp: Floats
    age: Floats
    new: Flags
    """It came since the date before."""
    repeats: Floats
    """How many times running it has merely repeated the quote before."""
    series: Floats
    """The month (from 1970) of the roll that began the contract that it is for."""
    recovery: Floats
    half_spread_bp: Floats
    coupon_bp: Floats
    jump_bp: Floats
    """The change in the quote on flagged rows since the date before."""
    flagged: Flags
    """For each date, whether there was such a row."""
    stopped: Flags
    """For each date, whether a tenor has stopped being quoted."""
    losses: Losses

    @classmethod
    def of(
        cls, rows: pd.DataFrame, dates: Dates, index: bool = False, recovery: float = 0.4
    ) -> "Quotes":
        """From one ticker's rows of `cds_quotes`."""
        ticker = str(rows["ticker"].iloc[0])
        curve = curves_of(rows, "ticker", [ticker], "spread_bp", dates)
        spread_bp, age = curve.values[:, 0], curve.age[:, 0]
        spreads, days = rows["spread_bp"].to_numpy(float), days_of(rows["date"])
        shown = rows["price"].fillna(rows["spread_bp"]).to_numpy(float)
        flag = rows["roll"].eq(True).to_numpy(bool) if "roll" in rows else np.zeros(len(rows), bool)
        repeated, series, jumps, flags = np.zeros((4, len(rows)))
        for own in rows.groupby("tenor").indices.values():
            repeated[own] = count = Days.of([days[own]]).repeats(shown[own])
            # A repeat is still the price of the contract that was on the run when it last moved.
            moved = days[own][np.arange(len(own)) - count]
            series[own] = roll_dates(moved, ticker, index).astype("datetime64[M]").astype(float)
            jumps[own] = np.cumsum(np.diff(spreads[own], prepend=spreads[own[0]]) * flag[own])
            flags[own] = np.cumsum(flag[own])
        rows = rows.assign(repeats=repeated, series=series, jumps=jumps, flags=flags)

        def panel(column: str) -> Floats:
            return latest(rows, "tenor", list(curve.tenors), column, dates).values

        def live(column: str) -> Floats:
            return np.where(np.isnan(age), np.nan, panel(column))

        def since_yesterday(column: str) -> Floats:
            return np.diff(np.nan_to_num(panel(column)), axis=0, prepend=0)

        return cls(
            curve.tenors,
            spread_bp,
            age,
            is_new(age, dates),
            live("repeats"),
            live("series"),
            panel("recovery"),
            panel("half_spread_bp"),
            panel("coupon_bp"),
            since_yesterday("jumps"),
            since_yesterday("flags").sum(axis=1) > 0,
            curve.stopped[:, 0],
            Losses.of(rows, dates, index, recovery),
        )

    @property
    def real(self) -> Flags:
        """A new quote that is no repeat."""
        return self.new & (self.repeats == 0)

    @property
    def tradable(self) -> Flags:
        """A new quote that is at most a first repeat."""
        return self.new & (self.repeats < 2)

    @property
    def rolled(self) -> Flags:
        """The quote is for another contract than the date before's, so its change is no move."""
        return (self.series > previous(self.series)) | self.flagged[:, None]

    def nearest(self, years: Floats) -> Ints:
        """For each date, the place of the live tenor nearest `years`."""
        distance = np.abs(self.tenors - years[:, None])
        return np.where(np.isnan(self.age), np.inf, distance).argmin(axis=1)

    def outside(self, years: Floats) -> Flags:
        """For each date, whether `years` is beyond the live tenors."""
        live = np.where(np.isfinite(self.spread_bp), self.tenors, np.nan)
        return (years < np.fmin.reduce(live, axis=1)) | (years > np.fmax.reduce(live, axis=1))

    def read(self, values: Floats, years: Floats | float) -> Floats:
        """`values` (dates by tenors) at `years`, from the live tenors."""
        return at_tenor(self.tenors, np.where(np.isnan(self.age), np.nan, values), years)
