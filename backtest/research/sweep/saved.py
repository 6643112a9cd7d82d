"""The tables of a finished sweep, which its pages are drawn from."""

import html
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from backtest.errors import InputError, unknown_name
from backtest.locks import reads_folder
from backtest.notes import Note
from backtest.research.sweep.folder import MARKER, Folder
from backtest.research.sweep.overfitting import HEADLINE


class SavedSweep:
    """The tables of a sweep, each read from its folder when first used."""

    def __init__(self, folder: Folder):
        about = folder.manifest()
        if about is None:
            raise InputError(f"{folder.path} has no {MARKER}. Give the output folder of a sweep.")
        if not about["finished"]:
            raise InputError(
                f"The sweep in {folder.path} has {folder.count():,} of its {about['cells']:,} "
                "cells. Run it again to complete it."
            )
        self._folder = folder
        self.notes: list[Note] = about.pop("book_notes") + about.pop("notes")
        self.about: dict[str, Any] = about

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each cell and position: the parameters, a run's summary columns and `error`."""
        return self._table("sweep")

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row for each cell: its parameters and the median of each statistic."""
        return self._table("cells").set_index("cell")

    @cached_property
    def stability(self) -> pd.DataFrame:
        """Each cell's scores in up to ten consecutive periods."""
        return self._table("stability")

    @property
    def parameters(self) -> list[str]:
        """The columns that hold the swept settings."""
        return list(self.about["parameters"])

    @property
    def overfitting(self) -> pd.DataFrame:
        """For choosing by `variance` and by `sharpe`: the best cell, and whether to believe it."""
        kinds = {
            "best_cell": "Int64",
            "probability_of_overfitting": float,
            "deflated_sharpe": float,
        }
        table = pd.DataFrame.from_dict(self.about["overfitting"], orient="index")
        return table.astype(kinds).rename_axis("objective")

    @property
    def labels(self) -> list[str]:
        """What must be said wherever the figures are shown: simulated data and model marks."""
        simulated = ["simulated data"] * self.about["simulated"]
        return simulated + [mark for mark in self.about["marking"] if mark != "market"]

    @property
    def objective(self) -> str:
        """What cells are listed by: `sharpe` for a fund, and else `variance`."""
        return "sharpe" if "fund" in self.about else "variance"

    def ranked(self) -> pd.DataFrame:
        """`cells`, from the best by that objective."""
        lowest = self.objective == "variance"
        return self.cells.sort_values(HEADLINE[self.objective], ascending=lowest, kind="stable")

    @property
    def subject(self) -> str:
        fund, strategy = self.about.get("fund"), self.about["strategy"]
        return f"the fund {fund['selection']} under {strategy}" if fund else strategy

    def best(self, objective: str = "variance") -> dict[str, Any]:
        """The parameters of the cell that did best over the whole history."""
        if objective not in HEADLINE:
            raise unknown_name("objective", objective, HEADLINE)
        cell = self.about["overfitting"][objective]["best_cell"]
        if cell is None:
            raise InputError(f"No cell has a {objective}: there are too few quotes.")
        row = self.cells.loc[[cell], self.parameters].to_dict("records")[0]
        return {name: None if pd.isna(value) else value for name, value in row.items()}

    def heading(self) -> str:
        about = self.about
        span = f"on {about['market']}, {about['start']} to {about['end']}"
        return "; ".join([f"{about['cells']:,} cells of {self.subject} {span}", *self.labels])

    def __repr__(self) -> str:
        return f"{self.heading()}\n{self._leaders().round(4)}\n{self.overfitting.round(3)}"

    def _repr_html_(self) -> str:
        tables = (table.round(4).to_html() for table in (self._leaders(), self.overfitting))
        return f"<p>{html.escape(self.heading())}</p>{''.join(tables)}"

    def _leaders(self) -> pd.DataFrame:
        shown = [*self.parameters, "variance_vs_unhedged", "variance_ratio", "annual_cost"]
        shown += ["annual_return", "sharpe"] if "fund" in self.about else []
        return self.ranked()[shown].head(10)

    def _table(self, name: str) -> pd.DataFrame:
        return reads_folder(self._read)(self._folder.file("."), name)

    def _read(self, home: Path, name: str) -> pd.DataFrame:
        path, saved = home / f"{name}.parquet", self._folder.manifest()
        if saved and any(saved.get(part) != self.about[part] for part in ("key", "overfitting")):
            raise InputError(f"{home} has been written again since it was opened. Open it anew.")
        try:
            return pd.read_parquet(path)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path} is damaged ({error}). Run the sweep again.") from error
