"""A bond whose call has been announced: a short convertible that matures on the call's date."""

import math
from collections.abc import Sequence

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.errors import InputError
from backtest.models.convertible import rows as given
from backtest.models.convertible.clauses import SAME_TIME, Coupon
from backtest.models.convertible.contract import Convertible


def announce_calls(
    contracts: Sequence[Convertible], owner: Ints, inputs: Floats, state: dict[str, Floats]
) -> tuple[list[Convertible], Ints]:
    """The contracts with one more for each announced call, and each row's place among them.

    Sets BONUS in `inputs`, whose PARITY must still be the price of one share.
    """
    contracts, owner, places = list(contracts), owner.copy(), {}
    dates, prices, extras = (state[name] for name in ("call_date", "call_price", "extra_shares"))
    for row in np.flatnonzero(~np.isnan(dates)):
        bond, now, ratio = contracts[owner[row]], *inputs[row, [given.NOW, given.RATIO]]
        if dates[row] <= now + SAME_TIME:
            raise InputError(
                f"call_date is {dates[row]:g} in row {row}, and elapsed is {now:g}. "
                "Value a called bond before its call takes effect."
            )
        key = owner[row], dates[row], None if math.isnan(prices[row]) else prices[row]
        if key not in places:
            places[key] = len(contracts)
            contracts.append(as_called(bond, *key[1:]))
        owner[row] = places[key]
        if not math.isnan(extras[row]):
            inputs[row, given.BONUS] += extras[row] / (bond.conversion_ratio * ratio)
        elif bond.make_whole:
            extra = bond.make_whole.at(now, inputs[row, given.PARITY] * ratio)
            raised = min(bond.conversion_ratio + extra, bond.max_conversion_ratio or math.inf)
            inputs[row, given.BONUS] = raised / bond.conversion_ratio
    return contracts, owner


def as_called(bond: Convertible, date: float, dirty_price: float | None) -> Convertible:
    """Coupons run to `date`, and the interest accrued by then is the last of them."""
    date = min(date, bond.years)
    coupons = [coupon for coupon in bond.coupons if coupon.end <= date + SAME_TIME]
    running = [
        Coupon(c.start, date, c.amount * (date - c.start) / (c.end - c.start))
        for c in bond.coupons
        if c.start + 3 * SAME_TIME < date < c.end - SAME_TIME
    ]
    if dirty_price is None:
        opened = [call for call in bond.calls if call.start <= date + SAME_TIME] or bond.calls[:1]
        if not opened:
            raise InputError("A bond with no call in its terms has a call_date. Give call_price.")
        redemption = opened[-1].price
    else:
        redemption = max(dirty_price - sum(coupon.amount for coupon in running), 0.0)
    return Convertible(
        date,
        face=bond.face,
        conversion_ratio=bond.conversion_ratio,
        coupons=(*coupons, *running),
        redemption=redemption,
        kind="exchangeable" if bond.kind == "exchangeable" else "standard",
        accrued_on_conversion=bond.accrued_on_conversion,
        secured=bond.secured,
    )
