"""Government bonds against the key rates."""

from backtest.tools import Strategy, Targets, View


class RateHedge(Strategy):
    """Sell the par government bonds that offset every key-rate DV01, and nothing else.

    Where all the bonds are straight, F is measured against this.
    """

    needs = ("government",)

    def hedge(self, view: View) -> Targets:
        return {"government": view.rate_hedge}
