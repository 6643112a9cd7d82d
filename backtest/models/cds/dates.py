"""The dates of a standard contract. As in the ISDA model, only weekends are holidays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import DAY, Dates, Ints
from backtest.errors import InputError
from backtest.models.arguments import numbers

FIRST_DATE, LAST_DATE = np.datetime64("1900-01-01"), np.datetime64("2299-12-31")


def _twentieth(months: Ints) -> Dates:
    return months.astype("datetime64[M]").astype("datetime64[D]") + 19 * DAY


def _month_of_last_twentieth(dates: Dates) -> Ints:
    """Months from January 1970, so March is 2."""
    return (dates - 19 * DAY).astype("datetime64[M]").astype(np.int64)


COUPON_DATES = np.busday_offset(_twentieth(np.arange(-850, 3970, 3)), 0, roll="following")
"""20 March, June, September and December, moved to the next weekday."""


def as_dates(name: str, values: Any) -> Dates:
    """ISO strings, dates or timestamps as days. Numbers are refused, since 20240603 is no date."""
    try:
        given = np.asarray(values)
        if given.dtype.kind in "biuf" and given.size:
            raise ValueError
        dates = given.astype("datetime64[D]")
    except (TypeError, ValueError):
        raise InputError(f"{name} is {values!r}. Give dates such as '2024-06-20'.") from None
    wrong = ~((dates >= FIRST_DATE) & (dates <= LAST_DATE))
    if wrong.any():
        raise InputError(f"{name} is {dates[wrong][0]}. Give a date from 1900 to 2299.")
    return dates


def last_coupon_date(dates: Dates) -> Dates:
    """The latest coupon date on or before each date."""
    return COUPON_DATES[np.searchsorted(COUPON_DATES, dates, side="right") - 1]


def weekdays_after(dates: Dates, count: int) -> Dates:
    return np.busday_offset(dates, count, roll="preceding")


def series(dates: Dates) -> Ints:
    """A count that rises by one on each 20 March and 20 September."""
    return (_month_of_last_twentieth(dates) - 2) // 6


def last_roll(dates: Dates, *, quarterly: bool = False) -> Dates:
    """The latest 20 March or 20 September; if `quarterly`, 20 June and 20 December too."""
    month = _month_of_last_twentieth(dates)
    return _twentieth(month - (month - 2) % (3 if quarterly else 6))


def standard_maturity(trade_date: Any, years: ArrayLike, *, quarterly: bool = False) -> Dates:
    """The maturity of the on-the-run contract of a tenor, which is rounded to whole quarters.

    `trade_date` (dates or ISO text) and `years` broadcast, and the result is `datetime64[D]`.
    Contracts roll on 20 March and 20 September. `quarterly` gives the rule that held for single
    names until December 2015.

    >>> str(standard_maturity("2024-03-19", 5)), str(standard_maturity("2024-03-20", 5))
    ('2028-12-20', '2029-06-20')
    """
    rolled = last_roll(as_dates("trade_date", trade_date), quarterly=quarterly)
    tenor = numbers("years", years, 0, 100)
    if np.isnan(tenor).any():
        raise InputError("years is missing. Give a tenor from 0 to 100.")
    return _twentieth(
        _month_of_last_twentieth(rolled) + 3 + 3 * np.rint(4 * tenor).astype(np.int64)
    )
