import functools
import io
import itertools
import math

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import backtest as bt
from backtest import InputError
from backtest.strategies import lookup
from backtest.tearsheet import drawing, formats, style
from backtest.tearsheet.document import Chart, Document, Section
from backtest.tearsheet.report import Report

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISION = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def lab(colour, vision):
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = TO_XYZ @ np.clip(vision @ linear, 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)


@pytest.mark.parametrize("product", [bt.Convertibles, bt.Basket, bt.Barrier])
@pytest.mark.parametrize("vision", VISION)
def test_strategies_can_be_told_apart_by_colour_blind_readers(product, vision):
    default, on_request = lookup.built_in(product), product.on_request
    names = [kind.name for kind in (*default, *on_request)]
    colours = style.palette([*names, "mine", "yours", "min-variance:half_life=40", "theirs"])
    for (one, first), (other, second) in itertools.combinations(colours.items(), 2):
        distance = math.dist(lab(first, VISION[vision]), lab(second, VISION[vision]))
        assert distance > 12, (one, other)


def test_a_colour_depends_on_the_label_alone_unless_it_is_taken():
    assert style.colour("bs-delta") == "#0072b2"
    labels = [f"mine:k={k}" for k in range(20)]
    one, other = next(
        pair
        for pair in itertools.combinations(labels, 2)
        if style.colour(pair[0]) == style.colour(pair[1])
    )
    alone = style.colour(one)
    with style.styled([other, "bs-delta", one]):
        assert style.colour(one) == alone != style.colour(other)


def test_figures_ignore_the_user_s_settings_and_leave_them_alone():
    def draw(figure):
        figure.subplots().semilogy([1, 1000], label=r"$\broken{$")
        style.legend(figure)

    sheet = Report(Document("T", "", [Section("", [Chart("price", "Price", draw)])]))
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        figure = sheet.figure("price")
        figure.savefig(io.BytesIO(), format="png")
        assert matplotlib.rcParams["font.size"] == 30
    assert "100" in [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert figure.canvas.manager is None
    assert "<svg" in figure._repr_svg_()
    with pytest.raises(InputError, match="Did you mean 'price'"):
        sheet.figure("prices")


@pytest.mark.parametrize("width", [drawing.HALF, drawing.FULL])
def test_no_legend_or_label_is_clipped_or_lies_on_the_plot(width):
    names = [*(kind.name for kind in lookup.built_in(bt.Basket)), "WOLTERS_KLUWER_WMM", "W" * 90]
    figures = []

    def draw(figure, shown):
        axes = figure.subplots()
        for name in shown:
            axes.plot([0, 1e6], [-1e7, 1e7], label=name)
        axes.set(xlabel="across", ylabel="up")
        style.legend(figure)
        figures.append(figure)

    for shown in (names[:-2], names[2:-1], names):
        drawing.chart_svg(Chart("c", "", functools.partial(draw, shown=shown)), [], width)
        figure = figures[-1]
        with style.styled():
            legend, plot = figure.legends[0].get_window_extent(), figure.axes[0].get_tightbbox()
        for box in (legend, plot):
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert legend.y0 >= plot.y1


def test_formats():
    assert formats.percent(-0.00001) == formats.percent(0.00001, signed=True) == "0.0%"
    assert formats.percent(0.1234, signed=True) == "+12.3%"
    assert [formats.ratio(f) for f in (0.8734, 12.34, 1234.5, 3e12)] == [
        "0.873", "12.3", "1,234", "3.0e+12",
    ]  # fmt: skip
    assert formats.money(-1234567.8, "EUR") == "-1,234,568 EUR"
    assert {formats.number(np.nan), formats.ratio(np.inf), formats.interval(1, np.nan)} == {"–"}
    assert formats.listing("ABCDE", 3) == "A, B, C and 2 more"
