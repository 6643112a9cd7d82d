"""The pages of a tearsheet that are a basket's own."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from backtest.engine.result import Result
from backtest.products.basket.marks import CAUSES
from backtest.products.basket.model_risk import PATHS
from backtest.products.basket.settings import MARKINGS, ordinal
from backtest.tearsheet import formats, style
from backtest.tearsheet.document import Block, Chart, Section, Table, Text
from backtest.tearsheet.findings import Findings
from backtest.tearsheet.pages import Pages

_MARKING = {
    MARKINGS["market"]: "The market's marking: each name's curve is bootstrapped every day, and "
    "the copula prices the basket on those curves. Single names and the index are marked at "
    "their quotes, so they do not depend on correlation; only another basket can hedge it.",
    MARKINGS["paper"]: "As in Zhu et al. (2020): the curves are fixed at the start, and the copula "
    "values the basket and every hedge as correlation and survival change. Moves in quoted "
    "spreads are left out, so this is not the P&L that a desk would have seen.",
}
_MOST_LINES = len(style.SERIES)


class BasketPages(Pages):
    noun = "basket"

    def opening(self, found: Findings) -> list[Block]:
        return [Text(f"{_terms(found.result)} {_ending(found.result)}")]

    def sections(self, found: Findings) -> list[Section]:
        result = found.result
        hedged = [name for name in result.strategies if name != "unhedged"]
        pages = [
            Section(
                "The basket", [_model(result), *_marks(result), _names(result), _models(result)]
            ),
            Section("What caused the P&L", _attribution(result)),
        ]
        if hedged:
            pages += [
                Section("The hedges held", [_held(result, name) for name in hedged]),
                Section("The hedging error of Zhu et al. (2020)", _mirror(result, hedged)),
            ]
        return pages


def _terms(result: Result) -> str:
    terms = result.positions.iloc[0]
    return (
        f"The position {'bought' if terms['quantity'] > 0 else 'sold'} protection on the "
        f"{ordinal(terms['k'])} default among {formats.listing(terms['names'].split(', '), 25)}, "
        f"on {formats.money(abs(terms['quantity']), terms['currency'])} at "
        f"{formats.number(terms['premium_bp'], 1)} bp a year until "
        f"{formats.date(terms['maturity'])}."
    )


def _ending(result: Result) -> str:
    terms, names = result.positions.iloc[0], result.tables["names"]
    gone = names[names["in_basket"]].dropna(subset="default_date").sort_values("default_date")
    each = (f"{row.name} on {formats.date(row.default_date)}" for row in gone.itertuples())
    defaults = (
        f"It saw the default of {formats.listing(each)}" if len(gone) else "No name defaulted"
    )
    if len(gone) >= terms["k"]:
        paid = formats.date(gone["default_date"].iloc[terms["k"] - 1])
        return f"{defaults}, so the protection paid and the swap ended on {paid}."
    last = result.risks["date"].max()
    if last >= terms["maturity"]:
        return f"{defaults}, and the swap matured with no payment of protection."
    return f"{defaults}, and the swap was still running on {formats.date(last)}."


def _model(result: Result) -> Text:
    terms, correlation = result.positions.iloc[0], result.risks["correlation"]
    source = f"from {terms['correlation_source']}"
    if not np.ptp(correlation):
        source = f"fixed at {formats.number(correlation.iloc[0])}"
    return Text(
        f"The copula is {terms['model']}, with a pairwise correlation {source}. "
        f"{_MARKING[terms['marking']]}"
    )


def _marks(result: Result) -> list[Block]:
    risks, quantity = result.risks, result.positions["quantity"].iloc[0]
    names = result.tables["names"].dropna(subset="default_date")

    def line(values: pd.Series, label: str) -> Callable[[Figure], None]:
        def draw(figure: Figure) -> None:
            axes = figure.subplots()
            axes.plot(risks["date"], values, color=style.INK)
            for place, date in enumerate(names["default_date"]):
                marked = None if place else "a default"
                axes.axvline(date, color=style.LOSS, linewidth=0.8, linestyle=":", label=marked)
            axes.set_ylabel(label)
            style.legend(figure)

        return draw

    money = result.positions["currency"].iloc[0] or "currency units"
    charts = {
        "par_bp": ("Fair premium", "bp a year", 1),
        "correlation": ("Pairwise correlation", "correlation", 1),
        "cr01": ("Gain if every spread rises 1 bp", money, quantity),
        "correlation01": ("Gain if correlation rises 0.01", money, quantity),
    }
    return [
        Chart(f"basket-{name}", title, line(size * risks[name], unit), wide=False, height=2.0)
        for name, (title, unit, size) in charts.items()
        if risks[name].nunique() > 1
    ]


def _names(result: Result) -> Table:
    quantity = result.positions["quantity"].iloc[0]
    rows = [
        [
            row.name + ("" if row.in_basket else " (hedge only)"),
            formats.number(row.premium_bp, 1),
            formats.percent(row.recovery, 0),
            formats.money(quantity * row.spread_delta),
            formats.money(quantity * row.jump_to_default),
            formats.date(row.default_date),
            formats.percent(row.recovered, 0),
        ]
        for row in result.tables["names"].itertuples()
    ]
    header = ["Name", "Spread, bp", "Recovery", "Spread delta", "Jump to default"]
    caption = (
        "At the start. Spread delta is the position's gain from 1 bp on that name's curve, and "
        "jump to default its gain if that name defaults at once."
    )
    if result.tables["names"]["default_date"].notna().any():
        header += ["Defaulted", "Recovered"]
    return Table("The names", header, [row[: len(header)] for row in rows], caption)


def _models(result: Result) -> Table:
    rows = [
        [row.model, formats.number(row.premium_bp, 1), formats.number(row.error_bp, 1)]
        for row in result.tables["model_risk"].itertuples()
    ]
    caption = (
        f"The same curves and correlation matrix under each copula, on {PATHS:,} seeded paths. "
        "The first two rows should agree within about two standard errors. A t copula makes "
        "joint defaults likelier."
    )
    header = ["Copula", "Fair premium, bp", "Standard error, bp"]
    return Table("Model risk at the start", header, rows, caption)


def _attribution(result: Result) -> list[Block]:
    capital, table = result.positions["capital"].iloc[0], result.tables["attribution"]
    causes = [cause for cause in (*CAUSES, "financing", "costs") if table[cause].any()]
    groups = table.groupby("strategy", observed=True)[causes]
    totals = groups.sum().loc[result.strategies] / capital
    swings = groups.std().loc[result.strategies] / capital

    def rows(frame: pd.DataFrame, form: Callable[[float], str]) -> list[list[str]]:
        return [[str(name), *map(form, row)] for name, row in frame.iterrows()]

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        own = table[table["strategy"] == "unhedged"]
        for cause in CAUSES:
            if own[cause].any():
                axes.plot(own["date"], own[cause].cumsum() / capital, label=cause)
        axes.set_ylabel("cumulative, of notional")
        style.percent_axis(axes.yaxis)
        style.legend(figure)

    titles = [cause.capitalize() for cause in causes]
    return [
        Table(
            "Total P&L by cause",
            ["Strategy", *titles, "Total"],
            rows(totals.assign(total=totals.sum(axis=1)), lambda v: formats.percent(v, 2)),
            "As a share of the notional. Each day the swaps are repriced with time (premiums "
            "included), rates, spreads and correlation moved in turn.",
        ),
        Table(
            "Daily risk by cause, bp",
            ["Strategy", *titles],
            rows(swings, lambda value: formats.number(1e4 * value, 2)),
            "The standard deviation of each part, in bp of the notional. A hedge should shrink "
            "its own column; see what it does to the others. Costs come in lumps, as quoted "
            "contracts roll twice a year, and can be most of a good hedge's variance.",
        ),
        Chart("basket-causes", "The unhedged basket's P&L by cause", draw, height=2.3),
    ]


def _holdings(result: Result, strategy: str) -> pd.DataFrame:
    """Dates by instruments: the notional bought, after each close."""
    running = result.tables["unit_gains"].pivot(
        index="date", columns="instrument", values="running"
    )

    def spread_out(rows: pd.DataFrame, name: str) -> pd.DataFrame:
        own = rows[rows["strategy"] == strategy].astype({name: str})
        return (
            own.pivot(index="date", columns=name, values="quantity")
            .reindex_like(running)
            .fillna(0.0)
        )

    if len(result.holdings):
        return spread_out(result.holdings, "leg")
    # A run of the first release has only trades, and a swap's end takes it away without one.
    total = spread_out(result.trades, "instrument").cumsum()
    return total - total.where(~running).ffill().fillna(0.0)


def _in_words(leg: str) -> str:
    rank = leg.removeprefix("basket:k")
    if rank.isdigit():
        return f"{ordinal(int(rank))}-to-default"
    return leg.removeprefix("cds:").replace(":", " ")


def _held(result: Result, strategy: str) -> Chart:
    held = _holdings(result, strategy).drop(columns="position")
    held = held.loc[:, held.any()] / result.positions["capital"].iloc[0]
    held = held.rename(columns=_in_words)
    if held.shape[1] > _MOST_LINES:
        largest = held.abs().mean().nlargest(_MOST_LINES - 1).index
        held = held[largest].assign(others=held.drop(columns=largest).sum(axis=1))

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(held.index, np.zeros(len(held)), color=style.RULE, linewidth=0.6)
        for name, colour in zip(held, style.SERIES, strict=False):
            axes.plot(held.index, held[name], label=name, color=colour, linewidth=0.9)
        axes.set_ylabel("bought, times the notional")
        style.legend(figure)

    caption = "" if held.shape[1] else "It held nothing."
    return Chart(f"basket-held-{strategy}", strategy, draw, caption, wide=False, height=2.3)


def _mirror(result: Result, hedged: list[str]) -> list[Block]:
    paths = result.tables["mirror"]

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        own = paths[paths["strategy"] == "unhedged"]
        axes.plot(own["date"], own["a"], color=style.INK, label="a(t), the basket")
        for name in hedged:
            own = paths[paths["strategy"] == name]
            axes.plot(own["date"], own["b"], color=style.colour(name), label=name, linewidth=0.9)
        axes.set_ylabel("change from t to the end")
        style.percent_axis(axes.yaxis)
        style.legend(figure)

    rows = [
        [
            row.strategy,
            formats.ratio(row.variance_ratio),
            f"{row.hedging_error:.2e}",
            f"{row.hedging_error_self_financing:.2e}",
        ]
        for row in result.summary.itertuples()
    ]
    return [
        Text(
            "Zhu, Gu, Yu, Ching and Siu (2020) judge a hedge by how well b(t), the change in the "
            "hedge's value from t to the end, mirrors a(t), the basket's. E is the mean of "
            "(a + b) squared, on a notional of 1. It leaves out premiums and weighs slow drift "
            "above daily risk, so it can rank hedges differently from the variance."
        ),
        Table(
            "The hedging error E beside the variance",
            ["Strategy", "Variance vs unhedged", "E, as printed", "E, self-financing"],
            rows,
            "The printed b(t) counts each trade twice, once at the value of the date before. The "
            "last column counts it once.",
        ),
        Chart("basket-mirror", "a(t), and each hedge's b(t) as printed", draw, height=2.5),
    ]
