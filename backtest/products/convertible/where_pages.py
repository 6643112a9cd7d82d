"""The report's section on which sorts of bond each hedge works for."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from backtest.engine.strategy import UNHEDGED
from backtest.products.convertible.buckets import buckets
from backtest.tearsheet import formats, performance, style, universe
from backtest.tearsheet.document import Block, Chart, Section, Text
from backtest.tearsheet.findings import Findings

_GROUPINGS = {"delta": "delta", "spread": "credit spread", "leverage": "debt to equity"}


def where(found: Findings) -> Section:
    """F by each position's median delta, spread and leverage."""
    risks, blocks = found.result.risks, list[Block]()
    hedges = [name for name in found.ranking if name not in (UNHEDGED, found.baseline)]
    for column in ("delta", "spread_bp"):
        if found.ranking and column in risks:
            shown = hedges[0] if hedges else UNHEDGED
            blocks += _scatter(found, shown, risks.groupby("position")[column].median())
    for name, labels in buckets(found.result).items():
        rows = found.evidence.median_ratios(by=labels)
        if rows["group"].nunique() > 1:
            sizes = rows.groupby("group")["positions"].transform("max")
            rows["group"] = [
                f"{group} ({formats.count(size, found.noun)})"
                for group, size in zip(rows["group"], sizes, strict=True)
            ]
            rows = rows[rows["strategy"] != found.baseline]
            title = f"Median variance vs {found.baseline}, by {_GROUPINGS[name]}"
            blocks.append(performance.ratio_table(title, rows))
    words = (
        f"Each {found.noun} is placed by its median over the whole run, which was not known at the "
        "start. Brackets hold 95% intervals."
    )
    if len(found.everywhere) < len(found.strategies):
        words += f" A strategy counts only the {found.noun}s that it ran on."
    return Section("Where each hedge works", [Text(words), *blocks] if blocks else [])


def _scatter(found: Findings, strategy: str, across: pd.Series) -> list[Chart]:
    points = pd.DataFrame({"x": across, "f": universe.ratios_by_position(found)[strategy]}).dropna()
    is_delta = across.name == "delta"
    if points["x"].nunique() < 2:
        return []
    low, high = universe.limits(points["f"].to_numpy())
    points = points.sort_values("x")
    groups = min(len(points) // 10, 10)
    trend = points.groupby(np.arange(len(points)) * groups // len(points)).median()

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        dots = universe.dots(len(points), style.colour(strategy))
        x = points["x"] if is_delta else points["x"].clip(lower=1.0)
        axes.plot(x, points["f"].clip(low, high), label=strategy, **dots)
        if groups > 2:
            axes.plot(trend["x"], trend["f"], color=style.INK, label="median of neighbours")
        axes.axhline(1, color=style.colour(found.baseline), lw=0.9, zorder=1)
        axes.set(yscale="log", ylim=universe.padded(low, high), ylabel="ratio (log scale)")
        if is_delta:
            axes.set_xlabel("median delta, % of conversion shares")
            style.percent_axis(axes.xaxis)
        else:
            axes.set(xscale="log", xlabel="median spread, bp (log scale)")
        style.legend(figure)

    name = "delta" if is_delta else "spread"
    caption = universe.clipped(points["f"].to_numpy(), low, high).strip()
    title = f"Variance vs {found.baseline}, by {name}"
    return [Chart(f"f_against_{name}", title, draw, caption, False, 2.4)]
