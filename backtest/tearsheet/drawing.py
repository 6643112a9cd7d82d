"""Charts as matplotlib figures and as SVG."""

import io
import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure

from backtest.tearsheet import formats, style
from backtest.tearsheet.document import Chart, Sketch

FULL, HALF, PHONE = 7.1, 3.45, 4.0
"""Widths in inches."""

_PAD, _EDGE = 3.0, (6.0, 2.0)
"""Points left around a chart, and the least for its last tick labels at the right and the top."""
_FAMILIES = ", ".join(f"'{name}'" for name in style.FONTS) + ", sans-serif"
_DATE_STEPS = (
    ("D", (1, 2, 7, 14), "%d %b\n%Y"),
    ("M", (1, 2, 3, 6), "%b\n%Y"),
    ("Y", (1, 2, 5, 10, 50), "%Y"),
)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class StyledFigure(Figure):
    """Keeps the reports' style wherever it is drawn, and shows in a notebook without pyplot."""

    def draw(self, renderer: Any) -> None:
        with style.styled():
            super().draw(renderer)

    def _repr_svg_(self) -> str:
        text = io.StringIO()
        with style.styled():
            self.savefig(text, format="svg")
        return text.getvalue()


def figure(chart: Chart, strategies: Sequence[str], heading: str) -> Figure:
    """A chart that stands alone, under its own heading."""
    with style.styled(strategies):
        drawn = _fill(StyledFigure, chart, FULL, max(chart.height, 3.0) + 0.3)
        # The legend is at the top left, so the heading goes beneath.
        drawn.supxlabel(heading, fontsize=9, fontweight="bold", wrap=True)
    return drawn


def chart_svg(chart: Chart, strategies: Sequence[str], width: float) -> str:
    with style.styled(strategies):
        drawn = _fill(Figure, chart, width, chart.height)
        _fit(drawn)
        return _svg(drawn)


def _fit(drawn: Figure) -> None:
    """Set the margins of a lone plot in one pass: the constrained layout doubles a chart's time."""
    if len(drawn.axes) != 1 or drawn.texts:
        return
    (axes,) = drawn.axes
    drawn.set_layout_engine(None)
    drawn.set_dpi(72)
    width, height = drawn.bbox.size
    renderer = RendererSVG(width, height, io.StringIO())
    above = sum(legend.get_window_extent(renderer).height + _PAD for legend in drawn.legends)
    axes.set_position((0.1, 0.12, 0.87, 0.86 - above / height))
    for axis in (axes.xaxis, axes.yaxis):
        # Or the final size could bring other ticks, with longer labels than were measured.
        axis.set_major_locator(ticker.FixedLocator(list(axis.get_majorticklocs())))
    inner, outer = axes.bbox.frozen(), axes.get_tightbbox(renderer, for_layout_only=True)
    assert outer is not None
    before, after = outer.get_points() - inner.get_points()
    low = _PAD - before
    high = np.array([width, height - above]) - after.clip(_EDGE) - _PAD
    size = np.maximum(high - low, 20)
    axes.set_position((low[0] / width, low[1] / height, size[0] / width, size[1] / height))


def _fill(kind: type[Figure], chart: Chart, width: float, height: float) -> Figure:
    drawn = kind(figsize=(width, height), layout="constrained")
    chart.draw(drawn)
    for axes in drawn.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), ticker.LogFormatter):
                style.plain_log_axis(axis)
            elif isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
                axis.set_major_formatter(style.Ticks())
        if isinstance(axes.xaxis.get_major_formatter(), dates.ConciseDateFormatter):
            _date_axis(axes.xaxis, int(1.6 * width * axes.get_position().width) + 1)
    return drawn


def _date_axis(axis: Axis, most: int) -> None:
    """At most about `most` ticks, on whole years, months or days."""
    first, last = (np.datetime64(dates.num2date(end).date()) for end in axis.get_view_interval())
    for unit, steps, form in _DATE_STEPS:
        marks = np.arange(first.astype(f"M8[{unit}]"), last.astype(f"M8[{unit}]"))
        marks += np.array(1, f"m8[{unit}]")
        ticks = (marks[marks.astype(int) % step == 0] for step in steps)
        fitting = next((own for own in ticks if len(own) <= most), None)
        if fitting is not None:
            axis.set_major_locator(ticker.FixedLocator(dates.date2num(fitting).tolist()))
            axis.set_major_formatter(dates.DateFormatter(form))
            return


def _svg(drawn: Figure) -> str:
    text = io.StringIO()
    # Not `savefig`, which would draw everything twice.
    bare = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    FigureCanvasSVG(drawn).print_svg(text, metadata=bare)
    svg = _NOT_XML.sub("", text.getvalue())
    svg = svg[svg.index("<svg") :]
    # The reader's machine may have other fonts than this one: name them all, once.
    svg = re.sub(r"<text [^>]*>", lambda tag: re.sub(r"font-family: [^;\"]*;? ?", "", tag[0]), svg)
    svg = re.sub(r' d="[^"]*"(?=[^<>]*>)', _compact, svg)
    return svg.replace("<svg", f'<svg font-family="{_FAMILIES}"', 1)


def _compact(path: re.Match[str]) -> str:
    """A long line to a tenth of a point, which is finer than can be seen. Markers stay exact."""
    steps = re.sub(r"(\.\d)\d+", r"\1", path[0]) if len(path[0]) > 1000 else path[0]
    return re.sub(r" ?\n?([MLC]) ", r"\1", steps)


def sketch_svg(sketch: Sketch, colours: Mapping[str, str]) -> str:
    """At most 80 points of each line, on a percent scale between the first and last dates."""
    rows = np.unique(np.linspace(0, len(sketch.dates) - 1, 80).round().astype(int))
    days = (sketch.dates[rows] - sketch.dates[0]).astype(float)
    across = 110 + 880 * days / max(days[-1], 1.0)
    values = np.array([line[rows] for line in sketch.lines.values()])
    ticks = ticker.MaxNLocator(5).tick_values(min(values.min(), -1e-4), max(values.max(), 1e-4))
    span = (ticks[0], ticks[-1]), (440, 20)
    parts = [
        f'<path d="M110 {y:.0f}H990" stroke="{style.RULE}" stroke-width="2"/>'
        f'<text x="98" y="{y + 8:.0f}">{100 * tick:z,.6g}%</text>'
        for tick, y in zip(ticks, np.interp(ticks, *span), strict=True)
    ]
    for label, line in zip(sketch.lines, values, strict=True):
        steps = np.diff(np.rint([across, np.interp(line, *span)]).astype(int), prepend=0)
        path = " ".join(map(str, steps.T.ravel().tolist())).replace(" -", "-")
        parts.append(
            f'<path d="m{path}" fill="none" stroke="{escape(colours[label])}" stroke-width="3"/>'
        )
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1000 490" font-size="24" '
        f'font-family="Arial, sans-serif" text-anchor="end" fill="{style.MUTED}">{"".join(parts)}'
        f'<text x="110" y="480" text-anchor="start">{formats.date(sketch.dates[0])}</text>'
        f'<text x="990" y="480">{formats.date(sketch.dates[-1])}</text></svg>'
    )
