"""Training and test windows, and the cell that each training window chooses."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest import settings
from backtest.arrays import Dates
from backtest.errors import InputError
from backtest.notes import Note
from backtest.research.sweep.overfitting import month_starts
from backtest.research.sweep.record import Objective, Record, merit


@dataclass(frozen=True)
class Windows:
    """`train` and `test` are calendar months."""

    train: int
    test: int
    expanding: bool
    objective: Objective

    def __post_init__(self) -> None:
        settings.normalise(self)
        settings.require(self, "train", 1)
        settings.require(self, "test", 1)

    def edges(self, about: dict[str, Any]) -> tuple[Dates, Dates, Dates]:
        """The first day of each training window, of its test window, and of what follows that."""
        starts = month_starts(about)
        months = len(starts) - 1
        if months <= self.train:
            raise InputError(
                f"train is {self.train} months, and the positions span {months} ({about['start']} "
                f"to {about['end']}), which leaves nothing to test. Train on fewer months."
            )
        split = np.arange(self.train, months, self.test)
        first = np.zeros_like(split) if self.expanding else split - self.train
        return starts[first], starts[split], starts[np.minimum(split + self.test, months)]

    def choose(
        self, about: dict[str, Any], records: Iterable[tuple[int, Record]]
    ) -> tuple[pd.DataFrame, list[Note]]:
        """A row for each window, with its cell. Of cells that tie, the first is chosen."""
        first, split, stop = self.edges(about)
        chosen, scores = np.full(len(split), -1), np.full((2, len(split)), np.nan)
        for cell, record in records:
            train, test = (
                record.score(self.objective, record.within(*span))
                for span in ((first, split), (split, stop))
            )
            lead = merit(self.objective, train - scores[0]) > 0
            better = np.isfinite(train) & (lead | (chosen < 0))
            chosen[better], scores[:, better] = cell, (train[better], test[better])
        if (chosen < 0).all():
            raise InputError("No training window has enough quotes to choose from. Train on more.")
        day = np.timedelta64(1, "D")
        dates = {
            "train_start": np.maximum(first, np.datetime64(about["start"])),
            "train_end": split - day,
            "test_start": split,
            "test_end": np.minimum(stop - day, np.datetime64(about["end"])),
        }
        table = pd.DataFrame({name: days.astype("datetime64[us]") for name, days in dates.items()})
        table["cell"] = pd.Series(chosen).where(chosen >= 0).ffill()
        table["train_score"], table["test_score"] = scores
        message = (
            f"{(chosen < 0).sum():,} of the training windows had too few quotes to choose from. "
            "The last choice stood, and the test begins with the first."
        )
        notes = [Note("fallback", "window_empty", message)] if (chosen < 0).any() else []
        return table.dropna(subset="cell", ignore_index=True).astype({"cell": int}), notes
