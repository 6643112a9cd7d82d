"""Sums from one fresh quote to the next, for strategies that learn from a position's own past."""

import numpy as np

from backtest.arrays import Flags, Floats
from backtest.engine.view import View
from backtest.models.jit import kernel


class QuoteSpans:
    """Adds up daily amounts (a row for each position) until the position is quoted again.

    A stale mark against a moving stock says nothing about a hedge, so only whole spans count.

    Make it in a strategy's `start`, and give `add` an array of positions by `width` on each date.

    >>> import backtest as bt
    >>> class Gains(bt.Strategy):
    ...     def start(self, view):
    ...         self.spans = QuoteSpans(view, width=1)
    ...     def hedge(self, view):
    ...         ended, sums, days = self.spans.add(view, view.gain("position")[:, None])
    ...         if str(view.date) == "2021-06-01":
    ...             print(ended, sums.shape, days)
    ...         return {}
    >>> _ = bt.run(bt.simulate_market(issuers=1, years=1), Gains)
    [ True] (1, 1) [1.]
    """

    def __init__(self, view: View, width: int):
        count = len(view.positions)
        self._sums = np.full((width, count), np.nan)
        self._days = np.zeros(count)
        self._has_stocks = hasattr(view, "stock_fresh")

    def add(
        self, view: View, amounts: Floats, only: Flags | bool = True
    ) -> tuple[Flags, Floats, Floats]:
        """Add today's. Returns the positions whose span just ended, and their sums and dates.

        A span ends where the position is quoted, and its stock if it has one, and `only` is true.
        """
        quoted = view.fresh & only
        if self._has_stocks:
            quoted &= view.stock_fresh | np.isnan(view.stock)
        np.add(self._sums.T, amounts, out=self._sums.T)
        self._days += view.dated
        ended = np.zeros(len(quoted), bool)
        sums, days = np.empty(self._sums.shape[::-1]), np.empty(len(quoted))
        count = _end(self._sums, self._days, view.priced, quoted, ended, sums, days)
        return ended, sums[:count], days[:count]


@kernel(_nrt=False)
def _end(
    sums: Floats,
    days: Floats,
    priced: Flags,
    quoted: Flags,
    ended: Flags,
    out: Floats,
    lengths: Floats,
) -> int:
    """Move the spans that end to the top of `out` and `lengths`, and count them."""
    count = 0
    for n in range(len(days)):
        if quoted[n] or not priced[n]:
            total = 0.0
            for k in range(len(sums)):
                total += sums[k, n]
                out[count, k], sums[k, n] = sums[k, n], 0.0 if priced[n] else np.nan
            if priced[n]:
                ended[n], lengths[count], days[n] = abs(total) < np.inf, days[n], 0.0
                count += ended[n]
    return count
