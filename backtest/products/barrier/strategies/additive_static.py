"""The additive static hedge."""

from backtest.tools import Strategy, Targets, View


class AdditiveStatic(Strategy):
    """Buy, once, the shares, puts and calls on single stocks that pay most nearly as the option."""

    needs = ("option",)

    def hedge(self, view: View) -> Targets:
        return {"stock": view.additive_shares, "option": view.additive_options}
