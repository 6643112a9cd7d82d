"""The dated, read-only view that a strategy decides from."""

import datetime
from collections.abc import Callable
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import Floats


class View:
    """The market and the risks as of today's close, as arrays with an entry for each position.

    Fields are attributes, such as `view.price`, or `view["my column"]`; `dir(view)` lists them.
    They are the product's risks and every column of the market's tables about each position. The
    view holds no data of its own. It is handed copies that end today, so none leads to tomorrow.

    >>> import backtest as bt
    >>> class Peek(bt.Strategy):
    ...     def hedge(self, view):
    ...         if str(view.date) == "2021-06-01":
    ...             print(view.price.shape, view.history("close", 20).shape)
    ...         return {}
    >>> _ = bt.run(bt.simulate_market(issuers=2, years=1), Peek)
    (2,) (20, 2)
    """

    __slots__ = ("_ask",)
    _ask: Callable[..., Any]

    def __init__(self, ask: Callable[..., Any]):
        object.__setattr__(self, "_ask", ask)

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name[:1] == "_":
            raise AttributeError(name)
        return self._ask("today", name)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._ask("today", name)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("The view is read-only. Keep state on the strategy, as self.NAME.")

    def __dir__(self) -> list[str]:
        return [*self.fields, *(name for name in vars(View) if not name.startswith("_"))]

    @property
    def date(self) -> datetime.date:
        """Today."""
        return self._ask("date")

    @property
    def positions(self) -> tuple[str, ...]:
        """The positions' names, in the order of every array."""
        return self._ask("positions")

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields."""
        return self._ask("fields")

    @property
    def instruments(self) -> tuple[str, ...]:
        """What can be traded as a hedge."""
        return self._ask("instruments")

    def history(self, name: str, days: int | None = None) -> NDArray[Any]:
        """A field on the last `days` dates (all, by default): dates by positions, ending today."""
        return self._ask("history", name, days)

    def held(self, instrument: str) -> Floats:
        """Units held now, before today's trades."""
        return self._ask("held", instrument)

    def gain(self, instrument: str) -> Floats:
        """What one unit held since the position's last date made today, income included.

        `"position"` gives that of one unit of what is being hedged.
        """
        return self._ask("gain", instrument)

    def table(self, name: str) -> pd.DataFrame:
        """The rows of a market table that were known by today, in the order of their dates."""
        return self._ask("table", name)
