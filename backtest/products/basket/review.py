"""What depends on a strategy's holdings: P&L by cause, and the hedging error E with its paths."""

import numpy as np
import pandas as pd

from backtest.engine import postings
from backtest.engine.book import POSITION
from backtest.engine.outcome import Outcome
from backtest.models.basket.hedging import Mirror, mirror
from backtest.products.basket.marks import CAUSES


def tables(outcome: Outcome) -> dict[str, pd.DataFrame]:
    """`attribution`, the P&L by cause, and `mirror`, the paths a(t) and b(t)."""
    units, held = _units_and_holdings(outcome)
    ledger, overnight = outcome.ledger, held.shift(fill_value=0.0)
    causes = {cause: (overnight * units[cause]).sum(axis=1).to_numpy() for cause in CAUSES}
    causes["financing"] = ledger.column(postings.FINANCING)
    causes["costs"] = ledger.column(postings.COSTS) + ledger.column(postings.BORROW)
    found = mirror_of(outcome)
    paths = {"a": found.basket_change, "b": found.hedge_change}
    paths["b_self_financing"] = found.self_financing_change
    dates = units.index[: len(found.basket_change)]
    return {
        "attribution": pd.DataFrame({"date": units.index, "strategy": ""} | causes),
        "mirror": pd.DataFrame({"date": dates, "strategy": ""} | paths),
    }


def mirror_of(outcome: Outcome) -> Mirror:
    book, (units, held) = outcome.book, _units_and_holdings(outcome)
    # The days that it takes to unwind the hedges after the basket's end are no part of E.
    stop = min(int(units["running"][POSITION].sum()) + 1, len(units))
    interest = book.cash_rate[book.rows][: stop - 1] * book.timeline.years[1:stop]
    growth = np.exp(np.cumsum(np.append(interest, 0.0)[::-1])[::-1])
    ratios = -held.iloc[:stop].drop(columns=POSITION) / book.positions["quantity"].iloc[0]
    # Unwinding at the end is not a rehedge.
    ratios.iloc[-1] = ratios.iloc[max(len(ratios) - 2, 0)]
    values = units["value"].iloc[:stop]
    hedges = values[ratios.columns].to_numpy()
    return mirror(values[POSITION].to_numpy(), hedges, ratios.to_numpy(), growth)


def _units_and_holdings(outcome: Outcome) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Dates by instruments: what one unit gained by each cause, and the notional held."""
    units = outcome.book.tables["unit_gains"].set_index(["date", "instrument"]).unstack()
    held = pd.DataFrame(0.0, units.index, units["running"].columns)
    for name in list(outcome.ledger.holdings):
        held[outcome.book.instruments[name].legs(name)] = outcome.held(name)
    return units, held
