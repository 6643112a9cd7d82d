"""The built-in classes that have settings, by name."""

from typing import Any

GROUPS = ("strategies", "selections")


def products() -> list[Any]:
    import backtest as bt

    return [bt.Convertibles, bt.CreditSwaps, bt.Basket, bt.Barrier]


def selections() -> dict[str, Any]:
    from backtest.funds.selections import BUILT_IN

    return {f"selection/{kind.name}": kind for kind in BUILT_IN}


def topics() -> dict[str, type]:
    """Every class that has settings, by the name that `backtest settings` takes."""
    import backtest as bt
    from backtest.strategies.lookup import built_in

    found: dict[str, type] = {"costs": bt.Costs, "rebalance": bt.Rebalance}
    found |= {"fund": bt.FundRules, "selection": bt.Selection, "ranking": bt.Ranking}
    for product in products():
        found[product.name] = product
        for strategy in (*built_in(product), *product.on_request):
            found[f"{product.name}/{strategy.name}"] = strategy
    return found
