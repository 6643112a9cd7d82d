"""Loading a market folder."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.arrays import Ints
from backtest.errors import InputError
from backtest.locks import reads_folder
from backtest.market.findings import Finding, MarketError, Origin, Rows
from backtest.market.market import ABOUT, FORMAT_VERSION, Market
from backtest.market.reading.files import read_parquet
from backtest.market.reading.hints import Hints, Log, listed
from backtest.market.reading.vocabulary import plain
from backtest.market.schema import TABLES
from backtest.market.stored import is_early, validate_own
from backtest.market.validate import validate

SUFFIXES = (".parquet", ".csv", ".tsv", ".xlsx", ".xlsm", ".xls")
IMPORTED = ".imported.parquet"
"""Rows imported into a table that is the user's own file, which we never rewrite, go beside it."""
CORRECTED = ".corrected.parquet"
"""Likewise, whole rows that take the place of the user's own."""
_RECENT_TABLES = ("schedules", "make_whole", "bond_events", "fx")
_OURS = (IMPORTED, CORRECTED)


@reads_folder
def load_market(folder: str | Path) -> Market:
    """Read and check the tables of a market folder.

    Args:
        folder: Holds a file for each table, such as stocks.parquet or bonds.csv. A column that
            bears our name is in our unit: decimals a year, basis points under a name that ends in
            `_bp`, bond prices per 100 of face, and tenors in years.

    Returns:
        A `Market`. Doubts about its values are in `notes`, which a run carries into its result.

    Raises:
        InputError: For a fault, with its file, column, row and remedy.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "rates.csv").write_text("date,tenor,rate\\n2024-03-04,5Y,4.2%")
    ...     load_market(folder)["rates"]
            date  tenor   rate
    0 2024-03-04    5.0  0.042
    """
    folder = Path(folder)
    files, findings = table_files(folder)
    if not files:
        raise InputError(
            f"{folder} holds no market table. Add files named {listed(TABLES)} (each .parquet, "
            ".csv or .xlsx), or bring yours in with `backtest import`."
        )
    simulated = is_simulated(folder)
    tables = {}
    for name, paths in list(files.items()):
        try:
            tables[name], found = load_table(name, paths)
            findings += found
        except MarketError as error:
            findings += error.findings
        except InputError as error:
            if name in _RECENT_TABLES and any(is_early(p) for own in files.values() for p in own):
                # In a market of the first release, the name was free for any file of the user's.
                del files[name]
                problem = f"{paths[0].name} is not a table of {name}, and was not read: {error}"
                findings.append(Finding("warning", "file_unknown", problem))
            else:
                findings.append(Finding("error", "unreadable", str(error)))
    if len(tables) < len(files):
        raise MarketError(findings)
    return Market.of_checked(folder.resolve().name, simulated, tables, findings)


def table_files(folder: Path) -> tuple[dict[str, list[Path]], list[Finding]]:
    """The files of each table, and a warning for data files that belong to none."""
    try:
        entries = sorted(path for path in folder.iterdir() if path.name[0] not in ".~_")
    except OSError as error:
        raise InputError(
            f"Cannot open the market folder {folder}: {error.strerror}. Give a folder that holds "
            "stocks.parquet and the other tables; `backtest import` makes one."
        ) from None
    tables = {plain(name): name for name in TABLES}
    files: dict[str, list[Path]] = {name: [] for name in TABLES}
    strays = []
    for path in entries:
        stem, dot, rest = path.name.lower().partition(".")
        if plain(stem) in tables and (
            dot + rest in (*SUFFIXES, *_OURS) or (path.is_dir() and not dot)
        ):
            files[tables[plain(stem)]].append(path)
        elif path.suffix.lower() in SUFFIXES or plain(stem) in tables:
            strays.append(path.name)
    for name, paths in files.items():
        paths.sort(key=lambda path: [path.name.endswith(end) for end in reversed(_OURS)])
        own = [path.name for path in paths if not path.name.endswith(_OURS)]
        if own[1:]:
            raise InputError(f"{folder} holds {name} twice, as {' and '.join(own)}. Keep one.")
    problem = (
        f"Files in {folder.name} are not tables of a market, and were not read: {listed(strays)}."
    )
    remedy = f"A table is named {listed(TABLES)}; `backtest import` reads other files."
    findings = [Finding("warning", "file_unknown", problem, remedy)] if strays else []
    return {name: paths for name, paths in files.items() if paths}, findings


def load_table(name: str, paths: list[Path]) -> tuple[Rows, list[Finding]]:
    parts: list[Rows] = []
    findings: list[Finding] = []
    for path in paths:
        if path.is_dir() or path.suffix.lower() == ".parquet":
            frame = read_parquet(path)
            origin = Origin.counting(str(path), len(frame))
        else:
            from backtest.market.reading.table import read_table  # Parquet starts sooner.

            log = Log()
            block = read_table(path, TABLES[name], Hints(in_folder=True), log)
            frame, origin = block.frame, block.origin
            findings += (replace(found, table=name) for found in _reading_findings(path, log))
        rows, found = validate_own(frame, TABLES[name], origin, early=is_early(path))
        if path.name.endswith(CORRECTED) and parts:
            parts = [part.take(places_in(rows, part) < 0) for part in parts]
            problem = f"Rows of {name} are replaced by their corrections in {path.name}."
            found += rows.flag(
                "info", "corrected", [True] * len(rows.frame), rows.table.keys[-1], problem
            )
        parts.append(rows)
        findings += found
    return (joined(*parts) if parts[1:] else parts[0]), findings


def joined(*parts: Rows) -> Rows:
    """The rows of all. Where they share keys, each fills the others' empty cells."""
    table = parts[0].table
    frame = pd.concat([part.frame for part in parts], ignore_index=True)
    for column in (c.name for c in table.columns if c.kind == "flag" and c.name in frame):
        keys = [frame[key] for key in table.keys]
        frame[column] = frame[column].eq(True).groupby(keys).transform("any")
    return validate(frame, table, Origin.joined([part.origin for part in parts]))[0]


def places_in(stored: Rows, new: Rows) -> Ints:
    """For each new row, the position of the stored row that has its keys, or -1."""
    keys = [key for key in new.table.keys if key in new.frame or key in stored.frame]

    def keyed(rows: Rows) -> pd.DataFrame:
        found = rows.frame.reindex(columns=keys)
        if "currency" in found:
            found["currency"] = found["currency"].astype(object).fillna("")
        return found

    numbered = keyed(stored).assign(row=np.arange(len(stored.frame)))
    return keyed(new).merge(numbered, on=keys, how="left")["row"].fillna(-1).to_numpy(int)


def _reading_findings(path: Path, log: Log) -> list[Finding]:
    remedy = "The flags are those of `backtest import`."
    return [
        Finding("warning", "assumed", f"In {path.name}: {line}.", remedy if "--" in line else "")
        for line in dict.fromkeys(log.assumed)
    ] + [
        Finding("info", "skipped", f"Skipped in {path.name}: {line}.")
        for line in dict.fromkeys(log.skipped)
    ]


def is_simulated(folder: Path) -> bool:
    """What market.json says, if there is one of a format that we can read."""
    path = folder / ABOUT
    if not path.is_file():
        return False
    try:
        about = json.loads(path.read_text(encoding="utf-8-sig"))
        version, simulated = about.get("format_version", 1), about.get("simulated", False)
        newer = version > FORMAT_VERSION
    except (OSError, ValueError, AttributeError, TypeError, RecursionError):
        simulated = None
    if not isinstance(simulated, bool):
        raise InputError(
            f'{path} cannot be read. Write {{"format_version": 1}} in it, or remove it.'
        )
    if newer:
        raise InputError(
            f"{path} is of format {version}, and this version reads up to {FORMAT_VERSION}. "
            "Upgrade hedge-backtest."
        )
    return simulated
