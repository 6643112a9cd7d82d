"""What each hedge would make or lose at once if the stock and the issuer's spread jumped."""

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Flags
from backtest.engine.book import POSITION
from backtest.engine.outcome import Outcome
from backtest.market.panels import days_of
from backtest.products.convertible.shocks import Revaluer, Shock

STOCK_MOVES = (-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3)
SPREAD_MOVES_BP = (-50.0, 0.0, 100.0, 300.0, 1000.0)
_MOVED = (POSITION, "stock", "cds", "straight", "ascot")
_KEYS = ["position", "date", "scenario", "stock_move", "spread_move_bp"]


def unit_gains(revaluer: Revaluer, priced: Flags) -> pd.DataFrame:
    """The gain of one unit of each instrument in each scenario, on one date for each bond.

    That is the run's last for all that are still held, so that they can be added up. `priced` flags
    the book's days that the model values. The index is unmoved: the scenarios are the issuer's own.
    """
    book, product = revaluer.book, revaluer.pricer.universe.product
    days, life = book.days, book.life
    end, is_open = days.dates[life.live].max(), priced & life.live & ~life.closing
    held = days.last & is_open & (end - days.dates <= product.stale_days * DAY)
    # A bond that has gone had little left to stress in its last months, unless it had no others.
    earlier = is_open & life.fresh & (book.field("years_left") >= 0.5)
    chosen = held | earlier | days.first_time(life.live)
    last = np.flatnonzero(chosen)[days[chosen].last]
    grid = [(move, spread) for move in STOCK_MOVES for spread in SPREAD_MOVES_BP]
    rows = np.repeat(last, len(grid) + 1)
    move, widening = np.tile([*grid, (-product.stock_drop, 0.0)], (len(last), 1)).T
    default = np.tile(np.arange(len(grid) + 1) == len(grid), len(last))
    # An issuer's default leaves another company's shares as they are.
    move = np.where(default & revaluer.pricer.universe.credit_apart[days.series[rows]], 0.0, move)
    gains = {
        f"gain_{name}": np.where(
            default,
            revaluer.at_default(name, rows, product.stock_drop),
            revaluer.gains(name, rows, Shock(move, widening)),
        )
        for name in _MOVED
        if name in book.instruments
    }
    keys = (
        pd.Index(book.names).take(days.series[rows]),
        np.where(held[rows], end, days.dates[rows]).astype("datetime64[us]"),
        np.where(default, "default", "grid"),
        move,
        widening,
    )
    return pd.DataFrame(dict(zip(_KEYS, keys, strict=True)) | gains)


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
