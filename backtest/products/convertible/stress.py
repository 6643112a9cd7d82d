"""What each hedge would make or lose at once if the stock and the issuer's spread jumped."""

import numpy as np
import pandas as pd

from backtest.engine.outcome import Outcome
from backtest.market.panels import days_of

STOCK_MOVES = (-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3)
SPREAD_MOVES_BP = (-50.0, 0.0, 100.0, 300.0, 1000.0)
KEYS = ["position", "date", "scenario", "stock_move", "spread_move_bp"]


def stress_table(outcome: Outcome) -> pd.DataFrame:
    """A strategy's P&L in each scenario, as a fraction of capital."""
    book, gains = outcome.book, outcome.book.tables["stress"]
    position = pd.Index(book.names).get_indexer(gains["position"])
    rows = book.days.find(position, days_of(gains["date"]))
    day, pnl = np.searchsorted(book.rows, rows), np.zeros(len(gains))
    for name in outcome.ledger.holdings:
        if f"gain_{name}" in gains:
            held = outcome.ledger.record(name, days=day)[:, 0]
            pnl += np.where(held != 0, held * gains[f"gain_{name}"], 0.0)
    capital = book.positions["capital"].to_numpy()[position]
    table = gains[KEYS].assign(pnl=pnl / capital)[outcome.kept[position]]
    table.insert(2, "strategy", "")
    return table
