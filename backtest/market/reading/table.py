"""A whole file as one market table."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from backtest.errors import InputError, unknown_name
from backtest.market.reading.block import Plan, plan, read_block
from backtest.market.reading.derived import with_currencies
from backtest.market.reading.files import open_sheets
from backtest.market.reading.hints import Hints, Log, NoTableError, listed
from backtest.market.reading.layout import find_layouts
from backtest.market.reading.repeats import one_a_day
from backtest.market.reading.series import UNNAMED
from backtest.market.reading.sheet import Block, Sheet
from backtest.market.reading.vendors import chinese_code
from backtest.market.reading.vocabulary import NAME, is_field, is_quote, plain
from backtest.market.schema import Table


def read_table(source: Path | Sheet, table: Table, hints: Hints, log: Log) -> Block:
    """The rows of every sheet that holds the table, under our names and in our units."""
    sheets = open_sheets(source, hints, log)
    name = source.source if isinstance(source, Sheet) else str(source)
    refusals: dict[str, NoTableError] = {}
    plans: list[Plan] = []
    for sheet in sheets:
        try:
            plans += list(_plans(sheet, table, hints, log))
        except NoTableError as refusal:
            refusals[sheet.name] = refusal
    blocks: dict[str, list[Block]] = defaultdict(list)
    repeats = hints.repeats
    for chosen in _choose(name, plans, table, hints):
        try:
            block = read_block(chosen, table, hints)
        except NoTableError as refusal:
            refusals[chosen.layout.sheet.name] = refusal
        else:
            blocks[chosen.layout.sheet.name].append(block)
            repeats = repeats or chosen.layout.vendor.repeats
            log.extend(chosen.log)
    if not blocks:
        if len(sheets) == 1:
            raise refusals[sheets[0].name]
        reasons = "".join(f"\n  {reason}" for reason in list(refusals.values())[:4])
        raise InputError(f"No sheet of {name} holds a {table.name} table.{reasons}")
    if unread := [repr(sheet.name) for sheet in sheets if sheet.name not in blocks]:
        log.skipped.append(f"Sheets not read (--sheet picks one): {listed(unread)}")
    log.skipped += [f"A table beside others: {refusals[s]}" for s in blocks if s in refusals]
    whole = Block.joined([block for own in blocks.values() for block in own])
    if whole.frame.empty and not hints.in_folder:
        remedy = "Check --missing." if hints.missing else "Export it again, or check --column."
        raise InputError(f"{name} has dates but no values. {remedy}")
    whole = _with_tenor(_with_name(whole, table, hints, log), table, hints, log)
    if "pair" in whole.frame:
        whole = with_currencies(whole, log)
    for column in table.columns:
        if column.required and column.name not in (
            *whole.frame,
            *table.quotes,
            "conversion_ratio",
            "ticker",
        ):
            raise InputError(
                f"{name} has no column for {column.name}. Name it with --column "
                f"{column.name}=HEADER, or give one value with --set {column.name}=VALUE."
            )
    return one_a_day(whole, table, repeats, log)


def _plans(sheet: Sheet, table: Table, hints: Hints, log: Log) -> Iterator[Plan]:
    layouts = find_layouts(sheet, table.name, hints)
    filled = [
        layout
        for layout in layouts
        if not layout.side_by_side
        or not all(layout.is_empty(column) for column in layout.header if column != layout.date)
    ] or layouts
    if empty := len(layouts) - len(filled):
        log.skipped.append(f"{sheet.source}: empty tables beside a full one: {empty}")
    for layout in filled:
        yield plan(layout, table, hints)


def _choose(source: str, plans: list[Plan], table: Table, hints: Hints) -> list[Plan]:
    """The sheets to read. Bare columns of numbers could be anything, so are never guessed at."""

    def titled(item: Plan) -> bool:
        return plain(item.layout.sheet.name) == plain(table.name) and table.name != "bonds"

    def telling(item: Plan) -> bool:
        layout = item.layout
        title = "" if layout.date is None else layout.header[layout.date]
        dated = not title or is_field(title) or "date" in hints.columns
        return dated and all(role.rank != UNNAMED for role in item.roles.values())

    def precise(item: Plan) -> bool:
        """A sheet of spreads or yields is meant, not one of prices beside it."""
        vague = any(is_quote(role.header) for role in item.roles.values())
        return table.name in ("cds", "rates") and telling(item) and not vague

    for preferred in (titled, precise, telling):
        sheets = {item.layout.sheet.name for item in plans if preferred(item)}
        plans = [item for item in plans if item.layout.sheet.name in sheets] or plans
    names = list(dict.fromkeys(item.layout.sheet.name for item in plans))
    by_tenor = all(plain(name)[:1].isdigit() for name in names)  # 1Y, 5Y; or 2023, 2024
    if len(names) > 1 and not any(map(telling, plans)) and not by_tenor:
        raise InputError(
            f"{source}: any of the sheets {listed(map(repr, names))} could hold {table.name}. "
            + ("Keep only one." if hints.in_folder else "Choose one with --sheet.")
        )
    return plans


def _with_name(block: Block, table: Table, hints: Hints, log: Log) -> Block:
    """--ticker names the one series of a file, or picks one of several."""
    field, frame, wanted = NAME.get(table.name), block.frame, hints.ticker
    if field is None or (field == "pair" and {"currency", "base"} <= set(frame)):
        return block
    log.used.add("--ticker")
    if hints.names:
        frame = _renamed(frame, field, hints, log)
        block = replace(block, frame=frame)
    names = list(frame[field].dropna().unique()) if field in frame else []
    if wanted is None:
        if not names and len(frame):
            raise InputError(
                f"{block.origin.name} does not say which {field} it is for. Add a column named "
                f"{field}, or import it with --ticker NAME or --column {field}=HEADER."
            )
        return block if field in frame else replace(block, frame=frame.assign(**{field: ""}))
    if len(names) < 2:
        if names and names != [wanted]:
            log.understood.append(f"{names[0]!r} is stored as {wanted!r}")
        return replace(block, frame=frame.assign(**{field: wanted}))
    chosen = frame[field] == wanted
    if not chosen.any() and (code := chinese_code(wanted)):
        chosen = frame[field].isin([name for name in names if chinese_code(name) == code])
        block = replace(block, frame=frame.assign(**{field: wanted}) if chosen.any() else frame)
    if table.name == "bonds" and not chosen.any() and "ticker" in frame:
        chosen = frame["ticker"] == wanted
    if not chosen.any():
        raise InputError(
            f"{block.origin.name} holds several names. {unknown_name(field, wanted, names)} "
            f"If those are not names, use --set {field}={wanted} in place of --ticker, or say "
            "which column is which with --column OURS=HEADER."
        )
    log.skipped.append(f"Rows of names other than {wanted!r}: {(~chosen).sum():,}")
    return block.keep(chosen)


def _renamed(frame: pd.DataFrame, field: str, hints: Hints, log: Log) -> pd.DataFrame:
    """By the `names` of a mapping file."""
    columns = {field, "ticker", "credit_ticker"} & set(frame)
    changed = {
        name: frame[name].astype(object).replace(dict(hints.names))
        for name in columns
        if name not in hints.constants
    }
    found = [old for old in hints.names if any(frame[name].eq(old).any() for name in changed)]
    log.understood.append(f"Renamed by the mapping: {listed(found) or 'none'}")
    return frame.assign(**changed)


def _with_tenor(block: Block, table: Table, hints: Hints, log: Log) -> Block:
    """--tenor is that of a file that gives none, or picks one of those that it gives."""
    frame, wanted = block.frame, hints.tenor
    if not table.column("tenor"):
        return block
    log.used.add("--tenor")
    if wanted is None:
        if "tenor" not in frame:
            raise InputError(
                f"{block.origin.name} does not say which tenor it is for. Add a column named "
                "tenor, or import it with --tenor YEARS or --column tenor=HEADER."
                + (
                    " If its dates are maturities, use --set date=DAY."
                    if table.name == "rates"
                    else ""
                )
            )
        return block
    tenors = frame["tenor"].astype(float).fillna(wanted) if "tenor" in frame else wanted
    block = replace(block, frame=frame.assign(tenor=tenors))
    chosen = (block.frame["tenor"] - wanted).abs() < 0.004
    if not chosen.any():
        held = listed(f"{tenor:g}" for tenor in sorted(block.frame["tenor"].unique()))
        raise InputError(
            f"{block.origin.name} holds tenors of {held} years, not {wanted:g}. Correct --tenor "
            f"or leave it out; or overrule the file with --set tenor={wanted:g}."
        )
    if not chosen.all():
        log.skipped.append(f"Rows of tenors other than {wanted:g}: {(~chosen).sum():,}")
    return block.keep(chosen)
