"""From the view and what is held to the bonds wanted: the selection, its filters and its caps."""

import copy
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.loop import guarded
from backtest.engine.rebalance import period_of
from backtest.engine.view import View
from backtest.errors import InputError
from backtest.funds import screen
from backtest.funds.dated import Dated, Trades
from backtest.funds.legs import Legs
from backtest.funds.rules import FundRules
from backtest.funds.selection import Ranking, Selection, as_array
from backtest.funds.universe import Universe
from backtest.models.jit import kernel
from backtest.notes import Note, counted

_LARGEST = 1e20


class Chooser:
    """Asks a selection of its own when the calendar says so. Amounts are units of the positions."""

    def __init__(self, selection: Selection, universe: Universe, rules: FundRules):
        self._who, self._universe, self._rules = f"Selection {selection.name}", universe, rules
        self._names = names = universe.book.names
        self._unit = universe.unit
        self._periods = period_of(universe.book.dates, selection.every).tolist()
        self.selection = copy.deepcopy(selection)
        if isinstance(self.selection, Dated):
            legs = Legs(universe.local) if isinstance(selection, Trades) else None
            self.selection.left_out(legs or names, set(universe.market["bonds"]["bond"]))
        self._period: int | None = None
        self._fields: tuple[str, ...] = ()
        self._caps: list[Any] | None = None
        self._counts: dict[str, Floats] = defaultdict(lambda: np.zeros(len(names)))
        self.scores: dict[int, Floats] = {}
        """A ranking's scores by the place of each date that it chose on."""

    def is_due(self, t: int) -> bool:
        return self._periods[t] != self._period and self._universe.has_quotes[t]

    def ask_again(self) -> None:
        """Make the selection due, whatever its calendar says."""
        self._period = None

    def wanted(
        self, t: int, view: View, rows: Ints, held: Floats, quoted: Flags, nav: float
    ) -> Floats | None:
        """The units to order, or None to change nothing.

        `rows` are the positions' latest, `held` includes what is on order, and `quoted` says which
        bonds can be bought today. `nav` is the equity that the weights are parts of.
        """
        selection, rules = self.selection, self._rules
        self._period = self._periods[t]
        universe, (is_open, eligible) = self._universe, np.empty((2, len(rows)), bool)
        each = np.empty(len(rows))  # The weight of one unit, before leverage.
        marks = universe.value, universe.closing, float(nav * rules.leverage)
        _offer(rows, *marks, held, quoted, is_open, eligible, each)
        own: View
        extra: dict[str, Callable[[], Any]] = {
            "eligible": eligible.copy,
            "weight": lambda: np.where(is_open, held * each, 0.0),
            "face": lambda: held * self._unit,
            "size": lambda: screen.size(own),
            "fx": lambda: self._universe.fx[rows],
            "nav": lambda: np.float64(nav),
        }
        self._fields = self._fields or tuple(sorted({*view.fields, *extra}))
        own = _with_fields(view, extra, self._fields)
        for name, passed, unknown in list(screen.filters(selection, own)):
            self._counts[name] += unknown & eligible
            eligible &= passed
        answer = guarded(self._who, view, selection.select, own)
        if isinstance(selection, Ranking) and hasattr(selection, "scores"):
            self.scores[t] = selection.scores
        if answer is None:
            return None
        units = as_array(answer, view, selection.gives)
        sizes = each if selection.gives == "weight" else np.full(len(each), self._unit)
        if (n := _to_units(units, sizes, eligible, self._counts["ineligible"])) >= 0:
            raise InputError(
                f"{self._who} gave {self._names[n]} a {selection.gives} of {units[n]:g} on "
                f"{view.date}. Look for a division by nearly zero."
            )
        if self._caps is None:
            self._caps = screen.cap_groups(selection, view)
        if self._caps:
            units = screen.capped(units * each, self._caps, selection.gives == "weight") / each
        if selection.min_trade:
            small = (units * held > 0) & (np.abs(units - held) * each < selection.min_trade)
            units = np.where(small, held, units)
        _without_quotes(units, held, quoted)
        return rules.in_bond_lots(units, self._unit)

    def notes(self, view: View) -> list[Note]:
        notes = guarded(self._who, view, self.selection.notes, view)
        if not isinstance(notes, list | tuple) or not all(isinstance(n, Note) for n in notes):
            raise InputError(f"{self._who} must return a list of Note from its method notes.")
        notes = list(notes)
        for name, counts in self._counts.items():
            code, message = "filter_unknown", f"The bond had no value for {name}, so it failed it."
            if name == "ineligible":
                code = "not_eligible"
                message = (
                    "The selection asked for a bond that was not listed, had no quote that day or "
                    "failed a filter. Its part stayed in cash."
                )
            notes += counted("left out", code, message, self._names, counts, "times")
        return notes


@kernel(_nrt=False)
def _offer(
    rows: Ints,
    value: Floats,
    closing: Flags,
    capital: float,
    held: Floats,
    quoted: Flags,
    is_open: Flags,
    eligible: Flags,
    each: Floats,
) -> None:
    """Fill in the last three, for each position."""
    for n, row in enumerate(rows):
        is_open[n] = not closing[row] and value[row] > 0
        eligible[n] = is_open[n] and (quoted[n] or held[n] != 0)
        each[n] = (value[row] if is_open[n] else 1.0) / capital


@kernel(_nrt=False)
def _to_units(amounts: Floats, sizes: Floats, eligible: Flags, refused: Floats) -> int:
    """Divide the eligible amounts by their sizes. Gives the first that is too large, or -1."""
    for n, amount in enumerate(amounts):
        if abs(amount) >= _LARGEST:
            return n
        asked = abs(amount) > 0
        refused[n] += asked and not eligible[n]
        amounts[n] = amount / sizes[n] if asked and eligible[n] else 0.0
    return -1


@kernel(_nrt=False)
def _without_quotes(units: Floats, held: Floats, quoted: Flags) -> None:
    """With no quote today, a holding can be kept or ordered down, but not added to."""
    for n in range(len(units)):
        if not quoted[n]:
            units[n] = min(max(units[n], min(held[n], 0.0)), max(held[n], 0.0))


def _with_fields(view: View, extra: dict[str, Callable[[], Any]], fields: tuple[str, ...]) -> View:
    """The view with more fields. They hide any column of the user's with the same name."""

    def ask(question: str, *arguments: Any) -> Any:
        if question == "today" and arguments[0] in extra:
            return extra[arguments[0]]()
        return fields if question == "fields" else view._ask(question, *arguments)

    return View(ask)
