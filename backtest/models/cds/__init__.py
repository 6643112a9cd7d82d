"""The ISDA standard CDS model. Amounts are for the buyer of protection on a notional of 1.

>>> value = price_cds("2024-06-03", "2029-06-20", coupon_bp=100, spread_bp=100, rate=0.03)
>>> round(float(value.cash_settlement), 6)
-0.002111
"""

from backtest.models.cds.curves import HazardCurve, ZeroCurve
from backtest.models.cds.dates import standard_maturity
from backtest.models.cds.pricing import (
    CdsValue,
    bootstrap_hazard,
    bucketed_cr01,
    cds_cr01,
    price_cds,
    price_cds_on_curve,
    quoted_spread_bp,
)

__all__ = [
    "CdsValue",
    "HazardCurve",
    "ZeroCurve",
    "bootstrap_hazard",
    "bucketed_cr01",
    "cds_cr01",
    "price_cds",
    "price_cds_on_curve",
    "quoted_spread_bp",
    "standard_maturity",
]
