"""An additive hedge as cash, stock, puts and calls.

After Carr and Madan (2001), "Optimal positioning in derivative securities": a payoff is its value
and slope at the spot, plus its curvature in puts below the spot and in calls above. On a grid of
strikes, the curvature at each is the change in slope of the chords that meet there.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.models.barrier.payoffs import AdditiveHedge, Piecewise, black

MAX_STRIKES = 200


@dataclass(frozen=True, eq=False)
class Replication:
    """What to buy. Arrays are by asset, or assets by strikes; costs are paid today.

    cash: the amount due at expiry.
    stock: units of the asset, costed without the dividends that they earn on the way.
    strikes, options: prices, and the units of puts at those below the spot and calls at the others.
    hedge: what all this pays. `assess` it beside the original for the error that the grid adds.

    `replicate` has an example.
    """

    cash: Floats
    stock: Floats
    strikes: Floats
    options: Floats
    cash_cost: Floats
    stock_cost: Floats
    option_costs: Floats
    hedge: AdditiveHedge

    @property
    def cost(self) -> float:
        return float(self.cash_cost.sum() + self.stock_cost.sum() + self.option_costs.sum())


def strike_grid(strikes: ArrayLike) -> Floats:
    """`strikes` in rising order, checked."""
    grid = np.unique(np.asarray(strikes, float))
    if not 1 <= grid.size <= MAX_STRIKES or not (np.isfinite(grid) & (grid > 0)).all():
        raise InputError(
            f"strikes must be 1 to {MAX_STRIKES} fractions of the spot above 0, such as 0.9,1,1.1."
        )
    return grid


def option_signs(grid: Floats) -> Floats:
    """1 where a fraction of the spot is the strike of a call, and -1 where of a put."""
    return np.where(grid < 1, -1.0, 1.0)


def replicate(hedge: AdditiveHedge, strikes: ArrayLike, rate: float = 0.0) -> Replication:
    """Buy each f_i on `strikes`, which are fractions of its asset's spot, at Black-Scholes prices.

    The cash keeps each f_i's mean, so the grid adds error but no bias.

    `rate` is continuous, a decimal a year, and only discounts. Returns a `Replication`.

    >>> from backtest.models.barrier import Assets, BasketCall, additive_hedge
    >>> hedge = additive_hedge(Assets([60, 40], 0.3, 0.4), BasketCall(100, 1), paths=1000)
    >>> bought = replicate(hedge, strikes=[0.8, 1.0, 1.2])
    >>> bought.options.shape, round(bought.cost / hedge.mean, 6)
    ((2, 3), 1.0)
    """
    grid, assets = strike_grid(strikes), hedge.assets
    signs = option_signs(grid)
    levels = assets.spots[:, None] * grid
    forwards, deviations = assets.forwards(hedge.years), assets.deviations(hedge.years)
    # Beyond the outer strikes, follow the chord to a price half a standard deviation further.
    further = np.exp(deviations / 2)
    knots = np.column_stack([levels[:, 0] / further, levels, levels[:, -1] * further])
    chords = tuple(Piecewise(own, f(own)) for f, own in zip(hedge.functions, knots, strict=True))
    means = hedge.expected()
    biases = AdditiveHedge(assets, hedge.years, chords).expected() - means
    bought = tuple(chord.plus(-bias) for chord, bias in zip(chords, biases, strict=True))
    slopes = np.array([f.slopes for f in bought])
    stock, options = slopes[:, np.count_nonzero(signs < 0)], np.diff(slopes)
    cash = np.array([f(spot) for f, spot in zip(bought, assets.spots, strict=True)])
    cash -= stock * assets.spots
    discount = np.exp(-rate * hedge.years)
    return Replication(
        cash=cash,
        stock=stock,
        strikes=levels,
        options=options,
        cash_cost=discount * cash,
        stock_cost=discount * stock * forwards,
        option_costs=discount
        * options
        * black(forwards[:, None], levels, deviations[:, None], signs),
        hedge=AdditiveHedge(assets, hedge.years, bought),
    )
