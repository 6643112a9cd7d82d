"""Several strategies on one book, gathered into a result."""

import platform
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from backtest import settings
from backtest.costs import Costs
from backtest.engine import frames
from backtest.engine.book import Book
from backtest.engine.cache import library_versions
from backtest.engine.loop import run_loop
from backtest.engine.parts import Parts, joined
from backtest.engine.product import Product
from backtest.engine.rebalance import Rebalance
from backtest.engine.result import Result
from backtest.engine.strategy import UNHEDGED, Strategy, descriptions
from backtest.engine.writing import Writer
from backtest.market.market import Market
from backtest.memory import release_freed, require_memory
from backtest.notes import counted, left_out
from backtest.progress import progress_bar
from backtest.version import VERSION

_BYTES_A_ROW = 150
"""Of one strategy's figures for each position-day, until they are made into tables."""


def compare(
    market: Market,
    product: Product,
    book: Book,
    strategies: Mapping[str, Strategy],
    costs: Costs,
    rebalance: Rebalance,
    lag: int,
    progress: bool = False,
    writer: Writer | None = None,
) -> Result:
    """Run `strategies`, by label. They include `unhedged` and the product's baseline.

    A `writer` saves each one's tables while the next runs.
    """
    lacking = {label: book.lacking(own.needs) for label, own in strategies.items()}
    running = [label for label in strategies if len(lacking[label]) < len(book.names)]
    require_memory(
        len(book.rows) * len(running) * _BYTES_A_ROW,
        f"The results of {len(running)} strategies on {len(book.rows):,} position-days",
        "Name fewer strategies or positions, or a shorter window.",
    )
    notes, summaries, kept, tracks = list(book.notes), {}, {}, {}
    data = "simulated" if market.simulated else "observed"
    labels = {"data": data}
    parts: dict[str, Any] = defaultdict(Parts)
    pieces = frames.in_pieces(np.arange(len(book.rows)))
    parts["risks"] += [partial(frames.risks_columns, book, days) for days in pieces]
    tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
    with progress_bar("Running strategies", len(strategies), progress) as advance:
        for label, strategy in strategies.items():
            if writer is not None:
                writer.offer(parts, len(book.rows))
            if label in running:
                outcome = run_loop(market, book, strategy, costs, rebalance, lag)
                if label == running[-1]:
                    book.slots.forget()
                    release_freed(len(book.days))
                outcome.ledger.pack()
                notes += outcome.notes(label)
                summaries[label] = frames.summary_frame(product, outcome, label)
                kept[label], tracks[label] = outcome.kept, outcome.track
                for name, table in product.tables(outcome).items():
                    tables[name].append(table.assign(strategy=label))
                release_freed(len(book.days))
                for name, makers in frames.parts(outcome, label).items():
                    parts[name] += [partial(frames.with_labels, one, labels) for one in makers]
            else:
                notes += left_out("strategy_unsupported", lacking[label], label)
            advance(1)
    if writer is not None:
        writer.offer(parts, len(book.rows))
    baseline = product.baseline.name
    against = tracks[baseline], tracks[UNHEDGED]
    summary = pd.concat(
        frame.assign(**frames.ratios(book.timeline, tracks[label], *against))[kept[label]]
        for label, frame in summaries.items()
    )
    message = "Too few fresh quotes, or none that moved: F is left empty."
    still = ~(summaries[baseline]["annual_volatility"] > 0)
    notes += counted("warning", "no_variance", message, book.names, still)
    chosen = {
        "product": settings.describe(product),
        "strategies": {label: settings.describe(strategies[label]) for label in running},
        "costs": settings.describe(costs),
        "rebalance": settings.describe(rebalance),
        "lag": int(lag),
    }
    summary.insert(summary.columns.get_loc("marking") + 1, "data", data)
    about = {"marking": sorted(set(summary["marking"])), "settings": chosen}
    about["descriptions"] = descriptions(strategies)
    return Result(
        summary=summary.sort_index(kind="stable", ignore_index=True),
        positions=book.positions,
        tables=book.tables | {name: joined(own) for name, own in tables.items()},
        notes=notes,
        about=provenance(market, product, book) | about,
        **parts,
    )


def provenance(market: Market, product: Product, book: Book) -> dict[str, Any]:
    """What was run on what, by which versions."""
    return {
        "package_version": VERSION,
        "product": product.name,
        "baseline": product.baseline.name,
        "market": market.name,
        "simulated": market.simulated,
        "marking": sorted(set(book.positions["marking"])),
        "start": str(book.timeline.dates.min()),
        "end": str(book.timeline.dates.max()),
        "input_hash": market.fingerprint(),
        "versions": {"python": platform.python_version()} | library_versions(),
    }
