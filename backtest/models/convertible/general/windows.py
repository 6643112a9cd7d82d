"""Each row's N-of-M tests as barriers in time, for the call, the put and the issuer's reset."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.convertible import periods as term, rows as given, terms
from backtest.models.convertible.general import counting
from backtest.models.convertible.general.counting import CLOSES_A_YEAR
from backtest.models.convertible.rows import Rows

CALL, PUT, RESET = range(3)

# Times are years from the valuation date. The clause cannot be used before OPENS, and has its NEAR
# level and lag before UNTIL. A level, times the volatility, is the log of the barrier over the
# trigger, in the direction of the test. Nothing takes effect before SOONEST. LINE is the period in
# which the clause starts, and DATE_LEVEL is for a call on one date.
OPENS, UNTIL, SOONEST, NEAR_LEVEL, NEAR_LAG, LEVEL, LAG, LINE, DATE_LEVEL = range(9)
_FIELDS = 9

_OUT_OF_REACH = 3.0
"""From this many deviations, the count so far cannot matter."""


class _Test(NamedTuple):
    """One clause's test. Each is an array over rows but `side`, which is 1 for above."""

    side: int
    days: Floats
    window: Floats
    counted: Floats
    age: Floats
    intensity: Floats
    trigger: Floats
    line: Ints


def windows(rows: Rows) -> Floats:
    """`table[row, clause, field]`. All zeros stands for a trigger that acts at a touch."""
    inputs, periods = rows.inputs.T, rows.periods
    call = _next(rows, (periods[:, term.CALL] < term.NEVER) & (periods[:, term.TRIGGER] > 0))
    put, today = _next(rows, periods[:, term.STANDING_PUT] > 0), inputs[given.FIRST].astype(int)
    resetting = inputs[given.RESET_INTENSITY] > 0
    tests = (
        _Test(
            1, rows.term(terms.CALL_DAYS), rows.term(terms.CALL_WINDOW), inputs[given.CALL_COUNT],
            inputs[given.CALL_AGE], inputs[given.CALL_INTENSITY], periods[call, term.TRIGGER], call,
        ),
        _Test(
            -1, rows.term(terms.PUT_DAYS), rows.term(terms.PUT_WINDOW), inputs[given.PUT_COUNT],
            inputs[given.PUT_AGE], np.full(len(put), np.inf), rows.term(terms.PUT_TRIGGER), put,
        ),
        _Test(
            -1, rows.term(terms.RESET_DAYS) * resetting, rows.term(terms.RESET_WINDOW),
            inputs[given.RESET_COUNT], np.zeros(len(put)), inputs[given.RESET_INTENSITY],
            rows.term(terms.RESET_TRIGGER), today,
        ),
    )  # fmt: skip
    return np.stack([_window(rows, test) for test in tests], axis=1)


def _next(rows: Rows, flags: Flags) -> Ints:
    """Each row's first remaining line that is flagged, or -1."""
    places = np.where(flags, np.arange(len(flags)), len(flags))
    found = np.minimum.accumulate(places[::-1])[::-1][rows.inputs[:, given.FIRST].astype(int)]
    return np.where(found <= rows.inputs[:, given.LAST], found, -1)


def _each(function: Callable[[Ints], Any], chosen: Flags, *keys: Floats) -> Floats:
    """A function of lines of whole numbers under 512, given the chosen rows' distinct ones."""
    columns = np.array([key[chosen] for key in keys], np.int64)
    codes = np.ravel_multi_index(tuple(columns), (512,) * len(keys))
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.array(function(columns.T[first]))[inverse].T


def _usual(keys: Ints) -> list[tuple[float, ...]]:
    return [(*counting.barrier(*key), counting.typical_level(*key)) for key in keys.tolist()]


def _window(rows: Rows, test: _Test) -> Floats:
    table = np.zeros((_FIELDS, len(rows.inputs)))
    counted = (test.days > 0) & (test.intensity > 0)
    if not counted.any():
        return table.T
    inputs, days, window = rows.inputs.T, np.maximum(test.days, 1), test.window
    level, lag, typical = np.zeros((3, len(days)))
    level[counted], lag[counted], typical[counted] = _each(_usual, counted, days, window)

    # A slow issuer acts where the test typically holds, and a quick one where it is first met. An
    # intensity itself takes the stock `depth` beyond a barrier. The blend follows simulations.
    rational = np.isinf(test.intensity)
    depth = np.sqrt(CLOSES_A_YEAR / (2 * np.maximum(test.intensity, 1e-3)))
    shift = np.cbrt(depth**3 + (level - typical) ** 3) - depth - (level - typical)
    lag = np.where(rational, lag, 0.0)

    starts = rows.periods[test.line - 1, term.END] - inputs[given.NOW]
    wait = np.where(test.line > inputs[given.FIRST], starts, 0.0) * CLOSES_A_YEAR
    age = np.minimum(test.age, window - test.counted)
    # Closes that leave the window before enough others can join them count for nothing.
    count = np.where((window - age >= np.maximum(days, wait)), test.counted, 0.0)
    age = np.where(count > 0, age, 0.0)
    needed = np.maximum(days - count, 1)
    soonest = np.maximum(needed, wait)
    holds = (count >= days) & (wait <= window - age - days)
    with np.errstate(divide="ignore", invalid="ignore"):
        short = test.side * np.log(test.trigger / inputs[given.PARITY]) / inputs[given.VOLATILITY]
    near = short * np.sqrt(CLOSES_A_YEAR) < _OUT_OF_REACH * np.sqrt(np.maximum(window, wait))
    # How a clause opens in the far future is a fine point, which is lost beside both intensities.
    exact = np.isinf(inputs[given.CALL_INTENSITY]) | (inputs[given.RESET_INTENSITY] == 0)
    exact |= rows.term(terms.CALLS) * rows.term(terms.RESET_TRIGGER) == 0
    near = counted & (test.line >= 0) & (holds | (near & ((rational & exact) | (wait < window))))

    # A reset is slow, and its first weeks matter little: it only opens about when a fit would.
    opens, near_level, until = 0.6 * soonest, level.copy(), 0.6 * soonest
    fitted = near & ~holds & (rational | (test.side > 0))
    if fitted.any():
        # A slow issuer's wait matters only if the closes that meet the test today leave during it.
        whole = np.where(rational | (count >= days), np.minimum(np.round(wait), window), 0.0)
        fit = _each(counting.openings, fitted, days, window, count, age, whole)
        later = np.where(rational, soonest - np.maximum(needed, whole), 0.0)[fitted]
        opens[fitted], near_level[fitted], until[fitted] = fit[0] + later, fit[1], fit[2] + later
    opens[holds], soonest[holds], near_level[holds] = wait[holds], wait[holds], -np.inf
    until[holds] = np.maximum(window - age - days, wait + 0.5)[holds]
    # A test that is met stays met for a while, which only a slow issuer is there to use.
    slowness = -shift / np.maximum(level - typical, 1e-9)
    until += np.where(holds | fitted, 0.25 * slowness * np.minimum(count, days), 0.0)
    level, near_level = level + shift, near_level + shift
    soonest = np.where(rational, soonest, 0.0)

    in_years = opens, until, soonest, np.where(holds, 0.0, lag * needed / days)
    table[[OPENS, UNTIL, SOONEST, NEAR_LAG]] = np.where(near, in_years, 0.0) / CLOSES_A_YEAR
    table[LAG] = lag / CLOSES_A_YEAR
    table[[NEAR_LEVEL, LEVEL, DATE_LEVEL]] = near_level, level, typical
    table[[NEAR_LEVEL, LEVEL, DATE_LEVEL]] /= np.sqrt(CLOSES_A_YEAR)
    table[LINE] = np.where(near & rational, test.line, 0)
    return np.where(counted, table, 0.0).T
