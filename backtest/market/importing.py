"""Adding a researcher's file to a market folder."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.errors import InputError, unknown_name
from backtest.market.doubts import lookalikes, odd_units
from backtest.market.findings import Finding, Rows, refuse_errors, shown_value
from backtest.market.history import History
from backtest.market.load import IMPORTED, is_simulated, joined, load_table, table_files
from backtest.market.reading.cells import tidy
from backtest.market.reading.dates import STYLES
from backtest.market.reading.hints import Hints, Log, listed
from backtest.market.reading.numbers import MARKS, PER_ONE
from backtest.market.reading.table import read_table
from backtest.market.reading.vocabulary import MAIN, NAME, fields, tenor_word
from backtest.market.schema import TABLES, Table
from backtest.market.stored import write_table
from backtest.market.validate import PRICES, differ, validate
from backtest.output import check_writable, staged_folder, written_by_us


@dataclass(frozen=True)
class Imported:
    """What `import_file` did. `str()` gives all of it.

    `rows` is the file as it was read. Of those, `added` were new to the market and `filled` gave
    values to empty cells of stored rows. `warnings` lists what rests on a convention or looks odd.
    """

    path: Path
    rows: pd.DataFrame
    added: int
    filled: int
    understood: tuple[str, ...]
    skipped: tuple[str, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join([self.summary(), *(f"warning: {line}" for line in self.warnings)])

    def summary(self) -> str:
        same = len(self.rows) - self.added - self.filled
        outcome = f"{self.added:,} added, {self.filled:,} filled in, {same:,} already there"
        verdict = f"Written to {self.path}" if self.added or self.filled else "Nothing changed"
        skipped = [f"Skipped: {line}" for line in self.skipped]
        kept = f"Rows kept: {len(self.rows):,} ({outcome}). {verdict}"
        return "\n".join([*self.understood, *skipped, kept])


def import_file(
    file: str | Path,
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
    keep_stored: bool = False,
) -> Imported:
    """Read a CSV, workbook or Parquet file and add it to `table` in the market folder `into`.

    The options are the flags of `backtest import`. `columns` maps our names to the file's headers,
    `constants` gives columns that the file lacks, and `unit` may be a mapping by column.
    A value that differs from a stored one raises `InputError`, or with `keep_stored` is counted
    and left out. The folder changes only if the whole import succeeds.
    """
    if table not in TABLES:
        raise unknown_name("table", table, TABLES)
    hints = Hints(
        ticker=tidy(ticker) or None,
        tenor=_years(tenor),
        units={"": unit} if isinstance(unit, str) else dict(unit or {}),
        sheet=sheet,
        columns=dict(columns or {}),
        constants={name: tidy(value) for name, value in (constants or {}).items()},
        where={name: tidy(value) for name, value in (where or {}).items()},
        dates=dates,
        decimal=decimal,
        prices=prices,
        encoding=encoding,
        missing=tuple(map(tidy, [missing] if isinstance(missing, str) else missing)),
    )
    _check_hints(hints, table)
    folder, log = Path(into), Log()
    check_writable(folder, "market")
    new, findings = _read(Path(file), TABLES[table], hints, log)
    with _one_at_a_time(folder):
        path, added, filled = _store(new, folder, keep_stored, findings)
    log.skipped += [str(finding.note()) for finding in findings if finding.code == "duplicates"]
    log.assumed += [str(finding) for finding in findings if finding.severity == "warning"]
    said = (tuple(dict.fromkeys(lines)) for lines in (log.understood, log.skipped, log.assumed))
    return Imported(path, new.frame, added, filled, *said)


def _years(tenor: float | str | None) -> float | None:
    if tenor is None:
        return None
    try:
        years = tenor_word(str(tenor)) or float(tenor)
    except ValueError:
        years = np.nan
    if not 0 <= years <= 100:
        raise InputError(f"--tenor {tenor} is not a tenor. Give years, such as 5 or 0.5, or 6M.")
    return years


def _check_hints(hints: Hints, table: str) -> None:
    scaled = [
        c.name for c in TABLES[table].columns if c.unit in PER_ONE or c.name == "coupon_steps"
    ]
    for what, given, known in (
        ("unit", hints.units.values(), list(PER_ONE)),
        ("column for --unit", hints.units, scaled),
        (f"column of {table}", [*hints.columns, *hints.constants], fields(table)),
        ("value of --dates", [hints.dates], list(STYLES)),
        ("value of --decimal", [hints.decimal], list(MARKS)),
        ("value of --prices", [hints.prices], ["clean", "dirty"]),
    ):
        for name in given:
            if name and name not in known:
                raise unknown_name(what, name, known)


def _read(file: Path, table: Table, hints: Hints, log: Log) -> tuple[Rows, list[Finding]]:
    block = read_table(file, table, hints, log)
    frame = block.frame
    if table.name != "bonds" and not {MAIN[table.name], *PRICES} & set(frame):
        frame = frame.assign(**{MAIN[table.name]: np.nan})
    rows, findings = validate(frame, table, block.origin)
    history = History(rows)
    findings += [*odd_units(history), *lookalikes(history)]
    frame = rows.frame
    if hints.units and not any("from --unit" in line or "signs" in line for line in log.understood):
        log.skipped += ["--unit, since no column needs it"] * ("coupon_steps" not in frame)
    held = [f"{name} {listed(frame[name].unique())}" for name in [NAME.get(table.name)] if name]
    if "tenor" in frame:
        held.append(f"tenor {listed((f'{t:.3g}' for t in sorted(frame['tenor'].unique())), 15)}")
    if "date" in frame:
        held.append(f"{shown_value(frame['date'].min())} to {shown_value(frame['date'].max())}")
    last = {name: value for name, value in frame.iloc[-1].items() if table.column(name)}
    log.understood.append(f"Holds {'; '.join(held)}")
    log.understood.append(
        f"Last row: {', '.join(f'{n} {shown_value(v)}' for n, v in last.items())}"
    )
    return rows, findings


def _store(
    new: Rows, folder: Path, keep_stored: bool, findings: list[Finding]
) -> tuple[Path, int, int]:
    """Write what is new. Gives the file, and the numbers of rows added and filled in."""
    name = new.table.name
    path, added, filled = folder / f"{name}.parquet", len(new.frame), 0
    paths = table_files(folder)[0].get(name, []) if folder.exists() else []
    is_simulated(folder)  # refuses a folder of a later format
    if paths:
        new, added, filled = _news(new, load_table(name, paths)[0], keep_stored, findings)
        if paths != [path] or not written_by_us(path, "market"):
            path = folder / f"{name}{IMPORTED}"
        if (added or filled) and path in paths:
            new = joined(load_table(name, [path])[0], new)
    if added or filled:
        with staged_folder(folder, "market", keep=True) as stage:
            write_table(new.frame, stage / path.name)
    return path, added, filled


def _news(
    new: Rows, stored: Rows, keep_stored: bool, findings: list[Finding]
) -> tuple[Rows, int, int]:
    """The rows that tell something new, with stored values in place of those that conflict."""
    keys = [key for key in new.table.keys if key in new.frame or key in stored.frame]

    def keyed(rows: Rows) -> pd.DataFrame:
        found = rows.frame.reindex(columns=keys)
        return found.assign(
            **{k: found[k].astype(object).fillna("") for k in keys if k == "currency"}
        )

    numbered = keyed(stored).assign(row=np.arange(len(stored.frame)))
    match = keyed(new).merge(numbered, on=keys, how="left")["row"].fillna(-1).to_numpy(int)
    old = stored.frame.reindex(match).reset_index(drop=True)
    frame, fills = new.frame.copy(), np.zeros(len(match), bool)
    for name, values in new.frame.items():
        before = old.get(name, pd.Series(np.nan, old.index))
        if values.dtype == bool:  # a flag that is not set says nothing
            fills |= (values & ~before.eq(True)).to_numpy()
            continue
        fills |= (values.notna() & before.isna()).to_numpy()
        conflict = differ(values, before)
        if conflict.any():
            findings += _conflicts(new, stored.origin.name, name, before, conflict, keep_stored)
            frame[name] = values.astype(object).mask(conflict, before).infer_objects()
    refuse_errors(findings)
    chosen = np.flatnonzero(fills | (match < 0))
    news = replace(
        new, frame=frame.iloc[chosen].reset_index(drop=True), origin=new.origin.take(chosen)
    )
    if chosen.size:
        joined(stored, news)  # the table must still pass its checks
    return news, int((match < 0).sum()), int((fills & (match >= 0)).sum())


def _conflicts(
    new: Rows, source: str, name: str, stored: pd.Series, where: np.ndarray, keep: bool
) -> list[Finding]:
    def detail(row: int) -> str:
        return f"{shown_value(new.frame[name].iloc[row])}, stored {shown_value(stored.iloc[row])}"

    problem = f"Values of {name} conflict with those in {source}."
    remedy = (
        "The stored values were kept."
        if keep
        else "Nothing was written. Check the name and unit; --keep-stored adds the other rows only."
    )
    return new.flag(
        "warning" if keep else "error", "conflict", where, name, problem, remedy, detail=detail
    )


@contextmanager
def _one_at_a_time(folder: Path) -> Iterator[None]:
    """Imports that run at once take turns, or one would lose the other's rows. Not on Windows."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    # The parent, since the folder may not exist until the first import ends.
    parent = folder.resolve().parent
    with ExitStack() as stack:
        with suppress(OSError):  # some network drives have no locks; a failed write says why
            parent.mkdir(parents=True, exist_ok=True)
            handle = os.open(parent, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
