"""The charts of a sweep's tearsheet."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from backtest.engine.fund_result import FundResult
from backtest.engine.result import Result
from backtest.funds.figures import Path
from backtest.metrics import scaled_returns
from backtest.research.sweep import wording
from backtest.tearsheet import style

VARIANCE = "Variance against unhedged"
_MOST_LEVELS = 12
_BINS = 5
_LEAST_RANGE = 0.2
_SHADES = LinearSegmentedColormap.from_list("low-high", ["#f3f7fb", "#5c9fcf"])


def levels(values: pd.Series) -> pd.Categorical:
    """A parameter's values as an axis: in order, and in ranges if they are too many to show."""
    if values.dtype.kind in "if" and values.nunique() > _MOST_LEVELS:
        group = pd.qcut(values, _BINS, labels=False, duplicates="drop")
        ends = values.groupby(group).agg(["min", "max"])
        names = {code: f"{low:.4g} to {high:.4g}" for code, (low, high) in ends.iterrows()}
        labels = group.map(names).fillna("none")
    else:
        labels = values.astype(object).map(wording.value)
    order = values.sort_values().index if values.dtype.kind in "if" else values.index
    return pd.Categorical(labels, labels[order].unique())


def heat_map(
    figure: Figure,
    cells: pd.DataFrame,
    axes: Sequence[str],
    column: str,
    form: Callable[[Any], str],
) -> None:
    """The median of `column` over the cells at each value of one or two parameters."""
    down = levels(cells[axes[0]])
    across = levels(cells[axes[1]]) if len(axes) > 1 else pd.Categorical([""] * len(cells))
    # As series: pandas takes a list of two arrays for the labels of a sweep of two cells.
    keys = [pd.Series(one, cells.index) for one in (down, across)]
    table = cells[column].groupby(keys, observed=False).median().unstack()
    if table.shape[1] > table.shape[0] and len(axes) > 1:
        table, axes = table.T, axes[::-1]
    values = table.to_numpy(float)
    ax = figure.subplots()
    known = np.ma.masked_invalid(values)
    mesh = ax.pcolormesh(known, cmap=_SHADES, edgecolors="white", lw=0.5)
    if known.count():
        # Cells that all but tie must not run from the palest shade to the darkest.
        mesh.set_clim(known.min(), max(known.max(), known.min() + _LEAST_RANGE * abs(known).max()))
    if values.shape[1] <= 7 and len(values) <= _MOST_LEVELS:
        for (row, place), number in np.ndenumerate(values):
            ax.text(place + 0.5, row + 0.5, form(number), ha="center", va="center", size=6.5)
    else:
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10])
        bar = figure.colorbar(mesh, ticks=ticks, format=lambda number, _: form(number))
        bar.outline.set_visible(False)
    for axis, labels in ((ax.yaxis, table.index), (ax.xaxis, table.columns)):
        axis.set_ticks(np.arange(len(labels)) + 0.5, [style.shorten(text, 18) for text in labels])
    if sum(len(text) + 2 for text in table.columns) > 44:
        ax.tick_params("x", labelrotation=40)
    ax.set(ylabel=axes[0], xlabel=axes[1] if len(axes) > 1 else "")
    ax.invert_yaxis()
    ax.grid(False)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def frontier(figure: Figure, cells: pd.DataFrame, best: int | None) -> None:
    points = cells[["annual_cost", "variance_vs_unhedged"]].dropna()
    points = points.sort_values(list(points.columns))
    cost, variance = points.to_numpy().T
    efficient = variance < np.minimum.accumulate(np.append(np.inf, variance))[:-1]
    ax = figure.subplots()
    many = len(cost) > 2000
    ax.scatter(cost, variance, 12, style.SERIES[3], alpha=0.6, lw=0, label="Cells", rasterized=many)
    ax.plot(cost[efficient], variance[efficient], "o-", color=style.GAIN, label="Frontier", ms=3)
    if best in points.index:
        ax.plot(*points.loc[best], "o", label="Lowest variance", mfc="none", ms=9, color=style.INK)
    ax.set(xlabel="Bid-ask and borrow, of capital a year", ylabel=VARIANCE)
    style.percent_axis(ax.xaxis)
    ax.locator_params("x", nbins=5)
    ax.margins(0.06)
    style.legend(figure)


def stability(
    figure: Figure, scores: pd.DataFrame, best: int | None, ranked: bool, sharpe: bool = False
) -> None:
    """`scores` is cells by periods. Ranked, it shows only where the best cell stood."""
    ax = figure.subplots()
    periods = np.arange(scores.shape[1])
    if ranked:
        others = (scores.count() - 1).clip(lower=1)
        scores = (scores.rank(ascending=sharpe) - 1) / others
        ax.axhline(0.5, color=style.SERIES[3], ls="--", label="Median cell")
        ax.set(ylabel="Share of other cells beaten", ylim=(-0.04, 1.04))
        style.percent_axis(ax.yaxis)
    else:
        ax.fill_between(periods, scores.min(), scores.max(), color=style.RULE, label="All cells")
        ax.plot(periods, scores.median(), color=style.SERIES[3], ls="--", label="Median cell")
        ax.set(ylabel="Sharpe ratio" if sharpe else VARIANCE)
    if best is not None:
        ax.plot(periods, scores.loc[best], "o-", color=style.GAIN, label="Best overall")
    step = -(-len(periods) // 5)
    ax.set_xticks(periods[::step], [f"{start:%Y-%m}" for start in scores.columns[::step]])
    ax.set_xlabel("Start of the period")
    style.legend(figure)


def out_of_sample(figure: Figure, result: Result, risk: bool) -> None:
    """Each hedge's running total of the mean return, or of the mean squared return."""
    ax = figure.subplots()
    for label in result.strategies:
        if label == "unhedged":
            continue
        if isinstance(result, FundResult):
            path = Path.of(result.fund[result.fund["strategy"] == label])
            timeline, values = path.timeline, path.returns
            values = values if risk else np.diff(path.growth, prepend=1.0)
        else:
            _, timeline, values = result.returns(label)
        dates = timeline.dates
        if risk:
            values, dates = scaled_returns(timeline, values) ** 2, dates[timeline.intervals().end]
        line = pd.Series(values).groupby(dates).mean().cumsum()
        dashes = "--" if label == "in-sample-best" else "-"
        ax.plot(line.index, line, dashes, color=style.colour(label), label=label)
    ax.set_ylabel("Sum of squared daily returns" if risk else "Return on capital")
    if not risk:
        style.percent_axis(ax.yaxis)
    style.legend(figure)
