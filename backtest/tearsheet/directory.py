"""The table of a run's positions, and the page that each row leads to."""

import dataclasses
import shlex
from collections.abc import Callable

import numpy as np
import pandas as pd

from backtest.engine.strategy import UNHEDGED
from backtest.tearsheet import formats
from backtest.tearsheet.comparison import comparison
from backtest.tearsheet.document import Block, Chart, Page, Section, Sketch, Table, Text
from backtest.tearsheet.findings import Findings, rank
from backtest.tearsheet.performance import FEWEST_DAYS
from backtest.tearsheet.universe import ratios_by_position

_MOST_COLUMNS = 8
_MOST_SKETCHED_LINES = 4000
"""Which keeps the file under 10 MB. A larger run's brief pages have their tables alone."""


def directory(
    found: Findings, detail: Callable[[str], tuple[str, list[Section]]] | None
) -> tuple[list[Section], list[Page]]:
    """Sections that list the notable positions and all of them, and a page for each position.

    `detail` gives the subtitle and full sections of a position. Without it, every page is brief.
    """
    keys = {name: f"position-{n + 1}" for n, name in enumerate(found.evidence.names)}
    own = found.summary(found.focus)
    reasons = _notable(found)
    pages, brief = [], dict(keys)
    if detail:
        for name, reason in reasons.items():
            subtitle, sections = detail(name)
            named = [_prefixed(section, name) for section in sections]
            pages.append(Page(brief.pop(name), found.title(name), f"{reason} · {subtitle}", named))
    caption = "To draw any one in full: backtest report RUN --position ID, with this run's folder."
    notable = Table(
        "",
        [found.noun.capitalize(), "Why", f"Variance vs {found.baseline}", "Max drawdown"],
        [
            [
                name,
                reason,
                formats.ratio(own.at[name, "variance_ratio"]),
                formats.percent(own.at[name, "max_drawdown"]),
            ]
            for name, reason in reasons.items()
        ],
        caption if detail else f"{caption} For all of these, give --full-report instead.",
        text_columns=2,
        links=[keys[name] for name in reasons],
    )
    sections = [
        Section(f"Notable {found.noun}s", [notable] if reasons else []),
        Section(f"Every {found.noun}", [_table(found, list(keys.values()))]),
    ]
    return sections, pages + _brief_pages(found, brief)


def _notable(found: Findings) -> dict[str, str]:
    """Where the best hedge did typically, worst and best, among the longer histories."""
    rows = found.summary(found.focus)
    rows = rows[rows["intervals"] >= min(60, rows["intervals"].median())]
    column, figure = "variance_ratio", "variance ratio"
    if found.focus == found.baseline:
        column, figure = "variance_vs_unhedged", "variance vs unhedged"
    values = rows[column].dropna()
    if values.empty:
        return {}
    picks = {
        f"The median {figure}": (values - values.median()).abs().idxmin(),
        f"The highest {figure}": values.idxmax(),
        f"The lowest {figure}": values.idxmin(),
        "The deepest drawdown": rows["max_drawdown"].idxmin(),
    }
    reasons: dict[str, str] = {}
    # A small run has few that stand out.
    for reason, name in list(picks.items())[: 1 + found.size // 10]:
        reasons.setdefault(name, f"{reason} under {found.focus}")
    return reasons


def _prefixed(section: Section, position: str) -> Section:
    blocks = [
        dataclasses.replace(block, name=f"{position}/{block.name}")
        if isinstance(block, Chart)
        else block
        for block in section.blocks
    ]
    return dataclasses.replace(section, blocks=blocks)


def _table(found: Findings, keys: list[str]) -> Table:
    result, names = found.result, found.evidence.names
    ratios = ratios_by_position(found)
    terms = result.positions.set_index("position").loc[names]
    columns = {found.noun.capitalize(): names}
    for name in ("currency", "marking"):
        if terms[name].nunique() > 1:
            columns[name.capitalize()] = list(terms[name].fillna(""))
    columns["Least variance"] = [
        next(iter(rank(row, found.baseline)), formats.MISSING) for row in ratios.to_dict("records")
    ]
    text_columns = len(columns)
    columns["Dates"] = [f"{days:,}" for days in found.summary(UNHEDGED).loc[names, "days"]]
    for name, head, form in (
        ("delta", "Delta", formats.percent),
        ("spread_bp", "Spread bp", formats.number),
    ):
        if name in result.risks and result.risks[name].any():
            medians = result.risks.groupby("position")[name].median().loc[names]
            columns[head] = [form(value, 0) for value in medians]
    others = [name for name in found.alike if name != found.baseline]
    shown = found.medians.loc[others, "variance_ratio"].sort_values().index[:_MOST_COLUMNS]
    for name in others:
        if name in shown:
            columns[" and ".join(found.alike[name])] = [
                formats.ratio(value) for value in ratios[name]
            ]
    caption = f"Under each strategy is its variance over that of {found.baseline}."
    caption += f" The {len(shown)} best strategies are shown." * (len(shown) < len(others))
    caption += " Delta and spread are medians over the run." * ("Delta" in columns)
    rows = list(zip(*columns.values(), strict=True))
    return Table("", list(columns), rows, caption, text_columns, sortable=True, links=keys)


def _brief_pages(found: Findings, keys: dict[str, str]) -> list[Page]:
    """On screen only: a table and a sketch of each position, light enough for hundreds."""
    evidence, timeline = found.evidence, found.timeline
    ends = evidence.position_ratios()[["position", "strategy", "low", "high"]]
    figures: dict[str, dict[str, dict[str, float]]] = {}
    for row in pd.merge(found.result.summary, ends).to_dict("records"):
        figures.setdefault(row["position"], {})[row["strategy"]] = row
    bounds = np.searchsorted(timeline.position, np.arange(found.size + 1))
    sketched = len(found.result.summary) <= _MOST_SKETCHED_LINES
    pages = []
    for name, start, stop in zip(evidence.names, bounds, bounds[1:], strict=False):
        if name not in keys:
            continue
        own, dates = figures[name], timeline.dates[start:stop]
        order = rank({one: row["variance_ratio"] for one, row in own.items()}, found.baseline)
        blocks: list[Block] = [comparison(own, found.baseline, next(iter(order), None))]
        if sketched and len(dates) >= FEWEST_DAYS:
            lines = {one: np.cumsum(evidence.returns(one)[start:stop]) for one in own}
            blocks.append(Sketch("Cumulative return, % of initial capital", dates, lines))
        blocks.append(Text(f"In full: backtest report RUN --position {shlex.quote(name)}"))
        first = own[UNHEDGED]
        words = [
            f"{formats.date(dates[0])} to {formats.date(dates[-1])}",
            f"capital {formats.money(first['capital'], str(first['currency']))}",
            *[str(first["marking"])] * (first["marking"] != "market"),
        ]
        pages.append(
            Page(keys[name], found.title(name), " · ".join(words), [Section("", blocks)], False)
        )
    return pages
