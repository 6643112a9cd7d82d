"""What was left out, filled in or doubtful, kept with every result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

NoteKind = Literal["left out", "fallback", "warning", "info"]

_NEVER_LEAD = {"strategy_on_request", "quotes_outside_life"}
"""They change no figure: a strategy that nobody asked for, and rows that a data check tells of."""
_INFO_THAT_LEADS = {
    *("default", "delisted", "quotes_stopped"),
    *("spread_rating", "risks_from_model", "skipped"),
}
"""An ending that can decide a position's result, or an input that was assumed throughout."""
_ESTIMATES = {
    *("volatility_prior", "volatility_bounded", "yield_scaled", "yield_bounded", "beta_unfitted"),
    *("spread_price_too_high", "spread_price_too_low", "spread_insensitive", "spread_bounded"),
}
"""Here no input is missing, but an estimate was still warming up or met a bound."""
_WIDE = 0.05
"""The part of all bond-days from which those lead."""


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
    """The notes that could change a conclusion, and how many others there are.

    Every warning leads, and so does whatever stood in for a missing input or was left out. A note
    that several strategies share is given once, with each name's largest count.
    """
    # The notes on where spreads came from count every bond-day, so the largest is no more than all.
    days = max((note.total for note in notes if note.unit == "bond-days"), default=0)
    groups: dict[tuple[str, str], list[Note]] = {}
    for note in notes:
        if _leads(note, days):
            groups.setdefault((note.code, note.message), []).append(note)
    merged = []
    for same in groups.values():
        counts: dict[str, int] = {}
        for note in same:
            counts |= {name: max(n, counts.get(name, n)) for name, n in note.counts.items()}
        first = same[0]
        also = dict.fromkeys(n.strategy for n in same if n.strategy not in (None, first.strategy))
        message = (
            f"{first.message} Likewise {', '.join(map(str, also))}." if also else first.message
        )
        merged.append(replace(first, message=message, counts=counts))
    return merged, len(notes) - sum(map(len, groups.values()))


def _leads(note: Note, days: int) -> bool:
    if note.kind == "info":
        return note.code in _INFO_THAT_LEADS
    if note.kind == "fallback" and note.code in _ESTIMATES and note.unit == "bond-days":
        return note.total >= _WIDE * days
    no_proxy_named = note.code == "strategy_unsupported" and note.message.endswith("--proxy.")
    return note.code not in _NEVER_LEAD and not no_proxy_named
