"""The super-hedge."""

from backtest.tools import Strategy, Targets, View


class SingleCalls(Strategy):
    """Buy, once, a call on every share in the basket, struck at the same fraction of its price.

    Their strikes add up to the basket's, so they never pay less than the option (Yamada, equation
    4.5). They cost more than it is sold for.
    """

    def hedge(self, view: View) -> Targets:
        return {"call": view.basket_contracts}
