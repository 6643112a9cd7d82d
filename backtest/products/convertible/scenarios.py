"""What one unit of each instrument would gain in each scenario of the stress table."""

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Flags
from backtest.engine.book import POSITION
from backtest.products.convertible.shocks import Revaluer, Shock
from backtest.products.convertible.stress import KEYS, SPREAD_MOVES_BP, STOCK_MOVES

_MOVED = (POSITION, "stock", "cds", "straight", "ascot")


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
    return pd.DataFrame(dict(zip(KEYS, keys, strict=True)) | gains)
