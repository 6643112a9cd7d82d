"""What was left out, filled in or doubtful, kept with every result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

NoteKind = Literal["left out", "fallback", "warning", "info"]


@dataclass(frozen=True)
class Note:
    """One finding, whose `kind` is "left out", "fallback", "warning" or "info".

    `code` is a stable name for programs and `message` a sentence for people. `counts` says how
    many `unit`s it touched for each position or ticker. `strategy` is set if it concerns only one,
    and `table` is the market table that a data check found it in. `counted` has an example.
    """

    kind: NoteKind
    code: str
    message: str
    counts: dict[str, int] = field(default_factory=dict)
    unit: str = ""
    strategy: str | None = None
    table: str | None = None

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def __str__(self) -> str:
        text = f"{self.strategy}: {self.message}" if self.strategy else self.message
        if not self.counts:
            return text
        names = list(self.counts)
        who = ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
        return f"{text} ({self.total:,} {self.unit}: {who})" if self.unit else f"{text} ({who})"


def counted(
    kind: NoteKind,
    code: str,
    message: str,
    names: Iterable[str],
    counts: Iterable[float],
    unit: str = "",
    strategy: str | None = None,
) -> list[Note]:
    """A note of the names whose count is not zero, in a list that is empty if there are none.

    `counts` has a number of `unit`s for each of `names`. The other arguments are those of `Note`.

    >>> print(*counted("fallback", "no_beta", "A beta of 1 was used.", ["A", "B"], [3, 0], "days"))
    A beta of 1 was used. (3 days: A)
    """
    found = {str(name): int(count) for name, count in zip(names, counts, strict=True) if count}
    return [Note(kind, code, message, found, unit, strategy)] if found else []


def left_out(code: str, reasons: Mapping[str, str], strategy: str | None = None) -> list[Note]:
    """From a reason for each name, a note for each reason."""
    return [
        Note("left out", code, why, {n: 1 for n in reasons if reasons[n] == why}, strategy=strategy)
        for why in dict.fromkeys(reasons.values())
    ]


def concerning(notes: Iterable[Note], reads: Mapping[str, list[str] | None]) -> list[Note]:
    """The data checks' notes, narrowed to the tables and names (None: all) that a run reads."""
    kept = []
    for note in notes:
        if note.table is not None and note.table not in reads:
            continue
        names = reads.get(note.table or "")
        if names is None or not note.counts:
            kept.append(note)
        elif used := set(names).intersection(note.counts):
            kept.append(replace(note, counts={n: c for n, c in note.counts.items() if n in used}))
    return kept


def leading(notes: Sequence[Note]) -> tuple[list[Note], int]:
    """The notes that could change a conclusion, and how many others there are."""
    return list(notes), 0
