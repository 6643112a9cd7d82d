"""A block of cells, whatever file it came from, and the rows that are read from one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import Ints
from backtest.market import limits
from backtest.market.findings import Origin
from backtest.market.reading.cells import tidy


@dataclass(frozen=True)
class Sheet:
    """`cells` is indexed by row number as a spreadsheet shows it, and by column from zero."""

    source: str
    cells: pd.DataFrame
    name: str = ""
    header: list[str] | None = None
    """Given where the format has one. Otherwise it is somewhere among the cells."""
    separator: str = ""
    widths: Ints | None = None
    """The number of fields on each row of a text file."""
    guessed_encoding: str = ""
    about: Mapping[str, Any] = field(default_factory=dict)
    """What a format with a header says beside its table."""
    file_name: str = ""
    turned: bool = False

    @staticmethod
    def name_in(source: str) -> list[str]:
        """The name of the sheet that a `source` speaks of, in a list that is empty if none."""
        return [found[1] for found in re.findall(r", sheet (['\"])(.*)\1", source)]

    @classmethod
    def of_frame(
        cls, source: str, frame: pd.DataFrame, about: Mapping[str, Any] | None = None
    ) -> "Sheet":
        limits.check_shape(source, *frame.shape)
        header = [tidy(name) for name in frame.columns]
        cells = frame.set_axis(range(len(header)), axis=1).set_axis(range(1, len(frame) + 1))
        return cls(source, cells, header=header, about=about or {})


@dataclass(frozen=True)
class Block:
    """Rows under our column names. The name and the tenor may still be lacking."""

    frame: pd.DataFrame
    origin: Origin

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        frame = pd.concat([block.frame for block in blocks], ignore_index=True)
        return cls(frame, Origin.joined([block.origin for block in blocks]))

    def keep(self, chosen: Any) -> "Block":
        rows = np.flatnonzero(chosen)
        return Block(self.frame.iloc[rows].reset_index(drop=True), self.origin.take(rows))
