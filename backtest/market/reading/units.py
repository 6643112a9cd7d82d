"""Whether a column is in decimals, percent or basis points.

In order: signs in the cells, the user's flag, the header, a vendor's convention, the size of the
values. Where none of them decides, we stop and ask.
"""

import numpy as np

from backtest.arrays import Floats
from backtest.errors import InputError
from backtest.market.reading.hints import Hints, Log
from backtest.market.reading.layout import Layout
from backtest.market.reading.vendors import fits
from backtest.market.reading.vocabulary import plain, rate_code, split_unit
from backtest.market.schema import Column

_TARGETS = {
    "stocks": ("volatility", "dividend_yield", "borrow_rate"),
    "bonds": ("coupon", "coupon_steps"),
    "bond_prices": ("spread_bp", "volatility"),
    "cds": ("spread_bp",),
    "rates": ("rate",),
    "defaults": ("recovery",),
    "correlations": ("correlation",),
    "schedules": ("trigger", "floor"),
}
# The most that is surely a decimal, and the least that is surely a percentage.
_BY_SIZE = {
    "volatility": (2, 5),
    "recovery": (1, 1),
    "correlation": (1, 1),
    **dict.fromkeys(("call_trigger", "put_trigger", "reset_trigger", "trigger", "floor"), (10, 10)),
}


def flagged_unit(field: str, table: str, present: set[str], hints: Hints, log: Log) -> str | None:
    """The unit that the user gave for a field. A bare --unit is for the table's main quantity."""
    bare = hints.units.get("")
    targets = _TARGETS.get(table, ())
    if table == "bond_prices" and "volatility" in present:
        targets = ("spread_bp",) if bare == "bp" else ("volatility",)
    if field in hints.units:
        log.used.add(f"--unit {field}")
        return hints.units[field]
    if bare and field in targets:
        log.used.add("--unit")
        return bare
    return None


def stated_unit(layout: Layout, column: int, table: str, field: str) -> str | None:
    """The unit in a column's header or labels; for spreads and rates, in the preamble too."""
    texts = [layout.header[column], *(row[column] for row in layout.labels)]
    if table in ("cds", "rates") and field in _TARGETS[table]:
        texts.append(layout.stated("unit", "units"))
    return next(filter(None, (split_unit(text)[1] for text in texts)), None)


def usual_unit(
    layout: Layout, column: Column, header: str, values: Floats, hints: Hints
) -> tuple[str, str]:
    """The unit of values that state none, and the convention behind it (empty if it is ours)."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    ours = plain(header) == plain(column.name)
    if not sizes.size or (ours and hints.in_folder) or column.name == "debt_to_equity":
        return column.unit, ""
    median, top = np.median(sizes), sizes.max()
    vendor = bool(fits("vendor_field", plain(header)) or rate_code(header))
    if column.unit == "bp":
        if ours and column.name != "spread_bp":
            return "bp", ""
        markit = fits("decimal_spread", plain(header))
        if markit and median < 0.1:
            return "decimal", "Markit gives spreads as decimals"
        if median >= (20 if markit else 1 if vendor else 5):
            return "bp", "spreads are quoted in bp"
    elif column.name in _BY_SIZE:
        size, (most, least) = median if column.name == "volatility" else top, _BY_SIZE[column.name]
        if size <= most:
            return "decimal", "" if ours else "it is too small to be percent"
        if size > least:
            return "percent", "it is too large to be a decimal"
    elif ours and median <= (0.15 if column.name == "coupon" else 0.25) and top <= column.high:
        return "decimal", ""
    elif vendor and top <= 60 and (column.name != "coupon" or top > 0.1):
        return "percent", "the vendor quotes it in percent"
    elif (1 if ours else 0.5) < top <= 30 and column.name != "borrow_rate":
        return "percent", "it is too large to be a decimal"
    raise InputError(
        f"{layout.sheet.source}, column {header!r}: values around {median:.4g} may be in decimals, "
        f"percent or basis points. Import the file with --unit decimal, percent or bp "
        f"(for this column alone, --unit {column.name}=percent)."
    )
