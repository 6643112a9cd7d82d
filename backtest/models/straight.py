"""A bond that does not convert: its price at a spread, and the spread or yield of a price.

Calls and puts are exercised as today's forward rates would have them, which is the market's
pricing "to worst". The options have no time value.
"""

from dataclasses import dataclass

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.models.curve import row_sums

_STEPS = 60
_WIDEST = 20.0
"""No rate is sought beyond this, either way."""


@dataclass(frozen=True)
class Payments:
    """Per 100 face, on each date that a bond may pay, in order. The last is its maturity."""

    amounts: Floats
    """Coupons, and with the last of them the principal."""
    call: Floats
    """What the issuer may pay to end the bond, on top of that date's coupon. NaN: it may not."""
    put: Floats
    """The same for the holder."""

    def present_values(self, times: Floats, discounts: Floats) -> Floats:
        """Rows by dates: the worth of what is paid. A date at a time of 0 or less has gone."""
        discounts = np.where(times > 0, discounts, 0.0)
        worth = self.amounts * discounts
        options = np.flatnonzero(~np.isnan(np.fmin(self.call, self.put)))
        if not len(options):
            return worth
        so_far = np.cumsum(worth, axis=1)
        total, strike = so_far[:, -1], np.zeros(len(times))
        end = np.full(len(times), len(self.amounts) - 1)
        for k in options[::-1]:
            for price, better in ((self.call[k], np.less), (self.put[k], np.greater)):
                stopped = so_far[:, k] + price * discounts[:, k]
                taken = better(stopped, total) & (times[:, k] > 0)
                total = np.where(taken, stopped, total)
                end[taken], strike[taken] = k, price
        rows = np.arange(len(times))
        worth[np.arange(len(self.amounts)) > end[:, None]] = 0.0
        worth[rows, end] += strike * discounts[rows, end]
        return worth

    def at_spread(self, times: Floats, discounts: Floats, spread: Floats) -> Floats:
        """`present_values` with a continuous `spread` for each row added to the curve."""
        return self.present_values(times, discounts * np.exp(-spread[:, None] * times.clip(0)))

    def spread(self, times: Floats, discounts: Floats, price: Floats) -> Floats:
        """The continuous spread over `discounts` that gives each dirty price. NaN if none does."""
        found = np.full(len(price), np.nan)
        rows: Ints = np.flatnonzero((price > 0) & (times[:, -1] > 0))
        guess: Floats = np.zeros(len(rows))
        low, high = guess - _WIDEST, guess + _WIDEST
        for _ in range(_STEPS):
            if not len(rows):
                break
            with np.errstate(all="ignore"):
                worth = self.at_spread(times[rows], discounts[rows], guess)
                value = row_sums(worth)
                # The logarithm of the price is nearly a straight line in the spread.
                step = np.log(value / price[rows]) * value / row_sums(worth * times[rows])
            done = np.abs(step) < 1e-11
            found[rows[done]] = (guess + step)[done]
            low, high = np.where(step < 0, low, guess), np.where(step < 0, guess, high)
            guess = guess + step
            guess = np.where((low < guess) & (guess < high), guess, (low + high) / 2)
            rows, guess, low, high = rows[~done], guess[~done], low[~done], high[~done]
        return found

    def bond_yield(self, times: Floats, price: Floats, frequency: int) -> tuple[Floats, Floats]:
        """The yield, compounded `frequency` times a year, and the modified duration at it.

        `times` are years by the bond's own day count.
        """
        flat = np.ones(times.shape)
        rate = self.spread(times, flat, price)
        growth = np.exp(rate / frequency)
        years = row_sums(self.at_spread(times, flat, rate) * times) / price
        return frequency * (growth - 1), years / growth

    def without_options(self) -> "Payments":
        never = np.full(len(self.amounts), np.nan)
        return Payments(self.amounts, never, never)
