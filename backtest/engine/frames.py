"""An outcome as tables: summary, daily rows, trades and holdings."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest import metrics
from backtest.arrays import Floats, Ints
from backtest.engine import postings
from backtest.engine.book import MARKET, MODEL_MARKED, PARTLY_MODEL_MARKED, POSITION, Book
from backtest.engine.outcome import MODEL_MARKED_HEDGE, Outcome
from backtest.engine.packed import ROWS_AT_ONCE
from backtest.engine.product import Product

RATIOS = ("variance_ratio", "variance_vs_unhedged")
LEADING = ("annual_return", "annual_volatility", "sharpe", "max_drawdown")


def ratios(
    timeline: metrics.Timeline, own: metrics.Track, baseline: metrics.Track, unhedged: metrics.Track
) -> dict[str, Floats]:
    """The summary's variance ratios, for each position."""
    others = zip(RATIOS, (baseline, unhedged), strict=True)
    return {name: metrics.paired_ratio(timeline, own, other) for name, other in others}


def summary_frame(product: Product, outcome: Outcome, label: str) -> pd.DataFrame:
    """A row for each position, kept or not. The `RATIOS` await the baselines."""
    book, own = outcome.book, outcome.statistics
    return pd.DataFrame(
        {
            "position": book.names,
            "strategy": label,
            "days": np.bincount(book.timeline.position),
            **{name: own[name] for name in LEADING},
            **dict.fromkeys(RATIOS, np.nan),
            **{name: values for name, values in own.items() if name not in LEADING},
            **{name: book.positions[name].to_numpy() for name in ("currency", "capital")},
            "marking": outcome.marking(),
            **{name: np.asarray(v) for name, v in product.summary_columns(outcome).items()},
        }
    )


def parts(outcome: Outcome, label: str) -> dict[str, list[Callable[[], pd.DataFrame]]]:
    """The calls that make each large table for the kept positions, a piece at a time."""
    pieces = in_pieces(np.flatnonzero(outcome.kept[outcome.book.timeline.position]))
    each = [(days, name) for name in outcome.ledger.holdings for days in pieces]
    return {
        "daily": [partial(daily_frame, outcome, label, days) for days in pieces],
        "trades": [partial(trades_frame, outcome, label, *own) for own in each],
        "holdings": [partial(_holdings_frame, outcome, label, *own) for own in each],
    }


def in_pieces(days: Ints) -> list[Ints]:
    return np.array_split(days, len(days) // ROWS_AT_ONCE + 1)


def daily_frame(outcome: Outcome, label: str, days: Ints) -> pd.DataFrame:
    """A row for each of some live `days`."""
    book, ledger = outcome.book, outcome.ledger
    rows = book.rows[days]
    hedges = {name: own.kind for name, own in book.instruments.items() if name != POSITION}
    names = [column for kind in (*book.kinds, *hedges.values()) for column in kind.columns]
    held = {name: np.zeros(len(rows)) for name in names}
    for name in ledger.holdings:
        for column in hedges[name].columns if name in hedges else ():
            held[column] += hedges[name].unit * ledger.record(name, days=days).sum(axis=1)
    parts = ledger.pnl_parts(days)
    columns = {
        "fresh": ledger.books.fresh[rows],
        "price": book.price[rows],
        **held,
        "pnl": sum(parts.values(), np.zeros(len(rows))),
        "nav": ledger.column(postings.NAV, days),
        **parts,
        "traded_value": ledger.column(postings.TRADED, days),
    }
    return _labelled(outcome, label, days, columns)


def trades_frame(outcome: Outcome, label: str, among: Ints, name: str) -> pd.DataFrame:
    """A row for each trade, roll or delivery of an instrument, `among` some live days."""
    book, own = outcome.book, outcome.book.instrument(name)
    moves = {"quantity": postings.BOUGHT, "rolled": postings.ROLLED}
    moves |= {"cost": postings.COST, "delivered": postings.DELIVERED}
    record = {column: outcome.ledger.record(name, at, among) for column, at in moves.items()}
    found, k = np.nonzero(np.logical_or.reduce([v != 0 for v in record.values()]))
    days = among[found]
    columns = {
        "instrument": pd.Index(own.legs(name)).take(k),
        "quantity": record.pop("quantity")[found, k],
        "price": own.value.reshape(len(own.value), -1)[book.rows[days], k],
        **{column: values[found, k] for column, values in record.items()},
    }
    return _labelled(outcome, label, days, columns)


def _holdings_frame(outcome: Outcome, label: str, among: Ints, name: str) -> pd.DataFrame:
    """A row for each holding of an instrument after a close, likewise."""
    book, own = outcome.book, outcome.book.instrument(name)
    held = outcome.ledger.record(name, days=among)
    found, k = np.nonzero(held)
    days, units = among[found], held[found, k]
    position, (codes, words) = book.timeline.position[days], instrument_names(book, name)
    columns = {
        "date": book.timeline.dates[days].astype("datetime64[us]"),
        "position": _categories(tuple(book.names)).take(position),
        "strategy": repeated(label, len(days)),
        "leg": _categories(tuple(own.legs(name))).take(k),
        "instrument": pd.Categorical.from_codes(codes[position, k], words),
        "kind": repeated(own.kind.name, len(days)),
        "quantity": units * own.kind.unit,
        "value": units * own.value.reshape(len(own.value), -1)[book.rows[days], k],
    }
    return pd.DataFrame(columns, copy=False)


def instrument_names(book: Book, name: str) -> tuple[Ints, pd.Index]:
    """What an instrument is called in the holdings: positions by labels, as places in the names."""
    own, count = book.instruments[name], len(book.names)
    codes, words = pd.factorize(
        pd.Index(own.labels or own.names or (book.names if name == POSITION else [name])), sort=True
    )
    return (np.tile(codes, (count, 1)) if own.labels else np.resize(codes, (count, 1))), words


def risks_frame(book: Book, days: Ints) -> pd.DataFrame:
    """The fields that a result keeps, for some live days."""
    columns, rows = _keys(book, days), book.rows[days]
    for name in book.saved:
        values = book.field(name, rows)
        words = book.fields[name].categories
        columns[name] = pd.Categorical.from_codes(values, list(words)) if words else values
    return pd.DataFrame(columns, copy=False)


def repeated(word: str, count: int) -> pd.Categorical:
    return _categories((word,)).take(np.zeros(count, np.int8))


@lru_cache(maxsize=64)
def _categories(words: tuple[str, ...]) -> pd.Categorical:
    """To take from. Many parts of a table share them, and each is slow to make."""
    return pd.Categorical(list(words))


def _keys(book: Book, days: Ints) -> dict[str, Any]:
    return {
        "date": book.timeline.dates[days].astype("datetime64[us]"),
        "position": pd.Index(book.names).take(book.timeline.position[days]),
    }


def _labelled(
    outcome: Outcome, label: str, days: Ints, columns: Mapping[str, NDArray[Any]]
) -> pd.DataFrame:
    """`columns` on some live days, with the summary's labels so that no file lacks them."""
    book, position = outcome.book, outcome.book.timeline.position[days]
    # A row is labelled by what was known on its date.
    quoted = MODEL_MARKED_HEDGE if outcome.hedge_is_model_marked else MARKET
    words = [quoted if word == PARTLY_MODEL_MARKED else word for word in outcome.marking()]
    marked = np.where(book.life.provisional[book.rows[days]], len(words), position)
    each = _categories((*words, MODEL_MARKED))
    used = each.take(np.flatnonzero(np.bincount(marked))).remove_unused_categories().categories
    labels = {
        "currency": _categories(tuple(book.positions["currency"].tolist())).take(position),
        "marking": each.set_categories(used).take(marked),
    }
    strategy = {"strategy": pd.Index([label]).repeat(len(days))}
    return pd.DataFrame(_keys(book, days) | strategy | dict(columns) | labels, copy=False)
