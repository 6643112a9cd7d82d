"""Markets of the first release, in which a name that we read today could be the user's own."""

from pathlib import Path

import pandas as pd
import pyarrow.parquet

from backtest.errors import InputError
from backtest.market.findings import Finding, MarketError, Origin, Rows
from backtest.market.reading.cells import is_missing, tidy
from backtest.market.reading.dates import looks_like_date
from backtest.market.reading.numbers import looks_like_number
from backtest.market.reading.vocabulary import plain
from backtest.market.schema import Column, Table
from backtest.market.validate import validate
from backtest.output import written_by_us

_MARK = "recent_columns_checked"
"""In the metadata of a file whose recent columns were checked as ours."""


def write_table(frame: pd.DataFrame, path: Path) -> None:
    marked = frame.copy(deep=False)
    marked.attrs = {_MARK: True}
    marked.to_parquet(path, index=False)


def is_early(path: Path) -> bool:
    """Whether the first release wrote this file."""
    if not written_by_us(path, "market"):
        return False
    try:
        metadata = pyarrow.parquet.read_schema(path).metadata or {}
    except (OSError, ValueError):
        return False  # whoever reads it will say why it cannot be
    return _MARK.encode() not in metadata.get(b"PANDAS_ATTRS", b"")


def validate_own(
    raw: pd.DataFrame, table: Table, origin: Origin | None = None, *, early: bool = False
) -> tuple[Rows, list[Finding]]:
    """As `validate`, but a recent column that cannot be ours is kept as `own_NAME`.

    That is one with nothing but words where we read numbers or dates; and in an `early` file, any
    that fails a check.
    """
    try:
        return validate(raw, table, origin)
    except MarketError:
        recent = {plain(column.name): column for column in table.columns if column.recent}
        held = {name: recent[plain(tidy(name))] for name in raw if plain(tidy(name)) in recent}
        own = [name for name, column in held.items() if early or _only_words(raw[name], column)]
        if not own:
            raise

    def attempt(names: list[str]) -> tuple[Rows, list[Finding]]:
        renamed = raw.rename(columns={name: f"own_{name}" for name in names})
        return validate(renamed, table, origin)

    rows, findings = attempt(own)
    for name in own * 2:  # twice, since one column may need a later one
        fewer = [other for other in own if other != name]
        try:
            (rows, findings), own = attempt(fewer), fewer
        except InputError:
            continue
    findings = [f for f in findings if f.code != "column_misspelt" or "'own_" not in f.problem]
    for name in own:
        problem = (
            f"{rows.origin.name}, column {name!r}: it does not hold what we mean by that name, "
            f"so it is not used, and is kept as 'own_{name}'."
        )
        remedy = "Rename it, or correct it as docs/data.md describes."
        findings.append(Finding("warning", "column_own", problem, remedy, table=table.name))
    return rows, findings


def _only_words(values: pd.Series, column: Column) -> bool:
    readable = {"number": looks_like_number, "date": looks_like_date}.get(column.kind)
    texts = [text for text in map(tidy, values) if not is_missing(text)]
    return readable is not None and bool(texts) and not any(map(readable, texts))
