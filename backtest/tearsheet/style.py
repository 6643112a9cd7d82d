"""Colours, fonts and the look of charts. Nothing here uses pyplot or outlives a drawing."""

import functools
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.textpath import text_to_path

INK, MUTED, RULE = "#1c2530", "#5d6875", "#dde2e7"
GAIN, LOSS = "#2f7fb8", "#d9772b"
SERIES = (INK, "#3d8f9c", "#b9852f", "#8a94a0", "#7a5ea8", "#b5534c")
"""For lines that are not strategies, such as a price and its parity."""
DIVERGING = LinearSegmentedColormap.from_list("loss-gain", [LOSS, "#ffffff", GAIN], N=255)

# Okabe and Ito's palette and Tol's, kept apart under red-green colour blindness by a test.
# Strategies of different products may share a colour.
_OURS = {
    "unhedged": "#b0b0b0",
    "bs-delta": "#0072b2",
    "delta-cds": "#009e73",
    "credit-delta-level": "#e69f00",
    "credit-delta-return": "#d55e00",
    "index-hedge": "#56b4e9",
    "min-variance": "#aa3377",
    "delta-bond": "#332288",
    "ascot": "#661100",
    "rate-hedge": "#440044",
    "proxy-hedge": "#66cc88",
    "merton-delta": "#ee0044",
    "fx-hedge": "#3333ee",
    "additive-static": "#0072b2",
    "single-calls": "#e69f00",
    "dynamic-delta": "#009e73",
    "spread-delta": "#0072b2",
    "correlation-delta": "#e69f00",
    "correlation-delta-gamma": "#d55e00",
}
_SPARE = ("#332288", "#661100", "#000000", "#6b4c00", "#8866ff", "#d4cf6a")
_palette: ContextVar[dict[str, str] | None] = ContextVar("palette", default=None)

# The first three have the same widths, so a chart laid out in one can be shown in another.
_LATIN = ("Arial", "Liberation Sans", "Helvetica", "DejaVu Sans")
_CHINESE = (
    "Noto Sans CJK SC",
    "Source Han Sans SC",
    "PingFang SC",
    "Hiragino Sans GB",
    "Microsoft YaHei",
    "SimHei",
    "WenQuanYi Micro Hei",
    "Noto Sans CJK JP",
    "Droid Sans Fallback",
    "Arial Unicode MS",
)
FONTS = (*_LATIN, *_CHINESE)

_KEY_INCHES = 0.32
"""What a legend's column takes beside its label: the line and the gaps."""

_RC: dict[str, Any] = {
    "font.size": 8,
    "text.color": INK,
    "text.parse_math": False,
    "axes.prop_cycle": cycler(color=SERIES),
    "axes.edgecolor": "#aab2bb",
    "axes.linewidth": 0.6,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 8,
    "axes.titley": 1.0,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.xmargin": 0.02,
    "grid.color": "#e8ebef",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "legend.handlelength": 1.3,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "date.converter": "concise",
    "path.simplify_threshold": 0.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "hedge-backtest",
    **{f"{axis}tick.color": "#aab2bb" for axis in "xy"},
    **{f"{axis}tick.labelcolor": MUTED for axis in "xy"},
    **{f"{axis}tick.labelsize": 7.5 for axis in "xy"},
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
}


def colour(strategy: str) -> str:
    """A strategy's colour. Ours are fixed; any other label picks a spare colour by its text.

    While a report is drawn, a label whose pick is taken by another of its strategies has the next.
    """
    return _drawn().get(strategy) or palette([strategy])[strategy]


def _drawn() -> dict[str, str]:
    """The colours of the report that is being drawn."""
    return _palette.get() or {}


def palette(strategies: Iterable[str]) -> dict[str, str]:
    """A colour for each strategy, all different until the colours run out."""
    labels = sorted(strategies)
    chosen = {label: _OURS[label] for label in labels if label in _OURS}
    for label in labels:
        if label not in chosen:
            pick = zlib.crc32(label.encode()) % len(_SPARE)
            order = [*_SPARE[pick:], *_SPARE[:pick], *_OURS.values()]
            chosen[label] = min(order, key=list(chosen.values()).count)
    return chosen


def tint(shade: float) -> str:
    """The background of a table's cell, pale enough to read on. `shade` runs from -1 to 1."""
    return to_hex(DIVERGING(0.5 + 0.27 * max(-1.0, min(1.0, shade))))


@functools.cache
def _installed() -> list[str]:
    known = {font.name for font in font_manager.fontManager.ttflist}
    latin, chinese = ([name for name in names if name in known] for names in (_LATIN, _CHINESE))
    return list(dict.fromkeys([*latin[:1], "DejaVu Sans", *chinese[:1]]))


@contextmanager
def styled(strategies: Iterable[str] = ()) -> Iterator[None]:
    """Draw in the reports' style, whatever the user's own matplotlib settings are."""
    token = _palette.set(palette(strategies))
    try:
        with (
            matplotlib.style.context(["default", _RC | {"font.family": _installed()}]),
            warnings.catch_warnings(),
        ):
            # Text stays text in the charts, so the reader's fonts may have what ours lack.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            yield
    finally:
        _palette.reset(token)


class Ticks(ticker.Formatter):
    """Labels with thousands marked, all with the fewest decimals that show every one exactly."""

    def __init__(self, scale: float = 1.0, unit: str = ""):
        self.scale, self.unit = scale, unit

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{self.scale * x:z,.6g}{self.unit}"

    def format_ticks(self, values: list[float]) -> list[str]:
        shown = self.scale * np.asarray(values, float)
        slack = 1e-6 * np.abs(shown).max(initial=0.0)
        for digits in range(6):
            if slack < 1e3 and (abs(shown.round(digits) - shown) <= slack).all():
                return [f"{value:z,.{digits}f}{self.unit}" for value in shown]
        return [self(value) for value in values]


def percent_axis(axis: Axis) -> None:
    """Label fractions as percentages."""
    axis.set_major_formatter(Ticks(100, "%"))


def plain_log_axis(axis: Axis) -> None:
    """Label a logarithmic axis 0.5, 1, 2, as powers of ten would need mathematical text."""
    low, high = sorted(axis.get_view_interval())
    if high < 5 * low:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        subs = (1, 1.5, 2, 3, 5, 7) if high < 12 * low else (1, 2, 5) if high < 300 * low else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=subs))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.8g}"))
    axis.set_minor_locator(ticker.NullLocator())


def legend(figure: Figure, *axes: Axes) -> None:
    """One legend above the chart, in as many columns as fit, of what `axes` (or all) label."""
    entries = {
        label: handle
        for one in axes or figure.axes
        for handle, label in zip(*one.get_legend_handles_labels(), strict=True)
    }
    # matplotlib hides a label that starts with an underscore, as a user's strategy may.
    lines = (line for one in axes or figure.axes for line in one.lines)
    entries |= {name: line for line in lines if (name := str(line.get_label())) in _drawn()}
    if not entries:
        return
    room = figure.get_figwidth() - _KEY_INCHES
    labels = [" " * label.startswith("_") + _within(label, room) for label in entries]
    for rows in range(1, len(labels) + 1):
        columns = [labels[start : start + rows] for start in range(0, len(labels), rows)]
        if sum(_KEY_INCHES + max(map(_inches, one)) for one in columns) < figure.get_figwidth():
            break
    # A long legend takes its room from the page, not from the plot.
    figure.set_figheight(figure.get_figheight() + 0.14 * max(rows - 3, 0))
    drawn = figure.legend(
        entries.values(), labels, loc="outside upper left", ncols=len(columns), borderaxespad=0.1
    )
    for line in drawn.get_lines():
        # A hairline's colour cannot be told from its neighbour's.
        line.set_linewidth(2.0 if line.get_linestyle() == "-" else 1.2)
        line.set(alpha=1.0, markersize=max(line.get_markersize(), 3.5))


def _within(label: str, inches: float) -> str:
    shorter = (shorten(label, most) for most in range(48, 4, -4))
    return next((one for one in shorter if _inches(one) < inches), "…")


@functools.lru_cache(maxsize=1000)
def _inches(label: str) -> float:
    """How wide a legend label is. Chinese is square, whether or not this machine has a font."""
    font = font_manager.FontProperties(family=_installed()[:2], size=_RC["legend.fontsize"])
    narrow = "".join(c for c in label if ord(c) < 0x2E80)
    points = text_to_path.get_text_width_height_descent(narrow, font, False)[0] if narrow else 0
    return (points + font.get_size() * (len(label) - len(narrow))) / 72


def shorten(label: str, most: int = 28) -> str:
    """A label that fits a chart, with its middle left out if need be."""
    return label if len(label) <= most else f"{label[: most // 2]}…{label[1 - most // 2 :]}"
