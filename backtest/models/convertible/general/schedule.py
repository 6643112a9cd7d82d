"""A row's time steps, with the terms in force in each."""

import math

from backtest.arrays import Floats
from backtest.models.convertible import periods as term, rows as given, terms
from backtest.models.convertible.general import windows as test
from backtest.models.convertible.general.exercise import Exercise, accrued, delayed
from backtest.models.convertible.general.planning import Plan
from backtest.models.convertible.mesh import COUPON, EVENT, OPEN, RATE, SPAN, STAGE, TRIGGER
from backtest.models.convertible.periods import NEVER
from backtest.models.convertible.rows import Rows, forward_rate, zero_rate
from backtest.models.convertible.simd import inlined, inner, load, store

# A step has the fields of `mesh` up to OPEN, and these. TRIGGER is NEVER where there is no call,
# and PUT_TRIGGER and RESET_TRIGGER are 0 where there is none. FRESH marks a piece's first step.
# Before it a barrier may have left a KINK, in parity.
PUT_TRIGGER, RESET_TRIGGER, FRESH, CALL_KINK, PUT_KINK = range(OPEN + 1, OPEN + 6)
# Each of these has three fields, for the START, the END and the MIDDLE of the step, and is taken as
# linear between the first two: the TIME from the contract's origin, the INTEREST paid on
# conversion, the call's `Payoff`, and what the conditional PUT is worth.
TIME, INTEREST, SHARES, WITH_SHARES, CASH, PUT = range(PUT_KINK + 1, PUT_KINK + 19, 3)
START, END, MIDDLE = range(3)
# The span and the rate of each half of the step, in two fields each.
_HALF_SPAN, _HALF_RATE = PUT + 3, PUT + 5
STEP_FIELDS = _HALF_RATE + 2

_INSIDE = 1e-8
"""Terms are read this far inside a step, so that a payment at its end falls on the right side."""


@inlined
def _shifted(trigger: float, window: Floats, time: float, volatility: float) -> float:
    """The barrier that stands for an N-of-M test. `volatility` is negative for a test below."""
    level = window[test.NEAR_LEVEL] if time < window[test.UNTIL] else window[test.LEVEL]
    return min(trigger * math.exp(level * volatility), NEVER) if level else trigger


@inlined
def _lag(window: Floats, middle: float, time: float) -> float:
    lag = window[test.NEAR_LAG] if middle < window[test.UNTIL] else window[test.LAG]
    return max(lag, window[test.SOONEST] - time)


@inlined
def _has_event(periods: Floats, line: int) -> bool:
    this = periods[line]
    acts = this[term.PUT] + this[term.CONVERT] + this[term.DIVIDEND] + this[term.RESET]
    return acts + this[term.PROTECTED] > 0 or this[term.DATE_CALL] < NEVER


@inlined
def _write(step: Floats, place: int, moment: tuple[float, ...]) -> None:
    for n in range(6):
        step[TIME + 3 * n + place] = moment[n]


@inner
def halve(steps: Floats, length: int) -> None:
    """Turn the first `length` steps of a block into twice as many, for the fine mesh."""
    for whole in range(length - 1, -1, -1):
        early, late = 2 * whole, 2 * whole + 1
        for field in (TRIGGER, OPEN, PUT_TRIGGER, RESET_TRIGGER):
            store(steps, late, field, load(steps, whole, field))
            store(steps, early, field, load(steps, whole, field))
        for field in (COUPON, EVENT, FRESH, CALL_KINK, PUT_KINK):
            store(steps, late, field, -1.0 if field == EVENT else 0.0)
            store(steps, early, field, load(steps, whole, field))
        for half in range(2):
            store(steps, early + half, SPAN, load(steps, whole, _HALF_SPAN + half))
            store(steps, early + half, RATE, load(steps, whole, _HALF_RATE + half))
        for field in range(TIME, _HALF_SPAN, 3):
            store(steps, late, field + START, load(steps, whole, field + MIDDLE))
            store(steps, late, field + END, load(steps, whole, field + END))
            store(steps, early, field + START, load(steps, whole, field + START))
            store(steps, early, field + END, load(steps, whole, field + MIDDLE))


@inner
def schedule(rows: Rows, plan: Plan, row: int, steps: Floats) -> None:
    """Write a row's coarse steps, from maturity backwards, into `steps[step, field]`."""
    periods, inputs = rows.periods, rows.inputs[row]
    contract, volatility = rows.terms[int(inputs[given.OWNER])], inputs[given.VOLATILITY]
    call, put = plan.windows[row, test.CALL], plan.windows[row, test.PUT]
    reset = plan.windows[row, test.RESET]
    now, line = inputs[given.NOW], int(inputs[given.LAST])
    life, rational = periods[line, term.END] - now, math.isinf(inputs[given.CALL_INTENSITY])
    step, rate, call_edge, put_edge = 0, zero_rate(rows, row, 0.0), NEVER, 0.0
    for piece in range(plan.cuts.shape[1] - 1, -1, -1):
        count, far = plan.steps[row, piece], plan.cuts[row, piece]
        if not count:
            continue
        length = far - (plan.cuts[row, piece - 1] if piece else 0.0)
        middle = far - length / 2
        while line > inputs[given.FIRST] and periods[line - 1, term.END] - now >= far:
            line -= 1
        ends_period = periods[line, term.END] - now == far

        # A barrier with a lag may open before its clause does.
        source = line if periods[line, term.CALL] < NEVER else max(line, int(call[test.LINE]))
        price, trigger = periods[source, term.CALL], periods[source, term.TRIGGER]
        soft = 0 < trigger < NEVER
        if soft:
            trigger = _shifted(trigger, call, middle, volatility)
        wait = contract[terms.NOTICE] + (_lag(call, middle, middle) if soft else 0.0)
        if (soft and middle < call[test.OPENS]) or middle + wait > life:
            trigger = NEVER
        put_price = periods[max(line, int(put[test.LINE])), term.STANDING_PUT]
        put_trigger = 0.0
        if put_price and put[test.OPENS] < middle < life - _lag(put, middle, middle):
            put_trigger = _shifted(contract[terms.PUT_TRIGGER], put, middle, -volatility)
        reset_trigger = 0.0
        if inputs[given.RESET_INTENSITY] and middle > reset[test.OPENS]:
            reset_trigger = _shifted(contract[terms.RESET_TRIGGER], reset, middle, -volatility)

        first, begun, done = step, 0.0, 0.0
        shares, with_shares, cash, put_cost = 1.0, 0.0, NEVER, (0.0, 0.0)
        # What the lag takes from the put hardly changes, so it is found at the piece's ends alone.
        for time in (far - _INSIDE, far - length + _INSIDE):
            if put_trigger and put[test.LAG]:
                delay = max(_lag(put, middle, time), 1e-12)
                exercise = Exercise(line, time, delay, put_price, min(put_trigger, 100.0))
                at_once = put_price + accrued(periods, line, now + time)
                put_cost = put_cost[1], delayed(rows, row, exercise).cash - at_once
        for k in range(2 * count + 1):
            # Steps start short, where an event has just left a kink.
            share = k / (2 * count)
            gone = share * (1 + share) / 2
            until = length * gone
            time = far - until
            inside = min(max(time, far - length + _INSIDE), far - _INSIDE)
            interest = accrued(periods, line, now + time)
            on_conversion = contract[terms.PAYS_ACCRUED] * interest
            if trigger < NEVER:
                shares, with_shares, cash = 1.0, on_conversion, price + interest
                if wait:
                    delay = contract[terms.NOTICE] + (_lag(call, middle, inside) if soft else 0.0)
                    exercise = Exercise(line, inside, max(delay, 1e-12), price, max(price, trigger))
                    shares, with_shares, cash = delayed(rows, row, exercise)
            put_value = put_price + interest + put_cost[0] + gone * (put_cost[1] - put_cost[0])
            moment = now + time, on_conversion, shares, with_shares, cash, put_value
            if k:
                if len(rows.tenors) > 1 and until > done:
                    rate = forward_rate(rows, row, time, time + max(until - done, _INSIDE))
                half = 1 - k % 2
                steps[step, _HALF_SPAN + half] = STAGE * (until - done)
                steps[step, _HALF_RATE + half] = rate
                _write(steps[step], END if half else MIDDLE, moment)
                step, done = step + half, until
            if k % 2:
                continue
            if k:
                own = steps[step - 1]
                own[SPAN], own[RATE] = STAGE * (until - begun), rate
                if len(rows.tenors) > 1 and until > begun:
                    own[RATE] = forward_rate(rows, row, time, time + max(until - begun, _INSIDE))
            if k < 2 * count:
                own, begun = steps[step], until
                _write(own, START, moment)
                own[TRIGGER], own[OPEN] = trigger, periods[line, term.OPEN]
                own[PUT_TRIGGER], own[RESET_TRIGGER] = put_trigger, min(reset_trigger, 100.0)
                own[COUPON], own[EVENT], own[FRESH] = 0.0, -1, k == 0
                own[CALL_KINK], own[PUT_KINK] = 0.0, 0.0

        if ends_period and _has_event(periods, line):
            steps[first, EVENT] = line
        elif ends_period:
            steps[first, COUPON] = periods[line, term.PAID]
        if call_edge < trigger:
            steps[first, CALL_KINK] = call_edge
        if put_trigger < put_edge < NEVER:
            steps[first, PUT_KINK] = put_edge
        call_edge, put_edge = NEVER, put_trigger
        if rational and trigger < NEVER:
            call_edge = max(trigger, 0.0 if contract[terms.NOTICE] else cash - with_shares)
