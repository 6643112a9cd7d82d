"""One bond on its last day: its risks, the hedges held, and what a jump would do."""

import pandas as pd

from backtest.engine.result import Result
from backtest.tearsheet import charts, formats
from backtest.tearsheet.document import Block, Section, Table, Text
from backtest.tearsheet.formats import number, percent

_GAINS = {
    "vega": ("Vega", "The gain if volatility rises by a point"),
    "cr01": ("CR01", "The gain if the credit spread rises by 1 bp"),
    "rho": ("Rho", "The gain if interest rates rise by 1 bp"),
    "theta": ("Theta", "The gain in a year at today's pace, if nothing moves"),
}


def _day(result: Result) -> pd.Series:
    """The risks of the day that is stressed: the last, or an earlier one if the bond has ended."""
    return result.risks[result.risks["date"] <= result.tables["stress"]["date"].iloc[0]].iloc[-1]


def current_risks(result: Result) -> Section:
    if result.tables["stress"].empty:
        return Section("", [])
    day, bond = _day(result), result.positions.iloc[0]
    shares = day["delta"] * day["conversion_shares"]
    more = day["gamma"] * day["parity"] / 100 * day["conversion_shares"]
    part = percent(day["delta"], 0)
    risks = [
        (
            "Delta",
            f"The shares that it moves like, {part} of those it converts into",
            shares,
            "shares",
        ),
        ("Gamma", "The change in those if the stock rises by 1%", more, "shares"),
        *(
            (*words, day[name] * bond["quantity"], bond["currency"])
            for name, words in _GAINS.items()
        ),
    ]
    rows = [
        [name, meaning, number(size / bond["quantity"], 4), formats.money(size, unit)]
        for name, meaning, size, unit in risks
    ]
    header = ["Risk", "What it measures", "Per 100 face", "The position"]
    daily = result.daily[result.daily["date"] == day["date"]].set_index("strategy")
    columns = {"Shares": daily["shares"], "Delta left, in shares": daily["shares"] + shares}
    index = daily.get("index_notional", 0 * daily["shares"])
    swaps = {"Issuer's protection": daily["cds_notional"] - index, "Index protection": index}
    columns |= {head: notional for head, notional in swaps.items() if notional.any()}
    held = [[s, *(number(own[s], 0) for own in columns.values())] for s in result.strategies]
    caption = (
        "After that close. Minus is sold. Delta left counts the bond and the shares alone. "
        "holdings.parquet has any other instruments."
    )
    return Section(
        f"Risks on {formats.date(day['date'])}",
        [
            Table("The bond, by the model", header, rows, text_columns=2),
            Table("The hedges held", ["Strategy", *columns], held, caption),
        ],
    )


def stress_grid(result: Result) -> list[Block]:
    """The baseline's grid, and how the other strategies differ from it at its edges."""
    stress, baseline = result.tables["stress"], result.about["baseline"]
    if stress.empty:
        return []
    on_grid = stress["scenario"] == "grid"
    gains = stress[on_grid].pivot(
        index="strategy", columns=["spread_move_bp", "stock_move"], values="pnl"
    )
    default = stress[~on_grid].set_index("strategy")["pnl"]
    grid = gains.loc[baseline].unstack()
    scale = max(grid.abs().max(axis=None), 0.01)
    whole = Table(
        f"Under {baseline}, which makes {percent(default[baseline], signed=True)} on a default",
        ["Spread", *(_stock(move) for move in grid.columns)],
        [[_spread(move), *(number(100 * v, 1) for v in row)] for move, row in grid.iterrows()],
        shades=(grid / scale).to_numpy().tolist(),
    )
    fall, rise, widest = grid.columns[0], grid.columns[-1], grid.index[-1]
    edges = {
        _stock(fall): (0.0, fall),
        _stock(rise): (0.0, rise),
        f"Spread {_spread(widest)}": (widest, 0.0),
        "Fall and spread": (widest, fall),
    }
    shown = pd.DataFrame({head: gains[at] for head, at in edges.items()} | {"Default": default})
    others = [name for name in result.strategies if name != baseline]
    differences = (shown - shown.loc[baseline]).loc[others]
    rest = Table(
        f"How the others differ from {baseline}",
        ["Strategy", *shown],
        [[s, *(number(100 * v, 1, signed=True) for v in row)] for s, row in differences.iterrows()],
        "Add these to the figures above. Plus is better. stress.parquet has every strategy's grid.",
        shades=(differences / scale).to_numpy().tolist(),
    )
    return [_setting(result, -stress.loc[~on_grid, "stock_move"].iloc[0]), whole, rest]


def _stock(move: float) -> str:
    return f"Stock {percent(move, 0, signed=True)}"


def _spread(move: float) -> str:
    return number(move, 0, signed=True, unit=" bp")


def _setting(result: Result, drop: float) -> Text:
    date, day = result.tables["stress"]["date"].iloc[0], _day(result)
    when = formats.date(date)
    if day["date"] < date:
        when += f", at the prices of {formats.date(day['date'])},"
    elif date < result.risks["date"].max():
        when += ", some time before it ended or its quotes stopped,"
    price = result.daily.loc[result.daily["date"] == day["date"], "price"].iloc[0]
    quote = f" (quoted at {price:,.1f})" if abs(price - day["model_price"]) >= 0.1 else ""
    parity = f"parity of {day['parity']:,.1f}, " if day["parity"] else ""
    return Text(
        f"On {when} the bond had {day['years_left']:.2f} years left, {parity}a spread of "
        f"{day['spread_bp']:,.0f} bp and a model price of {day['model_price']:,.1f}{quote}. The "
        f"grid is the model's gain or loss on bond and hedge, in {charts.OF_CAPITAL}, if the stock "
        "and the issuer's spread had jumped that day. The index is unmoved, no spread falls below "
        f"zero, and at default the stock loses {percent(drop, 0)}."
    )
