"""Model marks through one option's life, and its static hedge. All for a basket of 100."""

from dataclasses import dataclass

import numpy as np

from backtest.arrays import Floats
from backtest.models import barrier as model
from backtest.models.barrier.payoffs import black
from backtest.products.barrier.options import Option
from backtest.products.barrier.settings import Settings


@dataclass(frozen=True)
class StaticHedge:
    """The optimal f_i and what is bought in their place, each with its fit on fresh paths."""

    optimal: model.AdditiveHedge
    bought: model.Replication
    optimal_fit: model.Assessment
    bought_fit: model.Assessment


def basket_marks(product: Settings, option: Option) -> tuple[Floats, Floats]:
    """The call's price on each day (its payoff on the last), and its delta to each part."""
    pricer = model.BasketPricer(
        option.assets, option.call, paths=product.mark_paths, seed=product.seed
    )
    prices, deltas = np.zeros(len(option.years)), np.zeros(option.parts.shape)
    for day in range(len(prices) if option.knock_out is None else option.knock_out):
        if option.years[day] > 0:
            prices[day], deltas[day] = pricer.price(
                option.parts[day], option.years[day], option.rate[day], option.drifts[day]
            )
        else:
            prices[day] = max(option.parts[day].sum() - option.call.strike, 0.0)
    return prices, deltas


def option_marks(option: Option, strikes: Floats, signs: Floats) -> Floats:
    """Days by names by `strikes`: Black-Scholes prices, as fractions of the starting price."""
    years = option.years[:, None]
    forwards = option.parts / option.assets.spots * np.exp(option.drifts * years)
    deviations = option.assets.volatilities * np.sqrt(years)
    discount = np.exp(-option.rate * option.years)[:, None, None]
    return discount * black(forwards[..., None], strikes, deviations[..., None], signs)


def static_hedge(product: Settings, option: Option) -> StaticHedge:
    paths, seed = product.fit_paths, product.seed
    optimal = model.additive_hedge(option.assets, option.call, paths=paths, seed=seed)
    bought = model.replicate(optimal, product.strikes, option.rate[0])
    fits = model.assess(option.call, optimal, bought.hedge, paths=paths, seed=seed)
    return StaticHedge(optimal, bought, *fits)
