"""Delta and a straight bond."""

from backtest.tools import Strategy, Targets, View


class DeltaBond(Strategy):
    """Sell delta, and enough of the issuer's model-marked straight bond to offset spread risk."""

    needs = ("straight",)

    def hedge(self, view: View) -> Targets:
        straight = -view.quantity * view.cr01 / view.straight_cr01
        return {"stock": -view.delta_shares, "straight": straight}
