"""The part of a bond's P&L that the day before's risks account for."""

from collections.abc import Mapping

import numpy as np

from backtest.arrays import Floats
from backtest.days import Days


def explained(days: Days, risks: Mapping[str, Floats]) -> dict[str, Floats]:
    """Per 100 face, under the names of the `explained_` columns."""

    def change(name: str) -> Floats:
        return risks[name] - days.previous(risks[name])

    # Parity also moves when the conversion ratio does, and no hedge in the stock offsets that.
    with np.errstate(divide="ignore", invalid="ignore"):
        by_stock = days.previous(risks["parity"] / risks["stock_index"]) * change("stock_index")
    delta, gamma = days.previous(risks["delta"]), days.previous(risks["gamma"])
    whole = delta * change("parity") + gamma * change("parity") ** 2 / 2
    parts = {
        "delta": delta * by_stock,
        "gamma": gamma * by_stock**2 / 2,
        "credit": days.previous(risks["cr01"]) * change("spread_bp"),
        "volatility": days.previous(risks["vega"]) * 100 * change("volatility"),
        "rates": days.previous(risks["rho"]) * 1e4 * change("rate"),
        "time": days.previous(risks["theta"]) * days.step / 365,
    }
    parts["reset"] = whole - parts["delta"] - parts["gamma"]
    return {f"explained_{name}": np.nan_to_num(own, copy=False) for name, own in parts.items()}
