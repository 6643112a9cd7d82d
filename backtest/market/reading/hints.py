"""What the user says about a file, and what we say back."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from backtest.arrays import Flags, Ints
from backtest.errors import InputError
from backtest.market.reading.cells import matching
from backtest.market.reading.sheet import Sheet
from backtest.market.reading.vendors import SeriesName


@dataclass(frozen=True)
class Skip:
    """One --skip-rows: `5`, `5,9-12`, or with a file's or sheet's name before it, `Bonds!5`."""

    text: str
    places: tuple[str, ...]
    spans: tuple[tuple[int, int], ...]

    @classmethod
    def parse(cls, text: str) -> "Skip":
        *places, rows = text.split("!")
        found = [re.fullmatch(r" *([0-9]{1,9})(?:-([0-9]{1,9}))? *", p) for p in rows.split(",")]
        if not all(found):
            raise InputError(f"--skip-rows {text} cannot be used. Give rows such as 5,9-12.")
        return cls(text, tuple(places), tuple((int(f[1]), int(f[2] or f[1])) for f in found if f))

    def covers(self, sheet: Sheet, rows: Ints) -> Flags:
        here = set(self.places) <= {sheet.name, sheet.file_name}
        return np.logical_or.reduce([(a <= rows) & (rows <= b) for a, b in self.spans]) & here

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, kw_only=True)
class Hints:
    """The options of `import_file`. `units` holds a bare --unit under the empty name."""

    ticker: str | None = None
    tenor: float | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    dates: str | None = None
    decimal: str | None = None
    prices: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    repeats: str | None = None
    skip_rows: tuple[Skip, ...] = ()
    accept: tuple[str, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    series: tuple[SeriesName, ...] = ()
    in_folder: bool = False
    """The file is a market's own table: our column names mean our units, and no row is left out."""

    def states(self, name_column: str) -> bool:
        """Whether a flag gives the name."""
        return bool(self.ticker) or name_column in self.constants

    def is_missing(self, values: pd.Series, log: "Log") -> Flags:
        """The cells that --missing covers. 0 covers 0.0000 and 0,00 too."""

        def covered(text: str) -> bool:
            whole, mark, part = text.replace(",", ".").partition(".")
            short = f"{whole}.{part.rstrip('0')}".removesuffix(".") if mark else text
            words = {text, short}.intersection(self.missing)
            log.used.update(f"--missing {word}" for word in words)
            return bool(words)

        return matching(values, covered)


@dataclass
class Log:
    """What was understood, what was left out, and what rests on a convention and not on proof."""

    understood: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    """The flags that a reader took up."""

    def extend(self, other: "Log") -> None:
        self.understood += other.understood
        self.skipped += other.skipped
        self.assumed += other.assumed
        self.used |= other.used


class NoTableError(InputError):
    """A sheet that does not hold the table at all, as against one that holds it with a fault."""


class BadValueError(InputError):
    """A row that cannot be read, which an import can be told to do without."""

    def __init__(self, message: str, source: str = "", row: int = 0, text: str = ""):
        super().__init__(message)
        self.source, self.row, self.text = source, int(row), text


def listed(names: Iterable[object], most: int = 8) -> str:
    """A few of many names, on one line."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if texts[most:] else "")
