"""Prices and risks of convertibles, one at a time or in batches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats
from backtest.errors import unknown_name
from backtest.models.convertible import closed_form, periods as term, rows as given
from backtest.models.convertible.contract import Convertible
from backtest.models.convertible.packing import Batch, pack
from backtest.models.convertible.pricers import Pricer, Solve, composite, in_chunks
from backtest.models.convertible.rows import RateCurve, Rows
from backtest.models.convertible.state import BondState, ExchangeRate, Issuer

# Each risk's input, and a slope of the price in that input that counts as small.
_BUMPS = {"vega": (given.VOLATILITY, 5.0), "cr01": (given.HAZARD, 10.0), "rho": (given.SHIFT, 10.0)}
RISKS = tuple(_BUMPS)
_SHORT, _WIDE, _WIDEST = 0.01, 40, 75
"""Multiples of the plain solver's step. The last is for the models that are not smooth."""
_DISAGREE = 0.015
"""The share of a slope by which the two meshes may differ."""


@dataclass(frozen=True)
class Valuation:
    """Per 100 face. Each field has the shape of the inputs; a risk not asked for is None.

    `value` has an example.
    """

    price: Floats
    """Dirty."""
    accrued: Floats
    floor: Floats
    """The coupons and redemption alone, dirty, at today's hazard."""
    parity: Floats
    """The shares that 100 face converts into, at the spot."""
    delta: Floats
    """Change in price per point of parity."""
    gamma: Floats
    """Change in delta per point of parity."""
    theta: Floats
    """Change in the dirty price per year, with the stock still and no default."""
    jump_to_default: Floats
    """What default would pay now, less the price."""
    vega: Any = None
    """Change in price per point of volatility (20% to 21%)."""
    cr01: Any = None
    """Change in price per +1 bp of spread, which is hazard × (1 − recovery)."""
    rho: Any = None
    """Change in price per +1 bp on the whole rate curve."""
    fx_delta: Any = 0.0
    """Change in price per 1% rise of the stock's currency. 0 where that is the bond's own."""

    @property
    def clean_price(self) -> Floats:
        return self.price - self.accrued

    @property
    def premium(self) -> Floats:
        """Clean price over parity, less one: 0.25 is 25%. Infinite at a parity of zero."""
        with np.errstate(divide="ignore"):
            return self.clean_price / self.parity - 1


def value_batch(
    contracts: Sequence[Convertible],
    which: ArrayLike,
    elapsed: ArrayLike,
    *,
    spot: ArrayLike,
    volatility: ArrayLike,
    rate: ArrayLike | RateCurve,
    hazard: ArrayLike = 0.0,
    recovery: ArrayLike = 0.4,
    stock_drop: ArrayLike = 1.0,
    dividend_yield: ArrayLike = 0.0,
    dividends: term.Dividends = (),
    hazard_power: ArrayLike = 0.0,
    share_hazard: ArrayLike = 0.0,
    state: BondState | None = None,
    issuer: Issuer | None = None,
    fx: ExchangeRate | None = None,
    model: str = "afv",
    risks: Sequence[str] = ("vega", "cr01"),
    accuracy: str = "standard",
) -> Valuation:
    """Value `contracts[which[i]]` at `elapsed[i]` years from its origin, for each row i.

    The inputs broadcast against each other. A coupon, put or dividend at exactly `elapsed` has
    gone. `spot` is the price of one share, and `dividends` are (time, cash per share) for all rows.
    The hazard at stock price S is `hazard` · (S / spot)^−`hazard_power`. At default the stock loses
    the share `stock_drop`, and the bond pays `recovery` of face or converts.

    `volatility`, `rate`, the hazards and `dividend_yield` are decimals a year. `share_hazard` is
    that of the company whose shares an exchangeable converts into. `state` is the bond's past,
    `issuer` says how readily it calls and resets, and `fx` converts the stock's currency. `model`
    is one of `MODELS` and `accuracy` one of `ACCURACIES`. Each of `risks` costs another solve.

    A row's result depends on that row alone, to the last bit.

    >>> found = value_batch([Convertible(1)], 0, 0.0, spot=[80, 100], volatility=0.2, rate=0.02)
    >>> found.price.round(2).tolist()
    [99.45, 106.94]
    """
    pricer = Pricer(model, accuracy)
    named = {
        "which": which,
        "elapsed": elapsed,
        "spot": spot,
        "volatility": volatility,
        "hazard": hazard,
        "recovery": recovery,
        "stock_drop": stock_drop,
        "dividend_yield": dividend_yield,
        "hazard_power": hazard_power,
        "share_hazard": share_hazard,
    }
    rows, shape, _ = pack(Batch(contracts, rate, dividends, state, issuer, fx, named))
    rows = pricer.adapt(rows)
    names = ["price", "accrued", "floor", "parity", "delta", "gamma", "theta", "jump_to_default"]
    names += ["fx_delta", *checked_risks(risks)]
    return Valuation(**in_chunks(lambda part, _: _value(pricer, part, risks), rows, shape, names))


def value(
    bond: Convertible,
    *,
    elapsed: ArrayLike = 0.0,
    risks: Sequence[str] = RISKS,
    accuracy: str = "fine",
    **inputs: Any,
) -> Valuation:
    """Value one bond on a fine grid, with every risk. `inputs` are those of `value_batch`.

    >>> bond = Convertible(years=1)
    >>> print(f"{value(bond, spot=100, volatility=0.2, rate=0.02).price:.3f}")
    106.936
    """
    return value_batch([bond], 0, elapsed, risks=risks, accuracy=accuracy, **inputs)


def checked_risks(risks: Sequence[str]) -> list[str]:
    for risk in risks:
        if risk not in RISKS:
            raise unknown_name("risk", risk, RISKS)
    return list(risks)


def bumped_risk(risk: str, pricer: Pricer, rows: Rows, solve: Solve, solved: Floats) -> Floats:
    """One of `RISKS`, from one more solve with its input moved a little. `solved` is the first.

    A put or a call's intensity is switched on node by node, so the general solver's price has small
    jumps. Its step is so short that it seldom holds one. Where it does, the two meshes disagree,
    and the row takes a wide step each way, as all do in a model that is not smooth.
    """
    column, scale = _BUMPS[risk]
    base = rows.inputs[:, column]
    size = 0.002 * base if risk == "vega" else np.full(len(base), 2e-5)
    slope, rough = np.zeros(len(base)), np.ones(len(base), bool)
    if pricer.smooth:
        high = base + size * np.where(rows.inputs[:, given.GENERAL] > 0, _SHORT, 1.0)
        slope, apart = (solve(rows.changed(column, high)) - solved)[:, [0, 4]].T / (high - base)
        rough = np.abs(apart) > _DISAGREE * (np.abs(slope) + scale)
    if rough.any():
        own, wide = rows.take(rough), (_WIDE if pricer.smooth else _WIDEST) * size[rough]
        low, high = base[rough] - wide, base[rough] + wide
        low = np.maximum(low, 0.0) if risk == "cr01" else low
        solve = solve if rough.all() else pricer.on_mesh_of(own)
        below, above = (solve(own.changed(column, at))[:, 0] for at in (low, high))
        slope[rough] = (above - below) / (high - low)
    if risk != "cr01":
        return slope * (0.01 if risk == "vega" else 1e-4)
    # At full recovery no hazard gives any spread, and nothing is at risk from it.
    loss = 1 - rows.inputs[:, given.RECOVERY]
    return np.divide(1e-4 * slope, loss, out=np.zeros_like(loss), where=loss > 0)


def _value(pricer: Pricer, rows: Rows, risks: Sequence[str]) -> dict[str, Floats]:
    solve = pricer.on_mesh_of(rows)
    solved = solve(rows)
    price, delta, gamma, risky, _ = solved.T
    _, _, _, parity, volatility, hazard, recovery, drop, dividend_yield = composite(rows).inputs.T[
        :9
    ]
    accrued = closed_form.accrued(rows)
    defaulted = closed_form.defaulted(rows)
    rate, spread = rows.zeros[:, 0], hazard * (1 - recovery)

    # Theta follows from the pricing equation wherever the bond lives on.
    theta = rate * price - (rate - dividend_yield) * parity * delta
    theta -= 0.5 * (volatility * parity) ** 2 * gamma
    if pricer.jumps:
        theta += hazard * (price - defaulted - drop * parity * delta)
        other = rows.inputs[:, given.SHARE_HAZARD]
        floor = closed_form.floor(rows, hazard + other, 100 * recovery * hazard + 100 * other)
    else:
        theta += spread * risky
        floor = closed_form.floor(rows, spread, np.zeros_like(spread))
    if pricer.exercises:
        strike = rows.today(term.CALL) + accrued
        called = (parity >= rows.today(term.TRIGGER)) & np.isclose(price, strike, 1e-10, 0)
        theta = np.where(called, rows.today(term.ACCRUAL), theta)
        theta[(rows.today(term.OPEN) > 0) & np.isclose(price, parity, 1e-10, 0)] = 0.0
    # The general solver gives theta itself, in place of the part that bears the spread.
    theta = np.where(rows.inputs[:, given.GENERAL] > 0, risky, theta)
    foreign = (rows.inputs[:, given.FX] != 1) | (rows.inputs[:, given.FX_VOLATILITY] > 0)
    bonus = rows.inputs[:, given.BONUS]
    return {
        "price": price,
        "accrued": accrued,
        "floor": floor,
        "parity": parity / bonus,
        "delta": delta * bonus,
        "gamma": gamma * bonus**2,
        "fx_delta": np.where(foreign, 0.01 * delta * parity, 0.0),
        "theta": theta,
        "jump_to_default": defaulted - price,
    } | {risk: bumped_risk(risk, pricer, rows, solve, solved) for risk in risks}
