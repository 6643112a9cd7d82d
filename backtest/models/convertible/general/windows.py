"""Each row's N-of-M tests as barriers in time, for the call, the put and the issuer's reset."""

import math
from typing import NamedTuple

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.models.convertible import periods as term, rows as given, terms
from backtest.models.convertible.general import counting
from backtest.models.convertible.general.counting import CLOSES_A_YEAR
from backtest.models.convertible.rows import Rows
from backtest.models.convertible.simd import pasted
from backtest.models.jit import kernel

CALL, PUT, RESET = range(3)

# Times are years from the valuation date. The clause cannot be used before OPENS, and has its NEAR
# level and lag before UNTIL. A level, times the volatility, is the log of the barrier over the
# trigger, in the direction of the test. Nothing takes effect before SOONEST. LINE is the period in
# which the clause starts, and DATE_LEVEL is for a call on one date.
OPENS, UNTIL, SOONEST, NEAR_LEVEL, NEAR_LAG, LEVEL, LAG, LINE, DATE_LEVEL = range(9)
_FIELDS = 9

_DAYS = terms.CALL_DAYS, terms.PUT_DAYS, terms.RESET_DAYS
_WINDOWS = terms.CALL_WINDOW, terms.PUT_WINDOW, terms.RESET_WINDOW
_OUT_OF_REACH = 3.0
"""From this many deviations, the count so far cannot matter."""
_BASE = 512
"""The whole numbers that name a fit are the digits of one code in this base."""


class _Test(NamedTuple):
    """One clause's test in one row. `side` is 1 for above, and `line` is -1 once it has gone."""

    side: float
    counted: float
    age: float
    intensity: float
    trigger: float
    line: int


class _Fits(NamedTuple):
    """`usual[contract, clause]` is the level, lag and typical level of a test that comes from afar.

    `codes[row, clause]` names the opening that a row needs, or is 0. Once those are known it holds
    the row's place in `openings`.
    """

    usual: Floats
    codes: Ints
    openings: Floats


def windows(rows: Rows) -> Floats:
    """`table[row, clause, field]`. All zeros stands for a trigger that acts at a touch."""
    usual, count = np.zeros((len(rows.terms), 3, 3)), len(rows.inputs)
    owners = np.unique(rows.inputs[:, given.OWNER]).astype(int)
    for clause in range(3 if rows.inputs[:, given.RESET_INTENSITY].any() else 2):
        tests = rows.terms[owners][:, [_DAYS[clause], _WINDOWS[clause]]].astype(int)
        for test in {(days, window) for days, window in tests.tolist() if days}:
            own = owners[(tests == test).all(axis=1)]
            usual[own, clause] = *counting.barrier(*test), counting.typical_level(*test)
    table, codes = np.zeros((count, 3, _FIELDS)), np.zeros((count, 3), np.int64)
    _fill(rows, _Fits(usual, codes, np.zeros((0, 3))), table)
    if (wanted := codes > 0).any():
        distinct, places = np.unique(codes[wanted], return_inverse=True)
        codes[wanted] = places + 1
        keys = np.column_stack(np.unravel_index(distinct, (_BASE,) * 5))
        _fill(rows, _Fits(usual, codes, counting.openings(keys)), table)
    return table


@kernel(_nrt=False)
def _fill(rows: Rows, fits: _Fits, table: Floats) -> None:
    for row in range(len(table)):
        for clause in range(3):
            contract = rows.terms[int(rows.inputs[row, given.OWNER])]
            if contract[_DAYS[clause]] and (fits.codes[row, clause] or not len(fits.openings)):
                _window(rows, row, clause, fits, table[row, clause])


@pasted
def _test(rows: Rows, row: int, clause: int) -> _Test:
    inputs, periods = rows.inputs[row], rows.periods
    contract, today = rows.terms[int(inputs[given.OWNER])], int(inputs[given.FIRST])
    if clause == RESET:
        count, intensity = inputs[given.RESET_COUNT], inputs[given.RESET_INTENSITY]
        return _Test(-1.0, count, 0.0, intensity, contract[terms.RESET_TRIGGER], today)
    line = -1
    for own in range(int(inputs[given.LAST]), today - 1, -1):
        soft = periods[own, term.CALL] < term.NEVER and periods[own, term.TRIGGER] > 0
        line = own if (soft if clause == CALL else periods[own, term.STANDING_PUT] > 0) else line
    if clause == PUT:
        count, age = inputs[given.PUT_COUNT], inputs[given.PUT_AGE]
        return _Test(-1.0, count, age, math.inf, contract[terms.PUT_TRIGGER], line)
    count, age = inputs[given.CALL_COUNT], inputs[given.CALL_AGE]
    return _Test(1.0, count, age, inputs[given.CALL_INTENSITY], periods[line, term.TRIGGER], line)


@pasted
def _window(rows: Rows, row: int, clause: int, fits: _Fits, table: Floats) -> None:
    test, inputs = _test(rows, row, clause), rows.inputs[row]
    if not test.intensity:
        return
    owner = int(inputs[given.OWNER])
    contract, usual = rows.terms[owner], fits.usual[owner, clause]
    days, window = contract[_DAYS[clause]], contract[_WINDOWS[clause]]
    rational, day = math.isinf(test.intensity), math.sqrt(CLOSES_A_YEAR)
    level, lag, typical = usual[0], usual[1] if rational else 0.0, usual[2]

    # A slow issuer acts where the test typically holds, and a quick one where it is first met. An
    # intensity itself takes the stock `depth` beyond a barrier. The blend follows simulations.
    depth, shift = math.sqrt(CLOSES_A_YEAR / (2 * max(test.intensity, 1e-3))), 0.0
    if not rational:
        shift = np.cbrt(depth**3 + (level - typical) ** 3) - depth - (level - typical)
    table[LEVEL], table[LAG] = (level + shift) / day, lag / CLOSES_A_YEAR
    table[NEAR_LEVEL], table[DATE_LEVEL] = table[LEVEL], typical / day

    wait = 0.0
    if test.line > inputs[given.FIRST]:
        wait = (rows.periods[test.line - 1, term.END] - inputs[given.NOW]) * CLOSES_A_YEAR
    age = min(test.age, window - test.counted)
    # Closes that leave the window before enough others can join them count for nothing.
    count = test.counted if window - age >= max(days, wait) else 0.0
    age, needed = age if count else 0.0, max(days - count, 1.0)
    holds = count >= days and wait <= window - age - days
    short = test.side * np.log(test.trigger / inputs[given.PARITY]) / inputs[given.VOLATILITY]
    near = short * day < _OUT_OF_REACH * math.sqrt(max(window, wait))
    # How a clause opens in the far future is a fine point, which is lost beside both intensities.
    exact = math.isinf(inputs[given.CALL_INTENSITY]) or not inputs[given.RESET_INTENSITY]
    exact = exact or not contract[terms.CALLS] * contract[terms.RESET_TRIGGER]
    if test.line < 0 or not (holds or (near and ((rational and exact) or wait < window))):
        return

    # A reset is slow, and its first weeks matter little: it only opens about when a fit would.
    soonest, near_level = max(needed, wait), level
    opens = until = 0.6 * soonest
    fitted = not holds and (rational or test.side > 0)
    if fitted:
        # A slow issuer's wait matters only if the closes that meet the test today leave during it.
        whole = min(np.rint(wait), window) if rational or count >= days else 0.0
        if not len(fits.openings):
            code = (((days * _BASE + window) * _BASE + count) * _BASE + age) * _BASE + whole
            fits.codes[row, clause] = code
            return
        fit = fits.openings[fits.codes[row, clause] - 1]
        later = soonest - max(needed, whole) if rational else 0.0
        opens, near_level, until = fit[0] + later, fit[1], fit[2] + later
    if holds:
        opens, soonest, near_level = wait, wait, -math.inf
        until = max(window - age - days, wait + 0.5)
    if holds or fitted:
        # A test that is met stays met for a while, which only a slow issuer is there to use.
        until -= 0.25 * shift / max(level - typical, 1e-9) * min(count, days)
    table[OPENS], table[UNTIL] = opens / CLOSES_A_YEAR, until / CLOSES_A_YEAR
    table[NEAR_LEVEL] = (near_level + shift) / day
    if rational:
        table[SOONEST], table[LINE] = soonest / CLOSES_A_YEAR, test.line
        table[NEAR_LAG] = 0.0 if holds else lag * needed / days / CLOSES_A_YEAR
