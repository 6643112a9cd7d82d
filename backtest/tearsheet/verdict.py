"""The first page: which hedge won, by how much, how surely, at what cost and within what limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backtest.engine.outcome import MODEL_MARKED_HEDGE
from backtest.engine.strategy import UNHEDGED
from backtest.tearsheet import closing, formats, universe
from backtest.tearsheet.comparison import comparison, explained
from backtest.tearsheet.document import Block, Bullets, Section, Table, Text
from backtest.tearsheet.findings import Findings
from backtest.tearsheet.formats import count, interval, listing, percent, ratio

_SHORT_HISTORY = 60


def verdict(found: Findings, opening: Sequence[Block]) -> Section:
    """`opening` is the product's own account of what was held."""
    blocks: list[Block] = [Text(_answer(found), lead=True), *opening]
    if found.ranking:
        words = [_sureness(found), _persistence(found), _runner_up(found), _worse(found)]
        paragraphs = [*words, *_identical(found), *_partial(found)], [_cost(found)]
        blocks += [Text(" ".join(filter(None, own))) for own in paragraphs if any(own)]
    if found.size > 1:
        blocks += [universe.book_in_words(found), _table(found), universe.book_table(found)]
    else:
        blocks.append(_table(found))
    blocks += explained(found.strategies, found.result.about)
    return Section("", [*blocks, Bullets(_limits(found), "What limits the result")])


def _table(found: Findings) -> Table:
    rows = found.medians.join(found.ratios[["low", "high"]])
    partial = len(found.everywhere) < len(found.strategies)
    caption = (
        "A variance below 1 is better, and bold marks the least. Returns, drawdowns and costs "
        "(bid-ask and borrow) are of initial capital, and the Sharpe ratio is of the return over "
        "cash. Intervals come from resampling blocks of dates, and do not allow for picking the "
        "best hedge after the event."
    )
    if partial:
        caption += f" Rows with fewer {found.noun}s are not ranked: only their ratios compare."
    return comparison(
        rows.to_dict("index"),
        found.baseline,
        next(iter(found.ranking), None),
        title=f"The median {found.noun}, figure by figure" if found.size > 1 else "",
        caption=caption,
        counted=f"{found.noun.capitalize()}s" if partial else "",
    )


def _answer(found: Findings) -> str:
    if not found.ranking:
        return "No hedge can be ranked: there are too few fresh quotes, or none that moved."
    best, figures = found.ranking[0], found.medians
    median = f" on the median {found.noun}" * (found.size > 1)
    if found.ranking == [UNHEDGED]:
        volatility = percent(figures.at[UNHEDGED, "annual_volatility"])
        return f"No hedge ran throughout. Unhedged, volatility{median} was {volatility} a year."
    left = _share(figures.at[found.focus, "variance_vs_unhedged"])
    if best == UNHEDGED:
        return (
            f"No hedge lowered the variance{median}. "
            f"The nearest, {found.focus}, left {left} of the unhedged variance."
        )
    answer = f"{best} left the least variance{median}: {left} of the unhedged"
    if found.baseline not in (best, UNHEDGED):
        gain = _share(1 - figures.at[best, "variance_ratio"])
        answer += f", and {gain} less than {found.baseline}"
        if not found.ratios.at[best, "high"] < 1:
            answer += ", which may be chance"
    return f"{answer}."


def _share(value: float) -> str:
    """As few decimals as keep a share from reading as none or all."""
    nearest = min(abs(value), abs(1 - value))
    return percent(value, 0 if nearest >= 0.05 else 1 if nearest >= 0.001 else 2)


def _is_real(row: Any) -> bool:
    return bool(row["high"] < 1 or row["low"] > 1)


def _figure(row: Any) -> str:
    ends, doubt = interval(row["low"], row["high"]), formats.doubt(row["low"], row["high"])
    if ends == formats.MISSING:
        return ratio(row["median"])
    return f"{ratio(row['median'])} (95% interval {ends}{f', {doubt}' if doubt else ''})"


def _sureness(found: Findings) -> str:
    hedge = found.focus
    if hedge == UNHEDGED:
        return ""
    other = UNHEDGED if hedge == found.baseline else found.baseline
    row = found.against(other).loc[hedge]
    if not np.isfinite(row["low"]):
        return "The history is too short to tell the difference from noise."
    if formats.doubt(row["low"], row["high"]) == formats.TOO_WIDE:
        return (
            f"The data cannot say whether {hedge} is better or worse than {other}: the ratio of "
            f"variances is {_figure(row)}."
        )
    words = (
        f"The difference from {other} is {'' if _is_real(row) else 'not '}distinguishable from "
        f"noise: the ratio of variances is {_figure(row)}"
    )
    if found.size > 1:
        better = round(row["share_better"] * row["positions"])
        words += f", and below 1 on {better:,} of {count(int(row['positions']), found.noun)}"
    return f"{words}."


def _persistence(found: Findings) -> str:
    """Stale quotes can pass for a good hedge, but only over short spans."""
    if found.ranking[0] in (found.baseline, UNHEDGED):
        return ""
    rows = found.horizons.query("horizon > 1")
    rows = rows[(rows["strategy"] == found.focus) & np.isfinite(rows["low"])]
    if rows.empty:
        return ""
    figures = listing(f"{ratio(r.median)} on {r.horizon}-day returns" for r in rows.itertuples())
    last = rows.iloc[-1]
    if last["median"] >= 1:
        return f"The gain does not last: the ratio is {figures}."
    fades = last["high"] >= 1 > found.ratios.at[found.focus, "high"]
    return f"It is {figures}" + (", where the gain is within the noise." if fades else ".")


def _runner_up(found: Findings) -> str:
    best = found.ranking[0]
    rest = [name for name in found.ranking if name not in found.alike.get(best, [best])]
    if not rest or UNHEDGED in (best, rest[0]) or rest[0] == found.baseline:
        return ""
    row = found.against(rest[0]).loc[best]
    if abs(row["median"] - 1) < 1e-9:
        return f"{rest[0]} tied with {best}."
    if not np.isfinite(row["low"]):
        return ""
    size = "larger than the noise" if row["high"] < 1 else "within the noise"
    return f"The lead of {best} over the next best, {rest[0]}, is {size}."


def _identical(found: Findings) -> list[str]:
    groups = (names for names in found.alike.values() if len(names) > 1)
    return [f"{listing(names)} gave identical results." for names in groups]


def _cost(found: Findings) -> str:
    if found.focus == UNHEDGED:
        return ""
    own, figures = found.medians.loc[found.focus], found.medians
    median = f"On the median {found.noun}, " if found.size > 1 else ""
    words = f"{median}{found.focus} cost {percent(own['annual_cost'], 2)} of capital a year"
    if found.baseline not in (found.focus, UNHEDGED):
        words += f" ({found.baseline}: {percent(figures.at[found.baseline, 'annual_cost'], 2)})"
    return (
        f"{words} and traded {formats.number(own['turnover'], 1)} times its capital a year. "
        f"After costs it returned {percent(own['annual_return'])} a year, against "
        f"{percent(figures.at[UNHEDGED, 'annual_return'])} unhedged."
    )


def _worse(found: Findings) -> str:
    rows = found.ratios.drop(index=UNHEDGED)
    worse = list(rows.index[rows["low"] > 1 + 1e-9])
    return f"{listing(worse)} did clearly worse than {found.baseline}." if worse else ""


def _partial(found: Findings) -> Sequence[str]:
    """Strategies that ran on some positions, against the best on those same positions."""
    partial = [name for name in found.strategies if name not in found.everywhere]
    rows = found.against(found.ranking[0]).loc[partial].dropna(subset="median") if partial else None
    return [
        f"{name} could run on only {count(int(row['positions']), found.noun)}; there, its variance "
        f"over that of {found.ranking[0]} was {_figure(row)}."
        for name, row in ([] if rows is None else rows.iterrows())
    ]


def _limits(found: Findings) -> list[str]:
    result, timeline, noun = found.result, found.timeline, found.noun
    settings, limits = result.about["settings"], []
    if result.about["simulated"]:
        limits.append(
            "The data are simulated. They show how the hedges work, not how they would do."
        )
    modelled = int((result.positions["marking"] != "market").sum())
    if modelled:
        which = f"{'The' if found.size == 1 else 'Every'} {noun} is"
        if modelled < found.size:
            which = (
                f"{modelled:,} of the {count(found.size, noun)} {'are' if modelled > 1 else 'is'}"
            )
        limits.append(
            f"{which} model-marked: the prices come from the model that also sets the hedges, "
            "which therefore look better than they would on traded prices."
        )
    hedged = result.summary.loc[result.summary["marking"] == MODEL_MARKED_HEDGE, "strategy"]
    if len(hedged):
        limits.append(
            f"Under {listing(hedged.unique())}, a hedge has no quotes and is marked by the model."
        )
    defaults = sum(len(note.counts) or 1 for note in result.notes if note.code == "default")
    if defaults:
        limits.append(
            f"The run holds {count(defaults, 'default')}. One such day can outweigh all the others "
            "in a variance."
        )
    stale = int((~timeline.fresh).sum())
    if stale:
        limits.append(
            f"Quotes were stale on {stale:,} of {len(timeline.fresh):,} {noun}-days. Variance is "
            "measured between fresh quotes; drawdowns include the stale marks."
        )
    short = int((timeline.span_counts() < _SHORT_HISTORY).sum())
    if short:
        which = f"The {noun}" if found.size == 1 else count(short, noun)
        limits.append(f"{which} had under {_SHORT_HISTORY} returns, too few for yearly figures.")
    free = [name.replace("_", "-") for name, on in settings["costs"].items() if on is False]
    if free:
        limits.append(f"Not charged: {listing(free)}.")
    lag = settings["lag"]
    filled = f"{count(lag, 'close')} after" if lag else "at the very close of"
    limits.append(f"Orders were filled {filled} the decision, in any size, with no market impact.")
    return limits + closing.gravest(result.notes, noun)
