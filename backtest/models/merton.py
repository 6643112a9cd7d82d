"""Merton's (1974) model: equity is a call on the firm's assets, struck at its debt.

Amounts are in any one currency, `debt` is the face value due in `years`, and `rate` is compounded
continuously. Arguments are numbers or arrays.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from backtest.arrays import Floats
from backtest.models.arguments import common_shape, numbers


@dataclass(frozen=True)
class Firm:
    """A firm's balance sheet at market value, as arrays with an entry for each firm.

    assets, equity, debt_value: amounts in the currency of the arguments.
    asset_volatility, equity_volatility: decimals a year.
    spread_bp: the debt's yield over `rate`.
    default_probability: the risk-neutral chance that the assets end below the debt.
    distance_to_default: d2, in standard deviations.

    `value_firm` has an example.
    """

    assets: Floats
    asset_volatility: Floats
    equity: Floats
    equity_volatility: Floats
    debt_value: Floats
    spread_bp: Floats
    default_probability: Floats
    distance_to_default: Floats


def value_firm(
    assets: ArrayLike,
    asset_volatility: ArrayLike,
    debt: ArrayLike,
    rate: ArrayLike,
    years: ArrayLike,
) -> Firm:
    """Split the value of the assets between equity and debt.

    `assets` is their market value and `debt` the face due in `years`, in any one currency.
    `asset_volatility` and the continuous `rate` are decimals a year. All broadcast, and the result
    is a `Firm` of that shape.

    >>> round(float(value_firm(100, 0.4, 60, 0.02, 5).equity), 2)
    54.88
    """
    value, volatility, owed, time = _checked(
        rate, assets=assets, asset_volatility=asset_volatility, debt=debt, years=years
    )
    with np.errstate(all="ignore"):
        width = volatility * np.sqrt(time)
        cover = np.log(value / owed)
        d2 = cover / width - width / 2
        # Debt over its riskless value, in logarithms so that a tiny spread keeps its digits.
        kept = np.logaddexp(log_ndtr(d2), cover + log_ndtr(-d2 - width))
        kept = np.where((owed == 0) & (value * width > 0), 0.0, np.minimum(kept, 0.0))
        equity = value * ndtr(d2 + width) - owed * ndtr(d2)
        return Firm(
            assets=value,
            asset_volatility=volatility,
            equity=equity,
            equity_volatility=volatility * value * ndtr(d2 + width) / equity,
            debt_value=owed * np.exp(kept),
            spread_bp=1e4 * np.abs(kept) / time,
            default_probability=ndtr(-d2),
            distance_to_default=d2,
        )


def implied_firm(
    equity_value: ArrayLike,
    equity_volatility: ArrayLike,
    debt: ArrayLike,
    rate: ArrayLike,
    years: ArrayLike,
) -> Firm:
    """The firm whose equity has this market value and volatility. NaN where none was found.

    It solves E = A N(d1) - K N(d2) and vol_E E = vol_A A N(d1), with K the discounted debt.

    `equity_value` is that of all the shares, and `equity_volatility` a decimal a year. The other
    arguments, and the `Firm` that it returns, are those of `value_firm`.

    >>> firm = value_firm(100, 0.4, 60, 0.02, 5)
    >>> round(float(implied_firm(firm.equity, firm.equity_volatility, 60, 0.02, 5).assets), 4)
    100.0
    """
    equity, volatility, owed, time = _checked(
        rate, equity_value=equity_value, equity_volatility=equity_volatility, debt=debt, years=years
    )
    with np.errstate(all="ignore"):
        leverage, equity_width = owed / equity, volatility * np.sqrt(time)
        d2 = _distance(leverage.ravel(), equity_width.ravel()).reshape(equity.shape)
        gearing = 1 + leverage * ndtr(d2)
        assets = equity * gearing / ndtr(d2 + equity_width / gearing)
    assets = np.where(np.isfinite(assets), assets, np.nan)
    return value_firm(assets, volatility / gearing, debt, rate, years)


def implied_spread_bp(
    equity_value: ArrayLike,
    equity_volatility: ArrayLike,
    debt: ArrayLike,
    rate: ArrayLike,
    years: ArrayLike,
) -> Floats:
    """The spread of `implied_firm`. NaN where equity, volatility or years is zero or missing."""
    return implied_firm(equity_value, equity_volatility, debt, rate, years).spread_bp


def hedge_ratio(
    equity_value: ArrayLike,
    equity_volatility: ArrayLike,
    debt: ArrayLike,
    rate: ArrayLike,
    years: ArrayLike,
) -> Floats:
    """The debt's return for each unit of return on equity, when the assets of `implied_firm` move.

    It is (1 / N(d1) - 1) E / D: the worth of shares to sell for each 1 of debt held.

    >>> round(float(hedge_ratio(50, 0.6, 60, 0.02, 5)), 2)
    0.16
    """
    firm = implied_firm(equity_value, equity_volatility, debt, rate, years)
    d1 = firm.distance_to_default + firm.asset_volatility * np.sqrt(years)
    with np.errstate(all="ignore"):
        ratio = ndtr(-d1) / ndtr(d1) * firm.equity / firm.debt_value
    return np.where(firm.debt_value == 0, 0.0, ratio)


def _checked(rate: ArrayLike, **given: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
    """A value, its volatility, the discounted debt and the years, all of one shape."""
    arrays = {name: numbers(name, values, 0) for name, values in given.items()}
    arrays["rate"] = numbers("rate", rate, -0.1, 1)
    common_shape(**{name: array.shape for name, array in arrays.items()})
    value, volatility, debt, years, rates = np.broadcast_arrays(*arrays.values())
    return value, volatility, debt * np.exp(-rates * years), years


def _distance(leverage: Floats, equity_width: Floats) -> Floats:
    """d2. Given it, both equations are explicit, and its own definition is left to be met."""
    usable = np.isfinite(leverage) & (equity_width > 0)
    found = np.where(usable & (leverage == 0), np.inf, np.nan)
    rows = np.flatnonzero(usable & (leverage > 0))
    k, s = leverage[rows], equity_width[rows]
    # Assets are worth from E to E + K, and their volatility is from that of equity to E / (E + K)
    # of it. That bounds d2; the guess is the upper corner.
    narrow = s / (1 + k)
    d2 = np.log1p(1 / k) / narrow - narrow / 2
    low, high = np.minimum(-np.log(k) / narrow, 0.0) - s / 2, d2 + 1.0
    for _ in range(100):
        gearing = 1 + k * ndtr(d2)
        width = s / gearing
        d1 = d2 + width
        log_delta = log_ndtr(d1)
        miss = width * (d2 + width / 2) + log_delta - np.log(gearing / k)
        growth = k * np.exp(-(d2**2) / 2) / np.sqrt(2 * np.pi) / gearing
        mills = np.exp(-(d1**2) / 2 - log_delta) / np.sqrt(2 * np.pi)
        slope = width * (1 - growth * d1) + mills * (1 - growth * width) - growth
        low, high = np.where(miss < 0, d2, low), np.where(miss < 0, high, d2)
        step, tolerance = miss / slope, 1e-11 * (1 + np.abs(d2))
        done = (np.abs(step) < tolerance) | (high - low < tolerance)
        found[rows[done]] = d2[done]
        d2 = np.where((low < d2 - step) & (d2 - step < high), d2 - step, (low + high) / 2)
        rows, k, s, d2, low, high = (values[~done] for values in (rows, k, s, d2, low, high))
        if not rows.size:
            break
    return found
