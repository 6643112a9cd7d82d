"""Finding the market's CDS index, and holding it."""

from collections.abc import Sequence
from typing import NamedTuple

from backtest.arrays import Dates
from backtest.errors import unknown_name
from backtest.instruments import kinds
from backtest.instruments.cds import USUAL_YEARS, CdsHedge, cds_leg, end_to_end
from backtest.instruments.cds_quotes import STALE_DAYS
from backtest.instruments.rates import Rates
from backtest.market.market import Market
from backtest.models.cds.standards import INDEX_NAME


class Index(NamedTuple):
    ticker: str | None
    why_not: str
    """The reason for a position to lack it."""


def choose_index(market: Market, chosen: str | None) -> Index:
    tickers = list(market["cds"]["ticker"].unique())
    if chosen is not None and chosen not in tickers:
        raise unknown_name("index (a ticker of cds)", chosen, tickers)
    stocks = set(market["stocks"]["ticker"].unique())
    found = [name for name in tickers if INDEX_NAME.search(name) and name not in stocks]
    if chosen is not None or len(found) == 1:
        chosen = chosen or found[0]
        return Index(chosen, f"{chosen} has no quote while the position is held.")
    if found:
        listed = ", ".join(found)
        return Index(None, f"The market has several indices. Choose with --index: {listed}.")
    return Index(None, "No CDS index was found. Add one to cds, and name it with --index.")


def index_leg(
    market: Market, ticker: str, dates: Dates, curves: Sequence[Rates], recovery: float
) -> CdsHedge:
    """The index on `dates`, once for each of `curves`, end to end."""
    parts = [
        cds_leg(market, [ticker], dates, USUAL_YEARS, rates, kind=kinds.INDEX, recovery=recovery)
        for rates in curves
    ]
    return end_to_end(parts, names=(ticker,), patience_days=STALE_DAYS)
