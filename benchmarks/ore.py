"""A batched convertible valuation against ORE's finite-difference engine, in CPU time on one core.

ORE gets the cheapest of a ladder of grids that is within 0.05 of our fine grid, the limit that our
standard grid keeps. If none is, the finest is timed, and the ratio is a lower bound. That
happens with calls at any time, which ORE watches only at its steps.
It needs `pip install open-source-risk-engine`.
"""

import sys
import time

import numpy as np

from backtest.models.convertible import value, value_batch
from backtest.models.threads import thread_limit
from benchmarks import ore_engine
from benchmarks.common import Figure, show
from benchmarks.ore_engine import day
from tests.convertible_models.ore_terms import contract, inputs

ROWS, TOLERANCE = 2000, 0.05
GRIDS = ((3, 35), (6, 50), (12, 70), (24, 100), (48, 140), (96, 200))
"""ORE's steps a year, and its nodes."""

_BOND = {
    "issue_date": day(0), "maturity": day(5), "coupon_rate": 0.02, "conversion_ratio": 1.0,
    "coupon_dates": [day(year) for year in range(1, 6)], "conversion_window": [day(0), day(5)],
}  # fmt: skip
_MARKET = {"spot": 100.0, "volatility": 0.3, "rate": 0.04, "dividend_yield": 0.0, "hazard": 0.03}
_MARKET |= {"recovery": 0.4, "stock_drop": 1.0}
_HARD = {"periods": [{"from": day(2), "to": day(5), "clean_price": 110}], "every_days": 73}
_SOFT = {"periods": [{"from": day(1), "to": day(5), "clean_price": 100}], "trigger": 1.3}
_TABLE = {"dates": [day(0), day(5)], "share_prices": [80, 130, 200, 300], "ratio_cap": 1.25}
_TABLE["extra_shares"] = [[0.25, 0.06, 0.012, 0], [0.25, 0, 0, 0]]
_RESET = {"dates": [day(1), day(2)], "reference": "current conversion price", "threshold": 1.0}
_RESET |= {"gearing": 1.0, "floor": 0.0, "global_floor": 0.8}
_COVER = {"dates": [day(n) for n in range(1, 5)], "threshold_type": "absolute", "threshold": 2.0}
_PEPS = {"date": day(5), "lower_price": 100, "upper_price": 125}
_PEPS |= {"ratio_below_lower": 1.0, "ratio_above_upper": 0.8}
_YIELD, _RATIOS = {"dividend_yield": 0.03}, (1.0, 1.06, 1.12, 1.19, 1.25)

# The clauses, changes to the market, and ORE's conversion ratios.
CASES = {
    "callable": ({"call": _HARD, "puts": [{"date": day(3), "clean_price": 105}]}, {}, (1.0,)),
    "soft call": ({"call": _SOFT}, {}, (1.0,)),
    "20 of 30": ({"call": _SOFT | {"n_of_m": (20, 30)}}, {}, (1.0,)),
    "make-whole": ({"call": _SOFT | {"make_whole": _TABLE}}, {}, (1.0,)),
    "resets": ({"reset": _RESET}, {"spot": 80.0}, _RATIOS),
    "protection by ratio": ({"dividend_protection": _COVER | {"method": "ratio"}}, _YIELD, _RATIOS),
    "protection in cash": ({"dividend_protection": _COVER | {"method": "cash"}}, _YIELD, (1.0,)),
    "mandatory": (
        {"mandatory": _PEPS, "conversion_ratio": 0.8, "conversion_window": None}, {}, (1.0,)
    ),
    "exchangeable": ({"exchangeable": {"secured": False}}, {"share_company_hazard": 0.01}, (1.0,)),
}  # fmt: skip


def _our_seconds(bond: object, market: dict) -> float:
    batch = market | {"spot": market["spot"] * np.linspace(0.9, 1.1, ROWS)}
    times = []
    with thread_limit(1):
        for _ in range(4):
            start = time.process_time()
            value_batch([bond], 0, 0.0, **batch, risks=())
            times.append(time.process_time() - start)
    return min(times) / ROWS


def measure(name: str) -> Figure:
    clauses, changes, ratios = CASES[name]
    terms, market = _BOND | clauses, _MARKET | changes
    bond = contract(terms, market)
    exact, standard = (
        value(bond, **inputs(market), risks=(), accuracy=grid).price
        for grid in ("fine", "standard")
    )
    for steps, nodes in GRIDS:
        price, peer = ore_engine.price(terms, market, steps, nodes, ratios)
        if abs(price - exact) <= TOLERANCE:
            break
    ours, target = _our_seconds(bond, inputs(market)), 200 if name == "callable" else 50
    detail = (
        f"{1e6 * ours:.1f} µs a row, off by {standard - exact:+.3f}; ORE {1e3 * peer:.2f} ms at "
        f"{steps} steps a year and {nodes} nodes, off by {price - exact:+.3f}"
    )
    met = peer / ours >= target and abs(standard - exact) <= TOLERANCE
    return Figure(
        f"Convertible: {name}", peer / ours, "times ORE", f"at least {target}", met, detail
    )


if __name__ == "__main__":
    show(map(measure, sys.argv[1:] or CASES))
