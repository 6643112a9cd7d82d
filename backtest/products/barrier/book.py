"""The options and their hedge instruments, laid out for the event loop.

A unit of the position is a call on a basket of 100. A unit of a single-stock option is on one share
as it was at the start: like a listed contract it is adjusted for splits, so they do not touch it.
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Flags, Floats
from backtest.engine.book import POSITION, Book, Leg
from backtest.errors import InputError
from backtest.market.market import Market
from backtest.models.barrier.paths import serial_blas
from backtest.models.barrier.replication import option_signs, strike_grid
from backtest.models.threads import thread_map
from backtest.products.barrier import marks, tables
from backtest.products.barrier.history import History, read_history
from backtest.products.barrier.lives import BASKET, Life, plan_lives
from backtest.progress import progress_bar

if TYPE_CHECKING:
    from backtest.products.barrier.product import Barrier

MAX_OPTION_MARKS = 100_000_000
"""Dates by starts by names by strikes. Each takes 26 bytes at most."""


class Layout:
    """Puts what is known for each life into arrays of the book's dates by positions."""

    def __init__(self, lives: list[Life]):
        self.lives = lives
        self.rows = slice(lives[0].rows.start, max(life.rows.stop for life in lives))
        self.shape = self.rows.stop - self.rows.start, len(lives)

    def spread(self, values: list[Any], dtype: type = float) -> NDArray[Any]:
        """Each life's values (its days first) on its own days, and zero on the others."""
        result = np.zeros(self.shape + np.shape(values[0])[1:], dtype)
        for place, (life, own) in enumerate(zip(self.lives, values, strict=True)):
            result[life.rows.start - self.rows.start : life.rows.stop - self.rows.start, place] = (
                own
            )
        return result

    def repeat(self, values: NDArray[Any]) -> NDArray[Any]:
        """An array over the history's dates, the same for every position."""
        return np.repeat(values[self.rows, None], len(self.lives), axis=1)


def build_book(product: "Barrier", market: Market, needs: frozenset[str], progress: bool) -> Book:
    history = read_history(product, market)
    lives, notes = plan_lives(product, history)
    layout, grid = Layout(lives), strike_grid(product.strikes)
    size = layout.shape[0] * len(lives) * len(product.names) * len(grid)
    if "option" in needs and size > MAX_OPTION_MARKS:
        raise InputError(
            f"{len(lives):,} starts need {size:,} marks of single-stock options, and the limit is "
            f"{MAX_OPTION_MARKS:,}. Roll less often, or give fewer dates or strikes."
        )
    prices, deltas, hedges = _model(product, lives, "option" in needs, progress)

    quantity = -product.notional / BASKET
    live = layout.spread([True] * len(lives), bool)
    price = layout.spread(prices)
    starts = [history.stocks.leg.value[life.rows.start] for life in lives]
    factors = history.stocks.split_factor
    # The shares in the whole notional of the basket: at the start, and then through splits.
    at_start = [
        -quantity * life.assets.spots / own for life, own in zip(lives, starts, strict=True)
    ]
    shares = layout.spread(
        [
            own * (factors[life.rows] / factors[life.rows.start])
            for life, own in zip(lives, at_start, strict=True)
        ]
    )
    contracts = layout.spread([own[None] for own in at_start])
    risks = {
        "basket": layout.spread([life.parts.sum(axis=1) for life in lives]),
        "delta": layout.spread(
            [_basket_delta(life, own) for life, own in zip(lives, deltas, strict=True)]
        ),
        "years_left": layout.spread([life.years for life in lives]),
        "knocked_out": layout.spread([_knocked_out(life) for life in lives], bool),
    }
    saved_risks = tuple(risks)
    legs = {
        POSITION: Leg("option", "position", price, live),
        "stock": _stock_leg(history, layout, product.names, shares),
        "call": _option_leg(
            product, history, layout, starts, np.array([product.strike]), np.ones(1)
        ),
    }
    risks |= {
        "spot": legs["stock"].value,
        "basket_shares": shares,
        "basket_contracts": contracts,
        "delta_shares": -layout.spread(deltas) * shares,
    }
    if hedges:
        legs["option"] = _option_leg(product, history, layout, starts, grid, option_signs(grid))
        risks["additive_shares"] = shares * layout.spread([h.bought.stock[None] for h in hedges])
        risks["additive_options"] = layout.spread(
            [
                (hedge.bought.options * own[:, None]).reshape(1, -1)
                for hedge, own in zip(hedges, at_start, strict=True)
            ]
        )
    names = [life.name for life in lives]
    rates = history.rates
    notes += rates.on(layout.rows).notes(names, live)
    return Book(
        product=product.name,
        baseline="unhedged",
        dates=history.dates[layout.rows],
        positions=tables.positions(product, history, lives, prices, hedges),
        live=live,
        closing=layout.spread([_closing(life) for life in lives], bool),
        fresh=layout.spread([_fresh(history, life) for life in lives], bool),
        price=price,
        cash_rate=layout.repeat(rates.cash),
        legs=legs,
        risks=risks,
        saved_risks=saved_risks,
        reads={"stocks": list(product.names), "defaults": list(product.names), "rates": None},
        notes=notes + tables.notes(product, history, lives),
        tables=tables.model_tables(product, history, lives, hedges),
    )


def _model(
    product: "Barrier", lives: list[Life], static: bool, progress: bool
) -> tuple[list[Floats], list[Floats], list[marks.StaticHedge]]:
    """Each life's prices and deltas, and its static hedge if that is wanted."""

    def work(life: Life) -> tuple[Floats, Floats, list[marks.StaticHedge]]:
        hedge = [marks.static_hedge(product, life)] if static else []
        return *marks.basket_marks(product, life), hedge

    prices, deltas, hedges = [], [], []
    with progress_bar("Marking options", len(lives), progress) as advance, serial_blas():
        for price, delta, hedge in thread_map(work, lives):
            prices.append(price)
            deltas.append(delta)
            hedges += hedge
            advance(1)
    return prices, deltas, hedges


def _basket_delta(life: Life, deltas: Floats) -> Floats:
    """The call's delta to the basket, when every name moves in proportion."""
    return (deltas * life.parts).sum(axis=1) / np.maximum(life.parts.sum(axis=1), 1e-12)


def _knocked_out(life: Life) -> Flags:
    return np.arange(len(life.years)) >= (life.knock_out or len(life.years))


def _closing(life: Life) -> Flags:
    return np.arange(len(life.years)) >= (len(life.years) if life.end is None else life.end)


def _fresh(history: History, life: Life) -> Flags:
    """Every name has a real close, or the call's value no longer depends on them."""
    return history.quoted[life.rows].all(axis=1) | _knocked_out(life) | (life.years == 0)


def _stock_leg(history: History, layout: Layout, names: tuple[str, ...], shares: Floats) -> Leg:
    leg = history.stocks.leg
    arrays: dict[str, Any] = {
        name: layout.repeat(values)
        for name, values in vars(leg).items()
        if isinstance(values, np.ndarray)
    }
    return dataclasses.replace(leg, **arrays, full_size=shares, labels=names)


def _option_leg(
    product: "Barrier",
    history: History,
    layout: Layout,
    starts: list[Floats],
    strikes: Floats,
    signs: Floats,
) -> Leg:
    """Options on every name at `strikes`, which are fractions of its price at each start."""
    own_marks = [
        (marks.option_marks(life, strikes, signs) * start[:, None]).reshape(len(life.years), -1)
        for life, start in zip(layout.lives, starts, strict=True)
    ]
    # At expiry they settle at their payoff, and no spread is paid.
    spreads = [
        own * (life.years > 0)[:, None] / 1e4
        for life, own in zip(layout.lives, own_marks, strict=True)
    ]
    labels = tuple(
        f"{name} {tables.option_kind(sign)} {strike:g}"
        for name in product.names
        for strike, sign in zip(strikes, signs, strict=True)
    )

    def priced(closes: Flags) -> Flags:
        """An option has a price when its stock has, and at expiry."""
        own = [closes[life.rows] | (life.years == 0)[:, None] for life in layout.lives]
        return layout.spread([np.repeat(flags, len(strikes), axis=1) for flags in own], bool)

    return Leg(
        kind="option",
        part="stock",
        value=layout.spread(own_marks),
        tradable=priced(history.stocks.leg.tradable),
        quoted=priced(history.quoted),
        cost_per_bp=layout.spread(spreads),
        labels=labels,
        model_marked=True,
    )
