"""The order of work: each book once, each baseline once, and few results held at a time."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from functools import partial

from backtest.engine.strategy import UNHEDGED
from backtest.research.sweep.grid import Setup, owned
from backtest.research.sweep.plan import Plan
from backtest.research.sweep.record import Record, join
from backtest.research.sweep.tasks import Failure, Measured, Outline, Task
from backtest.research.sweep.workers import Workers

Key = tuple[Hashable, ...]
_GROUPS = ("model", "costs", "selection", "rules", "timing", "rebalance")
Finished = tuple[int, Record | Failure]


class Schedule:
    """Runs some cells of a plan. Those that share a book, costs or a rule run side by side."""

    def __init__(self, plan: Plan, cells: Iterable[int], workers: Workers):
        self._plan, self._workers = plan, workers
        self._cells = sorted(cells, key=self._group)
        self._book: str | None = None
        self._results: dict[Hashable, Measured | Failure] = {}
        self._waiting: dict[int, list[Key]] = {}
        self._users: Counter[Key] = Counter()
        self.outline = self._first_outline()

    def run(self) -> Iterator[Finished]:
        """Each cell as it finishes."""
        for cell in self._cells:
            self._users.update(self._tasks(cell)[1].keys())
        workers = self._workers
        for cell in self._cells:
            keys, tasks = self._tasks(cell)
            for key, task in tasks.items():
                if key not in self._results and key not in workers.running:
                    while not workers.has_room(new_book=key[0] != self._book):
                        yield from self._collect()
                    self._use_book(cell)
                    workers.start(key, task)
            self._waiting[cell] = keys
            yield from self._complete()
            # Results would otherwise pile up behind one slow baseline.
            while len(self._waiting) > 4 * len(workers.running) + 16:
                yield from self._collect()
        while self._waiting:
            yield from self._collect()

    def _group(self, cell: int) -> tuple[str, ...]:
        values = self._plan.cells[cell]
        return tuple(repr(owned(values, o)) for o in _GROUPS)

    def _setup(self, cell: int) -> Setup:
        return self._plan.setup.changed(self._plan.cells[cell])

    def _use_book(self, cell: int) -> None:
        if self._book != self._group(cell)[0]:
            self._book = self._group(cell)[0]
            self._workers.use(self._setup(cell).model)

    def _first_outline(self) -> Outline | Failure:
        """Of the first book that can be built, or why none can."""
        failure, tried = None, set()
        for cell in self._cells:
            if self._group(cell)[0] not in tried:
                tried.add(self._group(cell)[0])
                self._use_book(cell)
                found = self._workers.outline()
                if isinstance(found, Outline):
                    return found
                failure = failure or found
        assert failure
        return failure

    def _tasks(self, cell: int) -> tuple[list[Key], dict[Key, Task]]:
        """The keys of a cell's own task, its baseline and unhedged, and each different task."""
        setup, group = self._setup(cell), self._group(cell)
        rule = setup.costs, setup.rebalance, setup.timing.lag
        values = self._plan.cells[cell]
        task = partial(Task, selection=owned(values, "selection"), rules=setup.rules)
        # With no hedge the rule does not matter, and the lag only to a fund's bonds.
        fund = setup.selection is not None
        unhedged: Key = group[:-1] if fund else group[:-2]
        tasks = {unhedged: task("unhedged", setup.costs, lag=setup.timing.lag if fund else 0)}
        baseline = unhedged
        if isinstance(self.outline, Outline) and self.outline.about["baseline"] != UNHEDGED:
            baseline = group
            tasks[baseline] = task("baseline", *rule)
            if _is_plain(setup):
                return [baseline, baseline, unhedged], tasks
        own = (*group, cell)
        tasks[own] = task("strategy", *rule, owned(values, "strategy"))
        return [own, baseline, unhedged], tasks

    def _collect(self) -> Iterator[Finished]:
        key, outcome = self._workers.finished()
        self._results[key] = outcome
        yield from self._complete()

    def _complete(self) -> Iterator[Finished]:
        for cell, keys in list(self._waiting.items()):
            if all(key in self._results for key in keys):
                parts = [self._results[key] for key in keys]
                del self._waiting[cell]
                for key in set(keys):
                    self._users[key] -= 1
                    if not self._users[key]:
                        del self._results[key], self._users[key]
                measured = [part for part in parts if isinstance(part, Measured)]
                if len(measured) < len(parts):
                    yield cell, next(part for part in parts if isinstance(part, Failure))
                else:
                    own, baseline, unhedged = measured
                    yield cell, join(own, baseline, unhedged, self._plan.varies("model"))


def _is_plain(setup: Setup) -> bool:
    """Whether the cell's strategy is the product's baseline, with its default settings."""
    kind = setup.model.baseline
    return type(setup.strategy) is kind and vars(setup.strategy) == vars(kind())
