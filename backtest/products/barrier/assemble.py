"""The options and their hedge instruments, laid out for the event loop.

A unit of the position is a call on a basket of 100. A unit of a single-stock option is on one share
as it was at the start: like a listed contract it is adjusted for splits, so they do not touch it.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Flags, Floats
from backtest.days import Days
from backtest.engine.book import POSITION, Book, Field, Life
from backtest.engine.instrument import Instrument, Shared
from backtest.instruments import kinds
from backtest.market.market import Market
from backtest.memory import require_memory
from backtest.models.barrier.paths import serial_blas
from backtest.models.barrier.replication import option_signs, strike_grid
from backtest.models.threads import thread_map
from backtest.products.barrier import marks, tables
from backtest.products.barrier.history import History, read_history
from backtest.products.barrier.options import Option, plan_options
from backtest.products.barrier.settings import Settings
from backtest.progress import progress_bar

_BYTES_A_MARK = 130
"""What each day of each single-stock option takes, in the book and in a strategy's ledger."""


def build_book(product: Settings, market: Market, needs: frozenset[str], progress: bool) -> Book:
    history = read_history(product, market)
    options, notes = plan_options(product, history)
    days, grid = Days.of([history.dates[own.rows] for own in options]), strike_grid(product.strikes)
    if "option" in needs:
        size = len(days) * len(product.names) * len(grid)
        require_memory(
            size * _BYTES_A_MARK,
            f"The {size:,} marks of single-stock options for {len(options):,} starts",
            "Roll less often, or give fewer dates or strikes.",
        )
    prices, deltas, hedges = _model(product, options, "option" in needs, progress)

    def each(find: Callable[[Option], NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([find(option) for option in options])

    rows = np.searchsorted(history.dates, days.dates)
    start = rows[days.first][days.series]
    # The shares behind one unit of the position: at the start, and then through splits.
    at_start = (
        -np.array([own.assets.spots for own in options])[days.series] / history.share.value[start]
    )
    shares = at_start * (history.split_factor[rows] / history.split_factor[start])
    shown = slice(rows.min(), rows.max() + 1)
    together = Shared(Days.of([history.dates]), np.zeros(len(options), np.int64))
    instruments = {
        POSITION: Instrument(kinds.OPTION, np.concatenate(prices)),
        "stock": dataclasses.replace(history.share, shared=together, full_size=shares),
        "call": _stock_options(product, history, options, np.array([product.strike]), np.ones(1)),
    }
    saved = {
        "basket": each(lambda own: own.parts.sum(axis=1)),
        "delta": np.concatenate(list(map(_basket_delta, options, deltas))),
        "years_left": each(lambda own: own.years),
        "knocked_out": each(_knocked_out),
    }
    sized = {
        "basket_shares": shares,
        "basket_contracts": at_start,
        "delta_shares": -np.concatenate(deltas) * shares,
    }
    if hedges:
        instruments["option"] = _stock_options(product, history, options, grid, option_signs(grid))
        stock, calls = (
            np.array([getattr(h.bought, n) for h in hedges]) for n in ("stock", "options")
        )
        sized["additive_shares"] = shares * stock[days.series]
        sized["additive_options"] = (calls[days.series] * at_start[..., None]).reshape(
            len(days), -1
        )
    notes += history.rates.on(rows).notes([own.name for own in options], days, rows >= 0)
    return Book(
        Life(days, closing=each(_closing), fresh=each(partial(_fresh, history))),
        tables.positions(product, history, options, prices, hedges),
        instruments,
        fields={
            **saved,
            **{name: Field(values, sized=True) for name, values in sized.items()},
            "spot": Field(history.share.value, shared=together),
        },
        saved=tuple(saved),
        cash_rate=history.rates.cash[rows],
        dates=history.dates[shown],
        kinds=kinds.ALWAYS_REPORTED,
        keys={"stocks": np.tile(product.names, (len(options), 1))},
        reads={"stocks": list(product.names), "defaults": list(product.names), "rates": None},
        notes=notes + tables.notes(product, history, options),
        tables=tables.model_tables(product, history, options, hedges),
    )


def _model(
    product: Settings, options: list[Option], static: bool, progress: bool
) -> tuple[list[Floats], list[Floats], list[marks.StaticHedge]]:
    """Each option's prices and deltas, and its static hedge if that is wanted."""

    def work(option: Option) -> tuple[Floats, Floats, list[marks.StaticHedge]]:
        hedge = [marks.static_hedge(product, option)] if static else []
        return *marks.basket_marks(product, option), hedge

    prices, deltas, hedges = [], [], []
    with progress_bar("Marking options", len(options), progress) as advance, serial_blas():
        for price, delta, hedge in thread_map(work, options):
            prices.append(price)
            deltas.append(delta)
            hedges += hedge
            advance(1)
    return prices, deltas, hedges


def _basket_delta(option: Option, deltas: Floats) -> Floats:
    """The call's delta to the basket, when every name moves in proportion."""
    return (deltas * option.parts).sum(axis=1) / np.maximum(option.parts.sum(axis=1), 1e-12)


def _knocked_out(option: Option) -> Flags:
    return np.arange(len(option.years)) >= (option.knock_out or len(option.years))


def _closing(option: Option) -> Flags:
    return np.arange(len(option.years)) >= (len(option.years) if option.end is None else option.end)


def _fresh(history: History, option: Option) -> Flags:
    """Every name has a real close, or the call's value no longer depends on them."""
    return history.quoted[option.rows].all(axis=1) | _knocked_out(option) | (option.years == 0)


def _stock_options(
    product: Settings, history: History, options: list[Option], strikes: Floats, signs: Floats
) -> Instrument:
    """Options on every name at `strikes`, which are fractions of its price at each start."""
    value = np.concatenate(
        [
            marks.option_marks(own, strikes, signs) * history.share.value[own.rows.start, :, None]
            for own in options
        ]
    )
    value = value.reshape(len(value), -1)
    expired = np.concatenate([own.years == 0 for own in options])[:, None]

    def priced(closes: Flags) -> Flags:
        """An option has a price when its stock has, and at expiry."""
        flags = np.concatenate([closes[own.rows] for own in options]) | expired
        return np.repeat(flags, len(strikes), axis=1)

    return Instrument(
        kinds.OPTION,
        value,
        priced(history.tradable),
        priced(history.quoted),
        # At expiry they settle at their payoff, and no spread is paid.
        cost_per_bp=value * ~expired / 1e4,
        labels=tuple(
            f"{name} {tables.option_kind(sign)} {strike:g}"
            for name in product.names
            for strike, sign in zip(strikes, signs, strict=True)
        ),
        model_marked=True,
    )
