"""Swaps as instruments, each with the split of its gains by cause."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import Flags, Floats
from backtest.engine.instrument import Instrument, Kind
from backtest.errors import unknown_name
from backtest.instruments.cds import CdsHedge
from backtest.instruments.cds_quotes import STALE_DAYS
from backtest.market.market import Market
from backtest.market.panels import cds_curves
from backtest.models.cds.standards import INDEX_NAME
from backtest.models.interpolation import at_tenor
from backtest.models.running import previous
from backtest.notes import Note
from backtest.products.basket.calendar import Calendar
from backtest.products.basket.marks import CAUSES, Marks
from backtest.products.basket.settings import Settings


@dataclass(frozen=True)
class Swap:
    """`parts` are held dates by labels: the gains by `CAUSES`, and the `value` that E is of."""

    instrument: Instrument
    parts: dict[str, Floats]

    def frame(self, name: str, calendar: Calendar) -> pd.DataFrame:
        labels = self.instrument.legs(name)
        keys = {
            "date": np.tile(calendar.held.astype("datetime64[us]"), len(labels)),
            "instrument": np.repeat(labels, len(calendar.held)),
            "running": np.isfinite(self.instrument.value[calendar.first :]).T.ravel(),
        }
        return pd.DataFrame(keys | {part: values.T.ravel() for part, values in self.parts.items()})


def on_all_dates(calendar: Calendar, values: NDArray[Any], blank: Any = np.nan) -> NDArray[Any]:
    """An array of held dates as the book has it, with the history in front."""
    history = np.full((calendar.first, *values.shape[1:]), blank, values.dtype)
    return np.concatenate([history, values])


def modelled(
    calendar: Calendar,
    marks: Marks,
    columns: list[int],
    kind: Kind,
    labels: tuple[str, ...] = (),
    priced: Flags | None = None,
) -> Swap:
    """Some columns of the model's marks. Without `labels`, it is the position.

    `priced` says on which held dates the marks can be traded at. None: on all.
    """
    pick = columns if labels else columns[0]
    running = marks.running[:, pick]
    leg = Instrument(
        kind,
        value=on_all_dates(calendar, np.where(running, marks.value[:, pick], np.nan)),
        tradable=on_all_dates(
            calendar, running if priced is None else running & priced[:, None], False
        ),
        income=on_all_dates(calendar, marks.income[:, pick], 0.0),
        split=on_all_dates(calendar, np.where(previous(running, True) & ~running, 0.0, 1.0), 1.0),
        cost_per_bp=on_all_dates(calendar, marks.clean_annuity[:, pick] / 1e4),
        labels=labels,
        model_marked=True,
    )
    parts = {"value": marks.value + marks.payout} | marks.causes
    return Swap(leg, {part: values[:, columns] for part, values in parts.items()})


def quoted(calendar: Calendar, hedge: CdsHedge, labels: tuple[str, ...] = ()) -> Swap:
    """Standard contracts at their quotes. Without `labels` there is one, an index.

    The spread's part is the move in the quote times the mean CR01, and time takes the rest. A day
    on which the contract rolls goes whole to the spread.
    """
    leg = hedge.leg
    assert leg.split is not None and leg.income is not None
    gain = np.nan_to_num(leg.gain(np.arange(len(calendar.dates))))
    gain[0] = 0.0
    change = hedge.spread_bp - previous(hedge.spread_bp)
    spread = np.where(hedge.replaced, gain, change * (hedge.cr01 + previous(hedge.cr01)) / 2)
    ended = leg.split == 0
    default = np.where(ended & (leg.income > 0), gain, 0.0)
    parts = dict.fromkeys(CAUSES, np.zeros(gain.shape))
    parts |= {"spread": np.nan_to_num(spread), "default": default}
    parts["time"] = gain - parts["spread"] - default
    # Chained across rolls, so that a change of contract is not read as a change in value.
    rolls = np.cumsum(np.where(hedge.replaced, leg.income, 0.0)[calendar.first + 1 :], axis=0)
    value = np.where(ended, leg.income, np.nan_to_num(leg.value))[calendar.first :]
    value[1:] += rolls
    parts = {"value": value} | {cause: part[calendar.first :] for cause, part in parts.items()}
    if labels:
        return Swap(dataclasses.replace(leg, labels=labels), parts)
    one: dict[str, Any] = {k: v[:, 0] for k, v in vars(leg).items() if isinstance(v, np.ndarray)}
    return Swap(dataclasses.replace(leg, **one), parts)


def spread_moves(hedge: CdsHedge) -> Floats:
    """The change in each quote since the date before, in bp; NaN over a roll or a missing quote."""
    assert hedge.leg.quoted is not None
    fresh = (hedge.age == 0) & hedge.leg.quoted
    usable = fresh & previous(fresh, False) & ~hedge.replaced
    return np.where(usable, hedge.spread_bp - previous(hedge.spread_bp), np.nan)


def choose_index(
    product: Settings, market: Market, calendar: Calendar, names_bp: float
) -> tuple[str | None, list[Note]]:
    """The index named, or the one whose spread at the start is nearest to `names_bp`."""
    tickers = sorted(set(market["cds"]["ticker"]) - set(product.tickers))
    if product.index is not None:
        if product.index not in tickers:
            raise unknown_name("index (a ticker of cds)", product.index, tickers)
        return product.index, []
    issuers = set(market["stocks"]["ticker"].unique())
    found = [ticker for ticker in tickers if INDEX_NAME.search(ticker) and ticker not in issuers]
    quotes = cds_curves(market, found, calendar.held[:1])
    spreads = at_tenor(
        quotes.tenors, np.where(quotes.age <= STALE_DAYS, quotes.values, np.nan)[0], product.years
    )
    if not (spreads > 0).any():
        return None, []
    distance = np.abs(np.log(np.where(spreads > 0, spreads, np.nan) / max(names_bp, 1e-6)))
    index = found[np.nanargmin(distance)]
    message = f"The index is {index}, the nearest in spread to the names. Change it with --index."
    return index, [Note("info", "index_chosen", message)]
