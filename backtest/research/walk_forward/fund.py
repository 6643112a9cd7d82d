"""Walking a fund forward: one account holds what each chosen cell's fund holds, in its turn.

Each cell's fund runs over the whole history on paper. The real one copies its holdings in
proportion to their NAVs, and pays for every switch.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from backtest import api
from backtest.arrays import Floats, Ints
from backtest.engine.book import POSITION
from backtest.engine.ledger import Ledger
from backtest.engine.result import Result
from backtest.engine.strategy import Strategy
from backtest.engine.view import View
from backtest.funds.account import FundAccount
from backtest.funds.compare import compare
from backtest.funds.currency import CURRENCY
from backtest.funds.mandate import Mandate
from backtest.funds.passes import Scripted, run_fund
from backtest.funds.tables import Lines, Tables
from backtest.funds.universe import Universe
from backtest.research.sweep.grid import Setup
from backtest.research.sweep.plan import Plan
from backtest.research.walk_forward import stitch
from backtest.research.walk_forward.stitch import IN_SAMPLE_BEST, WALK_FORWARD


@dataclass(frozen=True)
class _Paper:
    """A fund's record, by the places of the book's dates."""

    holdings: Mapping[str, Lines]
    """In the order of their dates, which are such places."""
    rows: pd.DataFrame
    """Its table `fund`, with `before`: the NAV at the close before."""


class _Follower(FundAccount):
    def __init__(self, papers: Sequence[_Paper], turn: Ints, universe: Universe, mandate: Mandate):
        super().__init__(universe, replace(mandate, selection=None, lag=0))
        self._papers, self._turn, self._scale = papers, turn, 0.0
        self._paper: _Paper | None = None
        self.held, self.first = None, max(self.first, int(np.argmax(turn >= 0)))

    def decide(self, view: View, ledger: Ledger, held: Floats) -> None:
        """The paper fund has met its own margin calls, and so this one has."""
        paper = self._papers[self._turn[self.t]]
        if paper is not self._paper:
            nav = self.closes[-1].nav if self.closes else self.mandate.capital
            # A fund that has yet to start has its capital, and one that has stopped holds nothing.
            theirs = paper.rows["before"].get(self.t, self.mandate.capital)
            self._paper, self._scale = paper, nav / theirs
        self.cut = paper.rows["cut"].get(self.t, 0.0)
        wanted = self._copied(POSITION, (len(held), 1))[:, 0]
        self.orders.place(np.where(self.universe.closing[self.rows], np.nan, wanted))

    def adjust(self, name: str, orders: Floats, ledger: Ledger) -> Floats:
        return super().adjust(name, self._copied(name, orders.shape), ledger)

    def _copied(self, name: str, shape: tuple[int, ...]) -> Floats:
        units = np.zeros(shape)
        if self.running and self._paper and (lines := self._paper.holdings.get(name)):
            own = slice(*np.searchsorted(lines.date, [self.t, self.t + 1]))
            units[lines.position[own], lines.label[own]] = self._scale * lines.units[own]
        return units


def stitch_fund(plan: Plan, windows: pd.DataFrame, best: int) -> tuple[Result, Floats]:
    """The funds over the test windows, and what the switch into each window cost, of NAV.

    `unhedged` and the baseline hold the same bonds as `walk-forward`, so that F compares hedges.
    """
    market, fixed = plan.job.market, plan.setup
    book, chosen = stitch.book_of(plan, fixed), windows["cell"].to_numpy()
    setups = {cell: fixed.changed(plan.cells[cell]) for cell in sorted({*chosen, best})}
    turn = stitch.turns(book, windows, [setups[cell].timing.lag for cell in chosen])
    mandate, baselines = fixed.mandate(), api.baselines(fixed.model)
    assert mandate
    universe = Universe(market, fixed.model, book, mandate)
    papers: dict[str, dict[int, _Paper]] = {label: {} for label in (*baselines, WALK_FORWARD)}
    for cell, setup in setups.items():
        own = universe
        if setup.model != fixed.model:
            own = Universe(market, setup.model, stitch.book_of(plan, setup), mandate)
            stitch.require_same_positions(book, own.local, cell)
        for label, strategy in (baselines | {WALK_FORWARD: setup.strategy}).items():
            papers[label][cell] = _on_paper(own, setup, strategy)
    turns = {label: [own[cell] for cell in chosen] for label, own in papers.items()}
    followed = turns.pop(WALK_FORWARD)
    turns |= {IN_SAMPLE_BEST: [papers[WALK_FORWARD][best]] * len(chosen), WALK_FORWARD: followed}
    scripts: dict[str, Strategy] = {}
    for label, each in turns.items():
        names = {name: None for paper in each for name in paper.holdings}
        hedges = [name for name in names if name not in (POSITION, CURRENCY)]
        scripts[label] = Scripted().given(hedges, partial(_Follower, each, turn))
    result = compare(universe, mandate, scripts)

    rows = result.fund[result.fund["strategy"] == WALK_FORWARD]
    places = np.searchsorted(book.dates, rows["date"].to_numpy("datetime64[D]"))
    paid = pd.Series(_cost(rows).to_numpy(), places)
    extra = np.zeros(len(chosen))
    for window in np.flatnonzero(np.diff(chosen, prepend=chosen[0])):
        own_days = paid[turn[places] == window]
        extra[window] = (own_days - _cost(followed[window].rows)).dropna().sum()
    return result, extra


def _cost(rows: pd.DataFrame) -> "pd.Series[float]":
    return -rows["pnl_costs"] / (rows["nav"] - rows["pnl"])


def _on_paper(universe: Universe, setup: Setup, strategy: Strategy) -> _Paper:
    mandate = setup.mandate()
    assert mandate
    account, outcome = run_fund(universe, mandate, strategy)
    tables = Tables(account, outcome, strategy.name)
    rows = tables.fund(risks=False)
    rows = rows.assign(before=rows["nav"] - rows["pnl"]).set_axis([c.t for c in account.closes])
    holdings = {}
    for name, lines in tables.lines.items():
        order = np.argsort(lines.date, kind="stable")
        dated = lines._replace(date=lines.date + account.first)
        holdings[name] = Lines._make(own[order] for own in dated)
    return _Paper(holdings, rows)
