"""The base class of every strategy."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, dataclass_transform

from numpy.typing import ArrayLike

from backtest.engine.view import View
from backtest.notes import Note
from backtest.reference import documented, summary

Targets = Mapping[str, ArrayLike]
"""Units to hold, by instrument: one number for all positions, or an array with one for each."""


def with_name_and_settings(kind: Any) -> None:
    """Name a class in lower case with hyphens, and make its annotated attributes its settings."""
    if "name" not in vars(kind):
        kind.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", kind.__name__).lower()
    dataclass(kw_only=True, eq=False)(kind)
    if kind.__module__.startswith("backtest."):
        documented(kind)


@dataclass_transform(kw_only_default=True)
class Strategy:
    """What to hold against a position. Annotated attributes are its settings.

    The first paragraph of its docstring tells a tearsheet's reader what it does.

    >>> import backtest as bt
    >>> class HalfDelta(bt.Strategy):
    ...     fraction: float = 0.5
    ...     def hedge(self, view):
    ...         return {"stock": -self.fraction * view.delta_shares}
    >>> bt.run(bt.simulate_market(issuers=1, years=1), HalfDelta(fraction=0.6)).strategies[-1]
    'half-delta:fraction=0.6'

    Each run works on its own copy, so a strategy may keep state on `self`.
    """

    name: ClassVar[str]
    """Defaults to the class name in lower case with hyphens."""
    needs: ClassVar[tuple[str, ...]] = ()
    """Instruments that it cannot do without. Positions that lack one are left out, and named."""

    def __init_subclass__(cls, **options: Any):
        super().__init_subclass__(**options)
        if isinstance(cls.needs, str):
            cls.needs = (cls.needs,)
        with_name_and_settings(cls)

    def start(self, view: View) -> None:
        """Called on the first date, before `hedge`: the place to set up state."""

    def hedge(self, view: View) -> Targets:
        """The holdings wanted after today's close.

        Give units by instrument: one number, an array in the order of `view.positions`, or a
        Series or dict by position. An instrument left out is sold. NaN keeps the last order, and
        is counted in the run's notes.

        It is also called on dates before any position is open, where its answer is ignored.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method hedge(self, view)")

    def notes(self, view: View) -> list[Note]:
        """Called after the last date: anything the user should know, such as fallbacks taken."""
        return []


class Unhedged(Strategy):
    """Hold the position alone, with no hedge."""

    def hedge(self, view: View) -> Targets:
        return {}


UNHEDGED = Unhedged.name


def descriptions(strategies: Mapping[str, Any]) -> dict[str, str]:
    """What each does, by label, for a run to keep: its tearsheet loads no code of the user's."""
    return {label: text for label, own in strategies.items() if (text := summary(type(own)))}
