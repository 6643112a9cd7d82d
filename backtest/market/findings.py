"""What the checks find, and where in the user's files."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import numpy.typing as npt
import pandas as pd

from backtest.arrays import Ints
from backtest.errors import InputError
from backtest.market.schema import Table
from backtest.notes import Note

Severity = Literal["error", "warning", "info"]
EXAMPLES = 3


@dataclass(frozen=True)
class Finding:
    """One kind of fault. An error refuses a run; the rest become the run's notes.

    `examples` name the first few rows, and `counts` says how many `unit`s it touched for each name.
    """

    severity: Severity
    code: str
    problem: str
    remedy: str = ""
    examples: tuple[str, ...] = ()
    counts: dict[str, int] = field(default_factory=dict)
    unit: str = ""
    table: str | None = None
    """A run that does not read this table, or these names in it, leaves the note out."""
    origin: "Origin | None" = field(default=None, compare=False, repr=False)
    """Of an error, all the rows at fault."""

    def note(self) -> Note:
        kind: Literal["info", "warning"] = "info" if self.severity == "info" else "warning"
        message = f"{self.problem} {self.remedy}".strip()
        return Note(kind, self.code, message, self.counts, self.unit, table=self.table)

    def __str__(self) -> str:
        heading = str(replace(self.note(), message=self.problem))
        return "\n  ".join(line for line in (heading, *self.examples, self.remedy) if line)


class MarketError(InputError):
    """Tables that cannot be used. The message gives the first error; `findings` holds them all."""

    def __init__(self, findings: Sequence[Finding]):
        self.findings = worst_first(findings)
        more = sum(finding.severity == "error" for finding in findings) - 1
        tail = (
            f"\n  Other errors: {more}. `backtest check` lists those of a folder." if more else ""
        )
        super().__init__(f"{self.findings[0]}{tail}")

    def __reduce__(self) -> tuple[type, tuple[list[Finding]]]:
        return type(self), (self.findings,)


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda f: ("error", "warning", "info").index(f.severity))


def refuse_errors(findings: Sequence[Finding]) -> None:
    if any(finding.severity == "error" for finding in findings):
        raise MarketError(findings)


@dataclass(frozen=True)
class Origin:
    """Where each row of a table came from: `rows` counts on through `sources`, `STRIDE` to each."""

    sources: tuple[str, ...]
    rows: Ints

    STRIDE = 2**32

    @classmethod
    def counting(cls, source: str, size: int) -> "Origin":
        return cls((source,), np.arange(1, size + 1))

    @classmethod
    def joined(cls, parts: Sequence["Origin"]) -> "Origin":
        sources: list[str] = []
        rows = []
        for part in parts:
            rows.append(part.rows + len(sources) * cls.STRIDE)
            sources += part.sources
        return cls(tuple(sources), np.concatenate(rows))

    @property
    def name(self) -> str:
        return self.sources[0] + (" and others" if len(set(self.sources)) > 1 else "")

    def take(self, chosen: npt.NDArray) -> "Origin":
        return Origin(self.sources, self.rows[chosen])

    def place(self, position: int, column: str = "") -> str:
        source, row = divmod(int(self.rows[position]), self.STRIDE)
        return f"{self.sources[source]}{f', column {column!r}' if column else ''}, row {row}"


@dataclass(frozen=True)
class Rows:
    """A table in its types, with the origin of each row."""

    table: Table
    frame: pd.DataFrame
    origin: Origin

    def take(self, chosen: npt.NDArray) -> "Rows":
        """The rows at some positions, or where a mask is true."""
        frame = self.frame.iloc[chosen].reset_index(drop=True)
        return Rows(self.table, frame, self.origin.take(chosen))

    def describe(self, position: int) -> str:
        """The keys of a row: `JPM, 5y, 2019-01-02`."""
        keys = {k: self.frame[k].iloc[position] for k in self.table.keys if k in self.frame}
        return ", ".join(
            shown_value(value) + "y" * (key == "tenor")
            for key, value in keys.items()
            if pd.notna(value)
        )

    def flag(
        self,
        severity: Severity,
        code: str,
        where: npt.ArrayLike,
        column: str,
        problem: str,
        remedy: str = "",
        *,
        unit: str = "rows",
        detail: Callable[[int], str] | None = None,
    ) -> list[Finding]:
        """A finding on the rows that are true in `where`, in a list that is empty if none is."""
        found = np.flatnonzero(where)
        if not found.size:
            return []
        names = self.frame.get(self.table.keys[0])
        counts = {self.table.name: len(found)}
        first = found[:EXAMPLES]
        if names is not None and names.iloc[found].notna().all():
            touched = names.iloc[found].reset_index(drop=True)
            sizes = touched.value_counts(sort=False).sort_values(ascending=False, kind="stable")
            counts = {str(name): int(size) for name, size in sizes.items() if size}
            # One row from each of several names says more than several rows of one.
            spread = found[touched.drop_duplicates().index[:EXAMPLES]]
            first = np.array(list(dict.fromkeys([*spread, *first]))[:EXAMPLES])
        examples = tuple(
            f"{self.origin.place(row, column)} ({self.describe(row)}): "
            + (detail(row) if detail else shown_value(self.frame[column].iloc[row]))
            for row in first
        )
        unit = unit.removesuffix("s") if len(found) == 1 and unit != "series" else unit
        origin = self.origin.take(found) if severity == "error" else None
        return [
            Finding(
                severity, code, problem, remedy, examples, counts, unit, self.table.name, origin
            )
        ]


def shown_value(value: object) -> str:
    if pd.isna(value):
        return "empty"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
