"""A fund's tearsheet: which sections it has, and its first page."""

import numpy as np

from backtest.engine.fund_result import FundResult
from backtest.engine.strategy import UNHEDGED
from backtest.errors import InputError
from backtest.funds import pages_book, pages_returns
from backtest.funds.shown import Shown
from backtest.tearsheet import closing, formats, universe
from backtest.tearsheet.comparison import comparison, explained
from backtest.tearsheet.document import Block, Bullets, Document, Section, Table, Text
from backtest.tearsheet.formats import listing, number, percent

_MOST_NOTES = 30


def fund_document(result: FundResult, position: str | None = None) -> Document:
    if position is not None:
        raise InputError(
            f"A fund has one tearsheet, for all its bonds. Use backtest run --bond {position} for "
            "that bond's own."
        )
    shown, about = Shown(result), result.about
    fund = about["fund"]
    words = [about["market"], f"{about['start']} to {about['end']}"]
    words.append(f"capital {formats.money(fund['capital'], shown.currency)}")
    sections = [
        _opening(shown),
        pages_book.account(shown),
        pages_book.risks(shown),
        pages_returns.profit_and_loss(shown),
        pages_returns.signal(shown),
        pages_book.holdings(shown),
    ]
    return Document(
        f"Fund: {fund['selection']}",
        " · ".join(words),
        [section for section in sections if section.blocks],
        result.labels,
        result.strategies,
        closing=closing.closing(result.notes, about, _MOST_NOTES),
    )


def _opening(shown: Shown) -> Section:
    rows = shown.summary.rename(
        columns={"variance_ratio_low": "low", "variance_ratio_high": "high"}
    )
    caption = (
        "Returns compound on NAV, after costs. A variance below 1 is better, and "
        "bold marks the least. Intervals come from resampling blocks of dates. Cost is bid-ask and "
        "borrow, of NAV."
    )
    blocks: list[Block] = [
        Text(_answer(shown), lead=True),
        Text(_held(shown)),
        Text(_worth(shown)),
        *pages_returns.nav(shown),
        comparison(rows.to_dict("index"), shown.baseline, shown.focus, caption=caption),
        *_against(shown),
        *explained(shown.result.strategies, shown.result.about),
        Bullets(_limits(shown), "What limits the result"),
    ]
    return Section("", blocks)


def _answer(shown: Shown) -> str:
    own, rows = shown.summary.loc[shown.focus], shown.rows[shown.focus]
    who = "Unhedged" if shown.focus == UNHEDGED else f"Hedged with {shown.focus}"
    if rows["nav"].iloc[-1] <= 0:
        return f"{who}, the fund lost all its equity on {formats.date(rows['date'].iloc[-1])}."
    if not np.isfinite(own["sharpe"]):
        return f"{who}, the fund returned {percent(own['total_return'])}. Its risk cannot be told."
    return (
        f"{who}, the fund returned {percent(own['annual_return'])} a year with a volatility of "
        f"{percent(own['annual_volatility'])}: a Sharpe ratio of {number(own['sharpe'])}, and a "
        f"worst drawdown of {percent(-own['max_drawdown'])}."
    )


def _held(shown: Shown) -> str:
    rule = shown.result.about.get("descriptions", {}).get("the selection")
    held = universe.number_held(shown.rows[shown.focus].set_index("date")["bonds"], "fund", "bond")
    return f"What it selects: {rule} {held}" if rule else held


def _worth(shown: Shown) -> str:
    """A hedge was worth its cost if it left a higher Sharpe ratio than none."""
    table = shown.summary.dropna(subset=["sharpe", "variance_vs_unhedged"])
    if UNHEDGED not in table.index or len(table) == 1:
        return "There are too few fresh quotes to compare the hedges."
    bare, hedges = table.loc[UNHEDGED], table.drop(UNHEDGED)
    steadiest = hedges["variance_vs_unhedged"].idxmin()
    own = hedges.loc[steadiest]
    change = own["annual_return"] - bare["annual_return"]
    text = (
        f"{steadiest} left {'the least variance of the hedges, ' if len(hedges) > 1 else ''}"
        f"{percent(own['variance_vs_unhedged'])} of the unhedged fund's"
        f"{'' if len(hedges) > 1 else ' variance'}. It changed the costs by "
        f"{percent(own['annual_cost'] - bare['annual_cost'], 2, signed=True)} a year and the "
        f"return by {percent(change, signed=True)}. "
    )
    better = hedges[hedges["sharpe"] > bare["sharpe"]].sort_values("sharpe", ascending=False)
    unhedged = f"the unhedged fund's {number(bare['sharpe'])}"
    if better.empty:
        return f"{text}No hedge was worth its cost: none raised the Sharpe ratio above {unhedged}."
    text += (
        f"By the Sharpe ratio after costs, {better.index[0]} was best worth its cost: "
        f"{number(better['sharpe'].iloc[0])} against {unhedged}."
    )
    if worse := list(hedges.index.difference(better.index, sort=False)):
        text += f" It was no higher than unhedged under {listing(worse, 4)}."
    return text


def _against(shown: Shown) -> list[Table]:
    ticker = shown.result.about["fund"]["benchmark"]
    if ticker is None:
        return []
    rows = [
        [
            str(name),
            percent(own["excess_return"], 2),
            number(own["beta"]),
            percent(own["tracking_error"], 2),
            number(own["information_ratio"]),
        ]
        for name, own in shown.summary.iterrows()
    ]
    header = ["Strategy", "Excess return a year", "Beta", "Tracking error", "Information ratio"]
    return [Table(f"Against {ticker}", header, rows)]


def _limits(shown: Shown) -> list[str]:
    result = shown.result
    limits = ["Trades are at the close, with no market impact and no limit on selling short."]
    if result.labels:
        limits.append(f"The figures rest on: {'; '.join(result.labels)}.")
    if not result.about["settings"]["lag"]:
        limits.append("Each order was filled at the very close that it was decided on.")
    grave = [note for note in result.notes if note.code in ("fund_stopped", "margin_cut")]
    for code, what in (("fund_stopped", "lost all its equity"), ("margin_cut", "failed margin")):
        if who := [str(note.strategy) for note in grave if note.code == code]:
            limits.append(f"The fund {what} under {listing(who, 4)}.")
    return limits + closing.gravest([note for note in result.notes if note not in grave], "bond")
