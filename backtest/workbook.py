"""Writing tables as the sheets of an Excel workbook."""

import datetime
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.utils import get_column_letter

from backtest.progress import progress_bar

MOST_ROWS = 1_048_575
"""What one of Excel's sheets holds under its header."""
_MOST_LETTERS = 32_767
_ROWS_AT_ONCE = 5000


def sheets_of(name: str, rows: int) -> list[str]:
    """A table that is too long for one sheet goes on in the next."""
    count, title = math.ceil(rows / MOST_ROWS), re.sub(r"[][\\/*?:]", "_", name)
    if count < 2:
        return [title[:31]]
    return [f"{title[:20]} {part} of {count}" for part in range(1, count + 1)]


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path, progress: bool = False) -> None:
    """Dates and numbers keep their types, and no text becomes a formula."""
    workbook = Workbook(write_only=True)
    with progress_bar("Writing rows", sum(map(len, tables.values())), progress) as advance:
        for name, table in tables.items():
            for part, title in enumerate(sheets_of(name, len(table))):
                sheet = workbook.create_sheet(title)
                rows = table.iloc[part * MOST_ROWS : (part + 1) * MOST_ROWS]
                sheet.freeze_panes = "B2"
                for place, (header, values) in enumerate(rows.head(100).items(), 1):
                    texts = [header, *(["0" * 12] if values.dtype.kind in "fM" else values)]
                    width = min(max(len(str(text)) for text in texts), 80) + 2
                    sheet.column_dimensions[get_column_letter(place)].width = width
                sheet.append([_cell(sheet, str(header)) for header in rows.columns])
                for first in range(0, len(rows), _ROWS_AT_ONCE):
                    block = rows.iloc[first : first + _ROWS_AT_ONCE]
                    for row in block.itertuples(index=False, name=None):
                        sheet.append([_cell(sheet, value) for value in row])
                    advance(len(block))
        workbook.save(path)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.datetime):
        return value.date() if value.time() == datetime.time() else value.replace(tzinfo=None)
    if isinstance(value, int | datetime.date):
        return value
    text = ILLEGAL_CHARACTERS_RE.sub("", str(value))
    if len(text) > _MOST_LETTERS:
        text = f"{text[: _MOST_LETTERS - 50]}... (cut: a cell of Excel holds no more)"
    if not text.startswith(("=", "#")):
        return text
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"  # It would be taken for a formula, or for an error such as #N/A.
    return cell
