"""What each hedge would make or lose at once if the stock and the issuer's spread jumped."""

import numpy as np
import pandas as pd

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.book import Book
from backtest.engine.outcome import Outcome
from backtest.market.panels import days_of
from backtest.models.convertible import ascot_batch
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.straight import price_at

STOCK_MOVES = (-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3)
SPREAD_MOVES_BP = (-50.0, 0.0, 100.0, 300.0, 1000.0)
_READ = (
    *("stock", "spread_bp", "years_left", "cds_cr01", "straight_cr01"),
    *("recall_spread_bp", "recall_value", "ascot_model_price"),
)
_MARKED = ("position", "cds", "straight", "ascot")
_KEYS = ["position", "date", "scenario", "stock_move", "spread_move_bp"]


def unit_gains(pricer: Pricer, book: Book, kept: Ints, days: Flags) -> pd.DataFrame:
    """The gain of one unit of each instrument in each scenario, on each bond's last flagged day.

    The book has the `kept` bond-days. The index is unmoved: the scenarios are the issuer's own.
    """
    universe, drop = pricer.universe, pricer.universe.product.stock_drop
    grid = [(move, spread) for move in STOCK_MOVES for spread in SPREAD_MOVES_BP]
    last = np.flatnonzero(days)[book.days[days].last]
    row = np.repeat(last, len(grid) + 1)
    rows = kept[row]
    move, asked = np.tile([*grid, (-drop, 0.0)], (len(last), 1)).T
    default = np.tile(np.arange(len(grid) + 1) == len(grid), len(last))
    now = {name: book.field(name)[row] for name in _READ if name in book.fields}
    marks = {name: book.instrument(name).value[row] for name in _MARKED if name in book.instruments}
    widening = np.maximum(asked, np.minimum(-now["spread_bp"], 0.0))
    recovery = pricer.recovery[rows]
    arguments = pricer.arguments(rows)
    arguments["spot"] = arguments["spot"] * (1 + move)
    arguments["hazard"] = pricer.hazard(now["spread_bp"] + widening, rows)
    shocked = _price(pricer, rows, now["spread_bp"] + widening, arguments["spot"])
    unmoved = _price(pricer, kept[last], book.field("spread_bp")[last], universe.parity[kept[last]])
    position = np.where(default, np.maximum(100 * recovery, arguments["spot"]), shocked)
    # Default takes the whole mark. Other moves are the model's, from its own price.
    before = np.where(default, marks["position"], np.repeat(unmoved, len(grid) + 1))
    gains = {"position": position - before, "stock": move * now["stock"]}
    # A wider spread also shortens the life over which a CR01 is earned.
    decay = pricer.hazard(widening, rows) * now["years_left"]
    basis_points = widening * np.divide(
        -np.expm1(-decay), decay, np.ones(len(row)), where=decay != 0
    )
    if "cds" in marks:
        paid = 1 - recovery - marks["cds"]
        gains["cds"] = np.where(default, paid, now["cds_cr01"] * basis_points)
    if "straight" in marks:
        lost = 100 * recovery - marks["straight"]
        gains["straight"] = np.where(default, lost, now["straight_cr01"] * basis_points)
    if "ascot" in marks:
        own, option = ~universe.straight[rows], np.full(len(rows), np.nan)
        moves = {name: arguments[name][own] for name in ("spot", "hazard")}
        recall = now["recall_spread_bp"][own]
        option[own] = ascot_batch(
            **pricer.arguments(rows[own], **moves), recall_spread_bp=recall
        ).price
        swapped = -np.minimum(position, now["recall_value"]) - marks["ascot"]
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


def _price(pricer: Pricer, rows: Ints, spread_bp: Floats, spot: Floats) -> Floats:
    plain, price = pricer.universe.straight[rows], np.empty(len(rows))
    price[plain] = price_at(pricer, rows[plain], spread_bp[plain])
    if not plain.all():
        price[~plain] = pricer.value(rows[~plain], spread_bp[~plain], spot=spot[~plain])["price"]
    return price


def stress_table(outcome: Outcome) -> pd.DataFrame:
    """A strategy's P&L in each scenario, as a fraction of capital."""
    book, gains = outcome.book, outcome.book.tables["stress"]
    position = pd.Index(book.names).get_indexer(gains["position"])
    rows = book.days.find(position, days_of(gains["date"]))
    day, pnl = np.searchsorted(book.rows, rows), np.zeros(len(gains))
    for name in outcome.ledger.holdings:
        if f"gain_{name}" in gains:
            held = outcome.held(name)[day, 0]
            pnl += np.where(held != 0, held * gains[f"gain_{name}"], 0.0)
    capital = book.positions["capital"].to_numpy()[position]
    table = gains[_KEYS].assign(pnl=pnl / capital)[outcome.kept[position]]
    table.insert(2, "strategy", "")
    return table
