"""Convertible bonds: one contract, priced by the model that you pick.

>>> bond = Convertible(years=5, calls=(Call(2, 5, 110),), puts=(Put(3, 105),)).with_coupon(0.08)
>>> result = value(bond, spot=100, volatility=0.2, rate=0.05, hazard=0.02, recovery=0)
>>> print(f"{result.price:.2f}")
122.73
"""

from backtest.models.convertible.adjustments import (
    DividendProtection,
    IssuerReset,
    MakeWhole,
    Reset,
)
from backtest.models.convertible.ascots import AscotValuation, ascot, ascot_batch
from backtest.models.convertible.clauses import Call, ConditionalPut, Coupon, Put
from backtest.models.convertible.contract import Convertible
from backtest.models.convertible.dated import TermSheet, term_sheet
from backtest.models.convertible.implied import (
    Fit,
    Implied,
    implied_spread,
    implied_spread_batch,
    implied_volatility,
    implied_volatility_batch,
)
from backtest.models.convertible.pricers import ACCURACIES, MODELS
from backtest.models.convertible.rows import RateCurve
from backtest.models.convertible.state import BondState, ExchangeRate, Issuer
from backtest.models.convertible.valuation import Valuation, value, value_batch

__all__ = [
    "ACCURACIES",
    "MODELS",
    "AscotValuation",
    "BondState",
    "Call",
    "ConditionalPut",
    "Convertible",
    "Coupon",
    "DividendProtection",
    "ExchangeRate",
    "Fit",
    "Implied",
    "Issuer",
    "IssuerReset",
    "MakeWhole",
    "Put",
    "RateCurve",
    "Reset",
    "TermSheet",
    "Valuation",
    "ascot",
    "ascot_batch",
    "implied_spread",
    "implied_spread_batch",
    "implied_volatility",
    "implied_volatility_batch",
    "term_sheet",
    "value",
    "value_batch",
]
