"""The charts of a study."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from backtest.tearsheet import style
from backtest.tearsheet.document import Chart

_MARKS = {"calendar": ("o", "-"), "band": ("s", "--"), "Whalley-Wilmott": ("^", ":")}
_MOST_NAMED = 30


def by_group(
    name: str, title: str, rows: pd.DataFrame, baseline: str, across: str, wide: bool = False
) -> Chart:
    """Median F with its interval, for each `group` and strategy."""
    groups, strategies = (list(dict.fromkeys(rows[key])) for key in ("group", "strategy"))

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for order, strategy in enumerate(strategies):
            own, colour = rows[rows["strategy"] == strategy], style.colour(strategy)
            x = own["group"].map(groups.index) + 0.7 * ((order + 0.5) / len(strategies) - 0.5)
            axes.vlines(x, own["low"], own["high"], color=colour, lw=1.3)
            axes.plot(x, own["median"], "o", color=colour, label=strategy)
        axes.axhline(1, color=style.colour(baseline), lw=0.9, zorder=1)
        labels = [style.shorten(str(group), 16) for group in groups]
        axes.set_xticks(range(len(groups)), labels, rotation=90 if len(groups) > 4 else 0)
        axes.set(xlim=(-0.5, len(groups) - 0.5), xlabel=across)
        axes.set_ylabel(f"median variance vs {baseline}")
        style.legend(figure)

    return Chart(name, title, draw, wide=len(groups) > 4 or wide)


def each_position(rows: pd.DataFrame, strategy: str, baseline: str) -> Chart:
    """One strategy's F and interval for every position, best first."""
    rows = rows.dropna(subset="variance_ratio").sort_values("variance_ratio")
    x, few = np.arange(1, len(rows) + 1), len(rows) <= _MOST_NAMED
    ratios = rows["variance_ratio"].clip(lower=1e-6)
    limits = min(ratios.quantile(0.01), 1.0) / 1.8, max(ratios.quantile(0.99), 1.0) * 1.8

    def draw(figure: Figure) -> None:
        axes, colour = figure.subplots(), style.colour(strategy)
        axes.vlines(x, rows["low"], rows["high"], color=colour, lw=1.3 if few else 0.5, alpha=0.7)
        axes.plot(x, ratios, "o", color=style.INK, ms=3.5 if few else 1.2, mew=0)
        axes.axhline(1, color=style.colour(baseline), lw=0.9)
        axes.set(yscale="log", ylim=limits, ylabel="ratio (log scale)", xlabel="positions")
        if few:
            axes.set_xticks(x, [style.shorten(name, 14) for name in rows["position"]], rotation=90)

    caption = "Bars are 95% intervals. The scale leaves out the most extreme values."
    title = f"Variance of {strategy} vs {baseline}, position by position"
    return Chart("each_position", title, draw, caption)


def variance_against_cost(rows: pd.DataFrame, strategy: str, wide: bool) -> Chart:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for (rule, own), colour in zip(
            rows.groupby("rule", sort=False), style.SERIES, strict=False
        ):
            marker, dashes = _MARKS[rule]
            x, y = own["bid_ask_cost"], own["variance_vs_daily"]
            axes.plot(x, y, marker=marker, ls=dashes, color=colour, label=rule)
            last = own["setting"].iloc[-1], (x.iloc[-1], y.iloc[-1]), (4, 2)
            axes.annotate(*last, textcoords="offset points", color=colour)
        axes.set(xlabel="bid-ask cost a year, % of capital", ylabel="variance, daily = 1")
        axes.set_xlim(left=0)
        style.percent_axis(axes.xaxis)
        axes.locator_params("x", nbins=5)
        style.legend(figure)

    return Chart(f"rules_{strategy}", f"Variance against cost: {strategy}", draw, wide=wide)
