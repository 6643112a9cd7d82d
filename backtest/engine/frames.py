"""A ledger as tables: summary, daily rows and trades."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest import metrics
from backtest.arrays import Flags, Floats
from backtest.engine import postings
from backtest.engine.book import POSITION, Book
from backtest.engine.ledger import Ledger

UNHEDGED = "unhedged"


def track(ledger: Ledger) -> metrics.Track:
    return metrics.Track(ledger.returns(), ledger.fresh)


def hurdle_returns(ledger: Ledger) -> Floats:
    """Each live day's return at the risk-free rate."""
    book, costs, timeline = ledger.book, ledger.costs, ledger.book.timeline
    if costs.risk_free_rate is None:
        return metrics.cash_returns(timeline, book.cash_rate[book.cells])
    rates = np.full(len(timeline.dates), np.log1p(costs.risk_free_rate))
    return metrics.cash_returns(timeline, rates)


def statistics(ledger: Ledger) -> dict[str, NDArray[Any]]:
    """Each position's performance, turnover and costs. Risk is on the strategy's own spans."""
    book, costs, timeline = ledger.book, ledger.costs, ledger.book.timeline.only(ledger.fresh)
    days, days_a_year = timeline.total(timeline.days), timeline.days_a_year(costs.year_days)
    if costs.risk_free_rate is None:
        risk_free = metrics.annualised(timeline.total(hurdle_returns(ledger)), days, days_a_year)
    else:
        risk_free = np.full(timeline.count, costs.risk_free_rate)
    capital_years = book.positions["capital"].to_numpy(float) * days / days_a_year
    borrow = 0.0 - timeline.total(ledger.column("pnl_borrow"))
    bid_ask = 0.0 - timeline.total(ledger.column("pnl_costs"))
    return metrics.performance(timeline, ledger.returns(), risk_free, costs.year_days) | {
        "turnover": metrics.ratio(timeline.total(ledger.column("traded_value")), capital_years),
        "annual_cost": metrics.ratio(borrow + bid_ask, capital_years),
        "annual_borrow_cost": metrics.ratio(borrow, capital_years),
        "intervals": timeline.span_counts(),
    }


def ratios(
    timeline: metrics.Timeline, own: metrics.Track, baseline: metrics.Track, unhedged: metrics.Track
) -> dict[str, Floats]:
    """The summary's variance ratios, for each position."""
    return {
        "variance_ratio": metrics.paired_ratio(timeline, own, baseline),
        "variance_vs_unhedged": metrics.paired_ratio(timeline, own, unhedged),
    }


def summary_frame(
    book: Book,
    strategy: str,
    own: Mapping[str, NDArray[Any]],
    against: Mapping[str, Floats | float],
) -> pd.DataFrame:
    """A row for each position, from its `statistics` and its `ratios`."""
    leading = ("annual_return", "annual_volatility", "sharpe", "max_drawdown")
    return pd.DataFrame(
        {
            "position": book.names,
            "strategy": strategy,
            "days": book.live.sum(axis=0),
            **{name: own[name] for name in leading},
            **against,
            **{name: values for name, values in own.items() if name not in leading},
            **{
                name: book.positions[name].to_numpy() for name in ("currency", "capital", "marking")
            },
        }
    )


def daily_frame(ledger: Ledger, strategy: str, kept: Flags) -> pd.DataFrame:
    """A row for each live day of the `kept` positions."""
    book = ledger.book
    names = ["shares", "cds_notional", *(c for leg in book.legs.values() for c in leg.columns)]
    holdings = {name: np.zeros(len(book.cells[0])) for name in names}
    for name, account in ledger.accounts.items():
        if name != POSITION:
            for column in account.leg.columns:
                holdings[column] += account.leg.column_scale * account.record[:, :, 0].sum(axis=1)
    columns = {
        "fresh": ledger.fresh,
        "price": book.price[book.cells],
        **holdings,
        "pnl": ledger.pnl(),
        "nav": ledger.column("nav"),
        **{name: ledger.column(name) for name in postings.COLUMNS if name != "nav"},
    }
    rows = kept[book.cells[1]]
    frame = keyed(book, rows, {name: values[rows] for name, values in columns.items()})
    frame.insert(2, "strategy", strategy)
    return frame


def trades_frame(ledger: Ledger, strategy: str, kept: Flags) -> pd.DataFrame:
    """A row for each trade. `rolled` is the holding that moved into a new contract that day."""
    book = ledger.book
    date, position = book.cells
    first = np.flatnonzero((np.diff(position, prepend=-1) != 0) & kept[position])
    opening = {
        "instrument": POSITION,
        "quantity": book.positions["quantity"].to_numpy(float)[position[first]],
        "price": book.legs[POSITION].value[date[first], position[first]],
        "rolled": 0.0,
        "cost": 0.0,
        "delivered": 0.0,
    }
    frames = [keyed(book, first, opening)]
    for name, account in ledger.accounts.items():
        if name == POSITION:
            continue
        labels = [f"{name}:{label}" for label in account.leg.labels] or [name]
        rows, k = np.nonzero(account.record[:, :, 1:].any(axis=2) & kept[position, None])
        _, traded, rolled, cost, delivered = account.record[rows, k].T
        columns = {
            "instrument": pd.Index(labels).take(k),
            "quantity": traded,
            "price": account.value[date[rows], position[rows] * len(labels) + k],
            "rolled": rolled,
            "cost": cost,
            "delivered": delivered,
        }
        frames.append(keyed(book, rows, columns))
    frame = pd.concat(frames, ignore_index=True)
    frame.insert(2, "strategy", strategy)
    return frame


def risks_frame(book: Book) -> pd.DataFrame:
    """The risks that a result keeps, for each live day."""
    columns = {name: book.risks[name][book.cells] for name in book.saved_risks}
    return keyed(book, np.ones(len(book.cells[0]), bool), columns)


def keyed(book: Book, rows: NDArray[Any], columns: Mapping[str, Any]) -> pd.DataFrame:
    """`columns` behind the date and position of some of the book's live days."""
    date, position = book.cells
    keys = {
        "date": book.dates.astype("datetime64[us]")[date[rows]],
        "position": pd.Index(book.names).take(position[rows]),
    }
    return pd.DataFrame(keys | dict(columns), copy=False)
