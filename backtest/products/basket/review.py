"""What depends on a strategy's holdings: P&L by cause, and the paper's a(t), b(t) and E."""

import dataclasses

import numpy as np
import pandas as pd

from backtest.engine.book import POSITION
from backtest.engine.result import Result
from backtest.models.basket.hedging import mirror
from backtest.models.running import last_row
from backtest.products.basket.marks import CAUSES


def review(result: Result) -> Result:
    """Add `hedging_error` beside F in the summary, and the tables `attribution` and `mirror`."""
    units = result.tables["unit_gains"].set_index(["date", "instrument"]).unstack()
    dates, quantity = units.index, result.positions["quantity"].iloc[0]
    years = np.diff(dates.to_numpy()) / np.timedelta64(365, "D")
    interest = np.append(result.risks["cash_rate"].to_numpy()[:-1] * years, 0.0)
    # The days that it takes to unwind the hedges after the basket's end are no part of E.
    stop = min(int(units["running"][POSITION].sum()) + 1, len(dates))
    growth = np.exp(np.cumsum(np.append(interest[: stop - 1], 0.0)[::-1])[::-1])
    attribution, paths, errors = [], [], {}
    for strategy, daily in result.daily.groupby("strategy", sort=False, observed=True):
        held = holdings(result, strategy)
        keys = {"date": dates, "strategy": strategy}
        overnight = held.shift(fill_value=0.0)
        causes = {cause: (overnight * units[cause]).sum(axis=1).to_numpy() for cause in CAUSES}
        frictions = {
            "financing": daily["pnl_financing"].to_numpy(),
            "costs": (daily["pnl_costs"] + daily["pnl_borrow"]).to_numpy(),
        }
        attribution.append(pd.DataFrame(keys | causes | frictions))

        ratios = -held.iloc[:stop].drop(columns=POSITION) / quantity
        # Unwinding at the end is not a rehedge.
        ratios.iloc[-1] = ratios.iloc[max(len(ratios) - 2, 0)]
        values = units["value"].iloc[:stop]
        found = mirror(
            values[POSITION].to_numpy(),
            values[ratios.columns].to_numpy(),
            ratios.to_numpy(),
            growth,
        )
        paths.append(pd.DataFrame(keys | {"date": dates[:stop]} | vars(found)))
        errors[strategy] = found.error, found.self_financing_error
    summary = result.summary.copy()
    after = summary.columns.get_loc("variance_vs_unhedged") + 1
    for place, name in enumerate(("hedging_error", "hedging_error_self_financing")):
        summary.insert(after + place, name, [errors[own][place] for own in summary["strategy"]])
    tables = {
        "attribution": pd.concat(attribution, ignore_index=True),
        "mirror": pd.concat(paths, ignore_index=True),
    }
    return dataclasses.replace(result, summary=summary, tables=result.tables | tables)


def holdings(result: Result, strategy: str) -> pd.DataFrame:
    """Dates by instruments: the notional bought, after each close. Zero once a swap has ended."""
    units = result.tables["unit_gains"]
    running = units.pivot(index="date", columns="instrument", values="running")
    trades = result.trades[result.trades["strategy"] == strategy]
    traded = np.zeros(running.shape)
    cells = (
        running.index.get_indexer(trades["date"]),
        running.columns.get_indexer(trades["instrument"]),
    )
    traded[cells] = trades["quantity"]
    # A swap's end takes the holding away without a trade, so the sum starts again from there.
    total, ended = traded.cumsum(axis=0), last_row(~running.to_numpy())
    held = total - np.where(ended >= 0, np.take_along_axis(total, ended, axis=0), 0.0)
    return pd.DataFrame(held, running.index, running.columns)
