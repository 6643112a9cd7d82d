"""A straight bond that may default. Prices are per 100 face, and times are exact year fractions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.arguments import common_shape, numbers
from backtest.models.cds.curves import HazardCurve, ZeroCurve, zero_curve


@dataclass(frozen=True)
class BondValue:
    """Arrays with an entry for each bond, per 100 face. `price_bond` has an example.

    dirty_price, clean_price, accrued: the price with and without interest, and that interest.
    cr01: the change in price when the spread, hazard * (1 - recovery), rises by 1 bp at all tenors.
    jump_to_default: the change in value if the issuer defaults now.
    """

    dirty_price: Floats
    accrued: Floats
    cr01: Floats
    jump_to_default: Floats

    @property
    def clean_price(self) -> Floats:
        return self.dirty_price - self.accrued


def price_bond(
    years: ArrayLike,
    coupon: ArrayLike,
    rate: ZeroCurve | ArrayLike,
    hazard: HazardCurve | ArrayLike,
    recovery: ArrayLike = 0.4,
    frequency: int = 2,
) -> BondValue:
    """Coupons counted back from maturity, face at maturity, and `recovery` of face at default.

    `years` is the time to maturity, and `coupon` a decimal a year, paid `frequency` times a year.
    `rate` and `hazard` are curves, or flat and continuous. A coupon that is due today is gone.
    All but `frequency` broadcast. Returns a `BondValue` of that shape, per 100 face.

    >>> round(float(price_bond(5, 0.0, 0.03, 0.02, recovery=0).dirty_price), 4)
    77.8801
    """
    if frequency not in (1, 2, 3, 4, 6, 12):
        raise InputError(f"frequency is {frequency!r}. Give 1, 2, 3, 4, 6 or 12 coupons a year.")
    life, payment = numbers("years", years, 1e-6, 100), 100 * numbers("coupon", coupon, 0, 0.5)
    rates, kept = zero_curve(rate), numbers("recovery", recovery, 0, 0.99)
    if not isinstance(hazard, HazardCurve):
        hazard = HazardCurve(1.0, numbers("hazard", hazard, 0)[..., None])
    shape = common_shape(
        years=life.shape,
        coupon=payment.shape,
        rate=rates.rates.shape[:-1],
        hazard=hazard.hazards.shape[:-1],
        recovery=kept.shape,
    )
    life, payment = np.broadcast_to(life, shape), payment / frequency
    periods = np.ceil(life * frequency - 1e-9)
    knots = [np.broadcast_to(c.years, (*shape, c.years.shape[-1])) for c in (rates, hazard)]
    ends = np.sort(np.concatenate([*knots, life[..., None]], axis=-1))
    ends = np.moveaxis(np.minimum(ends, life[..., None]), -1, 0)

    def dirty(curve: HazardCurve) -> Floats:
        def alive(time: Floats) -> Floats:
            return rates.discount(time) * curve.survival(time)

        value = 100 * alive(life)
        for back in range(int(np.max(np.nan_to_num(periods), initial=0))):
            value = value + np.where(back < periods, payment * alive(life - back / frequency), 0.0)
        # Between knots both rates are constant, so the recovery's integral has a closed form.
        defaults = np.diff(curve.integral(ends), axis=0, prepend=0.0)
        interest = np.diff(rates.integral(ends), axis=0, prepend=0.0)
        at_start = alive(np.concatenate([np.zeros((1, *shape)), ends[:-1]]))
        return value + 100 * kept * (at_start * defaults * exprel(-defaults - interest)).sum(axis=0)

    price = dirty(hazard)
    wider = HazardCurve(hazard.years, hazard.hazards + (1e-4 / (1 - kept))[..., None])
    accrued = payment * np.maximum(periods - life * frequency, 0.0)
    return BondValue(price, accrued, dirty(wider) - price, 100 * kept - price)
