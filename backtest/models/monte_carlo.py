"""A firm's equity and debt when its assets diffuse and may jump: by simulation and in closed form.

Assets drift at `rate` under the risk-neutral measure, so the jumps' mean is compensated. The other
arguments are those of `merton.value_firm`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, ndtri, xlogy

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.arguments import numbers
from backtest.models.merton import value_firm

MAX_DRAWS = 50_000_000
_Z = float(ndtri(0.975))


@dataclass(frozen=True)
class Jumps:
    """Merton's (1976) jumps: `intensity` a year, each a normal move in the log of the assets.

    `mean` and `volatility` are those of one move. `simulate_firm` has an example.
    """

    intensity: float = 0.0
    mean: float = 0.0
    volatility: float = 0.0

    def __post_init__(self) -> None:
        numbers("intensity", self.intensity, 0, 100)
        numbers("mean", self.mean, -5, 1)
        numbers("volatility", self.volatility, 0, 1)

    @property
    def log_growth(self) -> float:
        """The log of the factor by which one jump is expected to multiply the assets."""
        return self.mean + self.volatility**2 / 2


NO_JUMPS = Jumps()


@dataclass(frozen=True)
class Claims:
    """Present values, the debt's yield over `rate`, and the chance that assets end below debt.

    Each is an array with an entry for each firm. `jump_diffusion_firm` has an example.
    """

    equity: Floats
    debt_value: Floats
    spread_bp: Floats
    default_probability: Floats


@dataclass(frozen=True)
class Simulation:
    """Estimates, and the ends of their 95% confidence intervals, each as `Claims`.

    `simulate_firm` has an example.
    """

    estimate: Claims
    low: Claims
    high: Claims


def asset_paths(
    assets: float,
    asset_volatility: float,
    rate: float,
    years: float,
    jumps: Jumps = NO_JUMPS,
    *,
    paths: int = 1000,
    steps: int = 1,
    seed: int = 0,
) -> Floats:
    """Paths by `steps + 1` asset values, starting today. Each step is exact, however long.

    The `steps` divide `years` evenly. `asset_volatility` and the continuous `rate` are decimals a
    year, and the values are in the currency of `assets`. One `seed` always gives the same paths.

    >>> asset_paths(100, 0.4, 0.02, 5, paths=10, steps=60).shape
    (10, 61)
    """
    for name, value in (
        ("assets", assets),
        ("asset_volatility", asset_volatility),
        ("years", years),
    ):
        numbers(name, value, 0)
    numbers("rate", rate, -0.1, 1)
    if paths < 2 or steps < 1 or paths * steps > MAX_DRAWS or seed < 0:
        raise InputError(
            f"Cannot draw {paths:,} paths of {steps:,} steps with seed {seed}. Give at least 2 "
            f"paths and 1 step, at most {MAX_DRAWS:,} steps in all, and a seed of 0 or more."
        )
    random, step = np.random.default_rng(seed), years / steps
    drift = rate - asset_volatility**2 / 2 - jumps.intensity * math.expm1(jumps.log_growth)
    shocks = random.standard_normal((paths, steps))
    count = random.poisson(jumps.intensity * step, shocks.shape)
    shocks *= np.sqrt(asset_volatility**2 * step + count * jumps.volatility**2)
    moves = drift * step + count * jumps.mean + shocks
    return assets * np.exp(np.hstack([np.zeros((paths, 1)), moves.cumsum(axis=1)]))


def simulate_firm(
    assets: ArrayLike,
    asset_volatility: ArrayLike,
    debt: ArrayLike,
    rate: ArrayLike,
    years: ArrayLike,
    jumps: Jumps = NO_JUMPS,
    *,
    paths: int = 100_000,
    seed: int = 0,
) -> Simulation:
    """Monte Carlo values. Firms in an array share their random numbers.

    The first five arguments are those of `merton.value_firm`. Returns a `Simulation` of their
    shape, from so many `paths` drawn with `seed`.

    >>> firm = 100, 0.4, 60, 0.02, 5, Jumps(intensity=1, volatility=0.1)
    >>> found = simulate_firm(*firm, paths=10_000)
    >>> bool(found.low.spread_bp < jump_diffusion_firm(*firm).spread_bp < found.high.spread_bp)
    True
    """
    shape = value_firm(assets, asset_volatility, debt, rate, years).assets.shape
    given = np.array(np.broadcast_arrays(assets, asset_volatility, debt, rate, years), float)
    firms = given.reshape(5, -1).T
    # Estimate, low and high, by equity, debt and default probability, by firms.
    columns = np.full((3, 3, len(firms)), np.nan)
    for n in np.flatnonzero(np.isfinite(firms).all(axis=1)):
        start, volatility, face, riskless, time = firms[n]
        end = asset_paths(start, volatility, riskless, time, jumps, paths=paths, seed=seed)[:, -1]
        repaid, discount = np.minimum(end, face), math.exp(-riskless * time)
        columns[:, 0, n] = _mean(discount * (end - repaid))
        columns[:, 1, n] = _mean(discount * repaid)
        columns[:, 2, n] = _proportion(float(np.mean(end < face)), paths)
    found = columns.reshape(3, 3, *shape)
    # A higher value of the debt is a lower spread, so the ends change places.
    spreads = _spread_bp(found[[0, 2, 1], 1], debt, rate, years)
    return Simulation(
        *(Claims(equity, owed, bp, p) for (equity, owed, p), bp in zip(found, spreads, strict=True))
    )


def jump_diffusion_firm(
    assets: ArrayLike,
    asset_volatility: ArrayLike,
    debt: ArrayLike,
    rate: ArrayLike,
    years: ArrayLike,
    jumps: Jumps,
) -> Claims:
    """The closed form: Merton's firm for each number of jumps, weighted by its probability.

    The first five arguments are those of `merton.value_firm`. Returns `Claims` of their shape.

    >>> round(float(jump_diffusion_firm(100, 0.4, 60, 0.02, 5, Jumps(1, 0, 0.1)).equity), 2)
    55.46
    """
    diffusion = value_firm(assets, asset_volatility, debt, rate, years)
    time = np.asarray(years, float)
    expected = jumps.intensity * time
    most = float(np.nanmax(expected, initial=0.0))
    value = diffusion.assets * np.exp(-expected * math.expm1(jumps.log_growth))
    debt_value, probability = np.zeros((2, *value.shape))
    for count in range(int(most + 10 * math.sqrt(most)) + 12):
        weight = np.exp(xlogy(count, expected) - expected - gammaln(count + 1))
        volatility = np.sqrt(diffusion.asset_volatility**2 + count * jumps.volatility**2 / time)
        firm = value_firm(value * math.exp(count * jumps.log_growth), volatility, debt, rate, years)
        debt_value = debt_value + weight * firm.debt_value
        probability = probability + weight * firm.default_probability
    spread_bp = _spread_bp(debt_value, debt, rate, years)
    return Claims(diffusion.assets - debt_value, debt_value, spread_bp, probability)


def _spread_bp(debt_value: Floats, debt: ArrayLike, rate: ArrayLike, years: ArrayLike) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        risky_rate = -np.log(np.maximum(debt_value, 0.0) / np.asarray(debt)) / np.asarray(years)
    return np.where(np.equal(debt, 0), 0.0, 1e4 * np.maximum(risky_rate - np.asarray(rate), 0.0))


def _mean(samples: Floats) -> tuple[float, float, float]:
    mean, width = samples.mean(), _Z * samples.std(ddof=1) / math.sqrt(len(samples))
    return mean, mean - width, mean + width


def _proportion(share: float, count: int) -> tuple[float, float, float]:
    """With Wilson's interval, which stays honest when few paths default, or none."""
    extra = _Z**2 / count
    centre = (share + extra / 2) / (1 + extra)
    width = math.sqrt(extra * share * (1 - share) + extra**2 / 4) / (1 + extra)
    return share, max(centre - width, 0.0), min(centre + width, 1.0)
