"""Parts of a report that the research pages share."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from backtest.notes import Note
from backtest.tearsheet.closing import gravest
from backtest.tearsheet.document import Bullets, Table
from backtest.tearsheet.formats import number, percent

Tables = Mapping[str, pd.DataFrame]
Columns = dict[str, tuple[str, Callable[[Any], str]]]
"""For each column that is shown, its heading and how a cell is written."""
LIQUIDITY: Columns = {
    "share_still": ("Spans unmoved", percent),
    "liquid": ("Liquid", lambda liquid: "yes" if liquid else "no"),
}


def table(
    title: str, frame: pd.DataFrame, columns: Columns, caption: str = "", **options: Any
) -> Table:
    rows = [
        [form(row[name]) for name, (_, form) in columns.items()] for row in frame.to_dict("records")
    ]
    return Table(title, [heading for heading, _ in columns.values()], rows, caption, **options)


def limits(notes: list[Note]) -> list[Bullets]:
    """The gravest notes, for a first page."""
    found = gravest(notes)
    return [Bullets(found, "What limits the result")] if found else []


def whole(value: float) -> str:
    return number(value, 0)
