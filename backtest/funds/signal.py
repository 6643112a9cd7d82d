"""How well a ranking foretold the next period's hedged return. Nothing here feeds a decision."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from backtest.arrays import Floats
from backtest.engine.book import POSITION
from backtest.funds.margin import STOCK
from backtest.funds.universe import Universe

QUANTILES = 5


def signal_table(universe: Universe, scores: Mapping[int, Floats], lag: int) -> pd.DataFrame:
    """A row for each whole period with at least `QUANTILES` scored bonds.

    It has the rank correlation, and the mean return of each fifth of the bonds, `q5` being the
    best scored. A period runs from the fill of one choice to that of the next.
    """
    book, chosen = universe.local, np.array(list(scores), np.int64)
    chosen = chosen[chosen + lag < len(book.dates)]
    table = np.array([scores[t] for t in chosen[:-1]]).reshape(-1, len(book.names))
    period, bond = np.nonzero(np.isfinite(table))
    start, end = (book.days.find(bond, book.dates[chosen[period + k] + lag]) for k in (0, 1))
    gains = np.cumsum(_hedged_gains(universe))
    rows = pd.DataFrame(
        {
            "period": period,
            "score": table[period, bond],
            "return": (gains[end] - gains[start]) / book.instrument(POSITION).value[start],
        }
    ).dropna()
    rows = rows[rows.groupby("period")["score"].transform("size") >= QUANTILES]
    groups = rows.groupby("period")
    count, ranks = groups["score"].transform("size"), groups[["score", "return"]].rank()
    quantile = ((ranks["score"] - 0.5) * QUANTILES // count).astype(int) + 1
    means = rows["return"].groupby([rows["period"], quantile]).mean().unstack()
    x, y = (ranks[name] - (count + 1) / 2 for name in ("score", "return"))
    xy, xx, yy = ((a * b).groupby(rows["period"]).sum() for a, b in ((x, y), (x, x), (y, y)))
    found = {
        "date": book.dates[chosen[xy.index]].astype("datetime64[us]"),
        "end": book.dates[chosen[xy.index + 1]].astype("datetime64[us]"),
        "bonds": groups.size(),
        "rank_correlation": xy / np.sqrt(xx * yy),
    }
    means = means.reindex(columns=range(1, QUANTILES + 1)).add_prefix("q")
    return pd.DataFrame(found).join(means).reset_index(drop=True)


def _hedged_gains(universe: Universe) -> Floats:
    """Of one unit on each day, before costs: short its delta or, if straight, its key rates."""
    book = universe.local
    rows = np.flatnonzero(book.days.previous(book.life.live, False))
    gain = np.nan_to_num(book.instrument(POSITION).gain(rows))
    hedged = ~book.life.closing[rows - 1]
    if STOCK in book.instruments:
        shares = universe.delta_shares[rows - 1] * hedged
        gain -= shares * np.nan_to_num(book.instrument(STOCK).gain(rows))
    if universe.straight.any():
        rates = universe.per_unit("rate_hedge")[rows - 1] * book.instrument("government").gain(rows)
        gain += np.nansum(rates, axis=1) * (hedged & universe.straight[rows])
    gains = np.zeros(len(book.days))
    gains[rows] = gain
    return gains
