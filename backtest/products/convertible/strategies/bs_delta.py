"""The plain delta hedge."""

from backtest.tools import Strategy, Targets, View


class BsDelta(Strategy):
    """Sell the model's delta, with the credit spread held fixed. F is measured against this."""

    def hedge(self, view: View) -> Targets:
        return {"stock": -view.delta_shares}
