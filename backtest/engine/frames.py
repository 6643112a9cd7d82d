"""An outcome as tables: summary, daily rows, trades and holdings."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from backtest import metrics
from backtest.arrays import Flags, Floats, Ints
from backtest.engine import postings
from backtest.engine.book import MARKET, MODEL_MARKED, PARTLY_MODEL_MARKED, POSITION, Book
from backtest.engine.outcome import MODEL_MARKED_HEDGE, Outcome
from backtest.engine.parts import ROWS_AT_ONCE, Columns, Part, Words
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
            "marking": outcome.marking,
            **{name: np.asarray(v) for name, v in product.summary_columns(outcome).items()},
        }
    )


def parts(outcome: Outcome, label: str) -> dict[str, list[Part]]:
    """The calls that make each large table for the kept positions, a piece at a time."""
    pieces = in_pieces(np.flatnonzero(outcome.kept[outcome.book.timeline.position]))
    each = [(days, name) for name in outcome.ledger.holdings for days in pieces]
    return {
        "daily": [partial(daily_columns, outcome, label, days) for days in pieces],
        "trades": [partial(trades_columns, outcome, label, *own) for own in each],
        "holdings": [partial(_holdings_columns, outcome, label, *own) for own in each],
    }


def in_pieces(days: Ints) -> list[Ints]:
    return np.array_split(days, len(days) // ROWS_AT_ONCE + 1)


def daily_columns(outcome: Outcome, label: str, days: Ints) -> Columns:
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


def trades_columns(outcome: Outcome, label: str, among: Ints, name: str) -> Columns:
    """A row for each trade, roll or delivery of an instrument, `among` some live days."""
    moves = {"quantity": postings.BOUGHT, "rolled": postings.ROLLED}
    moves |= {"cost": postings.COST, "delivered": postings.DELIVERED}
    record = {column: outcome.ledger.record(name, at, among) for column, at in moves.items()}
    flags = np.logical_or.reduce([values != 0 for values in record.values()])
    found, days, k, price = _flagged(outcome.book, name, among, flags)
    columns = {
        "instrument": Words.of(outcome.book.instruments[name].legs(name), k, category=False),
        "quantity": record.pop("quantity").take(found),
        "price": price,
        **{column: values.take(found) for column, values in record.items()},
    }
    return _labelled(outcome, label, days, columns)


def _holdings_columns(outcome: Outcome, label: str, among: Ints, name: str) -> Columns:
    """A row for each holding of an instrument after a close, likewise."""
    book, own = outcome.book, outcome.book.instruments[name]
    held = outcome.ledger.record(name, days=among)
    found, days, k, price = _flagged(book, name, among, held != 0)
    position, units = book.timeline.position[days], held.take(found)
    codes, words = instrument_names(book, name)
    return {
        "date": book.timeline.stamps[days],
        "position": Words.of(book.names, position),
        "strategy": Words.repeated(label, len(days)),
        "leg": Words.of(own.legs(name), k),
        "instrument": Words(codes[position, k], words),
        "kind": Words.repeated(own.kind.name, len(days)),
        "quantity": units * own.kind.unit,
        "value": units * price,
    }


def _flagged(book: Book, name: str, among: Ints, flags: Flags) -> tuple[Ints, Ints, Ints, Floats]:
    """Of some live days by an instrument's labels: each flag's place, day, label and mark."""
    found, width = np.flatnonzero(flags), flags.shape[1]
    day, k = np.divmod(found, width) if width > 1 else (found, np.zeros_like(found))
    days = among[day]
    return found, days, k, book.instrument(name).value.take(book.rows[days] * width + k)


def instrument_names(book: Book, name: str) -> tuple[Ints, tuple[str, ...]]:
    """What an instrument is called in the holdings: positions by labels, as places in the names."""
    own, count = book.instruments[name], len(book.names)
    each = own.labels or own.names or (book.names if name == POSITION else [name])
    codes, words, _ = Words.of(each, np.arange(len(each)))
    return (np.tile(codes, (count, 1)) if own.labels else np.resize(codes, (count, 1))), words


def risks_columns(book: Book, days: Ints) -> Columns:
    """The fields that a result keeps, for some live days."""
    columns, rows = _keys(book, days), book.rows[days]
    for name in book.saved:
        values, words = book.field(name, rows), tuple(book.fields[name].categories)
        columns[name] = Words(values, words) if words else values
    return columns


def with_labels(make: Callable[[], Columns], labels: Mapping[str, str]) -> Columns:
    """A part with more columns, each of one word."""
    columns = make()
    count = len(columns["date"])
    return columns | {name: Words.repeated(word, count) for name, word in labels.items()}


def _keys(book: Book, days: Ints) -> Columns:
    return {
        "date": book.timeline.stamps[days],
        "position": Words.of(book.names, book.timeline.position[days], category=False),
    }


def _labelled(outcome: Outcome, label: str, days: Ints, columns: Columns) -> Columns:
    """`columns` on some live days, with the summary's labels so that no file lacks them."""
    book, position = outcome.book, outcome.book.timeline.position[days]
    # A row is labelled by what was known on its date.
    quoted = MODEL_MARKED_HEDGE if outcome.hedge_is_model_marked else MARKET
    words = [quoted if word == PARTLY_MODEL_MARKED else word for word in outcome.marking]
    marked = np.where(book.life.provisional[book.rows[days]], len(words), position)
    labels = {
        "currency": Words.of(book.positions["currency"].tolist(), position),
        "marking": Words.of([*words, MODEL_MARKED], marked).only_used(),
    }
    strategy = {"strategy": Words.repeated(label, len(days), category=False)}
    return _keys(book, days) | strategy | columns | labels
