"""Basket barrier options: their price, their additive static hedge, and equity separation.

After Yamada, "Optimal Hedging of Basket Barrier Options with Additive Models and its Application to
Equity Value Separation Problem". Equation numbers in this package are Yamada's.
"""

from backtest.models.barrier.additive import additive_hedge
from backtest.models.barrier.assessment import Assessment, assess
from backtest.models.barrier.payoffs import AdditiveHedge
from backtest.models.barrier.pricer import BasketPricer
from backtest.models.barrier.replication import Replication, replicate
from backtest.models.barrier.separation import Separation, separate_equity
from backtest.models.barrier.spline import spline_hedge
from backtest.models.barrier.terms import Assets, BasketCall, correlation_matrix

__all__ = [
    "AdditiveHedge",
    "Assessment",
    "Assets",
    "BasketCall",
    "BasketPricer",
    "Replication",
    "Separation",
    "additive_hedge",
    "assess",
    "correlation_matrix",
    "replicate",
    "separate_equity",
    "spline_hedge",
]
