"""One strategy's pass over a book: its statistics, and what the user should know of it."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest import metrics
from backtest.arrays import Flags, Floats, Ints
from backtest.engine import postings
from backtest.engine.book import MARKET, POSITION, Book
from backtest.engine.ledger import Ledger
from backtest.errors import InputError
from backtest.notes import Note, NoteKind, counted, left_out

FEWEST_SPANS = 20
MODEL_MARKED_HEDGE = "model-marked hedge"


@dataclass(frozen=True)
class Outcome:
    """One strategy's pass, as a product's `summary_columns` and `tables` are given it.

    Arrays of days have a row for each of `book.rows`. `statistics` holds the summary's figures by
    name, each with a value for each position.

    >>> import backtest as bt
    >>> class Shorts(bt.Convertibles):
    ...     def summary_columns(self, outcome):
    ...         short = outcome.held("stock")[:, 0] < 0
    ...         return {"ever_short": outcome.book.timeline.total(short) > 0}
    >>> market = bt.simulate_market(issuers=1, years=1)
    >>> bt.run(market, "bs-delta", product=Shorts()).summary["ever_short"].tolist()
    [False, True]
    """

    ledger: Ledger
    lacking: dict[str, str]
    """The positions that lack something that the strategy needs, each with the reason."""
    missing: Ints
    """For each position, the targets that were not finite numbers."""
    own_notes: list[Note]

    @property
    def book(self) -> Book:
        return self.ledger.book

    @cached_property
    def kept(self) -> Flags:
        """For each position, whether the strategy's result on it is reported."""
        return np.array([name not in self.lacking for name in self.book.names])

    def held(self, instrument: str) -> Floats:
        """The units held after each day's close: days by labels."""
        return self.ledger.record(instrument)

    @cached_property
    def track(self) -> metrics.Track:
        """Each day's P&L over the position's initial capital, and whether it ends a span."""
        capital = self.book.positions["capital"].to_numpy(float)[self.book.timeline.position]
        return metrics.Track(self.ledger.pnl() / capital, self.ledger.fresh)

    @property
    def hedge_is_model_marked(self) -> bool:
        hedges = self.ledger.holdings.keys() - {POSITION}
        return any(self.book.instruments[name].model_marked for name in hedges)

    @cached_property
    def marking(self) -> list[str]:
        """How each position is marked, and whether its hedge adds model marks to market ones."""
        own = self.book.positions["marking"]
        own = own.replace(MARKET, MODEL_MARKED_HEDGE) if self.hedge_is_model_marked else own
        return list(own.tolist())

    def hurdle_returns(self) -> Floats:
        """Each day's return at the risk-free rate."""
        book, stated = self.book, self.ledger.costs.risk_free_rate
        rates = book.cash_rate[book.rows]
        return metrics.cash_returns(
            book.timeline, rates if stated is None else np.full(len(rates), np.log1p(stated))
        )

    @cached_property
    def statistics(self) -> dict[str, NDArray[Any]]:
        """Each position's performance, turnover and costs. Risk is on the strategy's own spans."""
        ledger, costs = self.ledger, self.ledger.costs
        timeline = self.book.timeline.only(self.track.fresh)
        days, days_a_year = timeline.total(timeline.days), timeline.days_a_year(costs.year_days)
        if costs.risk_free_rate is None:
            risk_free = metrics.annualised(timeline.total(self.hurdle_returns()), days, days_a_year)
        else:
            risk_free = np.full(timeline.count, costs.risk_free_rate)
        capital_years = self.book.positions["capital"].to_numpy(float) * days / days_a_year
        traded = timeline.total(ledger.column(postings.TRADED))
        borrow = 0.0 - timeline.total(ledger.column(postings.BORROW))
        bid_ask = 0.0 - timeline.total(ledger.column(postings.COSTS))
        return metrics.performance(timeline, self.track.returns, risk_free, costs.year_days) | {
            "turnover": metrics.ratio(traded, capital_years),
            "annual_cost": metrics.ratio(borrow + bid_ask, capital_years),
            "annual_borrow_cost": metrics.ratio(borrow, capital_years),
            "intervals": timeline.span_counts(),
        }

    def notes(self, label: str) -> list[Note]:
        """What the user should know about this pass, under the strategy's label."""
        ledger, book, timeline = self.ledger, self.book, self.book.timeline
        nav = ledger.column(postings.NAV)
        for row in np.flatnonzero(~np.isfinite(nav))[:1]:
            raise InputError(
                f"{label} holds an instrument with no mark on {timeline.dates[row]}, for "
                f"{book.names[timeline.position[row]]}. The product must mark it, or end it with a "
                "split of 0."
            )
        notes = left_out("strategy_unsupported", self.lacking, label)
        notes += self.order_notes(label)

        def count(*about: Any) -> None:
            notes.extend(self._counted(label, *about))

        left_open = np.zeros(len(book.names), np.int64)
        for name in ledger.holdings.keys() - {POSITION}:
            left_open |= ledger.holdings[name].held.any(axis=1) & book.life.closing[book.days.last]
        message = "The position ended and a hedge had no price, so it stands open at its last mark."
        count("fallback", "hedge_left_open", message, left_open)
        spans = timeline.only(self.track.fresh).span_counts()
        message = (
            "The hedges were quoted with the position on so few dates that the variance rests on "
            f"under {FEWEST_SPANS} spans."
        )
        few = spans < np.minimum(timeline.span_counts(), FEWEST_SPANS)
        count("warning", "few_spans", message, few)
        message = "The position lost more than its capital, and ran on with borrowed cash."
        count("warning", "capital_lost", message, timeline.total((nav < 0).astype(float)), "days")
        return notes

    def order_notes(self, label: str) -> list[Note]:
        """The strategy's own notes, and those on targets that could not be traded to."""
        notes = [dataclasses.replace(note, strategy=label) for note in self.own_notes]
        message = "The strategy gave no finite target, so its last order stood."
        notes += self._counted(
            label, "fallback", "target_missing", message, self.missing, "targets"
        )
        waited = np.zeros(len(self.book.names), np.int64)
        for name, holding in self.ledger.holdings.items():
            if not (holding.waited.any() or holding.unmarked.any()):
                continue
            starts = np.flatnonzero(np.diff(self.book.timeline.position, prepend=-1))
            ever_held = np.logical_or.reduceat(self.held(name) != 0, starts)
            never = ((holding.waited + holding.unmarked) * ~ever_held).max(axis=1)
            message = f"An order in {name} was never filled, as it had no price to deal on."
            notes += self._counted(label, "warning", "order_never_filled", message, never, "days")
            waited += (holding.waited * ever_held).sum(axis=1)
        message = "An order waited for the hedge instrument's next quote."
        return notes + self._counted(label, "info", "order_waited", message, waited, "days")

    def _counted(
        self, label: str, kind: NoteKind, code: str, message: str, counts: Any, unit: str = ""
    ) -> list[Note]:
        return counted(kind, code, message, self.book.names, counts * self.kept, unit, label)
