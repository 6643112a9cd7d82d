"""A contract as a table that kernels read: one line for each period in which no term changes."""

import bisect
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from backtest.arrays import Floats
from backtest.models.convertible.clauses import SAME_TIME
from backtest.models.convertible.contract import Convertible

NEVER = 1e30
"""The strike and trigger of a call that does not exist. Finite, so that arithmetic stays clean."""

# Through the period: interest accrued by its END and the yearly rate of ACCRUAL, the clean CALL
# price and its TRIGGER in parity, and whether conversion is OPEN.
END, ACCRUED, ACCRUAL, CALL, TRIGGER, OPEN = range(6)
# At its end: the cash PAID (redemption included), the dirty prices of a PUT and of a call on that
# date, whether the holder may CONVERT, and the DIVIDEND in parity.
PAID, PUT, DATE_CALL, DATE_TRIGGER, CONVERT, DIVIDEND = range(6, 12)
# For the general solver. The clean price of a conditional put through the period. At its end: the
# years of dividend yield that are PROTECTED, the protected EXCESS of a cash dividend in parity,
# and a reset's trigger in parity (or 0), floors and gearing.
STANDING_PUT, PROTECTED, EXCESS, RESET, FLOOR, STEP_FLOOR, GEARING = range(12, 19)
_COLUMNS = 19

Dividends = Sequence[tuple[float, float]]


def periods(bond: Convertible, dividends: Dividends = ()) -> Floats:
    """The table of `bond`, in order of time. The first period has no start."""
    if dividends:
        return _table(bond, dividends)
    if "periods" not in bond._derived:
        bond._derived["periods"] = _table(bond, ())
    return bond._derived["periods"]


def _table(bond: Convertible, dividends: Dividends) -> Floats:
    times = [bond.conversion_start, *(bond.conversion_dates or ())]
    times += [time for coupon in bond.coupons for time in (coupon.start, coupon.end)]
    times += [time for call in bond.calls for time in (call.start, call.end)]
    times += [put.time for put in bond.puts] + [time for time, _ in dividends]
    times += [reset.time for reset in bond.resets]
    times += [bond.conditional_put.start] if bond.conditional_put else []
    times += bond.make_whole.times if bond.make_whole else []
    protected = _protection_dates(bond)
    times += [] if dividends else protected[1:]
    ends = np.array([*sorted(time for time in times if time < bond.years), bond.years])
    ends = ends[np.diff(ends, append=np.inf) > SAME_TIME]
    listed = ends.tolist()

    def ending(time: float) -> int:
        return bisect.bisect_left(listed, time - SAME_TIME, hi=len(listed) - 1)

    def between(start: float, end: float) -> slice:
        return slice(ending(start) + 1, ending(end) + 1)

    table = np.zeros((len(ends), _COLUMNS))
    table[:, END] = ends
    table[:, [CALL, TRIGGER, DATE_CALL, DATE_TRIGGER]] = NEVER
    for coupon in bond.coupons:
        span, pace = between(coupon.start, coupon.end), coupon.amount / (coupon.end - coupon.start)
        table[span, ACCRUAL] += pace
        table[span, ACCRUED] += pace * (ends[span] - coupon.start)
        table[ending(coupon.end), PAID] += coupon.amount
    for call in bond.calls:
        table[between(call.start, call.end), [CALL, TRIGGER]] = call.price, 100 * call.trigger
        if call.end - call.start <= SAME_TIME:
            line = table[ending(call.start)]
            line[[DATE_CALL, DATE_TRIGGER]] = call.price + line[ACCRUED], 100 * call.trigger
    for put in bond.puts:
        line = table[ending(put.time)]
        line[PUT] = max(line[PUT], put.price + line[ACCRUED])
    if bond.conversion_dates is None:
        table[between(bond.conversion_start, bond.years), OPEN] = 1
    for time in bond.conversion_dates or ():
        table[ending(time), CONVERT] = time >= bond.conversion_start - SAME_TIME
    if standing := bond.conditional_put:
        table[between(standing.start, bond.years), STANDING_PUT] = standing.price
    for reset in bond.resets:
        terms = 100 * reset.trigger, reset.floor, reset.step_floor, reset.gearing
        table[ending(reset.time), RESET : GEARING + 1] = terms
    for start, end in pairwise([] if dividends else protected):
        table[ending(end), PROTECTED] = end - start
    for time, excess in _excesses(bond, dividends, protected):
        table[ending(time), EXCESS] += excess * bond.conversion_ratio * 100 / bond.face
    for time, amount in dividends:
        if time < bond.years - SAME_TIME:
            table[ending(time), DIVIDEND] += amount * bond.conversion_ratio * 100 / bond.face
    if bond.kind != "mandatory":
        table[-1, PAID] += bond.redemption
    table[-1, CONVERT] = 1
    table.flags.writeable = False
    return table


def _protection_dates(bond: Convertible) -> list[float]:
    """The origin, and the end of each period of dividend protection."""
    if not bond.dividend_protection:
        return []
    dates = bond.dividend_protection.dates
    if dates is None:
        dates = tuple(range(1, math.ceil(bond.years - SAME_TIME)))
    return [0.0, *(date for date in dates if SAME_TIME < date <= bond.years + SAME_TIME)]


def _excesses(
    bond: Convertible, dividends: Dividends, dates: list[float]
) -> Iterator[tuple[float, float]]:
    """The part of each cash dividend that takes its period's total over the threshold."""
    if not bond.dividend_protection:
        return
    for start, end in pairwise([*dates, max(dates[-1] + 1, bond.years)]):
        allowance = bond.dividend_protection.threshold * (end - start)
        for time, amount in sorted(dividends):
            if start + SAME_TIME < time <= end + SAME_TIME and time < bond.years - SAME_TIME:
                yield time, max(amount - allowance, 0.0)
                allowance = max(allowance - amount, 0.0)
