"""The built-in selections. They use nothing that a user's cannot."""

import numpy as np

from backtest.arrays import Floats
from backtest.engine.view import View
from backtest.errors import InputError
from backtest.funds.selection import Ranking, Selection
from backtest.notes import Note, counted


class Equal(Selection):
    """The same value in every eligible bond."""

    def select(self, view: View) -> Floats:
        return view.eligible / max(view.eligible.sum(), 1)


class MarketValue(Selection):
    """Every eligible bond by its value outstanding.

    The amount is `amount_outstanding`, else `issue_size`.
    """

    def select(self, view: View) -> Floats:
        if not {"amount_outstanding", "issue_size"} & set(view.fields):
            raise InputError(
                "market-value needs amount_outstanding in bond_prices, or issue_size in bonds. Add "
                "one, or select equal."
            )
        value = np.where(view.eligible, view.size * view.price * view.fx, 0.0)
        self._unsized = getattr(self, "_unsized", 0) + np.isnan(value)
        return value / (np.nansum(value) or 1.0)

    def notes(self, view: View) -> list[Note]:
        message = "The bond had no amount_outstanding or issue_size, so it was not bought."
        counts = getattr(self, "_unsized", np.zeros(len(view.positions)))
        return counted("left out", "size_unknown", message, view.positions, counts, "times")


class DoubleLow(Ranking):
    """The bonds whose price plus 100 times their conversion premium is lowest."""

    def score(self, view: View) -> Floats:
        return -(view.price + 100 * view.premium)


class Cheapest(Ranking):
    """The bonds whose fair price, made without their own quotes, is highest over their price."""

    def score(self, view: View) -> Floats:
        return view.fair_price / view.price


BUILT_IN: tuple[type[Selection], ...] = (Equal, MarketValue, DoubleLow, Cheapest)
