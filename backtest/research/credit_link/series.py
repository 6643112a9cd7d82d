"""Each name's stock and CDS curve, side by side on the stock's trading days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.arrays import Dates, Floats
from backtest.errors import InputError, unknown_name
from backtest.market.market import Market
from backtest.market.panels import days_of, default_events
from backtest.models.credit_link import FEWEST_POINTS
from backtest.notes import Note, counted
from backtest.research.liquidity import nearest_five_years

TRAINING_SHARE = 0.7


@dataclass(frozen=True)
class Name:
    """Logarithms, NaN where there is no quote. The stock is adjusted for splits."""

    ticker: str
    dates: Dates
    log_stock: Floats
    log_spreads: Floats
    """Dates by `tenors`, of basis points."""
    tenors: Floats
    test_start: int
    """The first row of the test period."""

    @property
    def main_column(self) -> int:
        """The column of the tenor that stands for the name."""
        return nearest_five_years(self.tenors)


def paired_names(
    market: Market, tickers: Sequence[str] | None, split: np.datetime64 | None
) -> tuple[list[Name], list[Note]]:
    """The names that have both a stock and a CDS, and notes on what could not be used."""
    stocks = market.require("stocks", "the credit-equity link")
    cds = market.require("cds", "the credit-equity link").dropna(subset="spread_bp")
    closes, curves = (dict(list(t.groupby("ticker", observed=True))) for t in (stocks, cds))
    both = sorted(closes.keys() & curves.keys())
    for ticker in tickers or ():
        if ticker not in both:
            raise unknown_name("ticker with a stock and a CDS", ticker, both)
    chosen = list(dict.fromkeys(tickers or both))
    names, unused = [], []
    for ticker, default in zip(chosen, default_events(market, chosen)[0], strict=True):
        name = _name(ticker, closes[ticker], curves[ticker], default, split)
        if name:
            names.append(name)
        unused.append(len(curves[ticker]) - (np.isfinite(name.log_spreads).sum() if name else 0))
    if not names:
        raise InputError(
            f"No ticker of {market.name} has a stock close and a CDS quote on the same "
            f"{FEWEST_POINTS} dates. Add issuers' CDS to cds, under the tickers used in stocks."
        )
    unpaired = sorted((closes.keys() | curves.keys()) - {name.ticker for name in names})
    left_out = [ticker for ticker in unpaired if not tickers or ticker in chosen]
    lacking = f"It has no stock close and CDS quote on the same {FEWEST_POINTS} dates."
    dropped = (
        "CDS quotes were not used: the stock had no close that day, a price was zero, the name had "
        "defaulted, or the tenor had too few."
    )
    return names, [
        *counted("left out", "link_name", lacking, left_out, [1] * len(left_out)),
        *counted("info", "link_quotes", dropped, chosen, unused, "quotes"),
    ]


def _name(
    ticker: str,
    closes: pd.DataFrame,
    curve: pd.DataFrame,
    default: np.datetime64,
    split: np.datetime64 | None,
) -> Name | None:
    factor = closes["split"].fillna(1.0).cumprod() if "split" in closes else 1.0
    price = (closes["close"] * factor).set_axis(closes["date"])
    quotes = curve.pivot(index="date", columns="tenor", values="spread_bp")
    # Days on which only the CDS was quoted are holidays if they are few, and a gap if they are not.
    days = price.index.union(quotes.index)
    absent = pd.Series(~days.isin(price.index), days)
    days = days[~absent | (absent.groupby((~absent).cumsum()).transform("sum") > 5)]
    days = days[~(days >= default)]
    price, quotes = price.reindex(days), quotes.reindex(days)
    quotes = quotes.where(quotes > 0).where(price > 0, axis=0)
    quotes = quotes.loc[:, quotes.count() >= FEWEST_POINTS]
    if quotes.empty:
        return None
    span = slice(quotes.first_valid_index(), quotes.last_valid_index())
    price, quotes = price.where(price > 0).loc[span], quotes.loc[span]
    dates = days_of(quotes.index.to_series())
    first_test = round(TRAINING_SHARE * len(dates)) if split is None else (dates < split).sum()
    logs = np.log(price.to_numpy(float)), np.log(quotes.to_numpy(float))
    return Name(ticker, dates, *logs, quotes.columns.to_numpy(float), int(first_test))
