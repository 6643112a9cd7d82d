"""One layout as rows of a market table: a column for each name or tenor becomes a row for each."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.market.findings import Origin
from backtest.market.reading import conventions
from backtest.market.reading.body import data_rows
from backtest.market.reading.columns import ColumnReader
from backtest.market.reading.derived import derived
from backtest.market.reading.hints import Hints, Log, listed
from backtest.market.reading.layout import Layout
from backtest.market.reading.repeats import within_day, without_cancelled
from backtest.market.reading.roles import assign_roles
from backtest.market.reading.series import GIVEN, Roles, name_and_tenor
from backtest.market.reading.sheet import Block
from backtest.market.reading.vendors import fits
from backtest.market.reading.vocabulary import (
    NAME,
    TERMS,
    header_key,
    is_field,
    listed_keys,
    meaning,
    plain,
)
from backtest.market.schema import TABLES, Table

_PLAIN_SHEET = re.compile(
    r"(sheet|worksheet|feuil|feuille|tabelle|hoja|foglio|planilha|blad|лист|工作表|table|data|daily"
    r"|export|prices|quotes|history|historicaldata|pricehistory|tabledata|file)?\d{0,3}|(19|20)\d\d"
)


@dataclass(frozen=True)
class Plan:
    """How one layout would be read, and what was decided on the way."""

    layout: Layout
    roles: Roles
    log: Log


def plan(layout: Layout, table: Table, hints: Hints) -> Plan:
    log = Log()
    roles = assign_roles(layout, table.name, hints, log)
    if table.name == "stocks":
        roles = conventions.without_adjustments(layout, roles, log)
    elif table.name == "bond_prices":
        roles = conventions.clean_or_dirty(layout, roles, hints, log)
    elif table.name == "cds":
        roles = conventions.with_index_price(layout, roles, hints)
    elif table.name == "rates":
        layout, roles = conventions.by_maturity(layout, roles, hints, log)
    return Plan(layout, dict(sorted(roles.items())), log)


def read_block(plan: Plan, table: Table, hints: Hints) -> Block:
    layout, roles, log = plan.layout, plan.roles, plan.log
    body = without_cancelled(layout, data_rows(layout, roles, table, hints, log), roles, log)
    _describe(plan, table, hints)
    if table.name == "cds":
        conventions.mention_mixed_contracts(layout, body, roles, log)
    reader = ColumnReader(layout, body, table, hints, log)
    arrays = reader.read(roles)
    series: dict[tuple[Any, ...], dict[str, Any]] = defaultdict(dict)
    for place, role in roles.items():
        series[role.series][role.field] = arrays[place]
        if role.ask is not None and table.name == "bond_prices":
            series[role.series].setdefault("half_spread_bp", reader.half_spreads[place])
    shared = series.pop((None, None, None), {})
    for name, header in hints.columns.items():  # one column may name both the bond and its stock
        twin = next(
            other for other, text in hints.columns.items() if text.casefold() == header.casefold()
        )
        if twin != name:
            shared[name] = shared[twin]
    values = [
        name
        for name in shared
        if name not in (*table.keys, "date", "pair", "series", "maturity_date")
    ]
    shared |= _extras(
        plan, reader, shared, keep=not series and (table.name == "bonds" or hints.in_folder)
    )
    if table.quotes:
        shared |= within_day(layout, body, hints)
    constants = reader.constants(roles)
    keep_blank = hints.in_folder or not table.quotes or bool(constants.keys() & set(table.quotes))

    frames, origins, blank = [], [], 0
    for key, own in (series or {(None, None, None): {}}).items():
        frame = pd.DataFrame(shared | own)
        filled = frame[list(own) or values].notna().any(axis=1).to_numpy() | (
            keep_blank and not own
        )
        frame = _identified(frame, key, plan, table, hints, len({name for name, *_ in series}))
        blank += int((~filled).sum())
        frames.append(frame[filled].assign(**constants))
        origins.append(body.index.to_numpy()[filled])
    if blank:
        log.skipped.append(f"{layout.sheet.source}: dates with no value: {blank:,}")
    frame = pd.concat(frames, ignore_index=True)
    if "price" in frame and "spread_bp" in frame and frame["spread_bp"].isna().all():
        log.assumed[:] = [line for line in log.assumed if not line.startswith("Unit of spread_bp")]
    block = Block(frame, Origin((layout.sheet.source,), np.concatenate(origins)))
    return derived(block, table.name, layout.vendor, hints, log)


def _extras(plan: Plan, reader: ColumnReader, ours: dict[str, Any], keep: bool) -> dict[str, Any]:
    """The columns that have no role: kept as they are, or else named as not used."""
    used = {*plan.roles, *(role.ask for role in plan.roles.values())}
    others = {c: text for c, text in plan.layout.header.items() if text and c not in used}
    taken = set(map(plain, [*ours, *reader.hints.constants]))
    extras = {c: text for c, text in others.items() if keep and plain(text) not in taken}
    if extras:
        plan.log.understood.append(f"Also kept: {listed(extras.values())}")
    if unused := [text for column, text in others.items() if column not in extras]:
        plan.log.skipped.append(f"Columns not used: {listed(unused)}")
    return {text: reader.extra(column) for column, text in extras.items()}


def _identified(
    frame: pd.DataFrame, key: tuple[Any, ...], plan: Plan, table: Table, hints: Hints, names: int
) -> pd.DataFrame:
    """One series with its name, tenor and currency, from its column or else from its sheet."""
    layout, (name, tenor, currency) = plan.layout, key
    field = NAME.get(table.name)
    own = {place: role for place, role in plan.roles.items() if role.series == key}
    labels = [row[place] for row in layout.labels for place in own]
    security, sheet = layout.stated(*listed_keys("security")), _sheet_name(layout)
    if table.name == "bonds":
        return frame
    found = [name_and_tenor(text, table.name) for text in (security, sheet)]
    if table.name == "cds" and fits("company", sheet) and hints.tenor not in (None, found[1][1]):
        found[1] = sheet, None
    one_ric = names == 1 and any(fits("cds_ric", label) for label in labels)
    if field and field not in frame and (one_ric or not name):
        name = found[0][0] or found[1][0] or name
        if name and name == found[1][0] != found[0][0] and not hints.states(field):
            plan.log.assumed.append("Names are those of the sheets (--ticker changes this)")
    stated_tenor = name_and_tenor(layout.stated("tenor", "term"), "rates")[1]
    tenor = tenor or stated_tenor or found[0][1] or found[1][1]
    if frame.columns.intersection(["maturity_date", "series"]).size:
        tenor = None
    axis = "stock_price" if table.name == "make_whole" else "tenor"
    for column, value in ((field, name), (axis, tenor), ("currency", currency)):
        if column and value and column not in frame:
            frame[column] = value
    spreads = [role for role in own.values() if role.field == "spread_bp"]
    if (
        table.name == "cds"
        and spreads
        and "price" not in frame
        and not hints.units.keys() & {"", "spread_bp"}
    ):
        texts = [spreads[0].header, *labels]
        if names < 2:
            texts += [security, sheet, hints.ticker or "", hints.constants.get("ticker", "")]
            texts += [] if "ticker" in frame else [layout.sheet.file_name]
        frame = conventions.priced_rows(frame, spreads[0], texts, plan.log)
    return frame


def _sheet_name(layout: Layout) -> str:
    sheet = layout.sheet.name.strip()
    generic = _PLAIN_SHEET.fullmatch(plain(sheet)) or plain(sheet) in map(plain, TABLES)
    return "" if generic or is_field(sheet) else sheet


def _describe(plan: Plan, table: Table, hints: Hints) -> None:
    """Say which column is which, and warn where the date or the name is a guess."""
    layout, log = plan.layout, plan.log
    headers = defaultdict(list)
    for place, role in plan.roles.items():
        headers[role.field].append(repr(role.header) if role.header else f"column {place + 1}")
        key, guess = header_key(role.header), False
        if role.field == "date" and table.name not in TERMS and not layout.sheet.turned:
            guess = bool(key) and (
                key in listed_keys("vague_dates") or not (meaning(key, table.name) or is_field(key))
            )
            guess &= "date" not in hints.columns
        elif role.field == NAME.get(table.name) and role.rank != GIVEN:
            guess = key in listed_keys("vague_names") and not hints.ticker
        if guess:
            log.assumed.append(
                f"The {role.field} is taken from {role.header!r} (--column {role.field}=HEADER or "
                f"--set {role.field}=VALUE changes this)"
            )
    columns = "; ".join(f"{ours} from {listed(dict.fromkeys(t))}" for ours, t in headers.items())
    row = f", header on row {layout.header_row}" if layout.header_row else ""
    log.understood.append(f"{layout.sheet.source}{row}: {columns}")
    if layout.vendor.name and not layout.vendor.adjusted_for:
        log.understood.append(f"Read by the conventions of {layout.vendor.name}")
    if layout.vendor.note:
        log.assumed.append(layout.vendor.note)
