"""Several rows for one name and day: trades, bids and asks, or distributions."""

import re

import numpy as np
import pandas as pd

from backtest.errors import InputError
from backtest.market.reading.cells import distinct, matching, tidy
from backtest.market.reading.hints import Hints, Log
from backtest.market.reading.layout import Layout
from backtest.market.reading.series import Roles
from backtest.market.reading.sheet import Block
from backtest.market.reading.vocabulary import field_of, header_key, listed_keys
from backtest.market.schema import Table

ORDER, SIDE = "_order", "_side"
"""Columns of a block that `one_a_day` uses up."""
_CLOCK = re.compile(r"(?i)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?")


def within_day(layout: Layout, body: pd.DataFrame, hints: Hints) -> dict[str, np.ndarray]:
    """The seconds into the day of each row, and whether it is a bid or an ask, where known."""
    found = {}
    for column in _headed(layout, "side"):
        codes, cells = distinct(body[column])
        sides = [field_of(tidy(cell), "stocks") for cell in cells]
        if set(sides[:-1]) == {"bid", "ask"} and not hints.in_folder:
            found[SIDE] = np.array(sides)[codes]
    if hints.repeats or layout.vendor.repeats:
        columns = [*_headed(layout, "time_of_day"), layout.date]
        if columns[0] is not None:
            codes, cells = distinct(body[columns[0]])
            seconds = [_seconds(tidy(cell)) for cell in cells]
            found[ORDER] = np.array(seconds)[codes]
    return found


def without_cancelled(layout: Layout, body: pd.DataFrame, roles: Roles, log: Log) -> pd.DataFrame:
    """Leave out each row that takes back a trade, and the first trade that it matches."""
    cancels = np.zeros(len(body), bool)
    for header, codes in layout.vendor.cancels.items():
        for column in (c for c, t in layout.header.items() if header_key(t) == header_key(header)):
            cancels |= matching(body[column], set(codes).__contains__)
    if not cancels.any():
        return body
    same = [body[column] for column in {*roles, *_headed(layout, "time_of_day")}]
    taken_back = pd.Series(cancels, body.index).groupby(same, dropna=False).transform("sum")
    number = pd.Series(~cancels, body.index).groupby(same, dropna=False).cumsum()
    kept = ~cancels & (number > taken_back)
    log.skipped.append(f"Cancellations, and the trades that they cancel: {(~kept).sum():,}")
    return body[kept]


def one_a_day(block: Block, table: Table, rule: str | None, log: Log) -> Block:
    """One row for each key: the mid of a bid and an ask, then by `rule`, if there is one."""
    keys = [key for key in table.keys if key in block.frame]
    if SIDE in block.frame and block.frame.duplicated(keys).any():
        block = _merged(block, [*keys, SIDE], rule, log)
        sides = block.frame.groupby(keys, dropna=False, observed=True)[SIDE]
        paired = ((sides.transform("nunique") == 2) | block.frame[SIDE].isna()).to_numpy()
        log.assumed.append("Bids and asks on rows of their own give a mid (--where picks one)")
        if not paired.all():
            log.skipped.append(f"Quotes with no other side: {(~paired).sum():,}")
        if not paired.any():
            raise InputError(f"{block.origin.name}: no bid has an ask. Pick a side with --where.")
        block = block.keep(paired)
        if not block.frame.duplicated([*keys, SIDE]).any():
            block = _merged(block, keys, "mean", Log())
    block = _merged(block, keys, rule, log)
    return Block(block.frame.drop(columns=[ORDER, SIDE], errors="ignore"), block.origin)


def _merged(block: Block, keys: list[str], rule: str | None, log: Log) -> Block:
    frame = block.frame
    if not rule or not (repeats := int(frame.duplicated(keys).sum())):
        return block
    log.used.add("--repeats")
    taken = "their dividends are added" if rule == "distributions" else f"the {rule} is taken"
    log.assumed.append(
        f"{repeats:,} rows repeat a name and day, so {taken} (--repeats changes this)"
    )
    rows = frame.assign(_row=np.arange(len(frame)))
    if "date" in frame and len(set(block.origin.sources)) == 1:
        steps = np.diff(frame["date"].to_numpy()).astype(np.int64)
        if (steps < 0).sum() > (steps > 0).sum():  # newest first
            rows = rows[::-1]
    if ORDER in rows:
        rows = rows.sort_values(ORDER, kind="stable")
    if rule == "distributions":  # the same one twice is a repeated row
        rows = rows.drop_duplicates(list(frame))
    groups = rows.groupby(keys, dropna=False, observed=True, sort=False)
    merged = groups.first() if rule == "first" else groups.last()
    if rule == "mean":
        numbers = [name for name in merged if merged[name].dtype.kind == "f"]
        merged[numbers] = groups[numbers].mean().round(12)
    elif rule == "distributions":
        if "close" in frame and (groups["close"].nunique() > 1).any():
            log.assumed.pop()
            return block  # two securities under one ticker, which the checks will show
        if "dividend" in frame:
            merged["dividend"] = groups["dividend"].sum(min_count=1)
        if "split" in frame:
            merged["split"] = groups["split"].prod(min_count=1)
    merged = merged.reset_index()
    return Block(merged[list(frame)], block.origin.take(merged["_row"].to_numpy()))


def _headed(layout: Layout, words: str) -> list[int]:
    found = {header_key(text): c for c, text in layout.header.items() if c != layout.date}
    return [found[key] for key in listed_keys(words) if key in found]


def _seconds(text: str) -> float:
    """Or any number that grows with the time, such as 93000 or a serial date."""
    if found := _CLOCK.search(text):
        hour = int(found[1])
        if found[4]:
            hour = hour % 12 + (12 if found[4].lower() == "pm" else 0)
        return 3600 * hour + 60 * int(found[2]) + float(found[3] or 0)
    return float(text) if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text) else 0.0
