"""Credit hedged with the issuer's stock, at the ratio of Merton's model."""

import numpy as np

from backtest.products.convertible.strategies.rate_hedge import WithRates
from backtest.tools import Targets, View


class MertonDelta(WithRates):
    """Sell delta, plus shares for credit risk, by how Merton's model ties spread to stock.

    For a straight bond they are worth (1 / N(d1) - 1) E / D of its price.
    """

    needs = ("merton",)

    def hedge(self, view: View) -> Targets:
        credit = view.quantity * view.cr01 * view.merton_slope_bp / view.stock
        shares = np.where(view.has_stock, view.delta_shares + credit, 0.0)
        return {"stock": -shares} | self.rate_targets(view)
