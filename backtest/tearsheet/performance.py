"""The pages of one position that every product has, and P&L by source for any number."""

import calendar
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from backtest import metrics
from backtest.arrays import Floats
from backtest.engine.strategy import UNHEDGED
from backtest.tearsheet import charts, formats, style
from backtest.tearsheet.document import Block, Chart, Section, Table
from backtest.tearsheet.findings import Findings
from backtest.tearsheet.formats import percent

FEWEST_DAYS = 3
"""A shorter history has tables, and no chart through time."""
_WINDOW = 63
_WORST = 5
_SOURCES = {
    "pnl_position": "Position",
    "pnl_stock": "Equity hedge",
    "pnl_cds": "Credit hedge",
    "pnl_rates": "Rate hedge",
    "pnl_proxy": "Proxy hedge",
    "pnl_financing": "Financing",
    "pnl_borrow": "Borrow",
    "pnl_costs": "Bid-ask",
    "pnl_written_off": "Written off",
    "pnl": "Total",
}


def performance(found: Findings) -> Section:
    dates, focus = found.timeline.dates, found.focus
    if len(dates) < FEWEST_DAYS:
        return Section("Performance", [])
    returns = {name: found.evidence.returns(name) for name in found.strategies}
    blocks: list[Block] = [
        Chart(
            "cumulative_return",
            "Cumulative return",
            charts.cumulative(dates, returns, focus, charts.OF_CAPITAL),
            f"After costs. The shading is the distance of {focus} below its high-water mark.",
            height=2.15,
        ),
        Chart(
            "drawdown",
            "Drawdown",
            charts.drawdowns(dates, returns, focus, charts.OF_CAPITAL),
            wide=False,
        ),
        *_daily_returns(found),
        *_rolling_ratio(found),
        *horizons(found),
    ]
    return Section("Performance", blocks)


def profit_and_loss(found: Findings) -> Section:
    return Section("Profit and loss", [sources(found), *_worst_days(found), _monthly(found)])


def horizons(found: Findings) -> list[Table]:
    rows = found.horizons[found.horizons["strategy"] != found.baseline]
    rows = rows[rows["horizon"].isin(rows.dropna(subset="low")["horizon"])]
    if rows["horizon"].nunique() < 2:
        return []
    rows = rows.assign(group=[formats.count(days, "day") for days in rows["horizon"]])
    if found.step_days > 1:
        rows.loc[rows["horizon"] == 1, "group"] = "Quote to quote"
    title = f"{'Variance' if found.size == 1 else 'Median variance'} vs {found.baseline}"
    caption = "With 95% intervals. A gain that fades as the span grows may come from stale quotes."
    return [ratio_table(f"{title}, on longer returns", rows, caption)]


def ratio_table(title: str, rows: pd.DataFrame, caption: str = "") -> Table:
    """Strategies by groups, from the rows of `Evidence.median_ratios`."""
    cells = {
        (row.strategy, row.group): formats.ratio_and_interval(row.median, row.low, row.high)
        for row in rows.itertuples()
    }
    groups = list(dict.fromkeys(rows["group"]))
    lines = [
        [name, *(cells.get((name, group), formats.MISSING) for group in groups)]
        for name in dict.fromkeys(rows["strategy"])
    ]
    return Table(title, ["Strategy", *groups], lines, caption)


def sources(found: Findings) -> Table:
    """Fractions of each position's own capital, so that no currencies are added."""
    result = found.result
    parts = [*result.daily.columns[result.daily.columns.str.startswith("pnl_")], "pnl"]
    totals = result.daily.groupby(["strategy", "position"])[parts].sum()
    capital = result.positions.set_index("position")["capital"]
    shares = totals.div(capital, axis=0, level="position").groupby("strategy").mean()
    shares = shares.loc[found.strategies]
    header, rows = source_cells(shares, 2)
    caption = "Over the whole window, as a percentage of initial capital."
    if found.size > 1:
        caption += (
            f" Means across the {found.noun}s that each strategy ran on, so that rows add up."
        )
    else:
        header.append(f"In {result.positions['currency'].iloc[0] or 'currency'}")
        for row, total in zip(rows, totals["pnl"].droplevel("position")[shares.index], strict=True):
            row.append(formats.money(total))
    return Table("P&L by source", header, rows, caption)


def source_cells(shares: pd.DataFrame, digits: int) -> tuple[list[str], list[list[str]]]:
    """The header and rows for strategies by P&L columns, without the sources that none had."""
    shares = shares.loc[:, (shares != 0).any() | (shares.columns == "pnl")]
    titles = (_SOURCES.get(name, f"{name[4:].capitalize()} hedge") for name in shares)
    rows = [[name, *(percent(value, digits) for value in row)] for name, row in shares.iterrows()]
    return ["Strategy", *titles], rows


def _daily_returns(found: Findings) -> list[Chart]:
    dates = found.timeline.dates[found.timeline.intervals().end]

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for name in dict.fromkeys([UNHEDGED, found.focus]):
            # One path of spikes, as a bar for each day would be thousands of shapes.
            spikes = np.outer(found.spans(name), [0, 1, np.nan]).ravel()
            axes.plot(
                np.repeat(dates, 3),
                spikes,
                color=style.colour(name),
                lw=np.clip(120 / len(dates), 0.6, 2.0),
                solid_capstyle="butt",
                label=name,
            )
        axes.set_ylabel(charts.OF_CAPITAL)
        style.percent_axis(axes.yaxis)
        style.legend(figure)

    caption = "From each fresh quote to the next." * (not found.timeline.fresh.all())
    title = "Daily returns" if found.step_days == 1 else "Returns"
    return [Chart("daily_returns", title, draw, caption, wide=False)] * (len(dates) > 1)


def _rolling_ratio(found: Findings) -> list[Chart]:
    ends = found.timeline.intervals().end
    window = min(_WINDOW, len(ends) // 3)
    if window < 10:
        return []

    def rolling(strategy: str) -> Floats:
        """On the spans that it shares with the baseline, and then on the chart's dates."""
        timeline = found.evidence.shared(strategy, found.baseline)
        own, baseline = (
            pd.Series(metrics.scaled_returns(timeline, found.evidence.returns(name)))
            .rolling(window)
            .std()
            .to_numpy()
            for name in (strategy, found.baseline)
        )
        ratios = np.append(np.nan, metrics.variance_ratio(own, baseline))
        return ratios[np.searchsorted(timeline.intervals().end, ends, side="right")]

    lines = {name: rolling(name) for name in found.strategies}
    if len(lines) < 2 or not np.isfinite(lines[found.baseline]).any():
        return []

    def finish(axes: Axes) -> None:
        axes.set_yscale("log", nonpositive="mask")

    dates = found.timeline.dates[ends]
    draw = charts.by_strategy(dates, lines, found.focus, "ratio (log scale)", finish)
    caption = f"Over the last {window} returns. Below 1, a hedge beat {found.baseline}."
    return [Chart("rolling_f", f"Rolling variance vs {found.baseline}", draw, caption, height=2.5)]


def _worst_days(found: Findings) -> list[Table]:
    spans, dates, focus = found.timeline.intervals(), found.timeline.dates, found.focus
    own = found.spans(focus)
    worst = [k for k in np.argsort(own, kind="stable")[:_WORST] if own[k] < 0]
    if not worst:
        return []
    daily = found.daily(focus)
    capital = found.result.positions["capital"].iloc[0]
    position = spans.total(daily["pnl_position"].to_numpy()) / capital
    columns = {focus: own, "from the position": position, "from hedge and carry": own - position}
    columns |= {name: found.spans(name) for name in (found.baseline, UNHEDGED)}
    rows = [
        [
            formats.date(dates[spans.end[k]]),
            formats.number(spans.days[k], 0),
            *(percent(values[k], 2) for values in columns.values()),
        ]
        for k in worst
    ]
    caption = (
        "As a percentage of initial capital, over the trading days since the last fresh quote."
    )
    return [Table(f"Worst days of {focus}", ["Date", "Days", *columns], rows, caption)]


def _monthly(found: Findings) -> Table:
    dates = pd.DatetimeIndex(found.timeline.dates)
    returns = pd.Series(found.evidence.returns(found.focus))
    months = returns.groupby([dates.year, dates.month]).sum()
    title = f"Monthly returns of {found.focus}, {charts.OF_CAPITAL}"
    return month_table(title, months, months.groupby(level=0).sum())


def month_table(title: str, returns: "pd.Series[float]", years: "pd.Series[float]") -> Table:
    """Returns by year and month, with those of whole `years`, in percent."""
    months = returns.unstack().reindex(columns=range(1, 13))
    largest = max(np.nanmax(months.abs()), 1e-9)
    digits = 1 if largest >= 0.01 else 2
    rows: list[Sequence[str]] = [
        [
            str(year),
            *("" if np.isnan(value) else formats.number(100 * value, digits) for value in row),
            formats.number(100 * years[year], digits),
        ]
        for year, row in months.iterrows()
    ]
    return Table(
        title,
        ["Year", *calendar.month_abbr[1:], "Total"],
        rows,
        shades=[[*(row / largest), np.nan] for _, row in months.iterrows()],
    )
