"""Running a sweep, or the rest of one."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import loky
import numba
import numpy as np
from threadpoolctl import threadpool_limits

from backtest.costs import Costs
from backtest.engine.cluster import connected
from backtest.engine.product import Product
from backtest.engine.rebalance import Rebalance
from backtest.engine.strategy import descriptions
from backtest.errors import InputError
from backtest.funds.lookup import SelectionLike
from backtest.funds.rules import FundRules
from backtest.market.market import Market
from backtest.models.threads import thread_limit
from backtest.notes import Note
from backtest.output import staged_folder
from backtest.progress import progress_bar
from backtest.research.sweep.folder import KIND, Folder
from backtest.research.sweep.plan import Plan, make_plan
from backtest.research.sweep.repeating import repeat_of, write_repeat
from backtest.research.sweep.result import Sweep
from backtest.research.sweep.schedule import Schedule
from backtest.research.sweep.tables import write_tables
from backtest.research.sweep.tasks import Failure, Outline
from backtest.research.sweep.workers import LocalWorkers, Workers
from backtest.strategies.lookup import StrategyLike

if TYPE_CHECKING:
    from backtest.tearsheet.report import Report

MAX_WORKERS = 512


def sweep(
    market: Market | str | Path,
    strategy: StrategyLike,
    grid: Mapping[str, Any],
    *,
    samples: int | None = None,
    seed: int = 0,
    product: Product | None = None,
    costs: Costs | None = None,
    rebalance: Rebalance | None = None,
    lag: int = 0,
    out: str | Path | None = None,
    report: bool = True,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    select: SelectionLike | None = None,
    capital: float | None = None,
    rules: FundRules | None = None,
) -> Sweep:
    """Backtest `strategy` with every combination in `grid`, or with `samples` drawn from it.

    market: a `Market` or its folder.
    strategy: one name, file, class or instance.
    grid: values by name. A name is `lag` or a setting, with `strategy.`, `costs.`, `rebalance.` or
        `model.` before it where two share it. A sample may draw from `"5..250"` or `"5..250:log"`.
    samples, seed: how many cells to draw at random, and the seed of that draw.
    product, costs, rebalance, lag, progress: as in `run`, for all that does not vary.
    out, report: a folder, and whether it gets a tearsheet. Cells are saved as they finish, and the
        same call completes those that are missing.
    workers, scheduler: a number of processes (one a core), or a Dask cluster's address or client.
    select, capital, rules: as in `fund`. Each cell is then a fund, and the grid may also name the
        settings of its selection (`selection.`) and of its account (`rules.`).

    Returns a `Sweep`, with the tables `summary`, `cells`, `stability` and `overfitting`.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=2, years=1)
    >>> found = bt.sweep(market, "bs-delta", {"every": ["daily", "monthly"]}, workers=1)
    >>> found.best()
    {'every': 'daily'}
    """
    plan = make_plan(
        market,
        strategy,
        grid,
        samples,
        seed,
        product,
        costs,
        rebalance,
        lag,
        select,
        capital,
        rules,
    )
    folder, repeat = Folder(out), repeat_of(plan, market, grid, select)
    with folder.reserved():
        result = complete(plan, folder, report, workers, scheduler, progress)
        write_repeat(repeat, folder)
        if report and out is not None:
            write_report(result.report(), folder)
    return result


def complete(
    plan: Plan,
    folder: Folder,
    report: bool,
    workers: int | None,
    scheduler: Any,
    progress: bool,
    check: Callable[[dict[str, Any]], object] = lambda about: None,
) -> Sweep:
    """Run the cells that `folder` lacks. `check` may refuse the book's dates before any runs."""
    cores = _cores(workers, scheduler)
    manifest = folder.claim(plan.identity, report)
    failures = dict(plan.invalid)
    valid = [cell for cell in range(len(plan.cells)) if cell not in failures]
    todo, damaged = folder.missing(plan.key, valid) if manifest else (valid, 0)
    if manifest:
        check(manifest)
        if progress:
            saved = f"{len(valid) - len(todo):,} of {len(plan.cells):,} cells are saved"
            print(f"Resuming: {saved} in {folder.path}.", file=sys.stderr)
    # BLAS rounds differently on several threads, and results must not depend on where they ran.
    with threadpool_limits(1), thread_limit(min(cores, numba.config.NUMBA_NUM_THREADS)):
        if todo:
            # Even a last cell goes to a worker: it may be the one that crashes.
            with _workers(plan, min(cores, len(todo) + 1), scheduler, progress) as pool:
                schedule = Schedule(plan, todo, pool)
                if manifest is None:
                    manifest = _manifest(plan, schedule.outline)
                    check(manifest)
                    folder.begin(manifest)
                with progress_bar("Running cells", len(todo), progress) as advance:
                    for cell, outcome in schedule.run():
                        if isinstance(outcome, Failure):
                            failures[cell] = outcome
                        else:
                            folder.save(plan.key, cell, outcome)
                        advance(1)
        _log_tracebacks(failures)
        if manifest is None or len(failures) == len(plan.cells):
            raise InputError(f"Every cell failed. The first: {failures[0].message}")
        message = f"{damaged:,} of the saved cells were damaged, and have been run again."
        notes = [Note("info", "cell_damaged", message)] if damaged else []
        write_tables(plan, folder, manifest, failures, notes)
    return Sweep(folder)


def write_report(report: "Report", folder: Folder) -> None:
    with staged_folder(folder.file("."), KIND, keep=True) as stage:
        report.write(stage)


def _log_tracebacks(failures: Mapping[int, Failure]) -> None:
    """Each different one, for `--debug`."""
    first = {failures[cell].traceback: cell for cell in sorted(failures, reverse=True)}
    for text, cell in reversed(first.items()):
        if text:
            logging.getLogger("backtest").debug("Cell %d failed:\n%s", cell, text)


def _cores(workers: int | None, scheduler: Any) -> int:
    if workers is None:
        return min(loky.cpu_count(), MAX_WORKERS)
    if scheduler is not None:
        raise InputError(
            "workers counts local processes, and a cluster has its own. Give one only."
        )
    if not isinstance(workers, int | np.integer) or not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers is {workers!r}. Give a whole number from 1 to {MAX_WORKERS}.")
    return int(workers)


@contextlib.contextmanager
def _workers(plan: Plan, count: int, scheduler: Any, progress: bool) -> Iterator[Workers]:
    with contextlib.ExitStack() as stack:
        pool: Workers
        if scheduler is not None:
            client = stack.enter_context(connected(scheduler, progress))
            from backtest.research.sweep.cluster import DaskWorkers

            pool = DaskWorkers(plan.job, progress, client, plan.modules, plan.key)
        elif count == 1:
            pool = Workers(plan.job, progress)
        else:
            pool = LocalWorkers(plan.job, progress, count, plan.modules)
        yield stack.enter_context(contextlib.closing(pool))


def _manifest(plan: Plan, outline: Outline | Failure) -> dict[str, Any]:
    if isinstance(outline, Failure):
        _log_tracebacks({0: outline})
        raise InputError(outline.message)
    return outline.about | {
        "strategy": plan.setup.strategy.name,
        "settings": plan.setup.describe(),
        "descriptions": descriptions({plan.setup.strategy.name: plan.setup.strategy}),
        "cells": len(plan.cells),
        "sample": plan.sample,
        "key": plan.key,
        "identity": plan.identity,
        "finished": False,
        # Where the model varies, each cell carries the notes of its own book.
        "book_notes": [] if plan.varies("model") else outline.notes,
        "notes": [],
    }
