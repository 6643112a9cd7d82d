"""The CDS liquidity screen.

After section 6.1.1 of Xu (2022), "Delta Hedging Convertible Bonds with Credit Risk".
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backtest.arrays import DAY
from backtest.market.market import Market
from backtest.market.panels import days_of

DAYS, SMALLEST_MOVE_BP, MOST_STILL = 21, 1.0, 0.10
RULE = (
    f"A CDS is liquid if it moves by under {SMALLEST_MOVE_BP:g} bp in at most {MOST_STILL:.0%} of "
    f"its {DAYS}-day spans, at the tenor nearest five years."
)


def nearest_five_years(tenors: np.ndarray) -> int:
    """The place of the tenor that stands for a name."""
    return int(np.abs(tenors - 5).argmin())


def liquidity_screen(
    market: Market, tickers: Sequence[str], start: str | None = None, end: str | None = None
) -> pd.DataFrame:
    """A row for each ticker with quotes. On a weekday with no quote, it did not move."""
    cds = market["cds"].dropna(subset="spread_bp")
    inside = cds["date"].between(start or cds["date"].min(), end or cds["date"].max())
    rows = []
    for ticker, own in cds[inside & cds["ticker"].isin(tickers)].groupby("ticker", observed=True):
        tenors = np.unique(own["tenor"])
        tenor = tenors[nearest_five_years(tenors)]
        quotes = own[own["tenor"] == tenor]
        dates, spreads = days_of(quotes["date"]), quotes["spread_bp"].to_numpy()
        days = np.arange(dates[0], dates[-1] + DAY)
        daily = spreads[np.searchsorted(dates, days[np.is_busday(days)], side="right") - 1]
        moves = np.abs(daily[DAYS:] - daily[:-DAYS])
        still = np.mean(moves < SMALLEST_MOVE_BP - 1e-9) if moves.size else np.nan
        rows.append((ticker, tenor, len(spreads), spreads.mean(), still, still <= MOST_STILL))
    columns = ["ticker", "tenor", "quotes", "mean_spread_bp", "share_still", "liquid"]
    return pd.DataFrame(rows, columns=columns)
