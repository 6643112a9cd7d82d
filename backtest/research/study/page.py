"""The report of a study."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from backtest.engine.strategy import UNHEDGED
from backtest.notes import Note
from backtest.research import diversification
from backtest.research.liquidity import RULE
from backtest.research.study import charts
from backtest.research.tables import LIQUIDITY, Columns, Tables, limits, table, whole
from backtest.tearsheet import formats
from backtest.tearsheet.charts import cumulative
from backtest.tearsheet.closing import closing
from backtest.tearsheet.comparison import comparison, explained
from backtest.tearsheet.document import Block, Chart, Document, Section, Text
from backtest.tearsheet.formats import count, number, percent, ratio
from backtest.tearsheet.performance import ratio_table
from backtest.tearsheet.universe import number_held

_STATISTICS: Columns = {
    "variance_ratio": ("Variance vs {baseline}", ratio),
    "variance_vs_unhedged": ("Variance vs unhedged", ratio),
    "sharpe": ("Sharpe ratio", number),
    "annual_return": ("Return a year", percent),
}
_STRATEGY: Columns = {"strategy": ("Strategy", str), "positions": ("Positions", whole)}
_cost = partial(percent, digits=3)


def document(tables: Tables, notes: list[Note], about: Mapping[str, Any]) -> Document:
    baseline, best = about["baseline"], about["best"]
    described = explained(about["settings"]["strategies"], about)
    sections = [
        Section("", _summary(tables, baseline, best)),
        Section("", [*_book_in_words(tables, best), *described, *limits(notes)]),
        Section("At 1, 5 and 21 days", _horizons(tables["horizons"], baseline)),
        Section("Each position", _positions(tables["positions"], baseline, best)),
        Section("Where each hedge works", _groups(tables["medians"], baseline)),
        Section("The book as a portfolio", _books(tables, baseline, best)),
        Section("The cost of borrow", [_borrow(tables["borrow"], baseline)]),
    ]
    for title, name, blocks in (
        ("Rebalancing rules", "rules", _rules),
        ("Spread sources", "sources", _sources),
        ("CDS liquidity", "liquidity", _liquidity),
    ):
        if name in tables:
            sections.append(Section(title, blocks(tables[name])))
    size = count(tables["positions"]["position"].nunique(), "position")
    return Document(
        "Which hedge works, and where",
        f"{size} of {about['market']}, {about['start']} to {about['end']}",
        sections,
        about["labels"],
        list(about["settings"]["strategies"]),
        closing=closing(notes, about),
    )


def _with_interval(form: Callable[[float], str], value: float, low: float, high: float) -> str:
    if form is ratio:
        return formats.ratio_and_interval(value, low, high)
    if high - low > 1e-9:
        return f"{form(value)} ({formats.interval(low, high, form)})"
    return form(value)


def _median_table(title: str, rows: pd.DataFrame, baseline: str, caption: str = "") -> Block:
    """One grouping's rows of the `medians` table, with a column for each statistic."""
    lines: dict[tuple[str, str], dict[str, Any]] = {}
    for row in rows.itertuples():
        keys = {"group": row.group, "strategy": row.strategy, "positions": row.positions}
        line = lines.setdefault(
            (row.group, row.strategy), keys | dict.fromkeys(_STATISTICS, formats.MISSING)
        )
        form = _STATISTICS[row.statistic][1]
        line[row.statistic] = _with_interval(form, row.median, row.low, row.high)
    frame = pd.DataFrame(lines.values())
    columns: Columns = _STRATEGY | {
        name: (head.format(baseline=baseline), str) for name, (head, _) in _STATISTICS.items()
    }
    grouped = set(rows["grouping"]) != {"all"}
    if grouped or baseline == UNHEDGED:
        del columns["variance_vs_unhedged"]
    if grouped:
        columns = {"group": ("Group", str), **columns}
        frame["group"] = frame["group"].mask(frame["group"].duplicated(), "")
    return table(title, frame, columns, caption, text_columns=2 if grouped else 1)


def _hedges(rows: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """The rows of the strategies that are on trial: unhedged only if there is no other."""
    others = rows[rows["strategy"] != baseline]
    hedges = others[others["strategy"] != UNHEDGED]
    return hedges if len(hedges) else others


def _summary(tables: Tables, baseline: str, best: str) -> list[Block]:
    by_horizon = tables["horizons"][tables["horizons"]["strategy"] == best].set_index("horizon")
    lead = f"No hedge that ran on every position has a lower median variance than {baseline}."
    if best != baseline:
        daily, longest = by_horizon.iloc[0], by_horizon.iloc[-1]
        figure = _with_interval(ratio, *daily[["median", "low", "high"]])
        lead = f"{best} has the lowest variance, {figure} times that of {baseline}."
        if daily["positions"] > 1:
            lead = (
                f"{best} has the lowest variance on the median position, {figure} times that of "
                f"{baseline}, and beats it on {percent(daily['share_better'], 0)} of positions."
            )
        if not daily["high"] < 1:
            lead += " The data do not rule out that it is no better."
        elif longest["high"] >= 1 or longest["median"] >= 1:
            longer = ratio(longest["median"])
            lead += f" On {longest.name}-day returns the gain is not clear: the ratio is {longer}."
    caption = (
        "Medians across the positions that each strategy ran on. A variance below 1 is better. "
        "Brackets hold 95% intervals, from resampling both the positions and blocks of the dates "
        "that they share. They do not allow for picking the best of several."
    )
    medians = tables["medians"]
    return [
        Text(lead, lead=True),
        _median_table("", medians[medians["grouping"] == "all"], baseline, caption),
    ]


def _book_in_words(tables: Tables, best: str) -> list[Text]:
    """The largest book, which may have fared quite unlike the median position."""
    rows, daily = tables["portfolio"], tables["portfolio_returns"]
    own = rows[rows["strategy"] == best].nlargest(1, "positions").iloc[0]
    if own["positions"] == 1:
        return []
    held = daily[daily["currency"] == own["currency"]].set_index("date")["positions"]
    which = f"{own['currency']} positions" if rows["currency"].nunique() > 1 else "positions"
    return [
        Text(
            f"Held together as one book under {best}, the {which} returned "
            f"{percent(own['annual_return'])} a year, with a Sharpe ratio of "
            f"{number(own['sharpe'])}. {number_held(held, 'book', 'position')}"
        )
    ]


def _horizons(rows: pd.DataFrame, baseline: str) -> list[Block]:
    rows = rows.assign(group=[count(days, "day") for days in rows["horizon"]])
    others = rows[rows["strategy"] != baseline]
    if others.empty:
        return []
    caption = f"Median variance vs {baseline}. A gain that fades may come from stale quotes."
    return [
        ratio_table("", others, caption),
        charts.by_group(
            "horizons", "By horizon", _hedges(rows, baseline), baseline, "returns over", True
        ),
    ]


def _positions(rows: pd.DataFrame, baseline: str, best: str) -> list[Block]:
    daily = rows[(rows["horizon"] == 1) & (rows["strategy"] != baseline)]
    if daily["variance_ratio"].isna().all():
        return []
    verdicts = {
        "positions": 1,
        "better": daily["high"] < 1 - 1e-9,
        "worse": daily["low"] > 1 + 1e-9,
        "short": daily["low"].isna(),
    }
    counts = pd.DataFrame(verdicts).groupby(daily["strategy"], sort=False).sum().reset_index()
    counts["unclear"] = counts["positions"] - counts[["better", "worse", "short"]].sum(axis=1)
    heads = {"better": "Better", "unclear": "Unclear", "worse": "Worse", "short": "No interval"}
    columns: Columns = _STRATEGY | {name: (head, whole) for name, head in heads.items()}
    caption = (
        f"Positions whose 95% interval for the variance vs {baseline} lies below 1, holds it, or "
        "lies above it: a studentised block bootstrap of the paired returns (Ledoit and Wolf, "
        "2011). Chance alone puts about one in twenty outside."
    )
    trial = _hedges(daily, baseline).groupby("strategy")["variance_ratio"].median().dropna()
    shown = best if best != baseline or trial.empty else trial.idxmin()
    blocks: list[Block] = [table("", counts, columns, caption)]
    if shown != baseline:
        blocks.append(charts.each_position(daily[daily["strategy"] == shown], shown, baseline))
    return blocks


def _groups(medians: pd.DataFrame, baseline: str) -> list[Block]:
    drawn: list[Block] = []
    listed: list[Block] = []
    for name, rows in medians[medians["grouping"] != "all"].groupby("grouping", sort=False):
        ratios = _hedges(rows[rows["statistic"] == "variance_ratio"], baseline)
        if ratios["group"].nunique() > 1:
            drawn.append(charts.by_group(f"by_{name}", f"By {name}", ratios, baseline, name))
        listed.append(_median_table(f"Medians by {name}", rows, baseline))
    words = (
        "Delta and spread are each position's median over the whole run, which was not known at "
        "the start. Leverage and other numbers are split at their median."
    )
    return [Text(words), *drawn, *listed] if listed else []


def _books(tables: Tables, baseline: str, best: str) -> list[Block]:
    blocks: list[Block] = []
    for currency, summary in tables["portfolio"].groupby("currency"):
        name = f"{currency} book".strip()
        rows = summary.set_index("strategy")
        caption = "Each day's P&L over the initial capital of the positions then held."
        daily = tables["portfolio_returns"]
        held = daily[daily["currency"] == currency].set_index("date")
        blocks.append(
            comparison(
                rows.to_dict("index"),
                baseline,
                None,
                title=f"The {name}",
                caption=caption,
                counted="Positions",
            )
        )
        complete = rows.index[rows["positions"] == rows["positions"].max()]
        returns = {strategy: held[strategy].to_numpy() for strategy in complete}
        focus = best if best in returns else baseline
        draw = cumulative(held.index.to_numpy(), returns, focus, "% of the capital held")
        blocks.append(Chart(f"book_{currency}", f"Cumulative return of the {name}", draw))
    if "index" in tables:
        what = f"{baseline}'s daily returns"
        blocks += diversification.blocks(tables["index"], "names", what)
    return blocks


def _borrow(rows: pd.DataFrame, baseline: str) -> Block:
    columns: Columns = _STRATEGY | {
        "median_borrow": ("Borrow", _cost),
        "median_extra": ("Extra", _cost),
        "least_extra": ("Least extra", _cost),
        "most_extra": ("Most extra", _cost),
        "median_return": ("Return", percent),
        "mean_return": ("Mean return", percent),
    }
    caption = (
        f"A year, of capital; medians unless named. Extra is over {baseline} on that position."
    )
    return table("", rows, columns, caption)


def _rules(rows: pd.DataFrame) -> list[Block]:
    words = (
        "Medians across positions: lower and further left is better. A band is a fraction of the "
        "full hedge. Whalley-Wilmott bands widen with gamma and cost, and narrow as their setting, "
        "the risk aversion, rises."
    )
    columns: Columns = {"rule": ("Rule", str), "setting": ("Setting", str)}
    wide, drawn = rows[["rule", "setting"]].drop_duplicates(), list[Block]()
    for strategy, own in rows.groupby("strategy", sort=False):
        drawn.append(charts.variance_against_cost(own, strategy, wide=len(own) == len(rows)))
        for name, head, form in (
            ("variance_vs_unhedged", "against unhedged", ratio),
            ("bid_ask_cost", "cost", _cost),
        ):
            wide[f"{strategy} {head}"] = own[name].to_numpy()
            columns[f"{strategy} {head}"] = f"{strategy} {head}", form
    caption = "Variance over unhedged's, and the bid-ask paid a year over capital."
    return [Text(words), *drawn, table("Every rule", wide, columns, caption, text_columns=2)]


def _sources(rows: pd.DataFrame) -> list[Block]:
    shown = {
        name: [
            _with_interval(ratio, *values)
            for values in rows[[name, f"{name}_low", f"{name}_high"]].to_numpy()
        ]
        for name in ("delta_vs_unhedged", "variance_ratio")
    }
    columns: Columns = {
        "source": ("Source", str),
        "positions": ("Positions", whole),
        "share_from_source": ("Days", partial(percent, digits=0)),
        "median_spread_bp": ("Spread, bp", whole),
        "unhedged_volatility": ("Unhedged", percent),
        "delta_volatility": ("Delta", percent),
        "credit_delta_volatility": ("Adjusted", percent),
        "delta_vs_unhedged": ("Delta against unhedged", str),
        "delta_vs_flat": ("Against flat", ratio),
        "variance_ratio": ("Adjusted against delta", str),
    }
    caption = (
        "The run again with each source: median volatilities a year and variance ratios, of "
        "bs-delta (delta) and credit-delta-return (adjusted). Days is the share on which the "
        "source had a value of its own; the notes count the fallbacks. Where positions differ, "
        "compare by the delta hedge's variance against flat, which is on the same bonds."
    )
    return [table("", rows.assign(**shown), columns, caption)]


def _liquidity(rows: pd.DataFrame) -> list[Block]:
    columns: Columns = {
        "ticker": ("Issuer", str),
        "tenor": ("Tenor", "{:g}".format),
        "quotes": ("Quotes", whole),
        "mean_spread_bp": ("Mean spread, bp", whole),
        **LIQUIDITY,
    }
    words = f"{RULE} Liquid over the run's dates: {rows['liquid'].sum()} of {len(rows)}."
    return [Text(words), table("", rows, columns, sortable=True)]
