"""The credit spread or volatility at which a model matches a price."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats, Ints
from backtest.errors import InputError
from backtest.models.convertible import rows as given
from backtest.models.convertible.contract import Convertible
from backtest.models.convertible.packing import Batch, numbers, pack
from backtest.models.convertible.periods import Dividends
from backtest.models.convertible.pricers import Pricer, in_chunks
from backtest.models.convertible.roots import Search, find_roots
from backtest.models.convertible.rows import RateCurve, Rows
from backtest.models.convertible.state import BondState, ExchangeRate, Issuer


class Fit(IntEnum):
    """How a search ended, as the `status` of an `Implied`. `implied_spread` has an example."""

    SOLVED = 0
    PRICE_TOO_HIGH = 1
    """The price is above any that the model gives; for a spread, above that at zero."""
    PRICE_TOO_LOW = 2
    """The price is below any that the model gives."""
    INSENSITIVE = 3
    """The price is matched, but barely depends on the input, so it says nothing about it."""


@dataclass(frozen=True)
class Implied:
    """`value` is NaN wherever `status`, a `Fit` for each row, is not SOLVED.

    `implied_spread` has an example.
    """

    value: Floats
    status: Ints


class _Unknown(NamedTuple):
    """How to put a trial into the rows, how to search, and each row's first two trials."""

    moved: Callable[[Rows, Floats], Rows]
    search: Search
    first: Floats
    second: Floats


# A price is insensitive if 100 bp of spread, or 10 points of volatility, move it by under 0.01.
_SPREAD = Search(
    ladder=(0.0, 200.0, 600.0, 1500.0, 3500.0, 8000.0, 20000.0), direction=-1, least_slope=1e-4
)
_VOLATILITY = Search(ladder=(0.01, 0.1, 0.2, 0.4, 0.8, 1.5, 3.0), direction=1, least_slope=0.1)


def implied_spread_batch(
    contracts: Sequence[Convertible],
    which: ArrayLike,
    elapsed: ArrayLike,
    price: ArrayLike,
    *,
    spot: ArrayLike,
    volatility: ArrayLike,
    rate: ArrayLike | RateCurve,
    recovery: ArrayLike = 0.4,
    stock_drop: ArrayLike = 1.0,
    dividend_yield: ArrayLike = 0.0,
    dividends: Dividends = (),
    hazard_power: ArrayLike = 0.0,
    share_hazard: ArrayLike = 0.0,
    state: BondState | None = None,
    issuer: Issuer | None = None,
    fx: ExchangeRate | None = None,
    model: str = "afv",
    accuracy: str = "standard",
    guess: ArrayLike = 300.0,
) -> Implied:
    """The spread, from 0 to 20,000 bp, at which `value_batch` gives the dirty `price`.

    With a stock that falls at default, a very high hazard raises the price again, through the
    stock's drift. That branch says nothing about credit, so a price above the one at zero spread
    is PRICE_TOO_HIGH, and of two spreads that fit, the lower is given. `guess` is in bp. The
    other arguments are those of `value_batch`.

    >>> fit = implied_spread_batch([Convertible(5)], 0, 0, 90, spot=50, volatility=0.3, rate=0.02)
    >>> print(f"{fit.value:.0f} bp")
    158 bp
    """
    if model == "no-default":
        raise InputError("The no-default model has no spread to imply. Choose another model.")
    pricer = Pricer(model, accuracy)
    named = {
        "which": which,
        "elapsed": elapsed,
        "spot": spot,
        "volatility": volatility,
        "recovery": numbers("recovery", recovery, 0, 0.99),
        "stock_drop": stock_drop,
        "dividend_yield": dividend_yield,
        "hazard_power": hazard_power,
        "share_hazard": share_hazard,
        "price": price,
        "guess": guess,
    }
    rows, shape, others = pack(Batch(contracts, rate, dividends, state, issuer, fx, named))

    def moved(rows: Rows, spread_bp: Floats) -> Rows:
        return rows.changed(given.HAZARD, spread_bp * 1e-4 / (1 - rows.inputs[:, given.RECOVERY]))

    points = np.zeros_like(others["guess"]), np.clip(others["guess"], 25.0, 5000.0)
    return _imply(pricer, rows, shape, others["price"], _Unknown(moved, _SPREAD, *points))


def implied_volatility_batch(
    contracts: Sequence[Convertible],
    which: ArrayLike,
    elapsed: ArrayLike,
    price: ArrayLike,
    *,
    spot: ArrayLike,
    rate: ArrayLike | RateCurve,
    hazard: ArrayLike = 0.0,
    recovery: ArrayLike = 0.4,
    stock_drop: ArrayLike = 1.0,
    dividend_yield: ArrayLike = 0.0,
    dividends: Dividends = (),
    hazard_power: ArrayLike = 0.0,
    share_hazard: ArrayLike = 0.0,
    state: BondState | None = None,
    issuer: Issuer | None = None,
    fx: ExchangeRate | None = None,
    model: str = "afv",
    accuracy: str = "standard",
    guess: ArrayLike = 0.3,
) -> Implied:
    """The volatility, from 1% to 300%, at which `value_batch` gives the dirty `price`.

    Near a call the price can fall as volatility rises. Where several fit, the search takes the
    one that it meets first on its way from `guess`. The other arguments are those of
    `value_batch`. For a cross-currency bond it is the stock's own volatility.

    >>> fit = implied_volatility_batch([Convertible(1)], 0, 0, 106.936, spot=100, rate=0.02)
    >>> print(f"{fit.value:.3f}")
    0.200
    """
    pricer = Pricer(model, accuracy)
    named = {
        "which": which,
        "elapsed": elapsed,
        "spot": spot,
        "hazard": hazard,
        "recovery": recovery,
        "stock_drop": stock_drop,
        "dividend_yield": dividend_yield,
        "hazard_power": hazard_power,
        "share_hazard": share_hazard,
        "price": price,
        "guess": guess,
    }
    rows, shape, others = pack(Batch(contracts, rate, dividends, state, issuer, fx, named))
    start = np.clip(others["guess"], 0.05, 2.0)

    def moved(rows: Rows, volatility: Floats) -> Rows:
        return rows.changed(given.VOLATILITY, volatility)

    unknown = _Unknown(moved, _VOLATILITY, start, 1.25 * start)
    return _imply(pricer, rows, shape, others["price"], unknown)


def implied_spread(
    bond: Convertible, price: ArrayLike, *, elapsed: ArrayLike = 0.0, **inputs: Any
) -> Implied:
    """`implied_spread_batch` for one bond, on the fine grid that `value` uses.

    >>> fit = implied_spread(Convertible(5), [90, 150], spot=50, volatility=0.3, rate=0.02)
    >>> fit.value.round().tolist(), Fit(fit.status[1]).name
    ([158.0, nan], 'PRICE_TOO_HIGH')
    """
    inputs.setdefault("accuracy", "fine")
    return implied_spread_batch([bond], 0, elapsed, price, **inputs)


def implied_volatility(
    bond: Convertible, price: ArrayLike, *, elapsed: ArrayLike = 0.0, **inputs: Any
) -> Implied:
    """`implied_volatility_batch` for one bond, on the fine grid that `value` uses.

    >>> print(f"{implied_volatility(Convertible(1), 106.936, spot=100, rate=0.02).value:.3f}")
    0.200
    """
    inputs.setdefault("accuracy", "fine")
    return implied_volatility_batch([bond], 0, elapsed, price, **inputs)


def _imply(
    pricer: Pricer, rows: Rows, shape: tuple[int, ...], target: Floats, unknown: _Unknown
) -> Implied:
    moved, search, first, second = unknown

    def work(part: Rows, chunk: slice) -> dict[str, Floats]:
        def excess(index: Ints, trial: Floats) -> Floats:
            tried = moved(part.take(index), trial)
            return pricer.on_mesh_of(tried)(tried)[:, 0] - target[chunk][index]

        # The general solver is dear at the ends of the ladder.
        thorough = part.inputs[:, given.GENERAL] == 0
        root, slope, miss = find_roots(excess, first[chunk], second[chunk], search, thorough)
        status = np.select(
            [miss < 0, miss > 0, np.abs(slope) < search.least_slope],
            [Fit.PRICE_TOO_HIGH, Fit.PRICE_TOO_LOW, Fit.INSENSITIVE],
            Fit.SOLVED,
        )
        return {"value": np.where(status == Fit.SOLVED, root, np.nan), "status": status}

    found = in_chunks(work, pricer.adapt(rows), shape, ["value", "status"])
    status: Any = found["status"].astype(np.int64) if shape else Fit(int(found["status"]))
    return Implied(found["value"], status)
