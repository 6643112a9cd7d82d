"""The holdings that have moved most like each bond, learned from one fresh quote to the next."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from backtest.models.hedge_terms import write_corrected, write_returns
from backtest.models.running_hedge import BookRegression
from backtest.products.convertible.strategies.rate_hedge import RateGain
from backtest.tools import Flags, Floats, HedgeRegression, QuoteSpans, View

RATES = "government"
"""As an instrument here, one unit is the government bonds with the key rates of 100 of face."""
_BOOK_SHRINKAGE = 100.0
_PROXY_PATIENCE_DAYS = 7

Terms = Sequence[tuple[str, Any]]
"""Regressors: each an instrument, and the units of it that a coefficient of 1 stands for."""


class Mimic:
    """A model's holdings for 100 of face, and a regression of what they missed on `Terms`.

    The first terms, one for each instrument in turn, also have a coefficient for each bond. With
    `book`, they have one more for each currency, fitted to what is then left in the bonds held.
    `reference` and `options` are those of `HedgeRegression`.
    """

    def __init__(
        self, view: View, members: Flags, book: bool, reference: int = 0, **options: Any
    ) -> None:
        self._members, self._reference, self._options = members, reference, options
        self._books = np.unique(view.currency, return_inverse=True)[1] if book else None
        self._proxy_seen = np.full(len(view.proxies), -np.inf)
        self._rates = RateGain()
        self.fit: HedgeRegression | None = None

    def learn(self, view: View, names: Sequence[str]) -> None:
        """Add today's gains of the instruments `names`, on yesterday's terms."""
        self._names = list(names)
        gains = np.array([*(self._gain(view, name) for name in names), view.gain("position")])
        self._quoted = self._members & self._proxies_quoted(view)
        if self.fit is None:
            return
        amounts = np.empty((len(self._terms) + len(self._held), len(self._price)))
        write_returns(self._terms, self._trades, self._held, gains, self._price, amounts)
        ended, rows, days = self._spans.add(view, amounts.T, self._quoted)
        own = np.ascontiguousarray(rows[:, : len(self._terms) + 1])
        self.fit.update(np.flatnonzero(ended), own, days, self._reference)
        if self._books is not None:
            left = rows[:, [*range(len(names)), -1]] / np.sqrt(days)[:, None]
            self._book_fit.update(self._books[ended], left, self._size[ended])

    def units(
        self, view: View, model: Mapping[str, Floats], terms: Terms, trust: float
    ) -> dict[str, Floats]:
        """The model's holdings, with the part `trust` of the correction or, once proved, more."""
        names, fit = self._names, self.fit or self._start(view, terms)
        held = np.zeros((2, len(names), len(self._members)))
        for k, name in enumerate(names):
            held[0, k] = model.get(name, 0.0)
        self._terms, self._price = np.array([units for _, units in terms]), view.price
        share = 1 - (1 - trust) * fit.unexplained()
        write_corrected(self._terms, self._trades, fit.pooled, fit.own, share, held)
        self._held, units = held[: 1 if self._books is None else 2], held[1]
        if self._books is not None:
            self._size = np.where(view.live, np.nan_to_num(view.quantity * view.price), 0.0)
            units = units + self._terms[: len(names)] * self._book_fit.coefficients[self._books].T
        return dict(zip(names, units, strict=True))

    def _start(self, view: View, terms: Terms) -> HedgeRegression:
        count, width = len(view.live), len(self._names)
        self._trades = np.array([self._names.index(name) for name, _ in terms])
        sums = len(terms) + (1 if self._books is None else 2)
        self._spans = QuoteSpans(view, sums)
        self._spans.add(view, np.zeros((count, sums)), self._quoted)
        books = len(set(view.currency))
        self._book_fit = BookRegression(
            books, width, self._options["peer_half_life"], _BOOK_SHRINKAGE
        )
        self.fit = HedgeRegression((count, len(terms)), width, **self._options)
        return self.fit

    def _gain(self, view: View, name: str) -> Floats:
        if name not in view.instruments:
            return np.zeros(len(self._members))
        return -self._rates.today(view) if name == RATES else view.gain(name)

    def _proxies_quoted(self, view: View) -> bool:
        """A span waits for a proxy that is on holiday, but not for one that has stopped."""
        if not len(self._proxy_seen):
            return True
        today = view.date.toordinal()
        self._proxy_seen[view.proxy_fresh[0]] = today
        age = today - self._proxy_seen
        return not ((age > 0) & (age <= _PROXY_PATIENCE_DAYS)).any()


def or_zero(values: Floats) -> Floats:
    """With 0 for NaN. It runs on every date, and `np.nan_to_num` also looks for infinities."""
    return np.where(np.isnan(values), 0.0, values)


def per_unit(amount: Floats, unit: Floats) -> Floats:
    """The units that give `amount`, and none of an instrument that has no price."""
    units = amount / unit
    return np.where(np.isfinite(units), units, 0.0)


def matched(view: View, name: str) -> Floats:
    """The notional of a CDS with the CR01 of 100 of face, and zero where there is no contract."""
    if name not in view.instruments:
        return np.zeros(view.quantity.shape)
    return per_unit(view.cr01, view[f"{name}_cr01"])


def in_proxies(view: View, exposure: Floats) -> list[tuple[str, Floats]]:
    """For each proxy, the units that are worth `exposure` times 100 of face."""
    if not len(view.proxies):
        return []
    worth, prices = exposure * view.price, view.proxy_price.T
    return [(str(t), per_unit(worth, own)) for t, own in zip(view.proxies, prices, strict=True)]
