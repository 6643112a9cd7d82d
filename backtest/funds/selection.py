"""The base classes of every selection."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, dataclass_transform

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from backtest import settings
from backtest.arrays import Flags, Floats
from backtest.engine.orders import in_order
from backtest.engine.strategy import with_name_and_settings
from backtest.engine.view import View
from backtest.errors import InputError
from backtest.market.ratings import notch
from backtest.notes import Note
from backtest.reference import documented

Amounts = ArrayLike | Mapping[str, float]
"""For each bond: an array in the order of `view.positions`, or a Series or dict by bond."""


@dataclass_transform(kw_only_default=True)
@documented
@dataclass(kw_only=True, eq=False)
class Selection:
    """Which bonds a fund holds, and how much of each. Every selection has these settings.

    Write `select`. Annotated attributes are further settings.

    >>> import backtest as bt
    >>> class BelowPar(bt.Selection):
    ...     def select(self, view):
    ...         chosen = view.eligible & (view.price < 100)
    ...         return chosen / max(chosen.sum(), 1)
    >>> market = bt.simulate_market(issuers=3, years=1)
    >>> bt.fund(market, BelowPar(every="weekly"), 1e7, "bs-delta").about["fund"]["selection"]
    'below-par:every=weekly'
    """

    name: ClassVar[str] = "selection"
    """Defaults to the class name in lower case with hyphens."""
    gives: ClassVar[Literal["weight", "face"]] = "weight"
    """What `select` returns: fractions of NAV before leverage, or face in each bond's currency."""

    every: Literal["daily", "weekly", "monthly", "never"] = "monthly"
    """Choose on the first date of each that has a bond quote. `never`: once, at the start."""
    min_rating: str | None = None
    """The worst `rating` allowed, such as AA- or Baa3. A bond with none fails."""
    min_size: float | None = None
    """The least face outstanding: `amount_outstanding`, else `issue_size`."""
    min_price: float | None = None
    """The lowest dirty price allowed, per 100 face."""
    max_price: float | None = None
    """The highest dirty price allowed."""
    min_years: float | None = None
    """The least time left, to maturity or to an announced call."""
    max_years: float | None = None
    """The most time left."""
    skip_called: bool = False
    """Leave out, and so sell, a bond whose call has been announced."""
    where: str | None = None
    """A condition on any fields of the view, such as `premium < 0.3 and sector != 'Banks'`."""
    max_issuer: float | None = None
    """The most weight in one issuer, long and short together. The excess goes to the others."""
    max_sector: float | None = None
    """The same for one `sector`."""
    min_trade: float = 0.0
    """A holding that stays is left alone if its weight would change by less than this."""

    def __init_subclass__(cls, **options: Any):
        super().__init_subclass__(**options)
        if cls.gives not in ("weight", "face"):
            raise InputError(f"{cls.__name__}.gives is {cls.gives!r}. Give 'weight' or 'face'.")
        with_name_and_settings(cls)

    def __post_init__(self) -> None:
        settings.normalise(self)
        if self.min_rating is not None and np.isnan(notch(self.min_rating)):
            raise InputError(f"min_rating is {self.min_rating!r}. Give one such as AA- or Baa3.")
        for name in ("min_size", "min_price", "max_price", "min_years", "max_years"):
            settings.require(self, name, 0)
        for name in ("max_issuer", "max_sector", "min_trade"):
            settings.require(self, name, 0, 1)
        for what in ("price", "years"):
            settings.require(self, f"max_{what}", getattr(self, f"min_{what}") or 0)

    def select(self, view: View) -> Amounts | None:
        """The weights wanted after today's close; negative sells short. None changes nothing.

        `view` is a strategy's, with `eligible` (passes the filters, and is quoted today or held),
        `weight` and `face` (held or on order), `size` (face outstanding), `fx` (one unit of the
        bond's currency in the fund's) and `nav`. A bond that is left out, or NaN, is sold.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method select(self, view)")

    def notes(self, view: View) -> list[Note]:
        """Called after the last date: anything the user should know, such as fallbacks taken."""
        return []


class Ranking(Selection):
    """Equal weights in the eligible bonds with the highest `score`.

    Write `score`. The result also tells how well it foretold each period's hedged return.

    >>> import backtest as bt
    >>> class HighYield(bt.Ranking):
    ...     def score(self, view):
    ...         return view.yield_to_maturity
    >>> result = bt.fund(bt.simulate_market(issuers=4, years=1), HighYield(n=2), 1e7, "unhedged")
    >>> int(result.fund["bonds"].iloc[0])
    2
    """

    n: int = 20
    """How many bonds to hold. If fewer are eligible, they share all the weight."""
    short: int = 0
    """How many of the lowest to sell short, for as much again."""
    buffer: int = 0
    """A bond that is held stays until it ranks this many places past the last one."""

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.require(self, "n", 1)
        settings.require(self, "short", 0)
        settings.require(self, "buffer", 0)

    def score(self, view: View) -> Amounts:
        """For each bond, a number that is higher for a better one. NaN leaves it out."""
        raise NotImplementedError(f"{type(self).__name__} needs a method score(self, view)")

    def select(self, view: View) -> Amounts | None:
        self.scores = np.where(view.eligible, as_array(self.score(view), view, "score"), np.nan)
        ranked = np.flatnonzero(~np.isnan(self.scores))
        ranked = ranked[np.argsort(-self.scores[ranked], kind="stable")]
        long = self._leaders(ranked, self.n, view.face > 0)
        short = self._leaders(ranked[~long[ranked]][::-1], self.short, view.face < 0)
        return long / max(long.sum(), 1) - short / max(short.sum(), 1)

    def _leaders(self, ranked: Any, count: int, held: Flags) -> Flags:
        """Those that are held and within the buffer, then the best of the rest."""
        near = ranked[: count + self.buffer]
        chosen = np.zeros(len(held), bool)
        chosen[near[np.argsort(~held[near], kind="stable")][:count]] = True
        return chosen


def as_array(answer: Any, view: View, what: str) -> Floats:
    """A selection's answer in the view's order, with NaN for the bonds that it leaves out."""
    names = view.positions
    try:
        if isinstance(answer, pd.Series | Mapping):
            series = pd.Series(dict(answer), dtype=float) if isinstance(answer, Mapping) else answer
            answer = in_order(series, names, "bond", f"{what} of {view.date}")
        values = np.asarray(answer)
        if values.dtype.kind in "biufO" and answer is not None and values.ndim <= 1:
            amounts = np.empty(len(names))
            amounts[:] = values
            return amounts
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"The {what} of {view.date} is not a number for each bond. Give an array of {len(names)} "
        "in the order of view.positions, or a Series or dict by bond."
    )
