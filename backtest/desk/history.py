"""The market's past moves, replayed on what is held today: value at risk and the worst days."""

import zlib
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Dates, Flags, Floats, Ints
from backtest.engine.book import POSITION
from backtest.engine.ledger import columns
from backtest.funds.universe import Universe
from backtest.products.convertible.shocks import Revaluer, Shock

WINDOW = 500
"""The latest moves that value at risk is read from."""
LEVELS = (0.95, 0.99)
_LADDER = np.array([-1.0, -0.6, -0.3, -0.1, 0.0, 0.1, 0.3, 0.6, 1.0])
"""Where a bond is repriced, in parts of its stock's largest move. A spline joins the prices."""
_GONE_DAYS = 95
_BROAD = 10
_RISKS = {"spread_bp": ("cr01", 1.0), "volatility": ("vega", 100.0), "rate": ("rho", 1e4)}
"""An input of the model, the bond's risk to it, and that risk's units in one of the input."""


class History:
    """Moves are `dates` by positions, each since the date before. None uses a later date.

    Where a position has no move of its own, as before its listing, that day's median stands in.
    """

    def __init__(self, universe: Universe):
        self._universe, self._book = universe, universe.local
        days = self._book.days
        priced = np.isfinite(self._book.field("model_price"))
        dates, counts = np.unique(days.dates[priced], return_counts=True)
        # A date on which few bonds have a price is no day of the market's.
        dates = dates[5 * counts >= pd.Series(counts).rolling(20, 1).max().to_numpy()]
        rows = days.find(np.arange(days.count)[None], dates[:, None])
        self._rows, self._from, self._to = rows, rows[:-1], rows[1:]
        self.dates: Dates = dates[1:]
        recent = self.dates[:, None] - days.dates[self._to] <= _GONE_DAYS * DAY
        followed = priced & ~self._book.life.closing
        self.own: Flags = (self._from >= 0) & followed[self._from] & recent
        """The position was in the market for that move."""
        self.step_days = float(np.median(np.diff(dates)[-WINDOW:] / DAY)) if len(dates) > 1 else 0.0
        self._moves: dict[object, Floats] = {}

    @cached_property
    def market(self) -> Floats:
        """For each date, the mean return of the bonds."""
        returns = np.nan_to_num(self._summed(self._relative(POSITION, 0)))
        return returns.sum(axis=1) / np.maximum(self.own.sum(axis=1), 1)

    def worst(self, count: int) -> Ints:
        """The places of the market's worst dates. A few early bonds are not yet a market."""
        bonds = self.own.sum(axis=1)
        broad = np.flatnonzero(bonds >= min(_BROAD, bonds.max(initial=0) / 2))
        return broad[np.argsort(self.market[broad], kind="stable")[:count]]

    def gains(self, revaluer: Revaluer, name: str, rows: Ints, labels: Ints, on: Ints) -> Floats:
        """What one unit gains in the book's currency: the dates at places `on`, by `rows`."""
        universe, positions = self._universe, self._book.days.series[rows]
        fx, gains = universe.fx[rows], np.zeros((len(on), len(rows)))
        if name == POSITION:
            gains = self._of_bonds(revaluer, rows, on) * fx
        elif name in self._book.instruments:
            for label in np.unique(labels).tolist():
                own = labels == label
                moves = self._move((name, label), lambda k=label: self._relative(name, k))  # type: ignore[misc]
                size = self._size(name)[rows[own], label] * fx[own]
                gains[:, own] = moves[np.ix_(on, positions[own])] * np.nan_to_num(size)
        if universe.foreign[positions].any():
            moves = self._move("fx", lambda: self._change(np.log(universe.fx[:-1])))
            value = np.nan_to_num(columns(universe.book.instrument(name).value)[rows, labels])
            gains += (value + gains) * np.expm1(moves[np.ix_(on, positions)])
        return gains

    def _of_bonds(self, revaluer: Revaluer, rows: Ints, on: Ints) -> Floats:
        """The model's answer to the moves of its inputs, and the part that it did not explain."""
        book, at = self._book, np.ix_(on, self._book.days.series[rows])
        stock = self._move("stock", lambda: self._stock)[at]
        widest = np.maximum(np.abs(stock).max(axis=0, initial=0.0), 1e-4)
        shock = Shock(np.expm1(widest[:, None] * _LADDER).ravel())
        ladder = revaluer.gains(POSITION, rows.repeat(len(_LADDER)), shock).reshape(len(rows), -1)
        spline = np.linalg.solve(_basis(_LADDER), np.nan_to_num(ladder).T)
        gains = (_basis(stock / widest) * spline.T).sum(axis=2)
        for name, (risk, units) in _RISKS.items():
            moves = self._move(name, lambda own=name: self._change(book.field(own)))  # type: ignore[misc]
            gains += moves[at] * units * np.nan_to_num(book.field(risk, rows))
        value = np.nan_to_num(book.instrument(POSITION).value[rows])
        return gains + self._with_peers[at] * value

    @cached_property
    def _stock(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._change(np.log(self._book.field("stock_index")))

    @cached_property
    def _with_peers(self) -> Floats:
        """The unexplained moves. A median has none to speak of, so here a real bond stands in."""
        moves = self._summed(self._unexplained())
        real = np.isfinite(moves) & (self._to != self._from)
        draws = np.array([zlib.crc32(name.encode()) for name in self._book.names])
        for day, known in zip(moves, real, strict=True):
            absent = np.isnan(day)
            day[absent] = day[known][draws[absent] % known.sum()] if known.any() else 0.0
        return moves

    def _unexplained(self) -> Floats:
        """As a fraction of the price. It is most of the risk in a hedged bond."""
        book, days = self._book, self._book.days

        def before(name: str) -> Floats:
            return days.previous(book.field(name))

        move = before("parity") * np.nan_to_num(np.expm1(self._stock))
        explained = before("delta") * move + before("gamma") * move**2 / 2
        explained += before("theta") * days.step / 365
        for name, (risk, units) in _RISKS.items():
            explained += np.nan_to_num(before(risk) * units * self._change(book.field(name)))
        with np.errstate(divide="ignore", invalid="ignore"):
            explained /= days.previous(book.instrument(POSITION).value)
        return self._relative(POSITION, 0) - explained

    def _size(self, name: str) -> Floats:
        """What an instrument's gains are in proportion to: its price, or a swap's CR01."""
        own = self._book.instrument(name)
        return columns(np.abs(own.value) if own.cost_per_bp is None else own.cost_per_bp)

    def _relative(self, name: str, label: int) -> Floats:
        days = self._book.days
        gain = columns(self._book.instrument(name).gain(np.arange(len(days))))[:, label]
        with np.errstate(divide="ignore", invalid="ignore"):
            return gain / days.previous(self._size(name)[:, label])

    def _change(self, values: Floats) -> Floats:
        return values - self._book.days.previous(values)

    def _summed(self, daily: Floats) -> Floats:
        """From the book's days to moves, with NaN where a position has none."""
        known = np.isfinite(daily)
        level = self._book.days.cumsum(np.where(known, daily, 0.0))
        usable = self.own & (known[self._to] | (self._to == self._from))
        return np.where(usable, np.diff(level[self._rows], axis=0), np.nan)

    def _move(self, key: object, daily: Callable[[], Floats]) -> Floats:
        if key not in self._moves:
            moves = self._summed(daily())
            real = np.where(self._to != self._from, moves, np.nan)
            names, currency = np.unique(self._book.positions["currency"], return_inverse=True)
            usual = np.array([_medians(real[:, currency == n]) for n in range(len(names))])
            np.copyto(moves, usual.T[:, currency], where=np.isnan(moves))
            self._moves[key] = moves
        return self._moves[key]


def _basis(at: Floats) -> Floats:
    """Of the not-a-knot cubic splines on `_LADDER`. SciPy's take a third of a second to import."""
    at = at[..., None]
    return np.concatenate([at ** np.arange(4), np.maximum(at - _LADDER[2:-2], 0.0) ** 3], axis=-1)


def _medians(values: Floats) -> Floats:
    """Of each line's numbers, or 0 if it has none. `np.nanmedian` masks, which is slow."""
    count, ranked = (~np.isnan(values)).sum(axis=1), np.sort(values, axis=1)
    low, high = (ranked[np.arange(len(count)), place] for place in ((count - 1) // 2, count // 2))
    return np.nan_to_num((low + high) / 2)


def tail(pnl: Floats, level: float) -> tuple[float, float]:
    """Value at risk and expected shortfall, as losses. NaN if the moves are too few to tell."""
    if (len(pnl) + 1) * (1 - level) < 1 - 1e-9:
        return np.nan, np.nan
    # By this rule, one more draw of the same kind is worse with a chance of just 1 - level.
    edge = float(np.quantile(pnl, 1 - level, method="weibull"))
    return 0.0 - edge, 0.0 - float(pnl[pnl <= max(edge, pnl.min())].mean())
