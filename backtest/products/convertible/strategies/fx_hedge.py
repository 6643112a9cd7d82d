"""The currency of a cross-currency bond's stock."""

from backtest.tools import Strategy, Targets, View


class FxHedge(Strategy):
    """Sell the stock's currency against the bond's exchange-rate risk, and no shares.

    `bs-delta` needs none of it: the shares that it sells are in that currency.
    """

    needs = ("fx",)

    def hedge(self, view: View) -> Targets:
        return {"fx": -100 * view.quantity * view.fx_delta / view.stock_fx}
