"""What a barrier run keeps about its options: terms, estimates, the static hedge, and notes."""

from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Floats
from backtest.models.barrier.replication import option_signs, strike_grid
from backtest.notes import Note, counted
from backtest.products.barrier.history import History
from backtest.products.barrier.marks import StaticHedge
from backtest.products.barrier.options import BASKET, Option
from backtest.products.barrier.settings import Settings

_STALE_DAYS = 7


def option_kind(sign: float) -> str:
    return "call" if sign > 0 else "put"


def positions(
    product: Settings,
    history: History,
    options: list[Option],
    prices: list[Floats],
    hedges: list[StaticHedge],
) -> pd.DataFrame:
    """A row for each option. Prices, costs and errors are per 100 of the starting basket."""
    rows = []
    for option, price in zip(options, prices, strict=True):
        dates, basket = history.dates[option.rows], option.parts.sum(axis=1)
        weights = option.assets.spots * option.assets.volatilities / BASKET
        interest = history.rates.cash[option.rows][:-1] * np.diff(dates).astype(float) / 365
        variance = (np.outer(weights, weights) * option.assets.correlation).sum()
        rows.append(
            {
                "position": option.name,
                "currency": product.currency or "",
                "marking": "model-marked",
                "quantity": -product.notional / BASKET,
                "capital": product.notional,
                "start": dates[0],
                "expiry": option.expiry,
                "knock_out": dates[option.knock_out]
                if option.knock_out
                else np.datetime64("NaT", "D"),
                "outcome": option.outcome,
                "finished": option.finished,
                "premium": price[0],
                "final_price": price[-1],
                "final_basket": basket[option.end or -1],
                "basket_volatility": np.sqrt(max(variance, 0.0)),
                "cash_return": np.prod(1 + interest) - 1,
            }
        )
    for row, hedge in zip(rows, hedges, strict=False):
        row |= {
            "additive_cost": hedge.bought.cost,
            "additive_r_squared": hedge.optimal_fit.r_squared,
            "additive_rms_error": hedge.optimal_fit.mean_square_error**0.5,
            "grid_rms_error": hedge.bought_fit.mean_square_error**0.5,
        }
    dated = dict.fromkeys(["start", "expiry", "knock_out"], "datetime64[us]")
    return pd.DataFrame(rows).astype(dated)


def model_tables(
    product: Settings, history: History, options: list[Option], hedges: list[StaticHedge]
) -> dict[str, pd.DataFrame]:
    """`estimates`, and with a static hedge `additive_functions` and `additive_holdings`."""
    tables = {"estimates": [_estimates(product, history, option) for option in options]}
    for option, hedge in zip(options, hedges, strict=False):
        tables.setdefault("additive_functions", []).append(_functions(product, option, hedge))
        tables.setdefault("additive_holdings", []).append(
            _holdings(product, history, option, hedge)
        )
    return {name: pd.concat(frames, ignore_index=True) for name, frames in tables.items()}


def _estimates(product: Settings, history: History, option: Option) -> pd.DataFrame:
    assets, count = option.assets, option.assets.count
    return pd.DataFrame(
        {
            "position": option.name,
            "ticker": product.names,
            "weight": assets.spots / BASKET,
            "start_price": history.share.value[option.rows.start],
            "volatility": assets.volatilities,
            "mean_correlation": (assets.correlation.sum(axis=1) - 1) / (count - 1 or np.nan),
            "dividend_yield": history.dividend_yields[option.rows.start],
            "returns": option.return_count,
        }
    )


def _functions(product: Settings, option: Option, hedge: StaticHedge) -> pd.DataFrame:
    """Each f_i and what is bought for it, against the final price over the starting price."""
    knots = np.column_stack([f.knots for f in hedge.optimal.functions])
    return pd.DataFrame(
        {
            "position": option.name,
            "ticker": np.repeat(product.names, len(knots)),
            "price_ratio": (knots / option.assets.spots).T.ravel(),
            "optimal": hedge.optimal.payoffs(knots).T.ravel(),
            "bought": hedge.bought.hedge.payoffs(knots).T.ravel(),
        }
    )


def _holdings(
    product: Settings, history: History, option: Option, hedge: StaticHedge
) -> pd.DataFrame:
    """The whole notional's cash, shares and options, with what each costs in currency."""
    bought, grid = hedge.bought, strike_grid(product.strikes)
    baskets = product.notional / BASKET
    starts = history.share.value[option.rows.start]
    shares = baskets * option.assets.spots / starts
    kinds = ["cash", "stock", *map(option_kind, option_signs(grid))]
    columns: dict[str, Any] = {
        "strike": np.outer(starts, [np.nan, np.nan, *grid]),
        "quantity": np.column_stack(
            [baskets * bought.cash, shares * bought.stock, shares[:, None] * bought.options]
        ),
        "cost": baskets
        * np.column_stack([bought.cash_cost, bought.stock_cost, bought.option_costs]),
    }
    return pd.DataFrame(
        {
            "position": option.name,
            "ticker": np.repeat(product.names, len(kinds)),
            "instrument": kinds * len(starts),
            **{name: values.ravel() for name, values in columns.items()},
        }
    )


def notes(product: Settings, history: History, options: list[Option]) -> list[Note]:
    names = [option.name for option in options]
    held = np.zeros(len(history.dates), bool)
    for option in options:
        held[option.rows] = True
    worthless = history.worthless[held]
    age = np.where(worthless, 0.0, history.age[held])
    return [
        *counted(
            "info",
            "close_carried",
            "A name had no close on a date that another had, so the basket used its last.",
            product.names,
            ((age > 0) & (age <= _STALE_DAYS)).sum(axis=0),
            "days",
        ),
        *counted(
            "warning",
            "close_stale",
            f"The basket used a close over {_STALE_DAYS} days old, so a knock-out may be missed.",
            product.names,
            (age > _STALE_DAYS).sum(axis=0),
            "days",
        ),
        *counted(
            "fallback",
            "default_without_close",
            "A name had defaulted and had no close since, so its shares were valued at zero.",
            product.names,
            worthless.sum(axis=0),
            "days",
        ),
        *counted(
            "fallback",
            "dividend_accrued",
            "A name had a dividend yield and no cash dividends, so shares held earned the yield.",
            product.names,
            history.accrued[held].sum(axis=0),
            "days",
        ),
        *counted(
            "fallback",
            "dividend_part_year",
            "A dividend yield rests on under a year of history. Give a dividend_yield column.",
            product.names,
            history.part_year[[option.rows.start for option in options]].sum(axis=0),
            "starts",
        ),
        *counted(
            "warning",
            "short_lookback",
            f"The estimates rest on fewer returns than the lookback of {product.lookback}.",
            names,
            [0 < option.return_count < product.lookback for option in options],
        ),
        *counted(
            "warning",
            "settled_late",
            f"No name closed within {_STALE_DAYS} days of expiry, so the option settled later.",
            names,
            [
                history.dates[option.rows][option.end or -1] > option.expiry + _STALE_DAYS * DAY
                for option in options
            ],
        ),
        *counted(
            "info",
            "option_open",
            "The data ends before the option does. It stays at its mark and has no hedge error.",
            names,
            [not option.finished for option in options],
        ),
    ]
