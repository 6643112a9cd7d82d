"""The risks of one unit of each instrument, in the fund's currency."""

from functools import cache

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.engine.book import POSITION
from backtest.funds.margin import STOCK
from backtest.funds.universe import Universe

RISKS = ("delta", "proxy_delta", "gamma", "vega", "cr01", "dv01")
"""The value of the shares and of the proxies that the fund is as good as long; the change in the
first for a rise of 1% in every stock; and its gains for a volatility point, and for 1 bp of spread
and of rates."""


def unit_risks(universe: Universe, name: str, rows: Ints, labels: Ints) -> dict[str, Floats]:
    """Those of `RISKS` that an instrument has, on some of the book's days. Unknown is zero."""
    book, kind = universe.book, universe.book.instruments[name].kind
    if name == STOCK or kind.name in ("proxy", "future"):
        return {"delta" if name == STOCK else "proxy_delta": universe.size(name)[rows, labels]}

    @cache
    def field(own: str) -> Floats:
        if own not in book.fields:
            return np.broadcast_to(0.0, len(rows))
        values = universe.per_unit(own)
        return np.nan_to_num(values[rows] if values.ndim == 1 else values[rows, labels], copy=False)

    def money(own: str) -> Floats:
        """In the fund's currency."""
        foreign = universe.foreign.any() and own in book.fields
        return field(own) * universe.fx[rows] if foreign else field(own)

    if name not in (POSITION, "ascot"):
        return {"cr01": money(f"{name}_cr01"), "dv01": money(f"{name}_dv01")}
    parity = money("parity")
    if name == "ascot":
        # The swap takes back the bond's credit and rates, and leaves the holder a call on it.
        delta = (field("ascot_delta") - field("delta")) * parity
        return {"delta": delta, "cr01": -money("cr01"), "dv01": -money("rho")}
    delta = gamma = parity
    if "parity" in book.fields:
        delta, gamma = field("delta") * parity, field("gamma") * field("parity") * parity / 100
    return {
        "delta": delta,
        "gamma": gamma,
        "vega": money("vega"),
        "cr01": money("cr01"),
        "dv01": money("rho"),
    }
