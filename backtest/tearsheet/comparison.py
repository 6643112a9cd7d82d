"""The two tables that first pages share: the strategies' figures, and what each one does."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from backtest.engine.strategy import UNHEDGED
from backtest.tearsheet import formats
from backtest.tearsheet.document import Table
from backtest.tearsheet.formats import percent, ratio

_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "variance_vs_unhedged": ("Variance vs unhedged", ratio),
    "annual_return": ("Return a year", percent),
    "annual_volatility": ("Volatility a year", percent),
    "sharpe": ("Sharpe ratio", formats.number),
    "max_drawdown": ("Max drawdown", percent),
    "annual_cost": ("Cost a year", lambda cost: percent(cost, 2)),
}


def comparison(
    rows: Mapping[str, Mapping[str, Any]],
    baseline: str,
    best: str | None,
    *,
    title: str = "",
    caption: str = "",
    counted: str = "",
) -> Table:
    """Statistics by strategy, with the `low` and `high` of F. `counted` heads `positions`."""
    first = next(iter(rows.values()))
    columns: dict[str, tuple[str, Callable[[float], str]]] = {}
    if counted:
        columns["positions"] = (counted, lambda size: formats.number(size, 0))
    columns["variance_ratio"] = (f"Variance vs {baseline}", ratio)
    after = {name: column for name, column in _COLUMNS.items() if name in first}
    if baseline == UNHEDGED:
        del after["variance_vs_unhedged"]  # It is F again.
    cells = [
        [
            strategy,
            *(form(row[name]) for name, (_, form) in columns.items()),
            _interval(row["low"], row["high"]),
            *(form(row[name]) for name, (_, form) in after.items()),
        ]
        for strategy, row in rows.items()
    ]
    heads = [[head for head, _ in part.values()] for part in (columns, after)]
    header = ["Strategy", *heads[0], "Its 95% interval", *heads[1]]
    return Table(title, header, cells, caption, highlight=list(rows).index(best) if best else None)


def _interval(low: float, high: float) -> str:
    # A ratio of a series to itself has no uncertainty to show.
    if not high - low > 1e-9:
        return formats.MISSING
    doubt = formats.doubt(low, high)
    return formats.interval(low, high) + (f" ({doubt})" if doubt else "")


def explained(labels: Iterable[str], about: Mapping[str, Any]) -> list[Table]:
    """A line on each strategy, from its docstring as the run kept it."""
    if "descriptions" not in about:
        return []
    absent = "Not described. The first line of its class's docstring would stand here."
    rows = [[label, about["descriptions"].get(label, absent)] for label in labels]
    return [Table("", ["Strategy", "What it does"], rows, text_columns=2)]
