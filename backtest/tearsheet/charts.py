"""Charts that several kinds of page share."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from backtest import metrics
from backtest.arrays import Dates, Floats
from backtest.engine.strategy import UNHEDGED
from backtest.tearsheet import style

Draw = Callable[[Figure], None]
OF_CAPITAL = "% of initial capital"


def by_strategy(
    dates: Dates,
    lines: Mapping[str, Floats],
    focus: str,
    unit: str,
    finish: Callable[[Axes], Any] = lambda axes: style.percent_axis(axes.yaxis),
) -> Draw:
    """A line for each strategy through time, with `focus` on top."""

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for place, (name, values) in enumerate(lines.items()):
            width, order = (1.15, 3) if name == focus else (0.8, 1.9 if name == UNHEDGED else 2)
            colour = style.colour(name)
            (line,) = axes.plot(dates, values, color=colour, lw=width, zorder=order, label=name)
            earlier = list(lines.values())[:place]
            if any(np.array_equal(values, other, equal_nan=True) for other in earlier):
                # Dashes let the colour of an identical line show through.
                line.set(dashes=(3, 3), zorder=3.1)
        axes.set_ylabel(unit)
        finish(axes)
        style.legend(figure)

    return draw


def cumulative(dates: Dates, returns: Mapping[str, Floats], focus: str, unit: str) -> Draw:
    """Cumulative returns, with the high-water mark of `focus`."""
    totals = {name: np.cumsum(values) for name, values in returns.items()}
    peak = totals[focus] - _drawdown(returns[focus])

    def finish(axes: Axes) -> None:
        shade = style.colour(focus)
        axes.plot(dates, peak, color=shade, lw=0.7, ls=(0, (3, 2)), label="high-water mark")
        axes.fill_between(dates, totals[focus], peak, color=shade, alpha=0.12, lw=0)
        axes.axhline(0, color=style.MUTED, lw=0.6, zorder=1)
        style.percent_axis(axes.yaxis)

    return by_strategy(dates, totals, focus, unit, finish)


def drawdowns(dates: Dates, returns: Mapping[str, Floats], focus: str, unit: str) -> Draw:
    return by_strategy(dates, {s: _drawdown(own) for s, own in returns.items()}, focus, unit)


def _drawdown(returns: Floats) -> Floats:
    return metrics.drawdown(np.zeros(len(returns), np.int64), returns)


def bars(values: Mapping[str, float], unit: str, label: Callable[[float], str]) -> Draw:
    """Signed fractions as labelled bars. The last is the total of the others."""

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        sizes = list(values.values())
        colours = [style.GAIN if size >= 0 else style.LOSS for size in sizes[:-1]] + [style.INK]
        drawn = axes.barh(list(values), sizes, 0.62, color=colours)
        axes.bar_label(drawn, [label(size) for size in sizes], padding=3, fontsize=7.5)
        axes.axvline(0, color=style.MUTED, lw=0.6)
        axes.use_sticky_edges = False
        axes.margins(x=0.28)
        axes.invert_yaxis()
        axes.grid(False)
        axes.tick_params("y", length=0, labelcolor=style.INK)
        axes.spines["left"].set_visible(False)
        axes.set_xlabel(unit)
        axes.locator_params("x", nbins=5)
        style.percent_axis(axes.xaxis)

    return draw
