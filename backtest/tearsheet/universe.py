"""The pages of a run of many positions: how F is spread, and the book."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from backtest.arrays import Floats
from backtest.engine.portfolio import portfolios
from backtest.tearsheet import charts, formats, performance, style
from backtest.tearsheet.document import Block, Chart, Section, Text
from backtest.tearsheet.findings import Findings
from backtest.tearsheet.verdict import comparison

_FEWEST_FOR_BOX = 8
_CHARTED_CURRENCIES = 3


def ratios_by_position(found: Findings) -> pd.DataFrame:
    """F, as positions by strategies."""
    table = found.result.summary.pivot(
        index="position", columns="strategy", values="variance_ratio"
    )
    return table.reindex(index=found.evidence.names, columns=found.strategies)


def distribution(found: Findings) -> Section:
    ratios = ratios_by_position(found).drop(columns=found.baseline).dropna(axis=1, how="all")
    title = f"Across {found.noun}s"
    if ratios.empty:
        return Section(title, [])
    low, high = limits(ratios.to_numpy())

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for row, name in enumerate(ratios):
            values, colour = ratios[name].dropna().to_numpy(), style.colour(name)
            # Spread by the golden ratio, which is even and the same on every drawing.
            jitter = (np.arange(len(values)) * 0.618034 + 0.5) % 1 - 0.5
            axes.plot(values.clip(low, high), row + 0.56 * jitter, **dots(len(values), colour))
            first, median, third = np.quantile(values, [0.25, 0.5, 0.75]).clip(low, high)
            if len(values) >= _FEWEST_FOR_BOX:
                axes.barh(
                    row, third - first, 0.68, first, fill=False, ec=style.INK, lw=0.6, zorder=3
                )
            axes.vlines(median, row - 0.34, row + 0.34, color=style.INK, lw=1.8, zorder=4)
        axes.axvline(1, color=style.colour(found.baseline), lw=0.9, zorder=1)
        axes.set(xscale="log", xlim=padded(low, high), ylim=(ratios.shape[1] - 0.5, -0.5))
        axes.set_yticks(range(ratios.shape[1]), [style.shorten(name) for name in ratios])
        axes.tick_params("y", length=0, labelcolor=style.INK)
        axes.grid(False, axis="y")
        axes.grid(True, axis="x")
        axes.set_xlabel(f"F, variance over {found.baseline}'s (log scale)")

    caption = (
        f"A dot for each {found.noun}; left of the line, it beat {found.baseline}. The bar is the "
        f"median{', and the box holds the middle half' * (found.size >= _FEWEST_FOR_BOX)}."
        + clipped(ratios.to_numpy(), low, high)
    )
    height = min(0.6 + 0.34 * max(ratios.shape[1], 2), 8.0)
    chart = Chart("f_distribution", "Distribution of F", draw, caption, height=height)
    return Section(title, [chart, *performance.horizons(found)])


def books(found: Findings) -> list[Block]:
    """The positions held together, one book for each currency."""
    held = portfolios(found.evidence)
    largest = sorted(held, key=lambda currency: -held[currency].summary["positions"].max())
    blocks: list[Block] = [
        Text(
            f"Each day's P&L over the initial capital of the {found.noun}s then held. Risks that "
            f"are one {found.noun}'s own diversify away here, so the hedges may rank differently."
            + " Each currency is a book of its own."
            * (len(held) > 1)
        )
    ]
    for place, currency in enumerate(largest):
        book = held[currency]
        rows = book.summary.set_index("strategy")
        whole = rows.index[rows["positions"] == rows["positions"].max()]
        name = f"{currency} book".strip()
        blocks.append(
            comparison(
                rows.to_dict("index"),
                found.baseline,
                None,
                title=f"The {name}",
                counted=f"{found.noun.capitalize()}s",
            )
        )
        if place < _CHARTED_CURRENCIES and len(book.returns) >= performance.FEWEST_DAYS:
            dates = book.returns.index.to_numpy()
            returns = {one: book.returns[one].to_numpy() for one in whole}
            arguments = dates, returns, found.focus, "% of the capital held"
            key = f"_{currency}" * (len(held) > 1)
            blocks += [
                Chart(
                    f"cumulative_return{key}",
                    f"Cumulative return of the {name}",
                    charts.cumulative(*arguments),
                    wide=False,
                ),
                Chart(
                    f"drawdown{key}",
                    f"Drawdown of the {name}",
                    charts.drawdowns(*arguments),
                    wide=False,
                ),
            ]
    return blocks


def dots(size: int, colour: str) -> dict[str, Any]:
    few = size < 100
    style_of = {"ms": 4.5 if few else 2.4, "alpha": 0.8 if few else 0.5}
    return {"marker": "o", "ls": "", "mew": 0, "color": colour, **style_of}


def limits(ratios: Floats) -> tuple[float, float]:
    """A range for a log axis that holds 1, and that a few wild values do not stretch."""
    low, high = np.nanquantile(ratios, [0.005, 0.995], method="nearest")
    return float(np.clip(low, 1e-4, 0.95)), float(max(high, 1.05))


def padded(low: float, high: float) -> tuple[float, float]:
    margin = (high / low) ** 0.04
    return low / margin, high * margin


def clipped(ratios: Floats, low: float, high: float) -> str:
    beyond = int(((ratios < low) | (ratios > high)).sum())
    return f" At the edge: {formats.count(beyond, 'value')} beyond the scale." * bool(beyond)
