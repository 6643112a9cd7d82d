"""The asset-swapped convertible option."""

from backtest.tools import Strategy, Targets, View


class Ascot(Strategy):
    """Swap the bond for a model-marked call on it, and sell shares against the call's delta."""

    needs = ("ascot",)

    def hedge(self, view: View) -> Targets:
        return {"ascot": view.quantity, "stock": -view.ascot_delta * view.conversion_shares}
