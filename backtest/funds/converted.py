"""A file of trades may list the sale of converted shares, which a replay's ledger makes itself."""

import copy
from dataclasses import replace

import numpy as np

from backtest.engine.book import POSITION, Book
from backtest.funds.dated import Trades
from backtest.funds.margin import STOCK
from backtest.instruments.stocks import Stocks
from backtest.market.market import Market
from backtest.market.panels import days_of
from backtest.notes import counted


def without_sales(trades: Trades, market: Market, book: Book) -> tuple[Trades, Book]:
    """The trades less those that close what a conversion left, and the book with notes on them."""
    shares, bond, rows = book.instruments.get(STOCK), book.instrument(POSITION), trades.rows
    if shares is None or shares.delivered is None or bond.split is None:
        return trades, book
    ticker = rows["instrument"].map(dict(zip(book.names, shares.names, strict=True)))
    is_bond = ticker.notna() & rows["kind"].isin(["", "bond"])
    sales: list[int] = []
    doubtful = []
    ends = np.flatnonzero((bond.split == 0) & (shares.delivered != 0))
    for end in ends:
        n, date = book.days.series[end], book.days.dates[end]
        name, before = shares.names[n], rows["date"] < date
        issuer = rows[is_bond & (ticker == name)]
        own = issuer["instrument"] == book.names[n]
        face = issuer.loc[own & before[issuer.index], "quantity"].sum()
        stock = rows[(rows["instrument"] == name) & ~is_bond & rows["kind"].isin(["", STOCK])]
        stock = stock.drop(index=sales, errors="ignore")
        later = stock[stock["date"] >= date]
        if abs(face) < 1e-6 or later.empty:
            continue
        others = issuer[~own]
        held = others[others["date"] <= date].groupby("instrument")["quantity"].sum()
        if (held.abs() > 1e-6).any():
            doubtful.append(name)
            continue
        prices = Stocks(market, [name])
        factor = prices.on_dates(prices.split_factor, np.append(days_of(stock["date"]), date), 1.0)
        moved = stock["quantity"] * factor[-1, 0] / factor[:-1, 0]
        left = face / bond.kind.unit * shares.delivered[end] + moved[stock["date"] < date].sum()
        next_bond = others.loc[others["date"] > date, "date"].min()
        for row, quantity in moved[later.index[~(later["date"] >= next_bond)]].items():
            # Within a share, since fractions are paid in cash.
            if quantity * left >= 0 or abs(quantity) > abs(left) + 1:
                break
            left += quantity
            sales.append(row)
    sold = rows.loc[sales, "instrument"].value_counts()
    message = "The sale of converted shares was booked at the close of the conversion date."
    notes = counted("info", "converted_shares_sold", message, sold.index, sold, "trades")
    message = (
        "A bond converted while another of its issuer was held, so a sale of its shares cannot be "
        "told from a hedge. The ledger sold them: if the file does too, take that row out."
    )
    notes += counted("warning", "converted_shares_unclear", message, doubtful, [1] * len(doubtful))
    kept = rows.drop(index=sales).reset_index(drop=True)
    trades = copy.copy(trades)
    trades.rows, trades.dates = kept, days_of(kept["date"])
    return trades, replace(book, notes=[*book.notes, *notes])
