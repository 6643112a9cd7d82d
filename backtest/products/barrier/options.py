"""When each option is sold, on what model, and how it ends on the real path."""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.barrier import Assets, BasketCall
from backtest.models.barrier.terms import one_each
from backtest.notes import Note
from backtest.products.barrier.estimates import NoEstimate, closes_a_year, estimate, model_years
from backtest.products.barrier.history import History
from backtest.products.barrier.settings import Settings

BASKET = 100.0
_LONGEST_WAIT = np.timedelta64(7, "D")
_UNWIND_WITHIN = np.timedelta64(31, "D")
"""How long after its end a position waits for the closes at which to sell its hedges."""
_PERIODS = {
    "weekly": pd.DateOffset(weeks=1),
    "monthly": pd.DateOffset(months=1),
    "quarterly": pd.DateOffset(months=3),
    "yearly": pd.DateOffset(years=1),
}


@dataclass(frozen=True)
class Option:
    """One option. Arrays run over its `rows` of the history, and then over names."""

    name: str
    rows: slice
    expiry: np.datetime64
    assets: Assets
    """The names' parts of a basket of 100, with the start's estimates."""
    call: BasketCall
    return_count: int
    """How many returns the estimates rest on."""
    parts: Floats
    """What each name's part of the basket is worth. It stands still after settlement."""
    years: Floats
    """Model time left. 0 from the day of settlement."""
    rate: Floats
    """To expiry, a year of model time. So are `drifts`."""
    drifts: Floats
    knock_out: int | None
    """Counted from the first row."""
    end: int | None
    """The row, counted likewise, from which the hedges are unwound. None: after the data."""

    @property
    def finished(self) -> bool:
        return self.end is not None

    @property
    def outcome(self) -> Literal["knocked out", "exercised", "expired worthless", "open"]:
        if self.knock_out is not None:
            return "knocked out"
        if not self.finished:
            return "open"
        return "exercised" if self.parts[-1].sum() > self.call.strike else "expired worthless"


def plan_options(product: Settings, history: History) -> tuple[list[Option], list[Note]]:
    """Every option that can be sold, and notes on the starts that were moved or left out."""
    options: list[Option] = []
    late = {}
    left_out: dict[str, dict[str, int]] = {}
    for row, wanted in _starts(product, history):
        day = history.dates[row]
        if options and options[-1].rows.start == row:
            reason = "Some name had no close until a later start, which stands for this one too."
            left_out.setdefault(reason, {})[str(wanted)] = 1
            continue
        try:
            options.append(_option(product, history, row))
        except NoEstimate as error:
            left_out.setdefault(str(error), {})[str(day)] = 1
            continue
        if day - wanted > _LONGEST_WAIT:
            late[str(day)] = int((day - wanted).astype(int))
    if not options:
        reason, days = next(iter(left_out.items()))
        raise InputError(f"No option can be sold on {next(iter(days))}. {reason}")
    notes = [Note("left out", "start_left_out", text, days) for text, days in left_out.items()]
    if late:
        text = "The start waited over a week for a date on which every name closed."
        notes.append(Note("warning", "start_delayed", text, late, "days"))
    return options, notes


def _starts(product: Settings, history: History) -> list[tuple[int, np.datetime64]]:
    """Each start's row, and the date that it was due."""
    rows = np.flatnonzero(history.complete)
    dates = history.dates[rows]
    if product.start is None and len(rows) <= product.lookback + 1:
        raise InputError(
            f"stocks has {len(rows)} dates with a close of every name, too few for a lookback of "
            f"{product.lookback}. Give a start, or a shorter lookback."
        )
    first = pd.Timestamp(product.start or dates[product.lookback + 1])
    schedule = (
        (first + _PERIODS[product.roll] * k for k in itertools.count()) if product.roll else [first]
    )
    starts = []
    for stamp in schedule:
        wanted = np.datetime64(stamp.date())
        place = np.searchsorted(dates, wanted)
        if place == len(dates) or (product.last_start and stamp.date() > product.last_start):
            break
        starts.append((int(rows[place]), wanted))
    if not starts:
        last = f"The last is {dates[-1]}" if len(dates) else "They never close on one date"
        raise InputError(
            f"stocks has no date for a start from {first.date()} on which all of "
            f"{', '.join(product.names)} close. {last}. Give other dates, or other names."
        )
    return starts


def _expiry(start: np.datetime64, years: float) -> np.datetime64:
    """Whole months where `years` is that, otherwise days; then the first weekday."""
    months = round(12 * years)
    whole = abs(12 * years - months) < 1e-3
    term = pd.DateOffset(months=months) if whole else pd.Timedelta(days=round(365.25 * years))
    return np.busday_offset(np.datetime64((pd.Timestamp(start) + term).date()), 0, roll="forward")


def _option(product: Settings, history: History, first: int) -> Option:
    volatilities, correlations, returns = estimate(product, history, first)
    dates = history.dates
    expiry = _expiry(dates[first], product.years)
    weights = one_each("weights", product.weights or 1.0, len(product.names))
    spots = BASKET * weights / weights.sum()
    stop = min(int(np.searchsorted(dates, expiry)) + 1, len(dates))
    parts = spots * (history.adjusted[first:stop] / history.adjusted[first])
    barrier = BASKET * product.barrier
    # The margin lets a close exactly on the barrier count, whichever way the sum was rounded.
    touched = np.flatnonzero(parts[1:].sum(axis=1) <= barrier * (1 + 1e-12)) + 1
    knock_out = int(touched[0]) if barrier and len(touched) else None
    end = len(parts) - 1 if dates[stop - 1] >= expiry else None
    if knock_out is not None and product.after_knock_out == "unwind":
        end = knock_out
    if end is not None:
        stop = _last_row(history, first + end) + 1
    parts = parts[np.minimum(np.arange(stop - first), len(parts) - 1)]
    rows = slice(first, stop)
    calendar_years = np.maximum((expiry - dates).astype(float), 0.0) / 365
    years = model_years(dates[rows], expiry)
    # Interest and dividends accrue by the calendar.
    stretch = np.divide(calendar_years[rows], years, out=np.zeros(len(years)), where=years > 0)
    rate = history.rates.at(calendar_years)[rows] * stretch
    drifts = rate[:, None] - history.dividend_yields[first] * stretch[:, None]
    steps = max(round(years[0] * closes_a_year(history, first)), 1)
    return Option(
        name=str(dates[first]),
        rows=rows,
        expiry=expiry,
        assets=Assets(spots, volatilities, correlations, drifts[0]),
        call=BasketCall(BASKET * product.strike, years[0], barrier, steps),
        return_count=returns,
        parts=parts,
        years=years,
        rate=rate,
        drifts=drifts,
        knock_out=knock_out,
        end=end,
    )


def _last_row(history: History, end: int) -> int:
    """The first row from `end` by which each name has had a close to trade on."""
    stop = np.searchsorted(history.dates, history.dates[end] + _UNWIND_WITHIN, side="right")
    tradable = history.tradable[end:stop]
    return end + int(
        np.where(tradable.any(axis=0), tradable.argmax(axis=0), len(tradable) - 1).max()
    )
