"""What is kept of a finished cell, and its score on any set of months."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from backtest import metrics
from backtest.arrays import DAY, MONTH, Dates, Flags, Floats
from backtest.engine import frames
from backtest.notes import Note, counted
from backtest.research.sweep.tasks import Calendar, Measured

Objective = Literal["variance", "sharpe"]
OBJECTIVES: tuple[Objective, ...] = ("variance", "sharpe")


@dataclass(frozen=True)
class Record:
    """For the positions that the strategy could hedge. `dates` and `excess` are as `Measured`."""

    summary: pd.DataFrame
    months: Dates
    squares: Floats
    """Months by positions: the sum of squared returns on the cell's spans, each for one day."""
    unhedged_squares: Floats
    dates: Dates
    excess: Floats
    notes: list[Note]

    def within(self, starts: Dates, stops: Dates) -> Flags:
        """Windows by months: whether each month is from a start up to, but not in, a stop."""
        return (self.months >= starts[:, None]) & (self.months < stops[:, None])

    def score(self, objective: Objective, windows: Flags) -> Floats:
        """On each window of months: the median variance against unhedged, or the Sharpe ratio.

        Not F, whose baseline moves with the rule and the model: a cell could win by spoiling it.
        """
        weights = windows.astype(float)
        if objective == "variance":
            return _median(metrics.ratio(weights @ self.squares, weights @ self.unhedged_squares))
        month = np.searchsorted(self.months, self.dates, side="right") - 1
        count, total, squares = (
            weights @ np.bincount(month, self.excess**power, len(self.months)) for power in range(3)
        )
        mean = metrics.ratio(total, count)
        variance = metrics.ratio(np.maximum(squares - total * mean, 0), count - 1)
        # Dates are not always a day apart, so a year is as many of them as the window had.
        ends = (self.months.astype("datetime64[M]") + MONTH).astype("datetime64[D]")
        days = np.minimum(ends, self.dates[-1] + DAY) - np.maximum(self.months, self.dates[0])
        years = weights @ np.maximum(days.astype(float), 0.0) / 365
        return metrics.ratio(mean, np.sqrt(variance)) * np.sqrt(metrics.ratio(count, years))

    def sharpe(self) -> float:
        """The annual Sharpe ratio of the equally weighted portfolio, over all its dates."""
        held = np.isin(self.months, self.dates.astype("datetime64[M]").astype("datetime64[D]"))
        return float(self.score("sharpe", held[None])[0])


def merit(objective: Objective, scores: Floats) -> Floats:
    """Scores turned so that higher is better."""
    return -scores if objective == "variance" else scores


def join(own: Measured, baseline: Measured, unhedged: Measured, book_notes: bool) -> Record:
    """A cell from its three tasks. The book's notes are kept only where books differ."""
    calendar, against = unhedged.calendar, baseline.summary["annual_volatility"].to_numpy()
    assert calendar is not None
    ratios = frames.ratios(calendar.timeline, own.track, baseline.track, unhedged.track)
    summary = own.summary.assign(**ratios)
    spans = calendar.timeline.only(own.track.fresh).intervals()
    notes = [note for note in own.notes if note.strategy]
    notes += [note for note in unhedged.notes if book_notes and not note.strategy]
    message = "The baseline has too few fresh quotes, or none that moved: F is left empty."
    notes += counted("warning", "no_variance", message, summary["position"], ~(against > 0))
    return Record(
        summary[own.kept].reset_index(drop=True),
        calendar.months,
        _monthly_squares(calendar, spans, own.track.returns)[:, own.kept],
        _monthly_squares(calendar, spans, unhedged.track.returns)[:, own.kept],
        own.dates,
        own.excess,
        notes,
    )


def _monthly_squares(calendar: Calendar, spans: metrics.Intervals, returns: Floats) -> Floats:
    """About zero, not about the mean, so that a month owes nothing to the months after it."""
    months, count = calendar.months, calendar.timeline.count
    month = np.searchsorted(months, calendar.timeline.dates[spans.end], side="right") - 1
    place = month * count + spans.position
    squares = np.bincount(place, spans.total(returns) ** 2 / spans.days, len(months) * count)
    return squares.reshape(-1, count).astype(np.float32)


def _median(values: Floats) -> Floats:
    """Of each row, leaving out NaN. Several times as fast as `nanmedian`, and silent if all are."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    count = (~np.isnan(values)).sum(axis=1)
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
