"""Putting checked rows into a market folder, beside those that are there."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from backtest.arrays import Flags
from backtest.locks import locked
from backtest.market.findings import Finding, Rows, refuse_errors, shown_value
from backtest.market.load import (
    CORRECTED,
    IMPORTED,
    is_simulated,
    joined,
    load_table,
    places_in,
    table_files,
)
from backtest.market.reading.hints import Log, listed
from backtest.market.reading.vendors import chinese_code
from backtest.market.schema import TABLES
from backtest.market.stored import write_table
from backtest.market.validate import differ, validate
from backtest.output import staged_folder, written_by_us

OnConflict = Literal["refuse", "keep", "replace"]


@dataclass
class Merge:
    """What new rows would do to a folder: the files to write, and the counts."""

    path: Path
    files: dict[Path, pd.DataFrame]
    added: int
    filled: int = 0
    corrected: int = 0
    changes: pd.DataFrame = field(default_factory=pd.DataFrame)
    findings: list[Finding] = field(default_factory=list)

    def write(self) -> None:
        if self.files:
            with staged_folder(self.path.parent, "market", keep=True) as stage:
                for path, frame in self.files.items():
                    write_table(frame, stage / path.name)


def merge(new: Rows, folder: Path, on_conflict: OnConflict) -> Merge:
    name = new.table.name
    path = folder / f"{name}.parquet"
    paths = table_files(folder)[0].get(name, []) if folder.exists() else []
    is_simulated(folder)  # refuses a folder of a later format
    if not paths:
        return Merge(path, {path: new.frame}, len(new.frame))
    stored = load_table(name, paths)[0]
    match = places_in(stored, new)
    result = Merge(path, {}, int((match < 0).sum()))
    merged, fills, corrects = _compared(new, stored, match, on_conflict, result)
    result.filled, result.corrected = int((fills & ~corrects).sum()), int(corrects.sum())
    touched = (match < 0) | fills | corrects
    if not touched.any():
        return result
    whole = _put(stored, merged.take(touched))  # the table must still pass its checks
    if paths == [path] and written_by_us(path, "market"):
        result.files[path] = whole.frame
        return result
    # The table is the user's own file, which is never rewritten.
    imported, corrected = folder / f"{name}{IMPORTED}", folder / f"{name}{CORRECTED}"
    if corrected in paths:
        corrects = corrects | (touched & (places_in(load_table(name, [corrected])[0], new) >= 0))
    agreed = Rows(new.table, merged.frame[list(new.frame)], new.origin)
    for side, rows, chosen in (
        (imported, agreed, touched & ~corrects),
        (corrected, merged, corrects),
    ):
        if chosen.any():
            rows = rows.take(chosen)
            if side in paths:
                earlier = load_table(name, [side])[0]
                rows = joined(earlier, rows) if side == imported else _put(earlier, rows)
            result.path, result.files[side] = side, rows.frame
    return result


def _put(stored: Rows, rows: Rows) -> Rows:
    """`stored`, with `rows` in the place of those that have their keys."""
    return joined(stored.take(places_in(rows, stored) < 0), rows)


def _compared(
    new: Rows, stored: Rows, match: np.ndarray, on_conflict: OnConflict, result: Merge
) -> tuple[Rows, Flags, Flags]:
    """Each new row as it would be stored; which fill in a stored row; and which correct one."""
    old = stored.frame.reindex(match).reset_index(drop=True)
    frame, changes = old.copy(), []
    fills, corrects = np.zeros((2, len(match)), bool)
    keys = [key for key in new.table.keys if key in new.frame]
    for name, values in new.frame.items():
        before = old.get(name, pd.Series(np.nan, old.index))
        if values.dtype == bool:  # a flag that is not set says nothing, unless it is to correct
            before = before.eq(True)
            gives = (values & ~before).to_numpy()
            conflict = (~values & before).to_numpy() & (on_conflict == "replace")
        else:
            gives, conflict = (values.notna() & before.isna()).to_numpy(), differ(values, before)
        fills |= gives & (match >= 0)
        if on_conflict == "replace":
            corrects |= conflict
            gives = gives | conflict
            change = new.frame[keys].assign(
                column=name, stored=before.astype(object), new=values.astype(object)
            )
            changes += [change[conflict]] if conflict.any() else []
        elif conflict.any():
            result.findings += _conflicts(new, stored, name, before, conflict, on_conflict)
        same_type = values.dtype == before.dtype
        frame[name] = (
            values.where(gives, before)
            if same_type
            else (values.astype(object).where(gives, before.astype(object)).infer_objects())
        )
    refuse_errors(result.findings)
    if changes:
        result.changes = pd.concat(changes, ignore_index=True)
    return Rows(new.table, frame, new.origin), fills, corrects


def _conflicts(
    new: Rows, stored: Rows, name: str, before: pd.Series, where: Flags, on_conflict: OnConflict
) -> list[Finding]:
    def detail(row: int) -> str:
        return f"{shown_value(new.frame[name].iloc[row])}, stored {shown_value(before.iloc[row])}"

    problem = f"Values of {name} conflict with those in {stored.origin.name}."
    if on_conflict == "keep":
        remedy = "The stored values were kept."
        return new.flag("warning", "conflict", where, name, problem, remedy, detail=detail)
    remedy = (
        "Nothing was written. Check the name and unit; --keep-stored adds the other rows only, "
        "and --replace corrects the stored values."
    )
    return new.flag("error", "conflict", where, name, problem, remedy, detail=detail)


def in_stored_spelling(new: Rows, folder: Path, stated: set[str], log: Log) -> Rows:
    """Shanghai and Shenzhen codes as the market spells them, so that vendors' files join."""
    frame = new.frame
    for column in sorted({"bond", "ticker"} & set(frame) - stated):
        codes = {name: code for name in frame[column].unique() if (code := chinese_code(name))}
        if not codes or not folder.exists():
            continue
        known: set[str] = set()
        for table, paths in table_files(folder)[0].items():
            if TABLES[table].column(column):
                known.update(load_table(table, paths)[0].frame[column].unique())
        spelt = {chinese_code(name): name for name in sorted(known)}
        changed = {n: spelt[code] for n, code in codes.items() if code in spelt and n not in known}
        if changed:
            pairs = listed((f"{old} as {ours}" for old, ours in changed.items()), 3)
            log.assumed.append(f"Codes are stored as the market spells them: {pairs}")
            frame = frame.assign(**{column: frame[column].map(changed).fillna(frame[column])})
    return new if frame is new.frame else validate(frame, new.table, new.origin)[0]


@contextmanager
def one_at_a_time(folder: Path) -> Iterator[None]:
    """Imports that run at once take turns, or one would lose the other's rows."""
    # In the parent too, since the folder may not exist until the first import ends.
    parent = folder.resolve().parent
    with suppress(OSError):  # a failed write will say why
        parent.mkdir(parents=True, exist_ok=True)
    with locked(parent, ".backtest-import-lock"), locked(folder):
        yield
