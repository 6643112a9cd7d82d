"""How every report ends: all its notes, and enough to repeat the work."""

import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from backtest.notes import Note
from backtest.tearsheet.document import Section, Table
from backtest.tearsheet.formats import count, listing

_KINDS = ("warning", "fallback", "left out", "info")
_MOST_NOTES = 2
"""Of each kind, on the first page."""
_TABLES = {
    "cds": "CDS quotes",
    "fx": "exchange rates",
    "stocks": "stock prices",
    "rates": "interest rates",
    "bonds": "bonds' terms",
    "bond_prices": "bond prices",
}
_COLUMNS = {"stale_days": "allowed", "bond_prices": "The table of bond prices"}
_FACTS = ("product", "market", "start", "end", "baseline", "marking", "input_hash")


def closing(
    notes: Iterable[Note], about: Mapping[str, Any], most: int | None = None
) -> list[Section]:
    """The last sections of a document. `about` is like `Result.about`; any key may be absent.

    Only the gravest `most` notes are listed, for a document that must stay short.
    """
    rows = [
        [note.kind, f"{note.strategy}: " * bool(note.strategy) + note.message, _extent(note)]
        for note in _merged(notes)
    ]
    facts = [[_words(name), _text(about[name])] for name in _FACTS if name in about]
    versions = {"hedge-backtest": about.get("package_version"), **about.get("versions", {})}
    known = [f"{name} {version}" for name, version in versions.items() if version]
    facts += [["Versions", ", ".join(known)]] * bool(known)
    chosen = list(_settings(about.get("settings", {})))
    tables = [
        Table("", ["Inputs", ""], facts, text_columns=2),
        Table("", ["Settings", ""], chosen, text_columns=2),
    ]
    rest = f"The gravest {most} of {len(rows)}. run.json has all." if rows[:most] != rows else ""
    noted = Table("", ["Kind", "What happened", "Where"], rows[:most], rest, text_columns=3)
    return [
        Section("Notes", [noted] if rows else []),
        Section("To repeat the run", [table for table in tables if table.rows]),
    ]


def gravest(notes: Iterable[Note], noun: str = "position") -> list[str]:
    """For a first page: lost capital, and the widest fallbacks and warnings without remedies."""
    notes = _merged(notes)
    ruined = {name for note in notes if note.code == "capital_lost" for name in note.counts}
    lines = [
        f"{count(len(ruined), noun)} lost more than the capital under some strategy, and ran on "
        "with borrowed cash."
    ] * bool(ruined)
    more = 0
    for kind in ("fallback", "warning"):
        own = [note for note in notes if note.kind == kind and note.code != "capital_lost"]
        more += len(own[_MOST_NOTES:])
        for note in own[:_MOST_NOTES]:
            finding = in_brief(note)
            size = _amount(note) if note.unit else _extent(note)
            who = f"{note.strategy}: " if note.strategy else ""
            lines.append(f"{who}{finding} ({size})." if note.counts else f"{who}{finding}.")
    whole = [n for n in notes if n.kind == "left out" and not n.unit and not n.strategy]
    names = sum(len(note.counts) for note in whole)
    rest = [count(more, "more warning") + " or fallback" + "s" * (more > 1)] * bool(more)
    rest += [f"{count(names, 'position')} left out"] if names else []
    return lines + [f"The notes at the end list {listing(rest)}."] * bool(rest)


def in_brief(note: Note) -> str:
    """A note's first sentence, with the tables, columns and settings that it names put in words."""
    text = note.message.split(". ")[0].removesuffix(".")
    text = re.sub(r"\b(in|of) (cds|fx|stocks|rates|bonds|bond_prices)\b", _table_in_words, text)
    text = re.sub(r"\bF is left empty", "the variance ratio is left empty", text)
    return re.sub(r"(?<![\w.-])[a-z]+(_[a-z]+)+\b(?![.-]\w)", _column_in_words, text)


def _table_in_words(found: re.Match[str]) -> str:
    return f"{found[1]} the {_TABLES[found[2]]}"


def _column_in_words(found: re.Match[str]) -> str:
    return _COLUMNS.get(found[0], found[0].removesuffix("_bp").replace("_", " "))


def _merged(notes: Iterable[Note]) -> list[Note]:
    """The gravest and widest first, with one note for what happened alike to several strategies."""
    groups: dict[Any, list[Note]] = {}
    for note in notes:
        groups.setdefault((note.kind, note.message, *note.counts.items()), []).append(note)
    joined = [
        dataclasses.replace(
            alike[0], strategy=", ".join(note.strategy for note in alike if note.strategy) or None
        )
        for alike in groups.values()
    ]
    # A note that names nothing concerns everything.
    return sorted(
        joined, key=lambda n: (_KINDS.index(n.kind), bool(n.counts), -len(n.counts), -n.total)
    )


def _extent(note: Note) -> str:
    """How much a note touched, and the names that it touched most."""
    names = listing(sorted(note.counts, key=lambda name: -note.counts[name]), 3)
    return f"{_amount(note)}: {names}" if note.unit and names else names


def _amount(note: Note) -> str:
    """248 bond-days, or 1 bond-day."""
    one = note.total == 1 and note.unit != "series"
    return f"{note.total:,} {note.unit.removesuffix('s') if one else note.unit}"


def _settings(settings: Mapping[str, Any]) -> Iterator[list[str]]:
    for name, value in settings.items():
        if name == "strategies" and isinstance(value, Mapping):
            yield from ([label, _text(own) or "no settings"] for label, own in value.items())
        else:
            yield [_words(name), _text(value)]


def _words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _text(value: Any) -> str:
    """A setting as `--set` reads it."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name}={_text(own)}" for name, own in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(f"({_text(v)})" if isinstance(v, list) else _text(v) for v in value)
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
