"""All that a fund is asked to do, apart from how it hedges."""

import datetime
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field

from backtest.arrays import Floats
from backtest.costs import Costs
from backtest.engine.loop import check_lag
from backtest.engine.rebalance import Rebalance
from backtest.errors import InputError
from backtest.funds.rules import FundRules
from backtest.funds.selection import Selection

_MOST_CAPITAL = 1e15


@dataclass(frozen=True)
class Opening:
    """Holdings that a fund starts with, paid for out of its capital at their marks on `date`."""

    date: datetime.date
    """One of the book's dates. Strategies learn from those before it."""
    units: Mapping[str, Floats]
    """By the book's instrument, as positions by labels. `Legs.allocate` gives them."""


@dataclass(frozen=True)
class Mandate:
    selection: Selection | None
    """None keeps the bonds of the `opening`."""
    capital: float
    rules: FundRules = field(default_factory=FundRules)
    costs: Costs = field(default_factory=Costs)
    rebalance: Rebalance = field(default_factory=Rebalance)
    lag: int = 0
    opening: Opening | None = None

    def __post_init__(self) -> None:
        check_lag(self.lag)
        capital = self.capital
        if isinstance(capital, bool) or not isinstance(capital, numbers.Real):
            raise InputError(f"capital is {capital!r}. Give a number, such as 1e8.")
        if not (math.isfinite(capital) and 0 < self.capital <= _MOST_CAPITAL):
            raise InputError(f"capital is {capital:g}. Give an amount above 0, up to 1e15.")
        for name, kind in (("rules", FundRules), ("costs", Costs), ("rebalance", Rebalance)):
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give a bt.{kind.__name__}.")
