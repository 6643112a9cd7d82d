"""A checked market."""

import copy
import datetime
import hashlib
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.errors import InputError, unknown_name
from backtest.market.findings import Finding, Rows, worst_first
from backtest.market.quality import quality_warnings
from backtest.market.reading.frames import as_pandas
from backtest.market.schema import TABLES
from backtest.market.stored import validate_own, write_table
from backtest.notes import Note
from backtest.output import staged_folder, write_json

FORMAT_VERSION = 1
ABOUT = "market.json"
_EMPTY = {"date": "datetime64[us]", "text": object, "number": float, "flag": bool}


class Market:
    """Market tables, checked when built: `Market(stocks=frame, bonds=frame, ...)`.

    `market["stocks"]` is a pandas table sorted by its keys, with the optional columns that were
    given. A table that was not given is empty. `notes` holds the doubts of the checks.

    Args:
        name: What reports call the market.
        simulated: Whether the data are made up, which every output then says.
        **tables: Any of stocks, bonds, bond_prices, cds, rates, fx, defaults, correlations,
            schedules, make_whole and bond_events, each a pandas, Polars, Arrow or DuckDB table
            with the columns of docs/data.md. Rates, coupons and volatilities are decimals a year,
            a name that ends in `_bp` is in basis points, bond prices are per 100 of face, and
            tenors are years.

    Raises:
        InputError: For a value that cannot be used, with its table, column, row and remedy.

    >>> import pandas as pd
    >>> closes = {"date": ["2024-03-05", "2024-03-04"], "ticker": "ACME", "close": [50.4, 50]}
    >>> Market(stocks=pd.DataFrame(closes))["stocks"]
            date ticker  close
    0 2024-03-04   ACME   50.0
    1 2024-03-05   ACME   50.4
    """

    _hashed: tuple[dict[str, pd.DataFrame], str] | None = None

    def __init__(self, *, name: str = "market", simulated: bool = False, **tables: Any):
        self.name = name
        self.simulated = simulated
        checked, findings = {}, []
        for table, raw in tables.items():
            if table not in TABLES:
                raise unknown_name("table", table, TABLES)
            checked[table], found = validate_own(as_pandas(raw, table), TABLES[table])
            findings += found
        self._adopt(checked, findings)

    @classmethod
    def of_checked(
        cls, name: str, simulated: bool, tables: dict[str, Rows], findings: list[Finding]
    ) -> "Market":
        """For the loader, whose tables know which file and row each value came from."""
        market = cls(name=name, simulated=simulated)
        market._adopt(tables, findings)
        return market

    def _adopt(self, tables: dict[str, Rows], findings: list[Finding]) -> None:
        self._tables = {name: rows.frame for name, rows in tables.items()}
        self.findings = worst_first(findings + quality_warnings(tables, self.simulated))
        self.notes: list[Note] = [finding.note() for finding in self.findings]

    def __getitem__(self, table: str) -> pd.DataFrame:
        if table not in TABLES:
            raise unknown_name("table", table, TABLES)
        if table in self._tables:
            return self._tables[table].copy(deep=False)
        required = [column for column in TABLES[table].columns if column.required]
        return pd.DataFrame({c.name: pd.Series(dtype=_EMPTY[c.kind]) for c in required})

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(frame):,} rows" for name, frame in self._tables.items())
        return f"Market({self.name!r}{', simulated' if self.simulated else ''}; {sizes})"

    def require(self, table: str, purpose: str) -> pd.DataFrame:
        """The table, or an error that says what it is needed for."""
        if self[table].empty:
            raise InputError(
                f"{self.name} has no {table} table, which {purpose} needs. Add {table}.parquet."
            )
        return self[table]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that were given, by name."""
        return {name: self[name] for name in self._tables}

    def as_of(self, date: datetime.date | str) -> "Market":
        """The market as it was known at the close of `date`."""
        cut = Market(name=self.name, simulated=self.simulated)
        cut.findings, cut.notes = list(self.findings), list(self.notes)
        cut._tables = {name: known_on(frame, date) for name, frame in self._tables.items()}
        unissued = set(self["bonds"]["bond"]) - set(cut["bonds"]["bond"])
        for name in cut._tables.keys() & {"schedules", "make_whole"}:
            terms = cut._tables[name]
            cut._tables[name] = terms[~terms["bond"].isin(unissued)].reset_index(drop=True)
        return cut

    def narrowed(self, **tables: pd.DataFrame) -> "Market":
        """The market with some of its own rows in place of whole tables. Nothing is checked."""
        market = copy.copy(self)
        market._tables = self._tables | tables
        return market

    def fingerprint(self) -> str:
        """SHA-256 of the tables' contents, whatever their file format or order of rows."""
        if self._hashed and self._hashed[0] is self._tables:
            return self._hashed[1]
        digest = hashlib.sha256()
        for name, frame in sorted(self._tables.items()):
            columns = sorted(frame.columns)
            digest.update(repr((name, columns)).encode())
            digest.update(pd.util.hash_pandas_object(frame[columns], index=False).to_numpy().data)
        if not pd.__version__.startswith("2."):  # There, a table handed out can be edited in place.
            self._hashed = self._tables, digest.hexdigest()
        return digest.hexdigest()

    def save(self, folder: str | Path) -> None:
        """Write a market folder of Parquet files."""
        with staged_folder(folder, "market") as stage:
            for name, frame in self._tables.items():
                write_table(frame, stage / f"{name}.parquet")
            about = {"format_version": FORMAT_VERSION, "simulated": self.simulated}
            write_json(about, stage / ABOUT)


def known_on(frame: pd.DataFrame, date: datetime.date | str) -> pd.DataFrame:
    """A copy of the rows dated up to `date`; of bonds, those issued by then.

    The dates of `make_whole` and `schedules` are terms, known from the start.
    """
    column = next((name for name in ("date", "issue_date") if name in frame), None)
    terms = (set(TABLES[name].keys) <= set(frame) for name in ("make_whole", "schedules"))
    if column is None or any(terms):
        return frame.copy()
    return frame[~(frame[column] > pd.Timestamp(date))].reset_index(drop=True).copy()
