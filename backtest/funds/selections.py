"""The built-in selections. They use nothing that a user's cannot."""

import numpy as np
import pandas as pd

from backtest.arrays import Floats
from backtest.engine.view import View
from backtest.errors import InputError
from backtest.funds.selection import Ranking, Selection
from backtest.notes import Note, counted

_FEWEST_PEERS = 5


class Equal(Selection):
    """The same value in every eligible bond."""

    def select(self, view: View) -> Floats:
        return view.eligible / max(view.eligible.sum(), 1)


class MarketValue(Selection):
    """Every eligible bond by its value outstanding: `amount_outstanding`, else `issue_size`."""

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
    """The bonds whose model value is highest over their price.

    The value is `fair_price` where the view has it. Otherwise it is the model's price, except that
    a spread implied from the bond's own price gives way to the median of its peers'.
    """

    def score(self, view: View) -> Floats:
        value = view.fair_price if "fair_price" in view.fields else _at_peer_spread(view)
        return value / view.price


def _at_peer_spread(view: View) -> Floats:
    """The model's price at the median spread of the quoted bonds of that currency and rating."""
    spread = pd.Series(np.where(view.live & view.priced, view.spread_bp, np.nan))
    peers = spread.groupby(view.currency).transform("median")
    if "rating" in view.fields:
        alike = spread.groupby([view.currency, view.rating])
        peers = alike.transform("median").where(alike.transform("count") >= _FEWEST_PEERS, peers)
    change = np.where(view.spread_is_implied, peers - view.spread_bp, 0.0) / 1e4
    # CR01 is taken to be that of one payment at the end, which gives the price its curvature.
    years = np.maximum(view.years_left, 1 / 365)
    return view.model_price - 1e4 * view.cr01 / years * np.expm1(-years * change)


BUILT_IN: tuple[type[Selection], ...] = (Equal, MarketValue, DoubleLow, Cheapest)
