"""Government bonds against the key rates, alone or under another hedge."""

import numpy as np

from backtest.tools import Flags, Floats, Strategy, Targets, View, normalise


class RateHedge(Strategy):
    """Sell the government bonds that offset interest-rate risk at each tenor, and nothing else.

    They are par bonds, matched to the key-rate DV01s. Where all the bonds are straight, F is
    measured against this.
    """

    needs = ("government",)

    def hedge(self, view: View) -> Targets:
        return {"government": view.rate_hedge}


class WithRates(Strategy):
    """A hedge that can have `rate-hedge` under it."""

    rates: bool | None = None
    """Add `rate-hedge`. None adds it for straight bonds, and not for convertibles."""

    def __post_init__(self) -> None:
        normalise(self)
        if self.rates:
            vars(self)["needs"] = (*type(self).needs, "government")

    def rate_hedged(self, view: View) -> Flags:
        """Which bonds have their rates hedged."""
        return view.straight_bond if self.rates is None else np.full(len(view.live), self.rates)

    def rate_targets(self, view: View) -> dict[str, Floats]:
        if "government" not in view.instruments or not (hedged := self.rate_hedged(view)).any():
            return {}
        return {"government": np.where(hedged[:, None], view.rate_hedge, 0.0)}


class RateGain:
    """What yesterday's rate hedge of 100 of face has gained today."""

    def __init__(self) -> None:
        self._held: Floats | float = 0.0

    def today(self, view: View) -> Floats:
        """Call it once on each date."""
        gains = np.nan_to_num(self._held * view.gain("government"))
        self._held = view.unit_rate_hedge
        # In order, so that tenors which are not yet quoted cannot change the rounding.
        return np.cumsum(gains, axis=1)[:, -1]
