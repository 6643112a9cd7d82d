"""The tearsheet of a sweep, and of a walk-forward test over it."""

import functools
import itertools

import pandas as pd

from backtest.engine.fund_result import FundResult
from backtest.engine.result import Result
from backtest.engine.strategy import UNHEDGED
from backtest.research.sweep import charts, wording
from backtest.research.sweep.overfitting import HEADLINE, TIE
from backtest.research.sweep.saved import SavedSweep
from backtest.tearsheet import formats
from backtest.tearsheet.closing import closing, gravest
from backtest.tearsheet.comparison import explained
from backtest.tearsheet.document import Block, Bullets, Chart, Document, Section, Table, Text
from backtest.tearsheet.report import Report

_MOST_ROWS = 15
_MOST_MAPPED = 4
_MOST_FAILURES = 20


def sweep_report(sweep: SavedSweep, walk: Result | None = None) -> Report:
    about = sweep.about
    cells = sweep.cells[sweep.cells["error"].isna()]
    best = about["overfitting"][sweep.objective]["best_cell"]
    sections = [
        _opening(sweep, cells, best, walk),
        *([_walk_forward(sweep, walk)] if walk else []),
        _heat_maps(sweep, cells),
        _stability(sweep, best),
        _overfitting(sweep),
        *_failures(sweep),
    ]
    own = [note for note in walk.notes if note.code == "window_empty"] if walk else []
    document = Document(
        title=f"Sweep of {sweep.subject}",
        subtitle=f"{formats.count(about['cells'], 'cell')} over {formats.listing(sweep.parameters)}"
        f" · {about['market']} · {about['start']} to {about['end']}",
        sections=sections,
        labels=sweep.labels,
        strategies=walk.strategies if walk else (),
        closing=closing([*sweep.notes, *own], about | {"settings": _fixed_settings(sweep)}),
    )
    return Report(document)


def _fixed_settings(sweep: SavedSweep) -> dict[str, object]:
    """The settings, with "swept" in place of the value of each that varied."""
    swept = sweep.about["parameters"].values()

    def mark(owner: str, values: dict[str, object]) -> dict[str, object]:
        return {name: "swept" if f"{owner}.{name}" in swept else v for name, v in values.items()}

    given, name = sweep.about["settings"], sweep.about["strategy"]
    return {
        "product": mark("model", given["product"]),
        **{own: mark(own, given[own]) for own in ("selection", "rules") if own in given},
        "strategies": {name: mark("strategy", given["strategies"][name])},
        "costs": mark("costs", given["costs"]),
        "rebalance": mark("rebalance", given["rebalance"]),
        "lag": "swept" if "lag" in swept else given["lag"],
        **(sweep.about["sample"] or {}),
    }


def _opening(
    sweep: SavedSweep, cells: pd.DataFrame, best: int | None, walk: Result | None
) -> Section:
    header, rows = wording.leaders(sweep, _MOST_ROWS)
    size = int(cells["positions"].max())
    caption = "A cell is one choice of the settings. All figures are in sample. "
    if "fund" in sweep.about:
        caption += (
            "Variance is against the same selection's, and cost is of net asset value a year. The "
            "Sharpe ratio is of the mean daily return, where a fund's own tearsheet compounds."
        )
    else:
        caption += "Return and cost (bid-ask and borrow) are of capital a year."
    if size > 1:
        caption += (
            f" Figures are medians over {formats.count(size, 'position')}, but for the Sharpe "
            "ratio of them together, with equal capital in each that is open."
        )
    baseline = sweep.about["baseline"]
    if baseline != UNHEDGED and f"Variance vs {baseline}" in header:
        caption += (
            f" {baseline} takes each cell's costs, rule and model, so compare cells by their "
            "variance vs unhedged."
        )
    title = (
        "The cells" if len(rows) == len(cells) else f"The best {len(rows)} of {len(cells):,} cells"
    )
    frontier = Chart(
        "variance-cost",
        "Variance against cost",
        functools.partial(charts.frontier, cells=cells, best=best),
        "A dot for each cell. No cell is both cheaper and steadier than one on the frontier.",
        height=2.6,
    )
    other = "sharpe" if sweep.objective == "variance" else "variance"
    blocks: list[Block] = [
        Text(wording.verdict(sweep, sweep.objective), lead=True),
        Text(wording.verdict(sweep, other)),
        *([Text(f"Out of sample: {_walked(sweep, walk)}")] if walk else []),
        Table(title, header, rows, caption, text_columns=2, highlight=0, sortable=True),
        *explained([sweep.about["strategy"]], sweep.about),
        Bullets(_limits(sweep), "What limits the result"),
    ]
    return Section("", blocks if "fund" in sweep.about else [*blocks, frontier])


def _limits(sweep: SavedSweep) -> list[str]:
    limits = ["The best cell was picked with the whole history in view."]
    if sweep.labels:
        limits.append(f"The figures rest on: {'; '.join(sweep.labels)}.")
    failed = int(sweep.cells["error"].notna().sum())
    if failed:
        limits.append(f"{formats.count(failed, 'cell')} failed, and took no part.")
    return limits + gravest(sweep.notes)


def _heat_maps(sweep: SavedSweep, cells: pd.DataFrame) -> Section:
    fund = "fund" in sweep.about
    scored, measure = HEADLINE[sweep.objective], "Sharpe ratio" if fund else "variance"

    def effect(name: str) -> float:
        groups = cells[scored].groupby(charts.levels(cells[name]), observed=True)
        return -groups.median().fillna(0).std(ddof=0)

    varied = [name for name in sweep.parameters if cells[name].nunique(dropna=False) > 1]
    shown = sorted(varied, key=effect)[:_MOST_MAPPED] or sweep.parameters[:1]
    text = "Darker is higher." if fund else "Darker is higher, so pale is better."
    if len(varied) > 2 or sweep.about["sample"]:
        text += " Each square is the median of the cells that fall in it."
    if len(varied) > len(shown):
        text += f" These are the {len(shown)} parameters that move the {measure} most."
    blocks: list[Block] = [Text(text)]
    kinds = {
        sweep.objective: (scored, measure if fund else charts.VARIANCE),
        "cost": ("annual_cost", "Cost a year"),
    }
    for axes in itertools.combinations(shown, min(len(shown), 2)):
        rows = max(len(charts.levels(cells[name]).categories) for name in axes)
        for kind, (column, title) in kinds.items():
            form = wording.STATISTICS[column][1]
            draw = functools.partial(
                charts.heat_map, cells=cells, axes=axes, column=column, form=form
            )
            name = "-".join(["heat", kind, *axes])
            height = min(0.9 + 0.24 * rows, 3.4)
            blocks.append(Chart(name, title, draw, wide=False, height=height))
    return Section("Heat maps", blocks)


def _stability(sweep: SavedSweep, best: int | None) -> Section:
    scores = sweep.stability.pivot(index="cell", columns="start", values=HEADLINE[sweep.objective])
    sharpe = sweep.objective == "sharpe"
    draw = functools.partial(charts.stability, scores=scores, best=best, sharpe=sharpe)
    return Section(
        "Stability over time",
        [
            Chart(
                "stability",
                f"{'Sharpe ratio' if sharpe else 'Variance'} in each period",
                functools.partial(draw, ranked=False),
                "A band that is thin beside its swings means that the settings matter little.",
                wide=False,
            ),
            Chart(
                "rank",
                "Rank of the best cell in each period",
                functools.partial(draw, ranked=True),
                "A setting that is really better stays near the top.",
                wide=False,
            ),
        ],
    )


def _overfitting(sweep: SavedSweep) -> Section:
    rows = [
        [
            wording.aim_of(sweep, objective).capitalize().replace("sharpe", "Sharpe"),
            found["verdict"],
            formats.number(found["best_cell"], 0),
            formats.percent(found["probability_of_overfitting"], 0),
            formats.number(found["deflated_sharpe"]),
        ]
        for objective, found in sweep.about["overfitting"].items()
    ]
    header = ["Chosen by", "Verdict", "Cell", "Probability of overfitting", "Deflated Sharpe ratio"]
    caption = (
        "The probability is how often the winner on half of the periods is no better than the "
        "median cell on the other half: about 50% for pure noise, and above 5% is called overfit. "
        f"But if most cells are within {TIE['variance']:.0%} of the best variance, or "
        f"{TIE['sharpe']} of the best Sharpe ratio, they are called tied. "
        "The deflated Sharpe ratio is the confidence that the best cell's equally weighted "
        "portfolio beats the best that luck gives in as many trials; 0.95 is called significant."
    )
    if "fund" in sweep.about:
        caption = caption.replace("equally weighted portfolio", "fund")
    return Section("Overfitting", [Table("Is the winner real?", header, rows, caption, 2)])


def _walked(sweep: SavedSweep, walk: Result) -> str:
    rule, windows = walk.about["settings"]["walk_forward"], walk.tables["windows"]
    medians = walk.medians()
    fund = isinstance(walk, FundResult)
    column = "sharpe" if fund else "variance_vs_unhedged"
    stitched, hindsight = (
        wording.STATISTICS[column][1](medians.loc[label, column])
        for label in ("walk-forward", "in-sample-best")
    )
    came = f"left {stitched} of the unhedged variance"
    if fund:
        came = f"gave a Sharpe ratio of {stitched}"
    past = "all the months" if rule["expanding"] else f"the {formats.count(rule['train'], 'month')}"
    switches = int((windows["cell"].diff().fillna(0) != 0).sum())
    return (
        f"every {formats.count(rule['test'], 'month')}, the cell with the "
        f"{wording.aim_of(sweep, rule['objective'])} in {past} before was traded into. That "
        f"{came}, against {hindsight} for the cell that hindsight "
        f"picks ({wording.choice(rule['in_sample_best'])}). The cell changed "
        f"{formats.count(switches, 'time')}, at a cost of "
        f"{formats.percent(windows['switch_cost'].sum(), 3)} of capital in all."
    )


def _walk_forward(sweep: SavedSweep, walk: Result) -> Section:
    rule, windows = walk.about["settings"]["walk_forward"], walk.tables["windows"]
    baseline, fund = walk.about["baseline"], isinstance(walk, FundResult)
    heads, numbers = wording.figures(walk.medians(), baseline)
    compared = (
        f"The funds unhedged and under {baseline} hold the bonds that walk-forward chose."
        if fund
        else f"Medians over positions, all on the same dates. {baseline} has the unswept settings."
    )
    comparison = Table(
        f"Out of sample, {walk.about['start']} to {walk.about['end']}",
        ["Strategy", *heads],
        [[label, *row] for label, row in zip(walk.strategies, numbers, strict=True)],
        f"{compared} The in-sample best was chosen with these dates in view.",
        highlight=walk.strategies.index("walk-forward"),
    )
    score = formats.ratio if rule["objective"] == "variance" else formats.number
    chosen = sweep.cells[sweep.parameters].to_dict("index")
    rows = [
        [
            f"{formats.date(row.test_start)} to {formats.date(row.test_end)}",
            wording.choice(chosen[row.cell]),
            score(row.train_score),
            score(row.test_score),
            formats.percent(row.switch_cost, 3),
        ]
        for row in windows.itertuples()
    ]
    measure = "variance against unhedged" if rule["objective"] == "variance" else "Sharpe ratio"
    caption = f"The chosen cell's {measure}, and the extra bid-ask of trading into it, of capital."
    header = ["Test window", "Settings", "In training", "In the test", "Switch cost"]
    draw = functools.partial(charts.out_of_sample, result=walk)
    lines = [
        Chart(
            name,
            title,
            functools.partial(draw, risk=risk),
            "" if fund else "Of the positions open on each date, where the table has medians.",
            wide=False,
        )
        for name, title, risk in (
            ("walk-forward-risk", "Risk taken out of sample", True),
            ("walk-forward-return", "Return out of sample", False),
        )
    ]
    table = Table("The choices", header, rows, caption, text_columns=2)
    blocks: list[Block] = [comparison, *explained(walk.strategies, walk.about), *lines, table]
    return Section("Walk-forward test", blocks)


def _failures(sweep: SavedSweep) -> list[Section]:
    failed = sweep.cells[sweep.cells["error"].notna()]
    rows = [
        [str(cell), wording.choice({n: row[n] for n in sweep.parameters}), row["error"]]
        for cell, row in failed.head(_MOST_FAILURES).to_dict("index").items()
    ]
    title = f"{formats.count(len(failed), 'cell')} failed"
    caption = "They are in no chart and no choice. cells.csv lists them all."
    table = Table(title, ["Cell", "Settings", "Error"], rows, caption, text_columns=3)
    return [Section("Failed cells", [table])] if rows else []
