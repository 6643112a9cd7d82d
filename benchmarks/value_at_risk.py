"""How often the next day's loss exceeded the value at risk of `backtest orders`, on real bonds.

A fund is run on cn-convertibles. Its holdings at each close are replayed on the days before, and
the figure is set against what those holdings then made, before costs and financing.
"""

import numpy as np
import pandas as pd
from scipy import stats

import backtest as bt
from backtest import api
from backtest.desk.history import LEVELS, WINDOW, History, tail
from backtest.engine.book import Book
from backtest.funds import lookup
from backtest.funds.mandate import Mandate
from backtest.funds.passes import run_fund
from backtest.funds.tables import Tables
from backtest.funds.universe import Universe
from backtest.products.convertible.shocks import Revaluer
from benchmarks.common import MARKETS

SELECTION = "double-low:n=20"
STRATEGIES = ("unhedged", "bs-delta")
FEWEST_MOVES = 250


def measure(market: bt.Market, product: bt.Convertibles, book: Book) -> pd.DataFrame:
    mandate = Mandate(lookup.resolve(SELECTION), 1e8)
    universe = Universe(market, product, book, mandate)
    history, rows = History(universe), []
    for label, strategy in api.by_label(STRATEGIES, product).items():
        tables = Tables(*run_fund(universe, mandate, strategy), label)
        held = np.unique(np.concatenate([own.position for own in tables.lines.values()]))
        revaluer = Revaluer.of(market, product, book, held)
        fund = tables.fund(risks=False)
        made = (fund["pnl_position"] + fund["pnl_stock"]).to_numpy()
        for t, date in enumerate(tables.dates[:-1]):
            on = np.flatnonzero(history.dates <= date)[-WINDOW:]
            if len(on) < FEWEST_MOVES or tables.dates[t + 1] not in history.dates:
                continue
            pnl = np.zeros(len(on))
            for name, lines in tables.lines.items():
                if (own := lines.date == t).any():
                    gains = history.gains(revaluer, name, lines.row[own], lines.label[own], on)
                    pnl += gains @ lines.units[own]
            rows += [(label, level, date, -made[t + 1], *tail(pnl, level)) for level in LEVELS]
    return pd.DataFrame(rows, columns=["strategy", "level", "date", "loss", "limit", "shortfall"])


def summary(days: pd.DataFrame) -> pd.DataFrame:
    found = {}
    for key, own in days.groupby(["strategy", "level"], sort=False):
        beyond = own["loss"] > own["limit"]
        interval = stats.binomtest(int(beyond.sum()), len(own)).proportion_ci()
        found[key] = {
            "days": len(own),
            "exceeded": beyond.mean(),
            "low": interval.low,
            "high": interval.high,
            "worst year": beyond.groupby(own["date"].dt.year).mean().max(),
            "loss / shortfall": (own["loss"] / own["shortfall"])[beyond].mean(),
        }
    return pd.DataFrame(found).T


def main() -> None:
    market, product = bt.load_market(MARKETS / "cn-convertibles"), bt.Convertibles()
    days = measure(market, product, api.build_book(market, product, frozenset()))
    print(f"{SELECTION}, {days['date'].min():%Y-%m-%d} to {days['date'].max():%Y-%m-%d}")
    print(summary(days).round(4).to_string())


if __name__ == "__main__":
    main()
