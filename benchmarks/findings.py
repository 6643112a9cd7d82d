"""The tables of docs/findings.md, computed afresh from the real markets."""

import sys

import numpy as np
import pandas as pd

import backtest as bt
from backtest import metrics
from backtest.engine.evidence import Evidence
from benchmarks.common import MARKETS

QUOTED = ("us-convertibles", "cn-convertibles")
HORIZONS = (1, 5, 21)
LATER_YEARS = np.datetime64("2024-01-01")
# Whether the stocks keep their dividends, and the settings.
INPUTS = {
    "the defaults": (True, {}),
    "each day's implied spread": (True, {"spread_half_life": 0}),
    "a flat 150 bp": (True, {"spread_source": "flat"}),
    "trailing volatility": (True, {"volatility_source": "history"}),
    "implied volatility": (True, {"volatility_source": "implied"}),
    "the stock lost at default": (True, {"stock_drop": 1}),
    "no dividends in the data, so implied": (False, {}),
    "no dividends at all": (False, {"imply_dividends": False}),
}


def ratios(result: bt.Result, pair: tuple[str, str], chosen: np.ndarray) -> np.ndarray:
    """The first strategy's variance over the second's on the chosen rows: horizons by positions."""
    _, lines, returns = zip(*(result.returns(strategy) for strategy in pair), strict=True)
    position = np.unique(lines[0].position[chosen], return_inverse=True)[1]
    fresh = lines[0].fresh & lines[1].fresh
    part = metrics.Timeline(position, lines[0].dates[chosen], fresh[chosen])
    each = [[metrics.daily_variance(part, own[chosen], n) for n in HORIZONS] for own in returns]
    return metrics.ratio(*np.array(each))


def held_out(name: str, result: bt.Result) -> pd.DataFrame:
    """min-variance on the rows that its settings were chosen on, and on the rest."""
    _, timeline, _ = result.returns("unhedged")
    even, later = timeline.position % 2 == 0, timeline.dates >= LATER_YEARS
    parts = {"chosen on": even, "other bonds": ~even}
    if name == "cn-convertibles":
        parts |= {"chosen on": even & ~later, "other bonds, from 2024": ~even & later}
    rows = {}
    for label, chosen in (parts | {"all": even | ~even}).items():
        ratio = ratios(result, ("min-variance", "bs-delta"), chosen)
        measured = ratio[0][np.isfinite(ratio[0])]
        rows[label] = {
            "bonds": len(measured),
            **{
                strategy: np.nanmedian(ratios(result, (strategy, "unhedged"), chosen)[0])
                for strategy in ("bs-delta", "min-variance")
            },
            "beats": np.mean(measured < 1),
        } | {f"F {days}": np.nanmedian(own) for days, own in zip(HORIZONS, ratio, strict=True)}
    return pd.DataFrame(rows).T


def inputs(market: bt.Market) -> pd.DataFrame:
    """How the model's inputs change the variance that bs-delta leaves."""
    rows = {}
    bare = market.narrowed(stocks=market["stocks"].drop(columns="dividend"))
    for label, (dividends, settings) in INPUTS.items():
        product = bt.Convertibles(**settings)
        result = bt.run(market if dividends else bare, "bs-delta", product=product)
        unfitted = sum(note.total for note in result.notes if "No spread fits" in note.message)
        rows[label] = {
            "left": result.medians().loc["bs-delta", "variance_vs_unhedged"],
            "median spread": result.risks["spread_bp"].median(),
            "no fit": unfitted / result.daily.query("strategy == 'unhedged'")["fresh"].sum(),
        }
    return pd.DataFrame(rows).T


def main(*names: str) -> None:
    for name in names or (*QUOTED, "us-weekly", "eu-credit"):
        market = bt.load_market(MARKETS / name)
        index = "ITRAXX.MAIN" if name == "eu-credit" else None
        result = bt.run(market, product=bt.Convertibles(index=index))
        tables = [Evidence(result).horizons()]
        if name in QUOTED:
            tables.append(held_out(name, result))
        if name == "us-convertibles":
            tables.append(inputs(market))
        if name == "us-weekly":
            ford = result.summary.query("position == 'F'")
            tables.append(ford.set_index("strategy").select_dtypes("number").T)
        print(result, *(table.round(3).to_string() for table in tables), sep="\n\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
