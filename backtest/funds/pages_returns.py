"""The pages on what a fund made: NAV, P&L, costs, months, and its ranking's record."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from backtest.funds.figures import Path
from backtest.funds.shown import Shown
from backtest.funds.signal import QUANTILES
from backtest.tearsheet import charts, formats, performance, style
from backtest.tearsheet.document import Block, Chart, Section, Table, Text
from backtest.tearsheet.formats import number, percent

_MOST_BARS = 10
_OF_CAPITAL = "% of first capital"


def nav(shown: Shown) -> list[Chart]:
    benchmark = shown.result.benchmark

    def finish(axes: Axes) -> None:
        if benchmark is not None:
            level = 100 * (1 + benchmark).cumprod()
            axes.plot(level, color=style.INK, lw=0.8, ls=(0, (3, 1.5)), label=benchmark.name)
        axes.axhline(100, color=style.MUTED, lw=0.6, zorder=1)

    draw = shown.lines(
        lambda rows: 100 * rows["nav"] / shown.capital, "Capital = 100", finish=finish
    )
    return [Chart("nav", "Net asset value (NAV)", draw, height=2.1)] if shown.has_history else []


def profit_and_loss(shown: Shown) -> Section:
    blocks: list[Block] = [_sources(shown), *_by_name(shown), _trading(shown), _monthly(shown)]
    return Section("Profit and loss", blocks)


def _sources(shown: Shown) -> Table:
    fund = shown.result.fund
    parts = [*fund.columns[fund.columns.str.startswith("pnl_")], "pnl"]
    totals = fund.groupby("strategy", observed=True)[parts].sum().loc[list(shown.rows)]
    header, rows = performance.source_cells(totals / shown.capital, 1)
    caption = "Over the whole window, as a percentage of the first capital."
    return Table(
        "P&L by source", [word.replace("Position", "Bonds") for word in header], rows, caption
    )


def _by_name(shown: Shown) -> list[Chart]:
    daily = shown.result.daily
    pnl = daily[daily["strategy"] == shown.focus].groupby("position", observed=True)["pnl"].sum()
    if pnl.empty:
        return []
    pnl, sector = pnl / shown.capital, shown.terms["sector"]
    groups = {"name": ("largest names", pnl)}
    if (sector != "").any():
        groups["sector"] = "sector", pnl.groupby(sector.replace("", "No sector")).sum()
    found = []
    for name, (title, own) in groups.items():
        largest = own[own.abs().nlargest(_MOST_BARS).index].sort_values(ascending=False)
        values = {style.shorten(str(label), 22): value for label, value in largest.items()}
        if len(own) > len(largest):
            values[f"{len(own) - len(largest):,} others"] = own.sum() - largest.sum()
        draw = charts.bars(values | {"Total": own.sum()}, _OF_CAPITAL, percent)
        caption = f"Under {shown.focus}, with hedges and costs, before financing."
        height = 0.7 + 0.16 * (min(len(pnl), _MOST_BARS) + 2)
        found.append(Chart(f"pnl_by_{name}", f"P&L by {title}", draw, caption, False, height))
    return found


def _trading(shown: Shown) -> Table:
    rows = [
        [
            str(name),
            number(own["bond_turnover"], 1),
            number(own["turnover"] - own["bond_turnover"], 1),
            percent(own["annual_bond_cost"], 2),
            percent(own["annual_cost"] - own["annual_bond_cost"] - own["annual_borrow_cost"], 2),
            percent(own["annual_borrow_cost"], 2),
            percent(own["annual_cost"], 2),
            number(own["margin_cuts"], 0),
        ]
        for name, own in shown.summary.iterrows()
    ]
    header = ["Strategy", "Bond turnover", "Hedge turnover", "Bond bid-ask", "Hedge bid-ask"]
    header += ["Borrow", "All costs", "Margin cuts"]
    caption = "A year. Turnover is purchases plus sales, in multiples of NAV, and costs are of NAV."
    return Table("Turnover and costs", header, rows, caption)


def _monthly(shown: Shown) -> Table:
    returns = shown.rows[shown.focus].set_index("date")["return"]
    year, month = returns.index.year, returns.index.month
    months, years = ((1 + returns).groupby(by).prod() - 1 for by in ([year, month], year))
    return performance.month_table(f"Monthly returns under {shown.focus}, % of NAV", months, years)


def drawdown(shown: Shown) -> Chart:
    draw = shown.lines(lambda rows: Path.of(rows.reset_index()).drawdown, "Below the highest NAV")
    return Chart("drawdown", "Drawdown", draw, height=1.9)


def signal(shown: Shown) -> Section:
    table = shown.result.tables.get("signal", pd.DataFrame())
    if len(table) < 2 or table["rank_correlation"].count() < 2:
        return Section("The ranking", [])
    fifths = [f"q{k}" for k in range(1, QUANTILES + 1)]
    years = (table["end"] - table["date"]).dt.days.sum() / 365
    yearly, correlation = table[fifths].sum() / years, table.set_index("end")["rank_correlation"]
    correlation = correlation.dropna()

    def by_quantile(figure: Figure) -> None:
        axes = figure.subplots()
        labels = ["Worst", *map(str, range(2, QUANTILES)), "Best"]
        bars = axes.bar(labels, yearly, 0.62, color=np.where(yearly < 0, style.LOSS, style.GAIN))
        axes.bar_label(bars, [percent(value) for value in yearly], padding=2, fontsize=7.5)
        axes.axhline(0, color=style.MUTED, lw=0.6)
        axes.use_sticky_edges = False
        axes.margins(y=0.15)
        axes.set(xlabel="Fifth of the eligible bonds, by score", ylabel="A year")
        style.percent_axis(axes.yaxis)

    def through_time(figure: Figure) -> None:
        axes = figure.subplots()
        axes.vlines(
            correlation.index, 0, correlation, color=style.SERIES[3], lw=0.9, label="Each period"
        )
        axes.plot(correlation.expanding().mean(), color=style.GAIN, label="Mean so far")
        axes.axhline(0, color=style.MUTED, lw=0.6)
        style.legend(figure)

    text = (
        f"Over {formats.count(len(correlation), 'period')}, the score's rank correlation with the "
        f"next period's hedged return was {number(correlation.mean(), 3)} on average (standard "
        f"error {number(correlation.sem(), 3)}), and above zero in "
        f"{percent((correlation > 0).mean(), 0)} of them."
    )
    caption = "Equal weights, short each bond's delta (a straight bond's key rates), before costs."
    return Section(
        "The ranking",
        [
            Text(text),
            Chart("quantiles", "Hedged return by quantile", by_quantile, caption, False, 2.1),
            Chart("rank_correlation", "Rank correlation", through_time, wide=False, height=2.1),
        ],
    )
