"""Sheets whose dates run across the columns."""

from dataclasses import replace

import pandas as pd

from backtest.market.reading.cells import is_missing, tidy
from backtest.market.reading.dates import looks_like_date
from backtest.market.reading.numbers import looks_like_number
from backtest.market.reading.sheet import Sheet

_TOP_ROWS = 30


def with_dates_down(sheet: Sheet) -> Sheet:
    """The sheet as it is, or turned if one of its first rows is a run of dates over numbers."""
    top = sheet.cells.head(_TOP_ROWS).to_numpy(object).tolist()
    rows = [[tidy(cell) for cell in row] for row in ([sheet.header] if sheet.header else []) + top]
    for place, row in enumerate(rows[:-1]):
        if not _heads_numbers(row, rows[place + 1 :]):
            continue
        cells = sheet.cells.astype(object)
        if sheet.header:
            cells = pd.concat([pd.DataFrame([sheet.header], dtype=object), cells])
        turned = cells.iloc[place:].T
        turned = turned.set_axis(range(turned.shape[1]), axis=1).set_axis(turned.index + 1)
        source = f"{sheet.source} (its columns read as rows)"
        return replace(sheet, source=source, cells=turned, header=None, widths=None, turned=True)
    return sheet


def _heads_numbers(row: list[str], below: list[list[str]]) -> bool:
    filled = [column for column, cell in enumerate(row) if cell]
    if sum(looks_like_date(row[column], serials=False) for column in filled[-4:]) < 2:
        return False
    dates = [column for column in filled if looks_like_date(row[column], serials=False)]
    if not dates[0] or any(looks_like_number(row[c]) for c in set(filled) - set(dates)):
        return False
    cells = [other[column] for other in below for column in {*dates[:3], *dates[-3:]}]
    cells = [cell for cell in cells if not is_missing(cell)]
    numbers = [c for c in cells if looks_like_number(c) and not looks_like_date(c, serials=False)]
    return len(numbers) > 0.8 * len(cells)
