"""What only a straight bond's report has: its yield and spreads, key rates and spread stress."""

import pandas as pd
from matplotlib.figure import Figure

from backtest.engine.result import Result
from backtest.market.panels import days_of
from backtest.tearsheet import charts, formats, style
from backtest.tearsheet.document import Block, Chart, Table
from backtest.tearsheet.formats import percent

EXPLAINED = {"time": "Carry", "rates": "Rates", "credit": "Spread"}
"""The parts of its P&L, by their names in the risks."""


def market_blocks(result: Result) -> list[Block]:
    """Of a result's one bond."""
    risks = result.risks.dropna(subset="z_spread_bp")
    dates, last = days_of(risks["date"]), risks.iloc[-1]

    def yields(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(dates, 100 * risks["yield_to_worst"].to_numpy(), label="yield to worst")
        axes.plot(dates, 100 * risks["rate"].to_numpy(), lw=0.9, label="government zero rate")
        axes.set_ylabel("% a year")
        style.legend(figure)

    def spreads(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(dates, risks["z_spread_bp"].to_numpy(), label="Z-spread")
        if risks["cds_basis_bp"].notna().any():
            cds = risks["z_spread_bp"] + risks["cds_basis_bp"]
            axes.plot(dates, cds.to_numpy(), lw=0.9, label="the issuer's CDS")
        axes.set_ylabel("bp")
        style.legend(figure)

    key_rates = last[last.index.str.startswith("dv01_")].astype(float)
    figures = {
        "Yield": percent(last["yield_to_worst"], 2),
        "Z-spread": formats.number(last["z_spread_bp"], 0, unit=" bp"),
        "Duration": formats.number(last["duration"], 2),
        "CR01": formats.number(last["cr01"], 4),
        "Jump to default": formats.number(last["jump_to_default"], 1),
    }
    if pd.notna(last["cds_basis_bp"]):
        figures["CDS basis"] = formats.number(last["cds_basis_bp"], 0, unit=" bp")
    meaning = (
        "The Z-spread is over the government curve. CR01 is the gain if it rises by 1 bp, and jump "
        "to default the gain if the issuer defaults at once."
    )
    day = formats.date(last["date"])
    return [
        Chart("yield", "Yield", yields, wide=False),
        Chart("spread", "Credit spread", spreads, wide=False),
        Table(f"Risks on {day}, per 100 face", list(figures), [list(figures.values())], meaning),
        Table(
            f"Key-rate DV01s on {day}",
            ["Tenor", *key_rates.index.str.removeprefix("dv01_")],
            [["Per 100 face", *(formats.number(value, 4) for value in key_rates)]],
            "The gain when the zero rate at that tenor alone rises by 1 bp.",
        ),
    ]


def spread_stress(result: Result) -> list[Block]:
    """For a bond with no stock, one table holds every strategy."""
    stress = result.tables["stress"]
    if stress.empty:
        return []
    grid = stress[(stress["scenario"] == "grid") & (stress["stock_move"] == 0)]
    table = grid.pivot(index="strategy", columns="spread_move_bp", values="pnl").drop(columns=0.0)
    header = [formats.number(move, 0, signed=True, unit=" bp") for move in table.columns]
    table["default"] = stress[stress["scenario"] == "default"].set_index("strategy")["pnl"]
    rows = [
        [name, *(formats.number(100 * value, 1) for value in table.loc[name])]
        for name in result.strategies
    ]
    caption = (
        f"The gain or loss on bond and hedge, in {charts.OF_CAPITAL}, had the issuer's spread "
        "jumped or the issuer defaulted that day. Rates and the index are unmoved, and no spread "
        "falls below zero."
    )
    title = f"A jump on {formats.date(stress['date'].iloc[0])}"
    return [Table(title, ["Strategy", *header, "Default"], rows, caption)]
