"""What each hedge would make or lose at once if the stock and the issuer's spread jumped."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.book import Leg
from backtest.models.convertible import ascot_batch, value_batch
from backtest.products.convertible.pricer import Pricer

STOCK_MOVES = (-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3)
SPREAD_MOVES_BP = (-50.0, 0.0, 100.0, 300.0, 1000.0)
# For each instrument, the daily column of its holding, and its units in one of that column.
_HOLDINGS = {
    "stock": ("shares", 1.0),
    "cds": ("issuer_notional", 1.0),
    "straight": ("straight_face", 0.01),
    "ascot": ("ascot_face", 0.01),
}
_KEYS = ["position", "date", "scenario", "stock_move", "spread_move_bp"]


def unit_gains(
    pricer: Pricer, kept: Ints, days: Flags, risks: Mapping[str, Floats], legs: Mapping[str, Leg]
) -> pd.DataFrame:
    """The gain of one unit of each instrument in each scenario, on each bond's last flagged day.

    The arrays run over the `kept` bond-days. The index is unmoved: the scenarios are the issuer's.
    """
    universe, drop = pricer.universe, pricer.universe.product.stock_drop
    grid = [(move, spread) for move in STOCK_MOVES for spread in SPREAD_MOVES_BP]
    last = np.flatnonzero(days)[universe.days[kept[days]].last]
    row = np.repeat(last, len(grid) + 1)
    rows = kept[row]
    move, asked = np.tile([*grid, (-drop, 0.0)], (len(last), 1)).T
    default = np.tile(np.arange(len(grid) + 1) == len(grid), len(last))
    now = {name: values[row] for name, values in risks.items()}
    widening = np.maximum(asked, -now["spread_bp"])
    recovery = pricer.recovery[rows]
    arguments = pricer.arguments(rows)
    arguments["spot"] = arguments["spot"] * (1 + move)
    arguments["hazard"] = pricer.hazard(now["spread_bp"] + widening, rows)
    shocked = value_batch(**arguments, risks=()).price
    position = np.where(default, np.maximum(100 * recovery, arguments["spot"]), shocked)
    # Default takes the whole mark. Other moves are the model's, from its own price.
    before = np.where(default, legs["position"].value[row], now["model_price"])
    gains = {"position": position - before, "stock": move * now["stock"]}
    # A wider spread also shortens the life over which a CR01 is earned.
    decay = pricer.hazard(widening, rows) * now["years_left"]
    basis_points = widening * np.divide(
        -np.expm1(-decay), decay, np.ones(len(row)), where=decay != 0
    )
    if "cds" in legs:
        paid = 1 - recovery - legs["cds"].value[row]
        gains["cds"] = np.where(default, paid, now["cds_cr01"] * basis_points)
    if "straight" in legs:
        lost = 100 * recovery - legs["straight"].value[row]
        gains["straight"] = np.where(default, lost, now["straight_cr01"] * basis_points)
    if "ascot" in legs:
        option = ascot_batch(**arguments, recall_spread_bp=now["recall_spread_bp"]).price
        swapped = -np.minimum(position, now["recall_value"]) - legs["ascot"].value[row]
        moved = option - now["ascot_model_price"] - gains["position"]
        gains["ascot"] = np.where(default, swapped, moved)
    keys = (
        pd.Index(universe.names).take(universe.bond[rows]),
        universe.dates[rows].astype("datetime64[us]"),
        np.where(default, "default", "grid"),
        move,
        asked,
    )
    return pd.DataFrame(
        dict(zip(_KEYS, keys, strict=True)) | {f"gain_{name}": g for name, g in gains.items()}
    )


def stress_table(gains: pd.DataFrame, daily: pd.DataFrame, positions: pd.DataFrame) -> pd.DataFrame:
    """Each strategy's P&L in each scenario, as a fraction of capital."""
    held = daily[daily["date"].isin(gains["date"].unique())]
    held = held.assign(issuer_notional=held["cds_notional"] - held.get("index_notional", 0.0))
    columns = [column for column, _ in _HOLDINGS.values() if column in held]
    rows = gains.merge(held[["position", "date", "strategy", *columns]], on=["position", "date"])
    rows = rows.merge(positions[["position", "quantity", "capital"]], on="position")
    pnl = rows["quantity"] * rows["gain_position"]
    for name, (column, units) in _HOLDINGS.items():
        if f"gain_{name}" in rows:
            pnl += (units * rows[column] * rows[f"gain_{name}"]).where(rows[column] != 0, 0.0)
    return rows[[*_KEYS[:2], "strategy", *_KEYS[2:]]].assign(pnl=pnl / rows["capital"])
