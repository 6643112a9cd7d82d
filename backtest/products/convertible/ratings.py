"""The spread that goes with a credit rating."""

from collections.abc import Mapping

import numpy as np

from backtest.arrays import Flags, Floats
from backtest.market.ratings import notch

USUAL_BP = {"AAA": 40, "AA": 60, "A": 90, "BBB": 150, "BB": 280, "B": 450, "CCC": 900, "D": 4000}
"""Round figures for the international scale."""
CHINESE_BP = {"AAA": 125, "AA": 300, "A+": 500, "A-": 850, "BBB": 1500, "B": 2500, "D": 5000}
"""For bonds in CNY. China's own agencies rate nearly every issuer A+ or better."""


def rating_spread_bp(notches: Floats, chinese: Flags, own: Mapping[str, float] | None) -> Floats:
    """Between the ratings of a table the spread grows by equal factors, and beyond it is flat."""

    def read(table: Mapping[str, float]) -> Floats:
        steps, spreads = np.array(sorted((notch(name), bp) for name, bp in table.items())).T
        return np.exp(np.interp(notches, steps, np.log(spreads))) + 0 * notches

    return read(own) if own else np.where(chinese, read(CHINESE_BP), read(USUAL_BP))
