"""An ASCOT: an American call on a convertible, struck at its asset-swap recall value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.convertible import closed_form, periods as term, rows as given
from backtest.models.convertible.contract import Convertible
from backtest.models.convertible.packing import Batch, pack
from backtest.models.convertible.pricers import Pricer, in_chunks
from backtest.models.convertible.rows import RateCurve, Rows
from backtest.models.convertible.state import BondState, ExchangeRate
from backtest.models.convertible.valuation import bumped_risk, checked_risks


@dataclass(frozen=True)
class AscotValuation:
    """Per 100 face of the convertible, in the units of `Valuation`. `ascot` has an example."""

    price: Floats
    strike: Floats
    """The recall value: the coupons and redemption at the rate plus the recall spread. Dirty."""
    delta: Floats
    gamma: Floats
    jump_to_default: Floats
    vega: Any = None
    cr01: Any = None
    """For the issuer's spread. The recall spread is a term of the contract, and stays fixed."""
    rho: Any = None


def ascot_batch(
    contracts: Sequence[Convertible],
    which: ArrayLike,
    elapsed: ArrayLike,
    *,
    recall_spread_bp: ArrayLike,
    spot: ArrayLike,
    volatility: ArrayLike,
    rate: ArrayLike | RateCurve,
    hazard: ArrayLike = 0.0,
    recovery: ArrayLike = 0.4,
    stock_drop: ArrayLike = 1.0,
    dividend_yield: ArrayLike = 0.0,
    dividends: term.Dividends = (),
    hazard_power: ArrayLike = 0.0,
    state: BondState | None = None,
    fx: ExchangeRate | None = None,
    model: str = "afv",
    risks: Sequence[str] = ("cr01",),
    accuracy: str = "standard",
) -> AscotValuation:
    """Value an ASCOT on each row of `value_batch`, solved on the same grid as its convertible.

    It runs to the bond's maturity. A call or a default ends it, at what exercise then gives. The
    strike is the bond's cash flows discounted at the rate plus `recall_spread_bp`.

    >>> market = dict(spot=100, volatility=0.2, rate=0.02)
    >>> print(f"{ascot_batch([Convertible(1)], 0, 0, recall_spread_bp=0, **market).price:.2f}")
    8.92
    """
    names = ["price", "strike", "delta", "gamma", "jump_to_default", *checked_risks(risks)]
    pricer = Pricer(model, accuracy, ascot=True)
    if not pricer.jumps:
        raise InputError(
            f"An ASCOT needs a model in which default is an event, not {model}. Use afv."
        )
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
        "recall_spread_bp": recall_spread_bp,
    }
    rows, shape, _ = pack(Batch(contracts, rate, dividends, state, None, fx, named))

    def work(part: Rows, _: slice) -> dict[str, Floats]:
        solve = pricer.on_mesh_of(part)
        solved = solve(part)
        raw, delta, gamma = solved.T[:3]
        strike = closed_form.floor(part, part.inputs[:, given.RECALL], np.zeros_like(raw))
        price, bonus = np.maximum(raw, 0.0), part.inputs[:, given.BONUS]
        return {
            "price": price,
            "strike": strike,
            "delta": delta * bonus,
            "gamma": gamma * bonus**2,
            "jump_to_default": np.maximum(closed_form.defaulted(part) - strike, 0.0) - price,
        } | {risk: bumped_risk(risk, pricer, part, solve, solved) for risk in risks}

    return AscotValuation(**in_chunks(work, pricer.adapt(rows), shape, names))


def ascot(bond: Convertible, *, elapsed: ArrayLike = 0.0, **inputs: Any) -> AscotValuation:
    """`ascot_batch` for one bond, on the fine grid that `value` uses.

    With no credit risk and no recall spread, it is a Black-Scholes call.

    >>> option = ascot(Convertible(1), recall_spread_bp=0, spot=100, volatility=0.2, rate=0.02)
    >>> print(f"{option.price:.2f}")
    8.92
    """
    inputs.setdefault("accuracy", "fine")
    return ascot_batch([bond], 0, elapsed, **inputs)
