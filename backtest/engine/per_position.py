"""Strategies that are written for one position at a time."""

import copy
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from backtest.engine.strategy import Strategy, Targets
from backtest.engine.view import View
from backtest.errors import InputError, unknown_name


class SimpleStrategy(Strategy):
    """A strategy for one position at a time, with plain numbers and `if`. It is slower.

    Write `hedge_one` in place of `hedge`. Each position has its own copy of the strategy, made
    after `start`, so state on `self` is that position's alone.

    >>> import backtest as bt
    >>> class InTheMoney(bt.SimpleStrategy):
    ...     def hedge_one(self, bond):
    ...         if bond.parity < 100:
    ...             return {}
    ...         return {"stock": -bond.delta_shares}
    >>> bt.run(bt.simulate_market(issuers=2, years=1), InTheMoney).strategies[-1]
    'in-the-money'
    """

    def hedge_one(self, view: View) -> Mapping[str, Any]:
        """The units to hold against one position, on each of its own dates while it is open.

        A field of `view` is a number, a flag or a text, and its history has one entry a date.
        `view.position` is its name.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method hedge_one(self, view)")

    def hedge(self, view: View) -> Targets:
        copies = vars(self).pop("_copies", {})
        # Each answer is gathered once for all positions.
        answer, names = cache(view._ask), view.positions
        targets: dict[str, Any] = {}
        for n in np.flatnonzero(view.live & view.dated & ~view.closing).tolist():
            if n not in copies:
                copies[n] = copy.deepcopy(self)
            wanted = copies[n].hedge_one(_one_position(answer, names, n))
            if not isinstance(wanted, Mapping):
                raise InputError(
                    f"Strategy {self.name} returned {type(wanted).__name__} for {names[n]} on "
                    f"{view.date}. Return a dict of holdings by instrument, or {{}} for none."
                )
            for name, units in wanted.items():
                if name not in view.instruments:
                    raise unknown_name(
                        f"instrument (from {self.name})", str(name), view.instruments
                    )
                if name not in targets:
                    targets[name] = np.zeros(view.held(name).shape)
                targets[name][n] = units
        self._copies = copies
        return targets


def _one_position(answer: Any, names: tuple[str, ...], n: int) -> View:
    def ask(question: str, *arguments: Any) -> Any:
        if question == "today" and arguments == ("position",):
            return names[n]
        found = answer(question, *arguments)
        if question == "history":
            return found[:, n]
        if question in ("today", "held", "gain") and answer("by_position", question, *arguments):
            return found[n].item() if isinstance(found[n], np.generic) else found[n]
        return found

    return View(ask)
