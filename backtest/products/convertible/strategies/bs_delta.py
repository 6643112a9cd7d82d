"""The plain delta hedge."""

from backtest.products.convertible.strategies.rate_hedge import WithRates
from backtest.tools import Targets, View


class BsDelta(WithRates):
    """Sell the shares that offset the model's delta, with the credit spread held fixed.

    F is measured against this.
    """

    def hedge(self, view: View) -> Targets:
        return {"stock": -view.delta_shares} | self.rate_targets(view)
