"""The true N-of-M rule, close by close, for a bond that is called or put as soon as it may be.

The stock pays nothing and is lost at default, so nobody converts early, and the bond is its parity
plus whatever else the holder receives. Only that rest is simulated.
"""

import numba
import numpy as np

CLOSES = 252


def simulate(bond, past, paths, call_intensity=np.inf, **market):
    """(price, standard error). `past` flags the closes beyond the trigger so far, oldest first."""
    if put := bond.conditional_put:
        rule = -1.0, put.start, put.price, put.trigger, put.days, put.window
    else:
        (call,) = bond.calls
        rule = 1.0, call.start, call.price, call.trigger, bond.call_days, bond.call_window
    times = np.arange(round(bond.years * CLOSES) + 1) / CLOSES
    discount = np.exp(-(market["rate"] + market["hazard"]) * times)
    income = 100 * market.get("recovery", 0.4) * market["hazard"] / CLOSES * (times > 0)
    accrued = np.zeros_like(times)
    for coupon in bond.coupons:
        running = (times > coupon.start + 1e-9) & (times < coupon.end + 1e-9)
        accrued += running * coupon.amount * (times - coupon.start) / (coupon.end - coupon.start)
        # A bond that ends on a coupon date gets that coupon as accrued interest.
        income[round(coupon.end * CLOSES) + 1 :][:1] += coupon.amount
    window = np.zeros(rule[-1], np.int64)
    window[len(window) - len(past) :] = past
    rest = _paths(
        rule, window, paths, market["spot"], market["volatility"], discount,
        np.cumsum(income * discount), accrued, float(bond.accrued_on_conversion), bond.redemption,
        -np.expm1(-call_intensity / CLOSES),
    )  # fmt: skip
    return market["spot"] + rest.mean(), rest.std() / paths**0.5


@numba.njit
def _paths(rule, past, paths, spot, volatility, discount, income, accrued, paid, redemption, eager):
    side, start, price, trigger, days, window = rule
    np.random.seed(1)
    move, last, barrier = volatility / CLOSES**0.5, len(discount) - 1, np.log(100 * trigger)
    drift, rest = -np.log(discount[1]) - move**2 / 2, np.empty(paths)
    for path in range(paths):
        level, flags, count, cash = np.log(spot), past.copy(), past.sum(), redemption
        for day in range(1, last + 1):
            level += drift + move * np.random.standard_normal()
            slot, beyond = (day - 1) % window, side * (level - barrier) > 0
            count, flags[slot] = count + beyond - flags[slot], beyond
            allowed = count >= days and start * CLOSES - 1e-6 <= day < last
            if allowed and np.random.random() < eager:
                cash = price
                break
        stock = np.exp(level)
        ending = max(cash + accrued[day], stock + paid * accrued[day])
        rest[path] = income[day] + discount[day] * (ending - stock)
    return rest
