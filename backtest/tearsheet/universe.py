"""The pages of a run of many positions: how F is spread, and the book."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from backtest.arrays import Floats
from backtest.engine.strategy import UNHEDGED
from backtest.tearsheet import charts, formats, performance, style
from backtest.tearsheet.comparison import comparison
from backtest.tearsheet.document import Block, Chart, Section, Table, Text
from backtest.tearsheet.findings import Findings, rank

_FEWEST_FOR_BOX = 8
_CHARTED_CURRENCIES = 3
_NOTICEABLE = 0.05
"""The share of a book's days with one position that its first page speaks of."""
_STEADY = 0.75
"""A book that always held this share of its most positions needs no chart of their number."""


def ratios_by_position(found: Findings) -> pd.DataFrame:
    """F, as positions by strategies."""
    table = found.result.summary.pivot(
        index="position", columns="strategy", values="variance_ratio"
    )
    return table.reindex(index=found.evidence.names, columns=found.strategies)


def distribution(found: Findings) -> Section:
    others = [name for name in found.alike if name != found.baseline]
    ratios = ratios_by_position(found)[others].dropna(axis=1, how="all")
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
        names = ["\nand ".join(map(style.shorten, found.alike[name][:2])) for name in ratios]
        axes.set_yticks(range(ratios.shape[1]), names)
        axes.tick_params("y", length=0, labelcolor=style.INK)
        axes.grid(False, axis="y")
        axes.grid(True, axis="x")
        axes.set_xlabel(f"variance vs {found.baseline} (log scale)")

    caption = (
        f"A dot for each {found.noun}; left of the line, it beat {found.baseline}. The bar is the "
        f"median{', and the box holds the middle half' * (found.size >= _FEWEST_FOR_BOX)}."
        + clipped(ratios.to_numpy(), low, high)
    )
    height = min(0.6 + 0.34 * max(ratios.shape[1], 2), 8.0)
    heading = f"Variance vs {found.baseline}, {found.noun} by {found.noun}"
    chart = Chart("f_distribution", heading, draw, caption, height=height)
    return Section(title, [chart, *performance.horizons(found)])


def book_in_words(found: Findings) -> Text:
    """The largest book beside the median position, and how many positions it really held."""
    currency, book = next(iter(found.books.items()))
    rows, noun, focus = book.summary.set_index("strategy"), found.noun, found.focus
    which = f"the {noun}s"
    if len(found.books) > 1:
        which = f"the {currency} {noun}s (the largest of {len(found.books)} currencies' books)"
    words = f"Held together as one book, {which} "
    if np.isfinite(rows.at[focus, "sharpe"]):
        words += (
            f"returned {formats.percent(rows.at[focus, 'annual_return'])} a year "
            f"{focus if focus == UNHEDGED else f'under {focus}'}: a Sharpe ratio of "
            f"{formats.number(rows.at[focus, 'sharpe'])}, where the median {noun} had "
            f"{formats.number(found.medians.at[focus, 'sharpe'])}."
        )
    else:
        words += "have too few returns for a Sharpe ratio."
    best = _least_variance(found, rows)
    if best and found.ranking and best != found.ranking[0]:
        words += f" In the book, {best} left the least variance."
    return Text(f"{words} {number_held(book.names, 'book', noun)}")


def number_held(held: "pd.Series[int]", holder: str, noun: str) -> str:
    """`held` is the number of positions on each date."""
    held = held.astype(int)
    most = formats.count(int(held.max()), noun)
    if held.min() == held.max():
        return f"The {holder} held {most} throughout."
    typical = held.quantile(interpolation="lower")
    words = f"The {holder} held from {held.min():,} to {most}, and {typical:,} on the median day."
    alone = held.to_numpy() == 1
    first = int(alone.argmin())
    if first >= _NOTICEABLE * len(held):
        return f"{words} It held only one {noun} until {formats.date(held.index[first])}."
    if alone.mean() >= _NOTICEABLE:
        return f"{words} It held only one on {formats.percent(alone.mean(), 0)} of its days."
    return words


def _least_variance(found: Findings, rows: pd.DataFrame) -> str | None:
    whole = rows[rows["positions"] == rows["positions"].max()]
    return next(iter(rank(whole["variance_ratio"].to_dict(), found.baseline)), None)


def book_table(found: Findings, currency: str | None = None) -> Table:
    """Of one currency, by default the one with most positions."""
    currency = next(iter(found.books)) if currency is None else currency
    rows = found.books[currency].summary.set_index("strategy")
    size = formats.count(int(rows["positions"].max()), found.noun)
    return comparison(
        rows.to_dict("index"),
        found.baseline,
        _least_variance(found, rows),
        title=f"The {_named(currency)}: {size}, each for its own dates",
        caption=f"Each day's P&L over the initial capital of the {found.noun}s then held. One "
        f"{found.noun}'s own risks diversify away, and every day counts alike however few it held.",
        counted=f"{found.noun.capitalize()}s" if rows["positions"].nunique() > 1 else "",
    )


def _named(currency: str) -> str:
    return "book" if currency in ("", "unstated") else f"{currency} book"


def books(found: Findings) -> list[Block]:
    """The charts of each currency's book, and the tables that the first page had no room for."""
    blocks: list[Block] = []
    for place, (currency, book) in enumerate(found.books.items()):
        blocks += [book_table(found, currency)] if place else []
        if place >= _CHARTED_CURRENCIES or len(book.returns) < performance.FEWEST_DAYS:
            continue
        sizes = book.summary.set_index("strategy")["positions"]
        returns = {one: book.returns[one].to_numpy() for one in sizes.index[sizes == sizes.max()]}
        arguments = book.returns.index.to_numpy(), returns, found.focus, "% of the capital held"
        drawings = {
            "cumulative_return": ("Cumulative return of", charts.cumulative(*arguments)),
            "drawdown": ("Drawdown of", charts.drawdowns(*arguments)),
        }
        if not place and book.names.min() < _STEADY * book.names.max():
            drawings["held"] = f"{found.noun.capitalize()}s in", partial(_draw_held, book.names)
        key = f"_{currency}" if len(found.books) > 1 else ""
        for name, (title, draw) in drawings.items():
            wide, height = (True, 1.3) if name == "held" else (False, 2.6)
            blocks.append(
                Chart(name + key, f"{title} the {_named(currency)}", draw, "", wide, height)
            )
    return blocks


def _draw_held(held: "pd.Series[int]", figure: Figure) -> None:
    axes = figure.subplots()
    axes.plot(held.index.to_numpy(), held.to_numpy(), drawstyle="steps-post")
    axes.set(ylabel="number held", ylim=(0, 1.08 * held.max()))
    axes.locator_params("y", integer=True, nbins=4)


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
