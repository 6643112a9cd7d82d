"""Every topic's comparisons, as one table and one page."""

import importlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from backtest.errors import unknown_name
from backtest.progress import progress_bar
from backtest.research.bundle import Bundle
from backtest.research.reproduce.comparison import Comparison, Row
from backtest.tearsheet import formats
from backtest.tearsheet.document import Block, Bullets, Document, Section, Table, Text
from backtest.version import VERSION

TOPICS = ("convertible", "credit", "basket", "barrier")
_FIGURES = ("label", "published", "computed", "difference", "tolerance", "reproduces")
_KINDS = {
    "published": "{} published figures reproduce.",
    "own check": "Apart from those, {} checks against our own second methods agree.",
}
_UNEXPLAINED = "No reason is known. Please report it as a fault."


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction(Bundle):
    """The one table, `figures`, has a row for each figure. Its `kind` is "published", or "own
    check" where the `published` column holds a closed form or a second method of ours.
    """

    stem = "reproduce"

    comparisons: list[Comparison]

    def verdict(self) -> str:
        """Published figures and our own checks, counted apart."""
        figures, words = self["figures"], []
        for kind, noun in _KINDS.items():
            met = figures.loc[figures["kind"] == kind, "reproduces"]
            words += [noun.format(f"{met.sum():,} of {len(met):,}")] if len(met) else []
        return " ".join(words)

    def document(self) -> Document:
        opening: list[Block] = [
            Text(self.verdict(), lead=True),
            Text(
                "Every figure was computed for this page. It reproduces if it is within its "
                "tolerance of the published one, in the same unit; any that is not is marked "
                "below, with its reason. Where a source prints no number, we check one method "
                "against a closed form or a second method. That tests our arithmetic, and "
                "confirms nothing that was published."
            ),
        ]
        sections: list[Section] = []
        for published, title, met in (
            (True, "Published figures", "Reproduced"),
            (False, "Our own checks", "Agree"),
        ):
            own = [one for one in self.comparisons if one.published == published]
            rows = [
                [one.title, one.source, f"{sum(r.reproduces for r in one.rows)} of {len(one.rows)}"]
                for one in own
            ]
            if rows:
                opening.append(Table(title, ["Comparison", "Source", met], rows, text_columns=2))
            sections += map(_section, own)
        title = "Published and computed values"
        return Document(title, f"hedge-backtest {VERSION}", [Section("", opening), *sections])


def reproduce(
    topics: Iterable[str] | None = None, isda: Path | None = None, progress: bool = False
) -> Reproduction:
    """Compute `topics`, by default all. `isda` is a folder that holds the ISDA test grid."""
    chosen = list(dict.fromkeys(topics or TOPICS))
    for topic in chosen:
        if topic not in TOPICS:
            raise unknown_name("topic", topic, TOPICS)
    from backtest.research.reproduce.credit import isda_grid

    # First, so that a fault in the user's files is found before the long work.
    supplied = [("credit", isda_grid(isda))] if isda else []
    found: list[tuple[str, Comparison]] = []
    with progress_bar("Computing published tables", len(chosen), progress) as advance:
        for topic in chosen:
            module = importlib.import_module(f"{__package__}.{topic}")
            found += [(topic, comparison) for comparison in module.comparisons()]
            advance(1)
    found = sorted(found + supplied, key=lambda pair: TOPICS.index(pair[0]))
    rows = [
        {"topic": topic, "comparison": comparison.title, "source": comparison.source}
        | {name: getattr(row, name) for name in _FIGURES}
        | {"reason": _reason(row), "kind": "published" if comparison.published else "own check"}
        for topic, comparison in found
        for row in comparison.rows
    ]
    return Reproduction({"figures": pd.DataFrame(rows)}, [], {}, [one for _, one in found])


def _reason(row: Row) -> str:
    return "" if row.reproduces else row.reason or _UNEXPLAINED


def _section(comparison: Comparison) -> Section:
    reasons = list(dict.fromkeys(filter(None, map(_reason, comparison.rows))))
    cells = [
        [*_cells(row), "yes" if row.reproduces else f"no ({reasons.index(_reason(row)) + 1})"]
        for row in comparison.rows
    ]
    reference, met = ("Published", "Reproduces") if comparison.published else ("Check", "Agrees")
    header = ["Figure", reference, "Computed", "Difference", "Tolerance", met]
    shades = [[0.0, 0.0, 0.0, 0.0, 0.0 if row.reproduces else -1.0] for row in comparison.rows]
    blocks: list[Block] = [
        Text(f"{comparison.source.rstrip('.')}. {comparison.note}".strip()),
        Table("", header, cells, shades=shades),
    ]
    if reasons:
        numbered = [f"({place}) {reason}" for place, reason in enumerate(reasons, 1)]
        blocks.append(Bullets(numbered, "Why they differ"))
    title = comparison.title if comparison.published else f"Our own check: {comparison.title}"
    return Section(title, [*blocks, *comparison.charts])


def _cells(row: Row) -> list[str]:
    """With enough decimals to show the tolerance, and all those of a printed figure."""
    digits = max(0, 1 - math.floor(math.log10(row.tolerance))) if row.tolerance > 0 else 4
    printed = next((n for n in range(5) if round(row.published, n) == row.published), 0)
    digits = max(digits, printed)
    values = (row.published, row.computed, row.difference, row.tolerance)
    return [row.label, *(formats.number(value, min(digits, 10)) for value in values)]
