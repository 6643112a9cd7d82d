"""One fund under several strategies, gathered into a result."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from backtest import settings
from backtest.arrays import Flags
from backtest.engine import frames
from backtest.engine.book import MARKET, MODEL_MARKED, POSITION
from backtest.engine.compare import provenance
from backtest.engine.fund_result import FundResult
from backtest.engine.outcome import MODEL_MARKED_HEDGE
from backtest.engine.parts import Columns, Parts
from backtest.engine.strategy import UNHEDGED, Strategy, descriptions
from backtest.funds import figures
from backtest.funds.dated import Dated
from backtest.funds.figures import Path
from backtest.funds.mandate import Mandate
from backtest.funds.passes import as_traded, run_fund
from backtest.funds.signal import signal_table
from backtest.funds.tables import Tables
from backtest.funds.universe import Universe
from backtest.notes import Note, counted, left_out
from backtest.progress import progress_bar
from backtest.strategies import lookup

FUND = "fund"
"""What the summary calls its one position."""


def compare(
    universe: Universe,
    mandate: Mandate,
    strategies: Mapping[str, Strategy],
    benchmark: str | None = None,
    progress: bool = False,
) -> FundResult:
    """Run `strategies`, by label. They include `unhedged` and the product's baseline."""
    market, product, book = universe.market, universe.product, universe.local
    strategies = {**strategies, **as_traded(universe, mandate)}
    tables: dict[str, pd.DataFrame] = {}
    notes, marking = [*book.notes, *universe.notes], {}
    data = "simulated" if market.simulated else "observed"
    labels = {"currency": universe.currency, "data": data}
    parts: dict[str, Any] = defaultdict(Parts)
    funds: dict[str, pd.DataFrame] = {}
    touched, ever = np.zeros(len(book.rows), bool), np.zeros(len(book.names), bool)
    own = None
    with progress_bar("Running strategies", len(strategies), progress) as advance:
        for label, strategy in strategies.items():
            lacking = book.lacking(strategy.needs)
            if len(lacking) == len(book.names) and label != product.baseline.name:
                notes += left_out("strategy_unsupported", lacking, label)
            else:
                if own is not None:
                    own.shrink()  # To make room for the next.
                account, outcome = run_fund(universe, mandate, strategy)
                # A fund holds a bond whether or not its strategy can hedge it in full.
                own = Tables(account, replace(outcome, lacking={}), label)
                funds[label], marking[label] = own.fund(), marking_of(own)
                for name, makers in own.parts().items():
                    parts[name] += [partial(frames.with_labels, one, labels) for one in makers]
                if label == UNHEDGED and account.chooser and account.chooser.scores:
                    tables["signal"] = signal_table(universe, account.chooser.scores, mandate.lag)
                touched[own.days], ever[own.ever] = True, True
                notes += [note for note in notes_of(own, lacking) if note not in notes]
            advance(1)
    tables["fund"] = pd.concat(funds.values(), ignore_index=True).assign(**labels)
    dates = Path.of(max(funds.values(), key=len)).dates
    if benchmark is not None:
        tables["benchmark"] = figures.benchmark_rows(market, benchmark, dates)
        if short := len(dates) - len(tables["benchmark"]):
            message = (
                "The benchmark does not cover the whole window, and is compared where it does."
            )
            notes.append(Note("warning", "benchmark_short", message, {benchmark: short}, "days"))
    paths, summary = {label: Path.of(rows) for label, rows in funds.items()}, []
    for label, path in paths.items():
        row = summary_row(universe, mandate, funds[label])
        row |= _beside(path, paths[product.baseline.name], paths[UNHEDGED])
        if benchmark is not None:
            row |= figures.against(path, Path.of(tables["benchmark"]), mandate.costs.year_days)
        summary.append(row | {"marking": marking[label], "data": data})
    about = provenance(market, product, book) | {
        "marking": sorted(set(marking.values())),
        "start": str(dates[0]),
        "end": str(dates[-1]),
        "fund": about_fund(universe, mandate) | {"benchmark": benchmark},
        "settings": described(universe, mandate, {label: strategies[label] for label in funds}),
        "descriptions": descriptions({**strategies, "the selection": mandate.selection}),
    }
    positions = book.positions.drop(columns=["quantity", "capital"])[ever]
    return FundResult(
        summary=pd.DataFrame(summary),
        positions=positions.reset_index(drop=True),
        risks=Parts([partial(_risks, universe, touched)]),
        tables=tables,
        notes=notes,
        about=about,
        **parts,
    )


def _risks(universe: Universe, touched: Flags) -> Columns:
    """For one unit of each bond, since each strategy's fund holds another amount."""
    book = universe.local
    each = replace(book, positions=book.positions.assign(quantity=1.0))
    return frames.risks_columns(each, np.flatnonzero(touched))


def summary_row(universe: Universe, mandate: Mandate, rows: pd.DataFrame) -> dict[str, Any]:
    """From one strategy's rows of the table `fund`. The variance ratios await the baselines."""
    own = figures.performance(rows, universe.cash_rate_on(Path.of(rows).dates), mandate.costs)
    return {
        "position": FUND,
        "strategy": rows["strategy"].iloc[0],
        "days": len(rows),
        **{name: own.pop(name) for name in frames.LEADING},
        **dict.fromkeys(frames.RATIOS, np.nan),
        **own,
        "currency": universe.currency,
        "capital": float(mandate.capital),
    }


def _beside(path: Path, baseline: Path, unhedged: Path) -> dict[str, float]:
    names = "variance_ratio", "variance_ratio_low", "variance_ratio_high"
    found = dict(zip(names, figures.variance_ratio(path, baseline, interval=True), strict=True))
    return found | {"variance_vs_unhedged": figures.variance_ratio(path, unhedged)[0]}


def about_fund(universe: Universe, mandate: Mandate) -> dict[str, Any]:
    selection = mandate.selection
    label = lookup.label(selection) if selection else "as held"
    if isinstance(selection, Dated):
        label = label.replace(selection.name, f"{selection.name} of {selection.source}", 1)
    return {"selection": label, "capital": float(mandate.capital), "currency": universe.currency}


def described(
    universe: Universe, mandate: Mandate, strategies: Mapping[str, Strategy]
) -> dict[str, Any]:
    return {
        "product": settings.describe(universe.product),
        "selection": settings.describe(mandate.selection) if mandate.selection else {},
        "rules": settings.describe(mandate.rules),
        "strategies": {label: settings.describe(own) for label, own in strategies.items()},
        "costs": settings.describe(mandate.costs),
        "rebalance": settings.describe(mandate.rebalance),
        "lag": int(mandate.lag),
    }


def marking_of(own: Tables) -> str:
    book = own.universe.local
    modelled = (book.positions["marking"][own.ever] == MODEL_MARKED).any()
    if modelled or own.universe.per_unit("model_marked", False)[book.life.live][own.days].any():
        return MODEL_MARKED
    return MODEL_MARKED_HEDGE if own.outcome.hedge_is_model_marked else MARKET


def notes_of(own: Tables, lacking: Mapping[str, str]) -> list[Note]:
    """What the user should know about one pass. The selection's notes carry no strategy."""
    account, label, book = own.account, own.label, own.book
    held = {name for name, was in zip(book.names, own.ever, strict=True) if was}
    notes = [*account.notes, *own.outcome.order_notes(label)]
    for note in left_out(
        "hedge_lacking", {n: why for n, why in lacking.items() if n in held}, label
    ):
        message = f"{note.message} The fund held it without that hedge."
        notes.append(replace(note, kind="fallback", message=message))
    message = "An order for the bond waited for its next quote."
    notes += counted(
        "info", "bond_order_waited", message, book.names, account.orders.waited, "days", label
    )
    if account.stranded:
        _, positions, worth = zip(*account.stranded, strict=True)
        rules = account.mandate.rules
        message = (
            f"What was left of a bond and its hedges had no price for {rules.stranded_days} days "
            "or more, and was taken off the books at its last mark less stranded_discount "
            f"({rules.stranded_discount:.0%}). It came to {np.abs(worth).sum():,.0f} in all."
        )
        counts = np.bincount(positions, minlength=len(book.names))
        notes += counted("fallback", "stranded", message, book.names, counts, "times", label)
    cuts = {str(book.dates[close.t]): 1 for close in account.closes if close.cut}
    if cuts:
        message = "The haircuts exceeded NAV, so all positions were cut in proportion."
        notes.append(Note("warning", "margin_cut", message, cuts, "days", label))
    if account.stopped:
        message = f"The fund had no equity on {own.dates[-1]}, and stopped."
        notes.append(Note("warning", "fund_stopped", message, strategy=label))
    if not len(own.lines[POSITION].units):
        message = "The fund never held a bond. Check the selection's filters, and the lots."
        notes.append(Note("warning", "nothing_held", message))
    return notes
