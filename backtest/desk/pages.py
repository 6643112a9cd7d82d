"""The sheet for the desk: orders, risk, stress and coming events."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from backtest.desk.risk import AFTER, RISKS
from backtest.notes import Note
from backtest.products.convertible.coming import HORIZON_DAYS
from backtest.tearsheet import formats, style
from backtest.tearsheet.document import Block, Bullets, Chart, Document, Section, Table, Text
from backtest.tearsheet.formats import count, money, number, percent

Tables = Mapping[str, pd.DataFrame]
_MOST_ORDERS, _MOST_ISSUERS, _MOST_EVENTS = 24, 8, 10
_TITLES = dict(
    zip(
        RISKS,
        ("Value", "Delta", "Gamma", "Vega", "CR01", "DV01", "Carry", "Default", "Stock at 0"),
        strict=True,
    )
)
_URGENT = (
    *("earlier_date", "holding_unvalued", "holding_ended", "hedge_kept", "hedges_nothing"),
    *("price_stale", "order_waiting", "margin_cut", "selection_not_due", "capital_assumed"),
    *("read_as_bond", "hedge_lacking", "split_today", "history_short", "later_trades"),
    "roll_due",
)


def urgent(notes: Sequence[Note]) -> list[Note]:
    """Those about the date itself, which are to be read before trading."""
    return [note for code in _URGENT for note in notes if note.code == code]


def document(
    tables: Tables, about: Mapping[str, Any], notes: Sequence[Note], labels: Sequence[str]
) -> Document:
    currency = about["currency"]
    words = [about["market"], about["strategy"], f"amounts in {currency}"]
    first = [str(note) for note in urgent(notes)]
    rest = [note for note in notes if note.code not in _URGENT and note.kind != "info"]
    orders: list[Block] = [Text(_lead(tables, currency), lead=True)]
    if does := about.get("descriptions", {}).get(about["strategy"]):
        orders.append(Text(f"The strategy is {about['strategy']}: {does}"))
    orders += [Bullets(first, "Before you trade")] if first else []
    sections = [
        Section("Orders", [*orders, *_orders(tables["orders"]), *_swaps(tables["hedges"])]),
        Section(f"Risk on {about['date']}", _risk(tables, about)),
        Section(f"Stress on {about['date']}", [*_stress(tables["stress"]), *_past(tables)]),
        Section("Coming events", [_events(tables["events"])]),
    ]
    title = f"Orders at the close of {about['date']}"
    return Document(title, " · ".join(words), sections, labels, closing=_ending(rest, about))


def _ending(notes: Sequence[Note], about: Mapping[str, Any]) -> list[Section]:
    lines = [str(note) for note in notes[:4]]
    lines.append(
        f"Holdings from: {about['book']}. The market's hash begins {about['input_hash'][:12]}. "
        "orders.json has every note and setting."
    )
    return [Section("Notes on the data and the model", [Bullets(lines)])]


def _lead(tables: Tables, currency: str) -> str:
    orders, totals = tables["orders"], tables["totals"].set_index("risk")
    name = "delta" if totals.loc["delta", ["before", "after"]].any() else "dv01"
    title, (before, after) = _TITLES[name], map(money, totals.loc[name, ["before", "after"]])
    traded = int(((orders["order"] != 0) | (orders["rolled"] != 0)).sum())
    if not traded:
        return f"There is nothing to trade. {title} is {before} {currency}."
    cost = money(orders["cost"].sum(), currency)
    text = f"{count(traded, 'order')}, at an estimated cost of {cost}. "
    text += f"{title} goes from {before} to {after}"
    risk = tables["value_at_risk"].dropna(subset="value_at_risk").tail(1)
    for row in risk.to_dict("records"):
        text += (
            f", and {percent(row['level'], 0)} value at risk from {money(row['value_at_risk'])} to "
            f"{money(row['value_at_risk_after'])}"
        )
    return f"{text}."


def _more(shown: int, of: int, noun: str, file: str) -> str:
    return f" These are {shown} of {count(of, noun)}; {file} has all." if of > shown else ""


def _size(value: float, signed: bool = False) -> str:
    """Whole shares or face, but part of a contract."""
    return number(value, 2 if 0 < abs(value) < 10 else 0, signed=signed)


def _order(row: Mapping[str, Any]) -> str:
    if row["order"]:
        return _size(row["order"], signed=True)
    return f"({_size(row['waiting'], signed=True)})" if row["waiting"] else ""


def _orders(orders: pd.DataFrame) -> list[Table]:
    # What is flagged comes before small orders, and small orders before holdings that stay.
    weight = orders["order_value"].abs().where(orders["upfront"].isna(), orders["order"].abs())
    weight = weight.mask((orders["note"] != "") & (weight == 0), weight.max() / 100 + 1e-9)
    shown = orders.loc[weight.astype(float).nlargest(_MOST_ORDERS).index.sort_values()]
    rows = [
        [
            *(row["instrument"], row["kind"], _size(row["held"]), _size(row["target"])),
            _order(row),
            number(row["price"])
            if pd.isna(row["upfront"])
            else f"{number(row['spread_bp'], 0)} bp",
            f"{row['price_age_days']:.0f} d" if row["price_age_days"] > 0 else "",
            money(row["cost"]) if row["order"] or row["rolled"] else "",
        ]
        for row in shown.to_dict("records")
    ]
    header = ["Instrument", "Kind", "Held", "Target", "Order", "Price", "Age", "Cost"]
    caption = (
        "Face, shares or notional. Plus buys, and an order in brackets waits for a price. Bond "
        "prices are dirty, per 100. Age is that of a stale price, and cost the half-spread."
    ) + _more(len(shown), len(orders), "instrument", "orders.csv")
    return [Table("", header, rows, caption, text_columns=2)] if rows else []


def _swaps(hedges: pd.DataFrame) -> list[Table]:
    terms = ["instrument", "maturity", "coupon_bp"]
    sums = {"spread_bp": "first", "order": "sum", "upfront": "sum"}
    swaps = hedges[hedges["order"] != 0].groupby(terms, as_index=False).agg(sums)
    shown = swaps.loc[swaps["order"].abs().nlargest(_MOST_ISSUERS).index.sort_values()]
    rows = [
        [
            *(row["instrument"], formats.date(row["maturity"]), number(row["coupon_bp"], 0)),
            *(number(row["spread_bp"], 1), _size(row["order"], True), money(row["upfront"])),
        ]
        for row in shown.to_dict("records")
    ]
    header = ["Name", "Maturity", "Coupon, bp", "Spread, bp", "Protection", "Upfront"]
    caption = "Plus buys protection, and pays the clean upfront."
    caption += _more(len(shown), len(swaps), "contract", "hedges.csv")
    return [Table("CDS orders", header, rows, caption, text_columns=2)] if rows else []


def _risk(tables: Tables, about: Mapping[str, Any]) -> list[Block]:
    risk, totals = tables["risk"], tables["totals"].set_index("risk")
    sides = {"As held": "before", "After the orders": "after"}
    whole = [[name, *map(money, totals.loc[list(RISKS), side])] for name, side in sides.items()]
    drop = percent(about["settings"]["product"]["stock_drop"], 0)
    caption = (
        "Delta is the value of the shares that the book is as good as long, and gamma its change "
        "if they rise 1%. Vega is for a point, CR01 and DV01 for a rise of 1 bp, and carry for a "
        f"year. At default the stock loses {drop}, or everything; the total is for all issuers."
    )
    blocks: list[Block] = [Table("The whole book", ["", *_TITLES.values()], whole, caption)]
    size = risk[["jump_to_default_after", "delta", "delta_after"]].abs().max(axis=1)
    shown = risk.loc[size.astype(float).nlargest(_MOST_ISSUERS).index]
    names = ["delta", *(name + AFTER for name in RISKS[1:])]
    rows = [[row["issuer"], *(money(row[n]) for n in names)] for row in shown.to_dict("records")]
    if rows:
        header = ["Issuer", "Delta as held", *list(_TITLES.values())[1:]]
        caption = "The largest by delta or default."
        caption += _more(len(shown), len(risk), "issuer", "risk.csv")
        blocks.append(Table("By issuer, after the orders", header, rows, caption))
    keys = totals[totals.index.str.startswith("dv01_")]
    keys = keys[keys[["before", "after"]].abs().max(axis=1) >= 0.5]
    if len(keys):
        rows = [[name, *map(money, keys[side])] for name, side in sides.items()]
        header = ["", *(f"{float(name[5:-1]):.3g}y" for name in keys.index)]
        blocks.append(Table("Key-rate DV01", header, rows))
    foreign = totals[totals.index.str.startswith("fx_")]
    if len(foreign):
        rows = [[name, *map(money, foreign[side])] for name, side in sides.items()]
        caption = "The gain if that currency rises 1% against all others. Cash is not counted."
        blocks.append(Table("Currencies", ["", *foreign.index.str[3:]], rows, caption))
    return blocks


def _stress(stress: pd.DataFrame) -> list[Block]:
    on_grid = stress[stress["scenario"] == "grid"]
    largest = max(on_grid[["pnl", "pnl_after"]].abs().to_numpy().max(), 1.0)
    scale, unit = next(
        own
        for own in ((1e6, ", in millions"), (1e3, ", in thousands"), (1, ""))
        if largest >= 10 * own[0] or own[0] == 1
    )
    digits = 1 if largest < 100 * scale else 0
    blocks: list[Block] = []
    for title, column in (("As held", "pnl"), ("After the orders", "pnl_after")):
        grid = on_grid.pivot(index="spread_move_bp", columns="stock_move", values=column)
        rows = [
            [number(move, 0, signed=True, unit=" bp"), *(number(v / scale, digits) for v in row)]
            for move, row in zip(grid.index, grid.to_numpy(), strict=True)
        ]
        header = ["Spread", *(percent(move, 0, signed=True) for move in grid.columns.astype(float))]
        caption = "Every stock and proxy across, and every spread down."
        shades = (grid / largest).to_numpy().tolist()
        blocks.append(Table(title + unit, header, rows, caption, shades=shades, wide=False))
    for scenario, title, move, form in (
        ("volatility", "Volatility, points", "volatility_move", 100),
        ("rates", "Rates, bp", "rate_move_bp", 1),
    ):
        own = stress[stress["scenario"] == scenario]
        header = ["", *(number(form * size, 0, signed=True) for size in own[move])]
        rows = [["As held", *map(money, own["pnl"])], ["After", *map(money, own["pnl_after"])]]
        blocks.append(Table(title, header, rows, wide=False))
    return blocks


def _past(tables: Tables) -> list[Block]:
    replayed, risk = tables["replayed"], tables["value_at_risk"]
    if replayed.empty:
        return []
    worst = replayed[replayed["worst"]].sort_values("market_return")
    rows = [
        [formats.date(day), percent(market, signed=True), money(before), money(after)]
        for day, market, before, after in worst[["day", "market_return", "pnl", "pnl_after"]].values
    ]
    caption = "Each name's moves of that day, on today's book."
    header = ["Day", "Mean bond", "As held", "After"]
    days = Table("The market's worst days", header, rows, caption, wide=False)
    rows = [
        [f"{title}, {percent(row['level'], 0)}", money(row[name]), money(row[name + AFTER])]
        for name, title in (("value_at_risk", "Value at risk"), ("expected_shortfall", "Shortfall"))
        for row in risk.to_dict("records")
    ]
    step = risk["days_a_move"].iloc[0]
    span = "one day" if step < 2 else f"about {step:.0f} days"
    caption = f"Losses over {span}, from the last {count(int(risk['moves'].iloc[0]), 'move')}."
    tails = Table("Historical value at risk", ["", "As held", "After"], rows, caption, wide=False)
    return [days, tails, _chart(replayed[replayed["in_window"]], tables["totals"]["currency"][0])]


def _chart(window: pd.DataFrame, currency: str) -> Chart:
    def draw(figure: Figure) -> None:
        axes, days = figure.subplots(), np.asarray(window["day"])
        axes.plot(days, window["pnl"], lw=0.7, color=style.SERIES[3], label="as held")
        axes.plot(days, window["pnl_after"], lw=0.7, color=style.INK, label="after the orders")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: money(value)))
        axes.set_ylabel(currency)
        style.legend(figure)

    return Chart("replayed", "Today's book on each past day", draw, height=1.6)


def _events(events: pd.DataFrame) -> Block:
    if events.empty:
        return Text(
            f"Nothing is due in the next {HORIZON_DAYS} days, and no count is near its end."
        )
    first = (events["event"] == "coupon").sort_values(kind="stable").index[:_MOST_EVENTS]
    rows = [
        [
            *(formats.date(row["event_date"]), row["instrument"], row["event"], row["detail"]),
            money(row["amount"]),
        ]
        for row in events.loc[first.sort_values()].to_dict("records")
    ]
    caption = f"The next {HORIZON_DAYS} days. Cash is for the face held, if it is not converted."
    caption += _more(len(rows), len(events), "event", "events.csv")
    return Table("", ["Date", "Bond", "Event", "Detail", "Cash"], rows, caption, text_columns=4)
