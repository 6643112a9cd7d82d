"""For each value that an import refuses, the flags that get past it."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from backtest.errors import InputError
from backtest.market.findings import Finding, MarketError, Origin
from backtest.market.reading.hints import BadValueError
from backtest.market.reading.sheet import Sheet


@contextmanager
def naming_a_way_past(sources: Sequence[Path | Sheet]) -> Iterator[None]:
    """Add to the refusal of a value the flags that get past it."""
    try:
        yield
    except BadValueError as error:
        skip = _skip_flags(Origin((error.source,), np.array([error.row])), sources)
        word = f"--missing {shlex.quote(error.text)} reads it as no value, and "
        raise InputError(f"{error}\n  {word if 0 < len(error.text) < 40 else ''}{skip}") from None
    except MarketError as error:
        raise MarketError([_with_way_past(found, sources) for found in error.findings]) from None


def _with_way_past(finding: Finding, sources: Sequence[Path | Sheet]) -> Finding:
    if finding.origin is None or "--" in finding.remedy:
        return finding
    ways = _skip_flags(finding.origin, sources)
    if finding.code == "impossible":
        unit = "--unit converts a unit, " if "decimal" in finding.remedy else ""
        value = "VALUE" if unit else finding.examples[0].rpartition(" ")[2]
        ways = f"{unit}--missing {value} reads a vendor's filler as no value, and {ways}"
    return replace(finding, remedy=f"{finding.remedy}\n  {ways}")


def _skip_flags(origin: Origin, sources: Sequence[Path | Sheet]) -> str:
    """The --skip-rows that leaves out these rows."""
    rows = defaultdict(set)
    for place, row in zip(*np.divmod(origin.rows, Origin.STRIDE), strict=True):
        rows[origin.sources[place]].add(int(row))
    flags = []
    for source, numbers in rows.items():
        starts = sorted(n for n in numbers if n - 1 not in numbers)
        ends = sorted(n for n in numbers if n + 1 not in numbers)
        spans = [f"{a}-{b}" if b > a else str(a) for a, b in zip(starts, ends, strict=True)]
        files = [s.name for s in sources if isinstance(s, Path) and source.startswith(str(s))]
        places = [*(files[-1:] if sources[1:] else []), *Sheet.name_in(source)]
        flags.append(f"--skip-rows {shlex.quote('!'.join([*places, ','.join(spans[:200])]))}")
    return f"{' '.join(flags[:10])} leaves out the row{'s' if len(origin.rows) > 1 else ''}."
