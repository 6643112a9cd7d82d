"""The models by name, and how a batch is spread over threads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.arrays import Floats
from backtest.errors import InputError, unknown_name
from backtest.models.convertible import (
    closed_form,
    events,
    periods as term,
    rows as given,
    solver,
    terms,
    tree,
)
from backtest.models.convertible.general import planning, solver as general
from backtest.models.convertible.mesh import SMALLEST_PARITY
from backtest.models.convertible.routing import route
from backtest.models.convertible.rows import Rows
from backtest.models.threads import thread_map

# The special cases of the hedge model, and the input that each fixes.
_FIXED = {
    "no-default": (given.HAZARD, 0.0),
    "partial-default": (given.DROP, 0.0),
    "total-default": (given.DROP, 1.0),
}
MODELS = ("afv", "tf", "tree", "floor-plus-call", *_FIXED)

# The fineness of the finite-difference mesh, and the steps of the tree.
_GRIDS = {"standard": (1.0, 200), "high": (3.0, 800), "fine": (12.0, 3000)}
ACCURACIES = tuple(_GRIDS)

_CHUNK = 8192

Solve = Callable[[Rows], Floats]


@dataclass(frozen=True)
class Pricer:
    """A model on a grid, for the bond or for an ASCOT on it."""

    model: str
    accuracy: str
    ascot: bool = False

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise unknown_name("convertible model", self.model, MODELS)
        if self.accuracy not in ACCURACIES:
            raise unknown_name("accuracy", self.accuracy, ACCURACIES)

    @property
    def jumps(self) -> bool:
        """Whether default is an event. The other models only discount at the spread."""
        return self.model == "afv" or self.model in _FIXED

    @property
    def exercises(self) -> bool:
        """Whether calls, puts and early conversion are modelled."""
        return self.model != "floor-plus-call"

    @property
    def smooth(self) -> bool:
        """Whether a price on a fixed grid is continuous in the inputs, but for rare jumps."""
        return self.model not in ("tf", "tree")

    def adapt(self, rows: Rows) -> Rows:
        """The rows with the input that this model fixes, each marked with its solver."""
        if self.model in ("tree", "floor-plus-call") and rows.inputs[:, given.POWER].any():
            raise InputError(
                f"The {self.model} model has a constant spread. Leave hazard_power at 0, "
                "or use afv or tf."
            )
        limited = None if self.jumps else f"The {self.model} model"
        rows = route(rows, "An ASCOT" if self.ascot else limited)
        return rows.changed(*_FIXED[self.model]) if self.model in _FIXED else rows

    def on_mesh_of(self, rows: Rows) -> Solve:
        """A solver for these rows and small changes to them.

        It gives the columns price, delta, gamma and the part of the price that bears the spread.
        For rows of the general solver the last is theta, and a fifth is the price on the fine mesh
        less that on the coarse one.
        """
        chosen = rows.inputs[:, given.GENERAL] > 0
        parts = [
            (flags, method(composite(rows if flags.all() else rows.take(flags))))
            for flags, method in ((~chosen, self._plain), (chosen, self._general))
            if flags.any()
        ]

        def solve(rows: Rows) -> Floats:
            rows, result = composite(rows), np.zeros((len(chosen), 5))
            if self.model == "no-default":
                rows = rows.changed(given.HAZARD, 0.0)
            for flags, method in parts:
                found = method(rows if flags.all() else rows.take(flags))
                result[flags, : found.shape[1]] = found
            return result

        return solve

    def _plain(self, rows: Rows) -> Solve:
        if not self.exercises:
            return closed_form.floor_plus_call
        fineness, steps = _GRIDS[self.accuracy]
        if self.model == "tree":
            return lambda rows: _at_true_parity(rows, tree.solve(rows, steps))
        if self.model == "tf":
            meshes, mode = solver.plan(rows.changed(given.HAZARD, 0.0), fineness), events.TF
        else:
            meshes, mode = solver.plan(rows, fineness), events.ASCOT if self.ascot else events.AFV

        def solve(rows: Rows) -> Floats:
            result = _at_true_parity(rows, solver.solve(rows, meshes, mode))
            return result if self.ascot else _within_bounds(rows, result)

        return solve

    def _general(self, rows: Rows) -> Solve:
        plan = planning.plan(rows, _GRIDS[self.accuracy][0])

        def solve(rows: Rows) -> Floats:
            result = _at_true_parity(rows, general.solve(rows, plan))
            interest = rows.term(terms.PAYS_ACCRUED) * closed_form.accrued(rows)
            converted = rows.today(term.OPEN) * (rows.inputs[:, given.PARITY] + interest)
            result[:, 0] = np.maximum(result[:, 0], converted)
            return result

        return solve


def composite(rows: Rows) -> Rows:
    """The rows with the volatility of the stock's price in the bond's currency."""
    own, fx = rows.inputs[:, given.VOLATILITY], rows.inputs[:, given.FX_VOLATILITY]
    if not fx.any():
        return rows
    variance = own**2 + fx**2 + 2 * rows.inputs[:, given.FX_CORRELATION] * own * fx
    both = np.sqrt(np.maximum(variance, 1e-8))
    return rows.changed(given.VOLATILITY, np.where(fx > 0, both, own))


def _at_true_parity(rows: Rows, result: Floats) -> Floats:
    short = np.minimum(rows.inputs[:, given.PARITY] - SMALLEST_PARITY, 0.0)
    result[:, 0] += np.clip(result[:, 1], 0, 1) * short
    return result


def _within_bounds(rows: Rows, result: Floats) -> Floats:
    """Extrapolation can step just over the price of conversion or of a call."""
    parity = rows.inputs[:, given.PARITY]
    called = np.maximum(parity, rows.today(term.CALL) + closed_form.accrued(rows))
    highest = np.where(parity >= rows.today(term.TRIGGER), called, np.inf)
    result[:, 0] = np.clip(result[:, 0], parity * rows.today(term.OPEN), highest)
    converted = (rows.today(term.OPEN) > 0) & (result[:, 0] <= parity)
    result[converted, 1] = np.minimum(result[converted, 1], 1.0)
    return result


def in_chunks(
    work: Callable[[Rows, slice], dict[str, Any]],
    rows: Rows,
    shape: tuple[int, ...],
    names: Sequence[str],
) -> dict[str, Any]:
    """The named arrays that `work` gives for each chunk of rows, joined and in `shape`."""
    count = len(rows.inputs)
    chunks = [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]
    joined = {name: np.empty(count) for name in names}
    outcomes = thread_map(lambda chunk: work(rows.take(chunk), chunk), chunks)
    for chunk, outcome in zip(chunks, outcomes, strict=True):
        for name in names:
            joined[name][chunk] = outcome[name]
    return {name: values.reshape(shape)[()] for name, values in joined.items()}
