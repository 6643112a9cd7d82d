"""Bonds in groups, by their delta, spread and leverage."""

import numpy as np
import pandas as pd

from backtest.engine.result import Result


def buckets(result: Result) -> dict[str, pd.Series]:
    """The groupings of Xu (2022) that the run has data for, as position to label.

    They use each position's median over its whole window, so they describe and cannot be traded on.
    """
    found = {}
    if "delta" in result.risks:
        delta = result.risks.groupby("position", observed=True)["delta"].median()
        found["delta"] = _three(delta, 0.3, 0.8, ["under 30%", "30 to 80%", "over 80%"])
    if "spread_bp" in result.risks:
        spread = result.risks.groupby("position", observed=True)["spread_bp"].median()
        found["spread"] = _three(spread, 100, 300, ["under 100 bp", "100 to 300 bp", "over 300 bp"])
    if "debt_to_equity" in result.positions:
        found["leverage"] = halves(result.positions.set_index("position")["debt_to_equity"])
    return {name: labels for name, labels in found.items() if labels.notna().any()}


def halves(values: pd.Series) -> pd.Series:
    """Numbers labelled as up to their median or over it."""
    middle = values.dropna().median()
    codes = np.where(values.isna(), -1, values > middle)
    shown = f"{middle:.0f}" if abs(middle) >= 1000 else f"{middle:.3g}"
    labels = [f"up to {shown}", f"over {shown}"]
    return pd.Series(pd.Categorical.from_codes(codes, labels), values.index)


def _three(values: pd.Series, low: float, high: float, labels: list[str]) -> pd.Series:
    codes = np.where(values.isna(), -1, (values >= low).astype(int) + (values > high))
    return pd.Series(pd.Categorical.from_codes(codes, labels), values.index)
