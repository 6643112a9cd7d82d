"""The pages on what a fund held: its account, its net risks and its last holdings."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from backtest.funds.pages_returns import drawdown
from backtest.funds.shown import Shown
from backtest.tearsheet import formats, style
from backtest.tearsheet.document import Block, Chart, Section, Table, Text
from backtest.tearsheet.formats import number, percent

_MOST_BONDS, _MOST_HEDGES = 20, 8
_HEIGHT = 1.75
_RISKS = {
    "delta": ("Net delta", "Shares, % of NAV"),
    "proxy_delta": ("Proxies held", "% of NAV"),
    "gamma": ("Gamma", "Delta for +1%, % of NAV"),
    "vega": ("Vega", "For a point, % of NAV"),
    "cr01": ("CR01", "For +1 bp, bp of NAV"),
    "dv01": ("DV01", "For +1 bp, bp of NAV"),
}


def _from_zero(axes: Axes) -> None:
    axes.set_ylim(0, 1.08 * max(axes.dataLim.y1, 1e-9))


def _whole(axes: Axes) -> None:
    _from_zero(axes)
    axes.locator_params("y", integer=True)


def _part(axes: Axes) -> None:
    _from_zero(axes)
    style.percent_axis(axes.yaxis)


def account(shown: Shown) -> Section:
    def chart(name: str, title: str, value: Any, unit: str, finish: Any) -> Chart:
        draw = shown.lines(value, unit, few=True, finish=finish)
        return Chart(name, title, draw, wide=False, height=_HEIGHT)

    def gross(rows: pd.DataFrame) -> Any:
        return (rows["long_value"] + rows["short_value"]) / rows["nav"]

    blocks = [
        drawdown(shown),
        chart("holdings", "Bonds held", lambda rows: rows["bonds"], "Long and short", _whole),
        chart("leverage", "Leverage", gross, "Bonds over NAV", _from_zero),
        chart("margin", "Margin in use", lambda r: r["margin"] / r["nav"], "% of NAV", _part),
        chart("cash", "Cash", lambda r: r["cash"] / r["nav"], "% of NAV", _signed),
    ]
    return Section("The account", blocks if shown.has_history else [])


def _over_nav(rows: pd.DataFrame, name: str, scale: float = 1.0) -> Any:
    return scale * rows[name] / rows["nav"]


def _zero_line(axes: Axes) -> None:
    axes.axhline(0, color=style.MUTED, lw=0.6, zorder=1)


def _signed(axes: Axes) -> None:
    _zero_line(axes)
    style.percent_axis(axes.yaxis)


def risks(shown: Shown) -> Section:
    blocks: list[Block] = []
    for name, (title, unit) in _RISKS.items():
        if shown.has_history and any(
            shown.rows[own][name].any() for own in ("unhedged", shown.focus)
        ):
            in_bp = name.endswith("01")
            value = partial(_over_nav, name=name, scale=1e4 if in_bp else 1.0)
            draw = shown.lines(value, unit, few=True, finish=_zero_line if in_bp else _signed)
            blocks.append(Chart(f"net_{name}", title, draw, wide=False, height=_HEIGHT))
    return Section("Net risks, by the model", blocks)


def holdings(shown: Shown) -> Section:
    last, held = shown.rows[shown.focus].iloc[-1], shown.result.holdings
    held = held[(held["strategy"] == shown.focus) & (held["date"] == last["date"])]
    title = f"Holdings on {formats.date(last['date'])}"
    text = (
        f"Under {shown.focus}, NAV was {formats.money(last['nav'], shown.currency)} with "
        f"{formats.count(int(last['bonds']), 'bond')}, and cash was "
        f"{formats.money(last['cash'], shown.currency)}."
    )
    held = held.loc[held["value"].abs().sort_values(ascending=False, kind="stable").index]
    bonds, hedges = held[held["kind"] == "bond"], held[held["kind"] != "bond"]
    shares = hedges[hedges["kind"] == "stock"].set_index("instrument")["quantity"]

    def amounts(row: Any) -> list[str]:
        return [number(row.quantity, 0), formats.money(row.value), percent(row.value / last["nav"])]

    rows = [
        [
            row.instrument,
            *(terms := shown.terms.loc[row.instrument]),
            *amounts(row),
            number(shares.get(terms["ticker"], 0.0), 0),
        ]
        for row in bonds.head(_MOST_BONDS).itertuples()
    ]
    others = hedges[hedges["kind"] != "stock"]
    others = others.loc[others["quantity"].abs().sort_values(ascending=False, kind="stable").index]
    lines = [
        [row.instrument, row.kind, *amounts(row)] for row in others.head(_MOST_HEDGES).itertuples()
    ]
    header = ["Bond", "Issuer", "Sector", "Face", "Value", "Of NAV", "Issuer's shares"]
    if not any(row[2] for row in rows):
        header, *rows = ([*row[:2], *row[3:]] for row in (header, *rows))
    rest = _rest(len(bonds), _MOST_BONDS)
    tables = [
        Table("Bonds", header, rows, rest, header.index("Face"), sortable=True),
        Table(
            "Other hedges",
            ["Instrument", "Kind", "Quantity", "Value", "Of NAV"],
            lines,
            _rest(len(others), _MOST_HEDGES),
            text_columns=2,
        ),
    ]
    return Section(title, [Text(text), *(table for table in tables if table.rows)])


def _rest(count: int, most: int) -> str:
    return f"The largest {most} of {count:,}. holdings.parquet has all." if count > most else ""
