"""From holdings as a broker names them to the book's instruments and positions."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from backtest.arrays import Flags, Floats
from backtest.engine.book import POSITION, Book
from backtest.engine.frames import instrument_names
from backtest.errors import InputError, unknown_name
from backtest.instruments import kinds
from backtest.instruments.proxies import share_or_future
from backtest.instruments.stocks import Stocks

Leg = tuple[str, int]
"""An instrument of the book, and a place among the names that it has in the holdings."""


class Legs:
    """The reverse of the netting in a fund's `holdings`."""

    def __init__(self, book: Book):
        self._book = book
        self._codes = {}
        self._named: dict[str, dict[str, Leg]] = defaultdict(dict)
        for name, own in book.instruments.items():
            self._codes[name], words = instrument_names(book, name)
            for code, word in enumerate(words):
                self._named[word].setdefault(own.kind.name, (name, code))

    def __iter__(self) -> Iterator[str]:
        return iter(self._named)

    def __contains__(self, instrument: str) -> bool:
        return instrument in self._named

    def find(self, instrument: str, kind: str | None = None) -> Leg:
        """A bond's id or a ticker. With no `kind`, a ticker means its shares before its CDS."""
        if instrument not in self._named:
            raise unknown_name("instrument", instrument, self._named)
        named = self._named[instrument]
        if kind and kind not in named:
            raise InputError(
                f"{instrument} is no {kind} here. Give its kind as {' or '.join(named)}."
            )
        return named[kind] if kind else next(iter(named.values()))

    def get(self, instrument: str, kind: str) -> Leg | None:
        return self._named.get(instrument, {}).get(kind)

    def holders(self, leg: Leg) -> Flags:
        """Positions by labels: where it can be held."""
        return self._codes[leg[0]] == leg[1]

    def held_at(self, name: str, places: Flags) -> list[Leg]:
        """The legs of an instrument that some of its positions and labels hold."""
        return [(name, code) for code in np.unique(self._codes[name][places]).tolist()]

    def allocate(
        self, quantities: Mapping[Leg, float], bonds: Floats, is_open: Flags
    ) -> dict[str, Floats]:
        """Face, shares or notional as units by instrument, each as positions by labels.

        A hedge is shared among the open positions that can hold it, by the size of their `bonds`.
        If none of those is held it goes to the first, and if none is open it is left out.
        """
        found: dict[str, Floats] = {}
        for leg, quantity in quantities.items():
            name, holders = leg[0], self.holders(leg) & is_open[:, None]
            share = holders * (1.0 if name == POSITION else np.abs(bonds)[:, None])
            if not share.any():
                share.flat[holders.argmax()] = holders.any()
            units = quantity / self._book.instruments[name].kind.unit
            found[name] = found.get(name, 0.0) + units * share / (share.sum() or 1.0)
        return found


def with_ticker(book: Book, stocks: Stocks) -> tuple[Book, str]:
    """The book with one ticker more that any position can hold, and that instrument's name.

    It is for what a user really holds. It is no proxy, so no built-in strategy trades it.
    """
    own = share_or_future(stocks, np.zeros(len(book.names), np.int64))[0]
    own = replace(own, kind=kinds.STOCK) if own.kind == kinds.PROXY else own
    name = f"{stocks.tickers[0]} alone"
    return replace(book, instruments=book.instruments | {name: own}), name
