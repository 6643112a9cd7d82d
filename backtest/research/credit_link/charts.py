"""The charts of the credit-equity link."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from backtest.models.credit_link import changes, fit_link, predict_spreads
from backtest.research.credit_link.series import Name
from backtest.tearsheet import style
from backtest.tearsheet.document import Chart

COLOURS = {"level": style.SERIES[2], "return": style.SERIES[1]}
ACROSS = {"mean_spread_bp": "mean spread, bp", "debt_to_equity": "debt to equity"}


def by_tenor(regressions: pd.DataFrame, column: str, title: str, unit: str) -> Chart:
    several = regressions["ticker"].nunique() > 1

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for model, own in regressions.groupby("model"):
            low, middle, high = (
                own.groupby("tenor")[column].quantile(q) for q in (0.25, 0.5, 0.75)
            )
            axes.plot(middle.index, middle, "o-", color=COLOURS[model], label=f"{model} model")
            axes.fill_between(middle.index, low, high, color=COLOURS[model], alpha=0.15, lw=0)
        axes.axhline(0, color=style.MUTED, lw=0.6)
        axes.set(xlabel="tenor, years", ylabel=unit)
        axes.locator_params("x", integer=True)
        style.legend(figure)

    caption = "The median name, and the middle half of them." if several else ""
    return Chart(f"{column}_by_tenor", title, draw, caption, wide=False, height=2.5)


def histogram(names: pd.DataFrame) -> Chart:
    values = {model: names[f"{model}_p"].dropna() for model in COLOURS}
    bins = np.histogram_bin_edges(pd.concat(values), 14).tolist()

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for model, own in values.items():
            axes.hist(own, bins, color=COLOURS[model], alpha=0.6, label=f"{model} model")
        axes.set(xlabel="p", ylabel="names")
        axes.locator_params("y", integer=True)
        style.legend(figure)

    return Chart("p_histogram", "p across names", draw, wide=False, height=2.5)


def scatter(names: pd.DataFrame, lines: pd.DataFrame, against: str) -> Chart:
    def draw(figure: Figure) -> None:
        axes, ends = figure.subplots(), names[against].agg(["min", "max"]).to_numpy()
        for line in lines.itertuples():
            colour, label = COLOURS[line.model], f"{line.model} model"
            axes.plot(names[against], names[f"{line.model}_p"], "o", color=colour, label=label)
            axes.plot(ends, line.intercept + line.slope * ends, color=colour)
        axes.set(xlabel=ACROSS[against], ylabel="p")
        style.legend(figure)

    title = f"p against {ACROSS[against].removesuffix(', bp')}"
    return Chart(f"p_against_{against}", title, draw, wide=False, height=2.5)


def of_name(name: Name, horizon: int) -> list[Chart]:
    """A name's history, its two regressions, and its predicted spreads."""
    spread, tenor = name.log_spreads[:, [name.main_column]], name.tenors[[name.main_column]]
    unit = f"{tenor[0]:g}-year spread"

    def history(figure: Figure) -> None:
        top, bottom = figure.subplots(2, sharex=True)
        for axes, logs, label in (
            (top, name.log_stock, "stock, per share"),
            (bottom, spread[:, 0], "spread, bp"),
        ):
            known = np.isfinite(logs)
            axes.plot(name.dates[known], np.exp(logs[known]), lw=0.8)
            axes.set_ylabel(label)

    def regression(model: str) -> Chart:
        level = model == "level"
        x, y = (
            values if level else changes(values, horizon) for values in (name.log_stock, spread)
        )
        fit = fit_link(x[: name.test_start], y[: name.test_start], tenor)

        def draw(figure: Figure) -> None:
            axes, line = figure.subplots(), np.sort(x[np.isfinite(x)])
            for rows, colour, label in (
                (slice(name.test_start), style.SERIES[3], "training"),
                (slice(name.test_start, None), COLOURS[model], "test"),
            ):
                axes.plot(x[rows], y[rows], "o", ms=1.8, mew=0, color=colour, label=label)
            axes.plot(line, fit.predict(line, tenor), color=style.INK, label="training fit")
            what = "log" if level else f"{horizon}-day log change of"
            axes.set(xlabel=f"{what} stock", ylabel=f"{what} spread")
            style.legend(figure)

        return Chart(f"{model}_fit", f"The {model} model", draw, wide=False, height=2.5)

    def predictions(figure: Figure) -> None:
        axes, test = figure.subplots(), slice(name.test_start, None)
        found = predict_spreads(
            name.log_stock, name.log_spreads, name.tenors, name.test_start, horizon
        )
        actual = np.exp(spread[test, 0])
        axes.plot(name.dates[test], actual, color=style.INK, label="quoted", zorder=3)
        for approach, logs in found.items():
            model, _, refit = approach.partition(", ")
            if refit:
                line: dict[str, Any] = {
                    "color": COLOURS[model],
                    "lw": 0.8,
                    "ls": "--" if refit == "static" else "-",
                }
                values = np.exp(logs[test, name.main_column].clip(max=100))
                axes.plot(name.dates[test], values, label=approach, **line)
        axes.set(ylabel=f"{unit}, bp", ylim=(0, min(axes.get_ylim()[1], 2 * np.nanmax(actual))))
        style.legend(figure)

    charts = [
        Chart("history", f"Stock and {unit}", history),
        regression("level"),
        regression("return"),
    ]
    if np.isfinite(spread[name.test_start :]).sum() > 1:
        charts.append(Chart("predictions", "Predicted spreads in the test period", predictions))
    return charts
