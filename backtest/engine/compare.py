"""Several strategies on one book, gathered into a result."""

import dataclasses
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from backtest import settings
from backtest.arrays import Flags
from backtest.engine import frames
from backtest.engine.book import Book, Product
from backtest.engine.costs import Costs
from backtest.engine.ledger import Ledger
from backtest.engine.loop import Outcome, run_loop
from backtest.engine.rebalance import Rebalance
from backtest.engine.result import Result
from backtest.engine.strategy import Strategy
from backtest.market.market import Market
from backtest.notes import Note, counted, left_out
from backtest.progress import progress_bar
from backtest.version import VERSION

FEWEST_SPANS = 20


def supported(book: Book, label: str, strategy: Strategy) -> tuple[Flags, list[Note]]:
    """The positions that have all that a strategy needs, and notes that name the others."""
    lacking: dict[str, str] = {}
    for need in strategy.needs:
        lacking = book.lacks.get(need, {}) | lacking
    notes = left_out("strategy_unsupported", lacking, label)
    return np.array([name not in lacking for name in book.names]), notes


def compare(
    market: Market,
    product: Product,
    book: Book,
    strategies: Mapping[str, Strategy],
    costs: Costs,
    rebalance: Rebalance,
    lag: int,
    progress: bool = False,
) -> Result:
    """Run `strategies`, by label. They include `unhedged` and the book's baseline."""
    notes = list(book.notes)
    data = "simulated" if market.simulated else "observed"
    statistics, kept, markings, daily, trades = {}, {}, {}, [], []
    tracks = {}
    with progress_bar("Running strategies", len(strategies), progress) as advance:
        for label, strategy in strategies.items():
            kept[label], unsupported = supported(book, label, strategy)
            notes += unsupported
            if kept[label].any():
                outcome = run_loop(market, book, strategy, costs, rebalance, lag)
                statistics[label] = frames.statistics(outcome.ledger)
                tracks[label] = frames.track(outcome.ledger)
                markings[label] = marking(outcome.ledger)
                daily.append(frames.daily_frame(outcome.ledger, label, kept[label]))
                trades.append(frames.trades_frame(outcome.ledger, label, kept[label]))
                notes += outcome_notes(outcome, label, kept[label])
            advance(1)
    baselines = tracks[book.baseline], tracks[frames.UNHEDGED]
    ratios = {label: frames.ratios(book.timeline, own, *baselines) for label, own in tracks.items()}
    summary = pd.concat(
        frames.summary_frame(book, label, own, ratios[label]).assign(
            marking=markings[label], data=data
        )[kept[label]]
        for label, own in statistics.items()
    )
    notes += counted(
        "warning",
        "no_variance",
        "Too few fresh quotes, or none that moved: F is left empty.",
        book.names,
        ~(statistics[book.baseline]["annual_volatility"] > 0),
    )
    marks = sorted(set(summary["marking"]))
    chosen = {
        "product": settings.describe(product),
        "strategies": {label: settings.describe(strategies[label]) for label in statistics},
        "costs": settings.describe(costs),
        "rebalance": settings.describe(rebalance),
        "lag": int(lag),
    }
    result = Result(
        summary=summary.sort_index(kind="stable", ignore_index=True),
        daily=_joined(daily, summary),
        trades=_joined(trades, summary),
        positions=book.positions,
        risks=frames.risks_frame(book),
        tables=dict(book.tables),
        notes=notes,
        about=provenance(market, book) | {"marking": marks, "settings": chosen},
    )
    return product.review(result) if hasattr(product, "review") else result


def marking(ledger: Ledger) -> list[str]:
    """How each position is marked, and whether its hedge adds model marks to market ones."""
    modelled = any(account.leg.model_marked for account in ledger.accounts.values())
    own = ledger.book.positions["marking"]
    return list(own.replace("market", "model-marked hedge") if modelled else own)


def _joined(parts: list[pd.DataFrame], summary: pd.DataFrame) -> pd.DataFrame:
    """The strategies' frames as one, with the summary's labels so that no file lacks them.

    It empties `parts` a column at a time, since they are most of a large run's memory.
    """
    keys = pd.MultiIndex.from_frame(summary[["position", "strategy"]])
    rows = np.concatenate(
        [keys.get_indexer(pd.MultiIndex.from_frame(part[keys.names])) for part in parts]
    )
    columns = {
        name: pd.concat([part.pop(name) for part in parts], ignore_index=True)
        for name in list(parts[0].columns)
    }
    for name in ("currency", "marking", "data"):
        columns[name] = pd.Categorical(summary[name]).take(rows)
    return pd.DataFrame(columns, copy=False)


def provenance(market: Market, book: Book) -> dict[str, Any]:
    """What was run on what, by which versions."""
    held = book.dates[book.live.any(axis=1)]
    libraries = ("numpy", "pandas", "scipy", "numba")
    return {
        "package_version": VERSION,
        "product": book.product,
        "baseline": book.baseline,
        "market": market.name,
        "simulated": market.simulated,
        "marking": sorted(set(book.positions["marking"])),
        "start": str(held[0]),
        "end": str(held[-1]),
        "input_hash": market.fingerprint(),
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in libraries},
    }


def outcome_notes(outcome: Outcome, label: str, kept: Flags) -> list[Note]:
    """What the user should know about one strategy's pass."""
    ledger, book = outcome.ledger, outcome.ledger.book
    nav = ledger.column("nav")
    if not np.isfinite(nav).all():
        row = int(np.argmin(np.isfinite(nav)))
        date, name = book.timeline.dates[row], book.names[book.cells[1][row]]
        raise RuntimeError(f"{label} holds an instrument with no mark for {name} on {date}")
    notes = [dataclasses.replace(note, strategy=label) for note in outcome.notes]
    notes += counted(
        "fallback",
        "target_missing",
        "The strategy gave no finite target, so its last order stood.",
        book.names,
        outcome.missing * kept,
        "targets",
        label,
    )
    notes += counted(
        "info",
        "order_waited",
        "An order waited for the hedge instrument's next quote.",
        book.names,
        ledger.waiting * kept,
        "days",
        label,
    )
    spans = book.timeline.only(ledger.fresh).span_counts()
    notes += counted(
        "warning",
        "few_spans",
        f"The hedges were quoted with the position on so few dates that the variance rests on "
        f"under {FEWEST_SPANS} spans.",
        book.names,
        kept & (spans < np.minimum(book.timeline.span_counts(), FEWEST_SPANS)),
        strategy=label,
    )
    notes += counted(
        "warning",
        "capital_lost",
        "The position lost more than its capital, and ran on with borrowed cash.",
        book.names,
        book.timeline.total((nav < 0).astype(float)) * kept,
        "days",
        label,
    )
    return notes
