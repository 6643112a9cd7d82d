"""The findings of docs/clauses.md: what each clause adds on the Chinese convertibles.

`python -m benchmarks.clauses` takes all the bonds, and `python -m benchmarks.clauses 8` one in 8.
"""

import sys

import numpy as np
import pandas as pd

import backtest as bt
from benchmarks.common import MARKETS

CALL, PUT = ["call_days", "call_window"], ["put_start", "put_trigger", "put_days", "put_window"]
PUT += ["put_price"]
RESET = ["reset_trigger", "reset_days", "reset_window"]
AT_ONCE = {"call_intensity": 1000}
# The columns of bonds that are dropped, and the settings.
STEPS = {
    "no further clause, implied spread": (CALL + PUT + RESET, {"spread_source": "implied"}),
    "the spread from the rating": (CALL + PUT + RESET, {}),
    "and the 15-of-30 count": (PUT + RESET, AT_ONCE),
    "and an issuer who is slow to call": (PUT + RESET, {}),
    "and the conditional put": (RESET, {}),
    "and the issuer's resets (the defaults)": ([], {}),
    "the defaults, with volatility implied": ([], {"volatility_source": "implied"}),
}


def measured(result: bt.Result) -> dict[str, float]:
    summary, risks = result.summary.query("strategy == 'bs-delta'"), result.risks
    left = summary.sort_values("position")["variance_vs_unhedged"].to_numpy()
    rows = result.daily.query("strategy == 'unhedged'")
    quoted = rows["fresh"].to_numpy() & risks["delta"].notna().to_numpy()
    steps = risks.groupby("position", observed=True)["delta"].diff().dropna()
    error = np.abs(risks["fair_price"].to_numpy() / rows["price"].to_numpy() - 1)
    return {
        "median left": np.nanmedian(left),
        "mean left": np.nanmean(left),
        "even bonds": np.nanmedian(left[::2]),
        "odd bonds": np.nanmedian(left[1::2]),
        "jumps %": 100 * (steps.abs() > 0.2).mean(),
        "no volatility %": 100 * risks["implied_volatility"][quoted].isna().mean(),
        "fair price off %": 100 * np.nanmean(error[quoted]),
    }


def main(every: int = 1) -> None:
    market, rows = bt.load_market(MARKETS / "cn-convertibles"), {}
    bonds = tuple(sorted(market["bonds"]["bond"])[::every])
    for label, (dropped, settings) in STEPS.items():
        own = market.narrowed(bonds=market["bonds"].drop(columns=dropped))
        product = bt.Convertibles(bonds=bonds, **settings)
        rows[label] = measured(bt.run(own, "bs-delta", product=product))
    print(f"{len(bonds)} bonds", pd.DataFrame(rows).T.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
