"""The delta hedge."""

from backtest.tools import Strategy, Targets, View


class DynamicDelta(Strategy):
    """Hold the shares of each name that offset the model's delta. None after a knock-out."""

    def hedge(self, view: View) -> Targets:
        return {"stock": -view.delta_shares}
