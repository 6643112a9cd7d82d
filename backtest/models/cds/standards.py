"""What a contract's name says about it: its coupon, and when it rolls."""

import re

import numpy as np

from backtest.arrays import DAY, Dates, Floats
from backtest.models.cds.dates import last_roll

INDEX_NAME = re.compile("CDX|ITRAXX|ITRX|INDEX", re.IGNORECASE)
"""How an index is told from a single name when the user names none."""
_HIGH_YIELD = re.compile(r"(?<![A-Z])(CDX(NA)?)?HY(?![A-Z])|HIGH.?YIELD", re.IGNORECASE)
_CROSSOVER = re.compile(r"(X|CROSS).?OVER|(?<![A-Z])(ITRAXX|ITRX)?XO(?![A-Z])|ITRXEXE", re.I)
_EMERGING = re.compile(r"(?<![A-Z])(CDX)?EM(?![A-Z])", re.IGNORECASE)
_LAST_QUARTERLY_DAY = np.datetime64("2015-12-19")


def fixed_coupon_bp(ticker: str, index: bool, priced: bool) -> float:
    """The coupon that holds at any spread, or NaN if it is chosen on entry.

    `priced` says that the contract is quoted as a price, as CDX.HY and CDX.EM are.
    """
    if index and (_HIGH_YIELD.search(ticker) or _CROSSOVER.search(ticker)):
        return 500.0
    if priced:
        return 100.0 if _EMERGING.search(ticker) else 500.0
    return np.nan


def roll_dates(dates: Dates, ticker: str, index: bool) -> Dates:
    """The twentieth that names the contract on the run on each date.

    Single names rolled quarterly until December 2015. CDX.HY rolls a week after the twentieth.
    """
    if index:
        return last_roll(dates - 7 * DAY if _HIGH_YIELD.search(ticker) else dates)
    return np.where(
        dates <= _LAST_QUARTERLY_DAY, last_roll(dates, quarterly=True), last_roll(dates)
    )


def before_the_jump(last_bp: Floats, new_bp: Floats, tenor: Floats) -> Floats:
    """The old contract's spread on the day of a roll, where no quote reaches it.

    One quote cannot tell the jump from the day's move, so the spread stands still. But even on a
    steep curve a roll adds no more than a quarter (or 1 / tenor), and any more is the market's.
    """
    most = 1 + np.maximum(0.25, 1 / np.maximum(tenor, 0.25))
    return np.clip(last_bp, new_bp / most, new_bp * most)
