"""Some of a book's hedge instruments, with all that goes with them."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from backtest.engine.book import Field
from backtest.engine.instrument import Instrument
from backtest.notes import Note


@dataclass(frozen=True)
class Hedges:
    """Each part goes to the `Book` member of the same name."""

    instruments: dict[str, Instrument] = field(default_factory=dict)
    fields: dict[str, Field] = field(default_factory=dict)
    lacks: dict[str, dict[str, str]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    constants: dict[str, NDArray[Any]] = field(default_factory=dict)

    def __or__(self, other: "Hedges") -> "Hedges":
        return Hedges(
            self.instruments | other.instruments,
            self.fields | other.fields,
            self.lacks | other.lacks,
            self.notes + other.notes,
            self.constants | other.constants,
        )
