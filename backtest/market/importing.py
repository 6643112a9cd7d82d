"""Adding a researcher's files to a market folder."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import InputError, unknown_name
from backtest.market.findings import Finding, Rows, refuse_errors, shown_value
from backtest.market.load import joined
from backtest.market.merging import OnConflict, in_stored_spelling, merge, one_at_a_time
from backtest.market.plausible import misreadings
from backtest.market.quality import within_table
from backtest.market.reading.files import frame_sheet
from backtest.market.reading.flags import for_file, hints_from, idle_flags
from backtest.market.reading.frames import is_frame
from backtest.market.reading.hints import Hints, Log, listed
from backtest.market.reading.repeats import one_a_day
from backtest.market.reading.sheet import Block, Sheet
from backtest.market.reading.table import read_table
from backtest.market.reading.vocabulary import NAME
from backtest.market.remedies import naming_a_way_past
from backtest.market.schema import TABLES, Table
from backtest.market.stored import validate_own
from backtest.output import check_writable

SHOWN_CHANGES = 20


@dataclass(frozen=True)
class Imported:
    """What `import_file` did, or in a dry run would do. `str()` gives all of it.

    `rows` is the file as it was read. Of those, `added` were new to the market, `filled` gave
    values to empty cells of stored rows, and `corrected` replaced stored values. `changes` has a
    row for each replaced value: its keys, `column`, `stored` and `new`. `warnings` lists what rests
    on a convention or looks odd.
    """

    path: Path
    rows: pd.DataFrame
    added: int
    filled: int
    understood: tuple[str, ...]
    skipped: tuple[str, ...]
    warnings: tuple[str, ...]
    corrected: int = 0
    changes: pd.DataFrame = field(default_factory=pd.DataFrame)
    dry_run: bool = False

    def __str__(self) -> str:
        return "\n".join([self.summary(), *(f"warning: {line}" for line in self.warnings)])

    def summary(self) -> str:
        touched = self.added + self.filled + self.corrected
        corrected = f"{self.corrected:,} corrected, " if self.corrected else ""
        outcome = (
            f"{self.added:,} added, {self.filled:,} filled in, {corrected}"
            f"{len(self.rows) - touched:,} already there"
        )
        verdict = f"Written to {self.path}" if touched else "Nothing changed"
        if self.dry_run:
            verdict = "Dry run: nothing was written"
        skipped = [f"Skipped: {line}" for line in self.skipped]
        changes = [
            f"Corrects {', '.join(map(shown_value, keys))}: {column} from {shown_value(stored)} "
            f"to {shown_value(new)}"
            for *keys, column, stored, new in self.changes.head(SHOWN_CHANGES).to_numpy(object)
        ]
        if len(self.changes) > SHOWN_CHANGES:
            changes.append(f"Corrects {len(self.changes) - SHOWN_CHANGES:,} more values")
        kept = f"Rows kept: {len(self.rows):,} ({outcome}). {verdict}"
        return "\n".join([*self.understood, *skipped, *changes, kept])


def import_file(
    file: Any,
    into: str | Path,
    table: str,
    *,
    ticker: str | None = None,
    tenor: float | str | None = None,
    unit: str | Mapping[str, str] | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, object] | None = None,
    where: Mapping[str, object] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    prices: str | None = None,
    encoding: str | None = None,
    missing: str | Iterable[object] = (),
    repeats: str | None = None,
    skip_rows: int | str | Iterable[int | str] = (),
    accept: str | Iterable[str] = (),
    mapping: str | Path | None = None,
    keep_stored: bool = False,
    replace: bool = False,
    dry_run: bool = False,
) -> Imported:
    """Read vendors' files and add them to one table of a market folder, all or nothing.

    The options are the flags of `backtest import`, and outrank whatever a file says or suggests.
    Values are stored in our units: decimals a year, basis points under a name that ends in `_bp`,
    bond prices per 100 of face, and tenors in years.

    Args:
        file: A CSV, workbook, JSON or Parquet file; a pattern such as "quotes/*.csv"; a pandas,
            Polars, Arrow or DuckDB table; or a list of those.
        into: The market folder, which is made if need be.
        table: stocks, bonds, bond_prices, cds, rates, fx, defaults, correlations, schedules,
            make_whole or bond_events.
        ticker: Names the file's one series, or picks one of several. "{file}" is the file's name.
        tenor: In years, or as "6M". Gives the tenor, or picks one of several.
        unit: The file's unit, "bp", "percent" or "decimal"; or a unit for each of our columns.
        sheet: The one sheet to read.
        columns: The file's header for each of our columns: {"close": "PX_LAST"}.
        constants: One value for a whole column: {"date": "2024-03-15"}.
        where: Reads only the rows that have these values, by header.
        dates: "dmy", "mdy", "ymd", "roc", or for serial numbers "excel" or "r".
        decimal: "point" or "comma".
        prices: "clean" or "dirty".
        encoding: Of a text file, such as "gbk".
        missing: More words for no value.
        repeats: Of several rows for one name and day, takes the "last", "first" or "mean".
        skip_rows: Rows to leave out, as a spreadsheet numbers them: 5, "9-12" or "Sheet1!5".
        accept: The codes of doubts that would stop the import, such as "zero".
        mapping: A TOML file of these options, which the ones given here outrank.
        keep_stored: Leaves out values that differ from stored ones, and adds the rest.
        replace: Corrects stored values with those that differ.
        dry_run: Reads, checks and compares, but writes nothing.

    Returns:
        An `Imported`: the rows, their counts, and an account of how they were read.

    Raises:
        InputError: With the place of the fault and the option that gets past it. The folder is
            then as it was.

    >>> import tempfile
    >>> import pandas as pd
    >>> quotes = pd.DataFrame({"Date": ["2024-03-04", "2024-03-05"], "Spread (%)": [1.2, 1.25]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     imported = import_file(quotes, folder, "cds", ticker="ACME", tenor="5Y")
    >>> imported.added, imported.rows["spread_bp"].tolist()
    (2, [120.0, 125.0])
    """
    if table not in TABLES:
        raise unknown_name("table", table, TABLES)
    if keep_stored and replace:
        raise InputError("--keep-stored and --replace conflict. Leave out one of them.")
    on_conflict: OnConflict = "keep" if keep_stored else "replace" if replace else "refuse"
    options = {
        "ticker": ticker,
        "tenor": tenor,
        "unit": unit,
        "sheet": sheet,
        "columns": columns,
        "constants": constants,
        "where": where,
        "dates": dates,
        "decimal": decimal,
        "prices": prices,
        "encoding": encoding,
        "missing": missing,
        "repeats": repeats,
        "skip_rows": skip_rows,
        "accept": accept,
    }
    hints = hints_from(options, mapping, TABLES[table])
    folder, log, sources = Path(into), Log(), _sources(file)
    check_writable(folder, "market")
    with naming_a_way_past(sources):
        new, findings = _read(sources, TABLES[table], hints, log)
    stated = {*hints.constants, NAME.get(table, "") if hints.ticker else ""}
    with nullcontext() if dry_run else one_at_a_time(folder):
        new = in_stored_spelling(new, folder, stated, log)
        done = merge(new, folder, on_conflict)
        if not dry_run:
            done.write()
    _describe(new, log)
    findings += done.findings
    log.skipped += [str(finding.note()) for finding in findings if finding.code == "duplicates"]
    log.assumed += [str(finding) for finding in findings if finding.severity == "warning"]
    log.assumed += idle_flags(hints, log)
    understood, skipped, warnings = (
        tuple(dict.fromkeys(lines)) for lines in (log.understood, log.skipped, log.assumed)
    )
    counts = done.added, done.filled
    return Imported(
        done.path,
        new.frame,
        *counts,
        understood,
        skipped,
        warnings,
        done.corrected,
        done.changes,
        dry_run,
    )


def _sources(given: Any) -> list[Path | Sheet]:
    """Each file once, with patterns filled in; and the tables that are in memory."""
    several = isinstance(given, Iterable) and not (
        isinstance(given, str | Mapping) or is_frame(given)
    )
    sources: dict[object, Path | Sheet] = {}
    for number, item in enumerate(given if several else [given], 1):
        if not isinstance(item, str | os.PathLike):
            sources[number] = frame_sheet(item, f"frame {number}" if several else "the frame")
            continue
        text = os.fspath(item)
        is_pattern = any(mark in text for mark in "*?[") and not os.path.lexists(text)
        found = sorted(glob.glob(text, recursive=True)) if is_pattern else [text]
        if not found:
            raise InputError(f"No file matches {text}. Check the path.")
        sources |= {os.path.abspath(name): Path(name) for name in found}
    if not sources:
        raise InputError("No file was given. Give at least one.")
    return list(sources.values())


def _read(
    sources: Sequence[Path | Sheet], table: Table, hints: Hints, log: Log
) -> tuple[Rows, list[Finding]]:
    parts, findings = [], []
    for source in sources:
        own = for_file(hints, source)
        block = read_table(source, table, own, log)
        frame = block.frame
        if table.quotes and frame.columns.intersection(table.quotes).empty:
            frame = frame.assign(**{table.quotes[0]: np.nan})
        rows, found = validate_own(frame, table, block.origin)
        findings += [*found, *misreadings(rows, own, log)]
        refuse_errors(findings)
        parts.append(rows)
    if parts[1:]:
        block = Block.joined([Block(rows.frame, rows.origin) for rows in parts])
        block = one_a_day(block, table, hints.repeats, log)
        parts = [joined(Rows(table, block.frame, block.origin))]
    return parts[0], findings + within_table(parts[0])


def _describe(rows: Rows, log: Log) -> None:
    frame, table = rows.frame, rows.table
    names = [key for key in table.keys if key in ("ticker", "bond", "basket", "currency", "base")]
    held = [f"{name} {listed(frame[name].dropna().unique())}" for name in names if name in frame]
    if "tenor" in frame:
        held.append(f"tenor {listed((f'{t:.3g}' for t in sorted(frame['tenor'].unique())), 15)}")
    if table.column("date"):
        held.append(f"{shown_value(frame['date'].min())} to {shown_value(frame['date'].max())}")
    last = {name: value for name, value in frame.iloc[-1].items() if table.column(name)}
    log.understood.append(f"Holds {'; '.join(held)}")
    log.understood.append(
        f"Last row: {', '.join(f'{n} {shown_value(v)}' for n, v in last.items())}"
    )
