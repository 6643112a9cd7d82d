"""Quoted spread to upfront and back, and hazard curves from several tenors.

Arguments broadcast against each other. `rate` is a `ZeroCurve` or a flat continuous rate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import DAY, Floats
from backtest.errors import InputError
from backtest.models.arguments import common_shape, numbers
from backtest.models.cds.curves import HazardCurve, ZeroCurve, zero_curve
from backtest.models.cds.dates import COUPON_DATES, as_dates, weekdays_after
from backtest.models.cds.kernels import value_contracts

Rate = ZeroCurve | ArrayLike
MAX_SPREAD_BP = 1e6
MAX_RECOVERY = 0.99

_COUPON_DAYS = COUPON_DATES.astype(np.int64)
_FLAT_AND_OPEN = np.ones(1), np.full(1, np.nan)


@dataclass(frozen=True)
class CdsValue:
    """For the buyer of protection on a notional of 1, on the day of cash settlement.

    upfront: the clean value, positive when the buyer pays.
    accrued: the coupon from the last coupon date through the trade date. The seller gives it back.
    annuity: the clean value of a running coupon of 1 a year.
    par_spread_bp: the running spread at which the upfront is zero.
    hazard: the flat hazard rate a year that fits the quote; on a curve, its last.

    Each is an array with an entry for each contract. `price_cds` has an example.
    """

    upfront: Floats
    accrued: Floats
    annuity: Floats
    par_spread_bp: Floats
    hazard: Floats

    @property
    def cash_settlement(self) -> Floats:
        """What the buyer pays, which is also the dirty value."""
        return self.upfront - self.accrued


def price_cds(
    trade_date: Any,
    maturity: Any,
    coupon_bp: ArrayLike,
    spread_bp: ArrayLike,
    rate: Rate,
    recovery: ArrayLike = 0.4,
) -> CdsValue:
    """Convert quoted spreads to upfronts, at the flat hazard that makes each quote a par spread.

    trade_date, maturity: dates, or text such as "2024-06-20".
    coupon_bp, spread_bp: the running coupon and the quoted spread, in basis points a year.
    rate: a `ZeroCurve`, or a flat continuous rate as a decimal.
    recovery: the fraction of the notional that is recovered at default.

    All broadcast. Returns a `CdsValue` of that shape, for the buyer on a notional of 1.

    >>> price_cds("2024-06-03", "2029-06-20", 100, [60, 250], 0.03).upfront.round(4).tolist()
    [-0.0185, 0.0641]
    """
    quote = _decimal("spread_bp", spread_bp)
    return _value(trade_date, maturity, coupon_bp, rate, recovery, _FLAT_AND_OPEN, quote)


def cds_cr01(
    trade_date: Any,
    maturity: Any,
    coupon_bp: ArrayLike,
    spread_bp: ArrayLike,
    rate: Rate,
    recovery: ArrayLike = 0.4,
) -> Floats:
    """The buyer's gain on a notional of 1 when the quoted spread rises by 1 bp.

    The arguments, and the shape of the result, are those of `price_cds`.

    >>> round(1e7 * float(cds_cr01("2024-06-03", "2029-06-20", 100, 100, 0.03)))
    4541
    """
    base, bumped = (
        price_cds(trade_date, maturity, coupon_bp, spread, rate, recovery).upfront
        for spread in (spread_bp, numbers("spread_bp", spread_bp) + 1)
    )
    return bumped - base


def quoted_spread_bp(
    trade_date: Any,
    maturity: Any,
    coupon_bp: ArrayLike,
    upfront: ArrayLike,
    rate: Rate,
    recovery: ArrayLike = 0.4,
) -> Floats:
    """The quoted spread of a clean upfront. NaN where no spread at or above zero gives it.

    `upfront` is what the buyer pays on a notional of 1. The other arguments, and the shape of the
    result, are those of `price_cds`.

    >>> upfront = price_cds("2024-06-03", "2029-06-20", 100, 250, 0.03).upfront
    >>> round(float(quoted_spread_bp("2024-06-03", "2029-06-20", 100, upfront, 0.03)), 4)
    250.0
    """
    coupon, target = _decimal("coupon_bp", coupon_bp), numbers("upfront", upfront)
    value = _value(trade_date, maturity, coupon_bp, rate, recovery, _FLAT_AND_OPEN, coupon, target)
    return value.par_spread_bp


def price_cds_on_curve(
    trade_date: Any,
    maturity: Any,
    coupon_bp: ArrayLike,
    curve: HazardCurve,
    rate: Rate,
    recovery: ArrayLike = 0.4,
) -> CdsValue:
    """Value contracts on a hazard curve of the trade date.

    `curve` stands in for the `spread_bp` of `price_cds`, whose other arguments and `CdsValue` it
    shares. `bootstrap_hazard` has an example.
    """
    # A missing hazard must give a missing value, not be solved for.
    unknown = np.where(np.isnan(curve.hazards).any(axis=-1), np.nan, 0.0)
    steps = curve.years, np.nan_to_num(curve.hazards)
    recovery = numbers("recovery", recovery) + unknown
    return _value(trade_date, maturity, coupon_bp, rate, recovery, steps)


def bootstrap_hazard(
    trade_date: Any, maturities: Any, spreads_bp: ArrayLike, rate: Rate, recovery: ArrayLike = 0.4
) -> HazardCurve:
    """The stepwise hazard curve on which each par spread (last axis) prices to zero.

    `maturities` are rising dates, and `spreads_bp` their par spreads in basis points. Any axes
    before the last hold more curves. The other arguments are those of `price_cds`. Returns a
    `HazardCurve`, or raises `InputError` for a quote that would need a negative hazard.

    >>> ends = ["2025-06-20", "2029-06-20"]
    >>> curve = bootstrap_hazard("2024-06-03", ends, [40, 150], 0.03)
    >>> price_cds_on_curve("2024-06-03", ends, 100, curve, 0.03).par_spread_bp.round(4).tolist()
    [40.0, 150.0]
    """
    trade, ends = as_dates("trade_date", trade_date), as_dates("maturities", maturities)
    spreads = np.atleast_1d(_decimal("spreads_bp", spreads_bp))
    shape = common_shape(
        trade_date=(*trade.shape, 1),
        maturities=ends.shape,
        spreads_bp=spreads.shape,
        rate=(*zero_curve(rate).rates.shape[:-1], 1),
        recovery=(*np.shape(recovery), 1),
    )
    ends, spreads = np.broadcast_to(ends, shape), np.broadcast_to(spreads, shape)
    years, hazards = (ends - trade[..., None]).astype(float) / 365, np.full(shape, np.nan)
    if not (np.diff(years, prepend=0.0) > 0).all():
        raise InputError("maturities must follow the trade date and rise. Sort them.")
    for k in range(shape[-1]):
        steps = years[..., : k + 1], hazards[..., : k + 1]
        hazards[..., k] = _value(
            trade, ends[..., k], 0, rate, recovery, steps, spreads[..., k]
        ).hazard
        failed = np.isnan(hazards[..., k])
        if failed.any():
            raise InputError(
                f"No hazard rate at or above zero fits {1e4 * spreads[..., k][failed][0]:g} bp at "
                f"{ends[..., k][failed][0]} after the shorter quotes. Check that quote, the "
                "recovery and the rate, or leave the tenor out."
            )
    return HazardCurve(years, hazards)


def bucketed_cr01(
    trade_date: Any,
    maturity: Any,
    coupon_bp: ArrayLike,
    maturities: Any,
    spreads_bp: ArrayLike,
    rate: Rate,
    recovery: ArrayLike = 0.4,
) -> Floats:
    """The buyer's gain when each par spread in turn (last axis) rises by 1 bp.

    The contract is given as to `price_cds`, and its curve as to `bootstrap_hazard`. The result is
    for a notional of 1, with an entry for each of `maturities` on its last axis.

    >>> ends = ["2025-06-20", "2029-06-20"]
    >>> (1e7 * bucketed_cr01("2024-06-03", "2027-06-20", 100, ends, [40, 150], 0.03)).round()
    array([ 473., 2373.])
    """
    spreads = np.atleast_1d(numbers("spreads_bp", spreads_bp))
    count = common_shape(maturities=np.shape(maturities), spreads_bp=spreads.shape)[-1]

    def upfront(bump: Floats | float) -> Floats:
        curve = bootstrap_hazard(trade_date, maturities, spreads + bump, rate, recovery)
        return price_cds_on_curve(trade_date, maturity, coupon_bp, curve, rate, recovery).upfront

    base = upfront(0.0)
    return np.stack([upfront(bump) - base for bump in np.eye(count)], axis=-1)


def _decimal(name: str, basis_points: ArrayLike) -> Floats:
    return numbers(name, basis_points, 0, MAX_SPREAD_BP) / 1e4


def _value(
    trade_date: Any,
    maturity: Any,
    coupon_bp: ArrayLike,
    rate: Rate,
    recovery: ArrayLike,
    steps: tuple[Floats, Floats],
    fit_coupon: Floats | float = 0.0,
    fit_upfront: Floats | float = 0.0,
) -> CdsValue:
    """Value on the hazard `steps`. A last hazard of NaN is first fitted to the `fit_` contract."""
    trade, end = as_dates("trade_date", trade_date), as_dates("maturity", maturity)
    coupon, curve = _decimal("coupon_bp", coupon_bp), zero_curve(rate)
    loss = 1 - numbers("recovery", recovery, 0, MAX_RECOVERY)
    curves = curve.years, curve.forwards, *steps
    shape = common_shape(
        trade_date=trade.shape,
        maturity=end.shape,
        coupon_bp=coupon.shape,
        spread_bp=np.shape(fit_coupon),
        upfront=np.shape(fit_upfront),
        rate=curve.rates.shape[:-1],
        recovery=loss.shape,
        curve=steps[1].shape[:-1],
    )
    life = (end - trade).astype(np.int64)
    if (life <= 0).any():
        raise InputError(
            f"maturity {np.broadcast_to(end, life.shape)[life <= 0][0]} is not after the trade "
            "date. Leave out contracts that have ended."
        )
    # The buyer steps in on the day after the trade; if that is maturity, the last period is open.
    period = np.searchsorted(COUPON_DATES, np.minimum(trade + DAY, end - DAY), side="right") - 1
    rate_row, hazard_row = (
        np.arange(values[..., 0].size).reshape(values.shape[:-1]) for values in curves[1::2]
    )
    dates, terms = np.empty((*shape, 6), np.int64), np.empty((*shape, 3))
    for k, days in enumerate((trade, end, weekdays_after(trade, 3), period, rate_row, hazard_row)):
        dates[..., k] = days.astype(np.int64)
    terms[..., 0], terms[..., 1], terms[..., 2] = loss, fit_coupon, fit_upfront
    tables = [np.array(values.reshape(-1, values.shape[-1]), order="C") for values in curves]
    most = life.max(initial=0) // 88 + 3 + tables[0].shape[1] + tables[2].shape[1]
    segments, out = np.empty((most, 5)), np.empty((dates.size // 6, 3))
    rate_knots, forwards, hazard_knots, hazards = tables
    value_contracts(
        dates.reshape(-1, 6),
        _COUPON_DAYS,
        rate_knots,
        forwards,
        hazard_knots,
        hazards,
        terms.reshape(-1, 3),
        segments,
        out,
    )
    hazard, protection, annuity = out.T.reshape(3, *shape)
    accrued = coupon * (trade + DAY - COUPON_DATES[period]).astype(float) / 360
    return CdsValue(
        upfront=protection - coupon * annuity,
        accrued=accrued + np.zeros(shape),
        annuity=annuity,
        par_spread_bp=1e4 * protection / annuity,
        hazard=hazard,
    )
