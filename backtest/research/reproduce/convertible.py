"""Convertible prices in Ayache, Forsyth and Vetzal (2003) and in Xu (2022)."""

from typing import Any

from backtest.models.convertible import Call, Convertible, Put, value
from backtest.research.reproduce.comparison import Comparison, Row

_XU = "Xu (2022), Delta Hedging Convertible Bonds with Credit Risk"

# By stock price: no default, then a stock drop of 0, 0.3, 0.7 and 1.
_HEDGE_MODEL = {
    60: (98.055, 88.192, 84.081, 80.781, 81.513),
    100: (106.936, 105.138, 102.798, 101.133, 108.097),
    120: (121.762, 121.305, 120.535, 120.135, 127.738),
}


def comparisons() -> list[Comparison]:
    return [_four_models(), _hedge_model(), _yandex()]


def _four_models() -> Comparison:
    bond = Convertible(5, calls=(Call(2, 5, 110),), puts=(Put(3, 105),)).with_coupon(0.08, 2)

    def price(model: str) -> float:
        market: dict[str, Any] = {
            "spot": 100,
            "volatility": 0.2,
            "rate": 0.05,
            "hazard": 0.02,
            "recovery": 0,
        }
        return float(value(bond, model=model, risks=(), **market).price)

    return Comparison(
        "A callable, puttable convertible under four models",
        "Ayache, Forsyth and Vetzal (2003), Valuation of Convertible Bonds with Credit Risk",
        [
            Row("No default", 125.9529, price("no-default"), 0.002),
            Row("Partial default (η = 0)", 124.9178, price("partial-default"), 0.002),
            Row("Total default (η = 1)", 122.7316, price("total-default"), 0.002),
            Row("Tsiveriotis-Fernandes", 123.9714, price("tf"), 0.01),
        ],
        "Five years, stock 100, 8% half-yearly, a clean call at 110 in years 2 to 5 and a clean "
        "put at 105 in year 3; rate 5%, volatility 20%, hazard 2%, no recovery. The published "
        "Tsiveriotis-Fernandes value was still falling as its grid was refined.",
    )


def _hedge_model() -> Comparison:
    cases = {"no default": (0.0, 0.0)} | {f"η = {drop:g}": (0.3, drop) for drop in (0, 0.3, 0.7, 1)}
    hazards, drops = zip(*cases.values(), strict=True)
    prices = value(
        Convertible(1),
        spot=[[spot] for spot in _HEDGE_MODEL],
        volatility=0.2,
        rate=0.02,
        hazard=hazards,
        recovery=0.3,
        stock_drop=drops,
        risks=(),
    ).price
    return Comparison(
        "The hedge model by stock price and stock drop",
        f"{_XU}, inputs of Table 3.1",
        [
            Row(f"Stock {spot}, {case}", expected, float(price), 0.005)
            for (spot, table), line in zip(_HEDGE_MODEL.items(), prices, strict=True)
            for case, expected, price in zip(cases, table, line, strict=True)
        ],
        "One year, no coupon, rate 2%, volatility 20%, hazard 30%, recovery 30%. Xu (2022) shows "
        "these prices only as charts: the figures compared with are from a second solver of ours.",
        published=False,
    )


def _yandex() -> Comparison:
    bond = Convertible(3.02, face=200_000, conversion_ratio=3329.17)
    price = value(
        bond, spot=18.94, volatility=0.5, rate=0.02, hazard=0.2, recovery=0, model="tree", risks=()
    ).price
    return Comparison(
        "Yandex 2025 on the Goldman Sachs tree",
        f"{_XU}, section 3.1.1",
        [Row("Price on 24 February 2022, 3,000 steps", 55.35, float(price), 0.15)],
        "Stock 18.94, volatility 50%, rate 2%, spread 20%, no coupon or call. Xu (2022) gives no "
        "number of steps, and the tree wanders by a few tenths as that number changes.",
    )
