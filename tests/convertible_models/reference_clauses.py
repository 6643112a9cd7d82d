"""A plain, slow solver for the further clauses, written from their definitions.

It shares no code with the product. It works in the price of a share, on an even grid in its log,
with a whole grid for each conversion ratio, fully implicit steps, and no correction at any kink.
Times must be multiples of the step. The bond has face 100.
"""

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import solve_banded

from tests.convertible_models.reference import implicit_step


class Plain:
    def __init__(self, bond, steps_a_year, spacing, ratios=(1.0,), **market):
        """`ratios` are multiples of the first conversion ratio, and start with today's."""
        defaults = {"hazard": 0, "recovery": 0.4, "stock_drop": 1, "dividend_yield": 0}
        defaults |= {"share_hazard": 0, "hazard_power": 0, "dividends": ()}
        defaults |= {"call_intensity": np.inf, "reset_intensity": 0}
        vars(self).update(defaults | market)
        self.bond, self.step, self.spacing = bond, 1 / steps_a_year, spacing
        self.reach = round(4.5 * self.volatility * bond.years**0.5 / spacing)
        self.stock = self.spot * np.exp(spacing * np.arange(-self.reach, self.reach + 1))
        self.ratios = bond.conversion_ratio * np.array(ratios)
        self.parity = self.ratios[:, None] * self.stock
        self.hazards = self.hazard * (self.stock / self.spot) ** -self.hazard_power

    def price(self):
        bond, count = self.bond, round(self.bond.years / self.step)
        value = np.full_like(self.parity, bond.redemption)
        if bond.kind == "mandatory":
            most = bond.max_conversion_ratio * self.stock
            value = np.minimum(most, np.maximum(value, self.parity)) + bond.coupons[-1].amount
        for index in range(count, 0, -1):
            time = index * self.step
            if index < count or bond.kind != "mandatory":
                value = self.on_date(value, time)
            value = self.step_back(value, time - self.step)
        return value[0, self.reach]

    def accrued(self, time):
        running = [c for c in self.bond.coupons if c.start + 1e-9 < time <= c.end + 1e-9]
        return sum(c.amount * (time - c.start) / (c.end - c.start) for c in running)

    def converted(self, time):
        return self.parity + self.bond.accrued_on_conversion * self.accrued(time)

    def paid(self, time):
        return sum(c.amount for c in self.bond.coupons if abs(c.end - time) < 1e-9)

    def beyond(self, trigger):
        """The share of each cell that is above `trigger` times the conversion price."""
        return np.clip(np.log(self.parity / (100 * trigger + 1e-9)) / self.spacing + 0.5, 0, 1)

    def read(self, value, ratio, stock):
        stock = np.clip(stock + 0 * ratio, self.stock[0], None)
        ratio = np.clip(ratio + 0 * stock, self.ratios[0], self.ratios[-1])
        if len(self.ratios) == 1:
            return np.interp(stock, self.stock, value[0])
        return RegularGridInterpolator((self.ratios, self.stock), value)((ratio, stock))

    def on_date(self, value, time):
        bond, ratio, cover = self.bond, self.ratios[:, None], self.bond.dividend_protection
        for date, cash in self.dividends:  # one a year, so each has the whole threshold
            if abs(date - time) < 1e-9:
                excess = max(cash - cover.threshold, 0) if cover else 0
                value = self.protect(value, excess, self.stock - cash)
        value = value + self.paid(time)
        for call in bond.calls:
            if call.start == call.end and abs(call.start - time) < 1e-9:
                coupon = self.paid(time) if bond.call_notice_days else 0
                gain = np.minimum(self.called(call, time) + coupon - value, 0)
                value = value + self.beyond(call.trigger) * gain
        for put in bond.puts:
            if abs(put.time - time) < 1e-9:
                value = np.maximum(value, put.price + self.accrued(time))
        if bond.conversion_dates is None or time > bond.years - 1e-9:
            value = np.maximum(value, self.converted(time))
        if cover and self.dividend_yield and abs(time - round(time)) < 1e-9 < bond.years - time:
            allowed = cover.threshold * (self.stock if cover.relative else 1)
            excess = np.maximum(self.stock * np.expm1(self.dividend_yield) - allowed, 0)
            value = self.protect(value, excess, self.stock)
        for reset in bond.resets:
            if abs(reset.time - time) < 1e-9:
                floor = np.maximum(reset.floor / bond.conversion_ratio, reset.step_floor / ratio)
                price = np.clip(reset.gearing * self.stock, 100 * floor, 100 / ratio)
                gain = self.read(value, 100 / price, self.stock) - value
                value = value + (1 - self.beyond(reset.trigger)) * gain
        return value

    def protect(self, value, excess, after):
        ratio, cover = self.ratios[:, None], self.bond.dividend_protection
        if not cover or cover.method == "cash":
            return self.read(value, ratio, after) + ratio * np.minimum(excess, self.stock)
        share = excess / self.stock
        factor = 1 + share if cover.relative else 1 / np.maximum(1 - share, 0.01)
        return self.read(value, ratio * factor, after)

    def called(self, call, time):
        """What a called holder has: after notice, a short bond solved on the same grid."""
        bond, parity = self.bond, self.parity
        if bond.make_whole:
            table = bond.make_whole
            extra = RegularGridInterpolator(
                (table.times, table.stock_prices), np.array(table.extra_shares), "linear", False, 0
            )((time, self.stock))
            parity = self.stock * np.minimum(
                self.ratios[:, None] + extra, bond.max_conversion_ratio
            )
        steps = round(bond.call_notice_days / 365 / self.step)
        end = (round(time / self.step) + steps) * self.step if steps else time
        if end > bond.years + 1e-9:
            return np.full_like(parity, np.inf)
        value = np.maximum(self.converted(end), call.price + self.accrued(end))
        for index in range(steps - 1, -1, -1):
            now = time + index * self.step
            value = np.maximum(self.diffuse(value, 0, 0), self.converted(now + 2e-9))
            if abs(now - time) > 1e-8:
                value = value + self.paid(round(now / self.step) * self.step)
        return np.array([np.interp(parity[i], self.parity[i], v) for i, v in enumerate(value)])

    def bands(self):
        exchangeable = self.bond.kind == "exchangeable"
        jumps = self.share_hazard + 0 * self.stock if exchangeable else self.hazards
        drift = self.rate - self.dividend_yield + jumps * self.stock_drop
        down, up = -np.expm1(-self.spacing), np.expm1(self.spacing)
        lower = (self.volatility**2 - drift * up) / (down * (down + up))
        upper = (self.volatility**2 + drift * down) / (up * (down + up))
        lower[0], upper[0], lower[-1], upper[-1] = 0, drift[0] / up, -drift[-1] / down, 0
        diagonal = lower + upper + self.rate + self.hazards + self.share_hazard
        return -self.step * lower, 1 + self.step * diagonal, -self.step * upper

    def default_income(self):
        fallen = self.parity * (1 - self.stock_drop)
        if self.bond.kind != "exchangeable":
            return self.hazards * np.maximum(100 * self.recovery, fallen)
        pledged = fallen * self.bond.secured
        lost = np.maximum(100 - pledged, 0)
        return self.hazard * (pledged + self.recovery * lost) + 100 * self.share_hazard

    def diffuse(self, value, least, most):
        lower, diagonal, upper = self.bands()
        known = value + self.step * self.default_income()
        if np.ndim(most):
            rows = zip(known, least, most, strict=True)
            return np.array([implicit_step(lower, diagonal, upper, *row) for row in rows])
        matrix = [np.roll(upper, 1), diagonal, np.roll(lower, -1)]
        return solve_banded((1, 1), np.array(matrix), known.T).T

    def step_back(self, value, time):
        bond, after = self.bond, time + 2e-9
        least = self.converted(after) * (bond.conversion_dates is None)
        most = np.full_like(value, np.inf)
        if bond.issuer_reset:  # on one ratio: the value at parity 100 is the same for any
            chance = -np.expm1(-self.reset_intensity * self.step)
            gain = np.interp(100, self.parity[0], value[0]) - value
            value = value + chance * (1 - self.beyond(bond.issuer_reset.trigger)) * gain
        for call in bond.calls:
            if call.start < after < call.end and np.isinf(self.call_intensity):
                allowed = self.parity >= 100 * call.trigger - 1e-9
                most = np.where(allowed, self.called(call, after), np.inf)
            elif call.start < after < call.end:
                chance = -np.expm1(-self.call_intensity * self.step)
                gain = np.minimum(self.called(call, time + self.step) - value, 0)
                value = value + chance * self.beyond(call.trigger) * gain
        put = bond.conditional_put
        if put and put.start < after:  # with no call; the put binds from below, so flip the grid
            allowed = self.parity[0] <= 100 * (put.trigger or np.inf) + 1e-9
            floor = np.maximum(least[0], allowed * (put.price + self.accrued(after)))
            lower, diagonal, upper = self.bands()
            known = value[0] + self.step * self.default_income()[0]
            flipped = (x[::-1].copy() for x in (upper, diagonal, lower, known, floor, most[0]))
            return implicit_step(*flipped)[None, ::-1]
        return self.diffuse(value, least, most)


def reference(bond, steps_a_year=48, spacing=0.01, **market):
    """The price, extrapolated in the time step."""
    coarse, fine = (Plain(bond, n * steps_a_year, spacing, **market).price() for n in (1, 2))
    return 2 * fine - coarse
