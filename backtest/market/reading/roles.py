"""Which of our columns each of a file's columns is."""

from dataclasses import replace

import numpy as np

from backtest.errors import InputError, unknown_name
from backtest.market.reading import vocabulary as words
from backtest.market.reading.cells import tidy
from backtest.market.reading.hints import Hints, Log, NoTableError
from backtest.market.reading.layout import Layout, Row
from backtest.market.reading.series import (
    CURVES,
    GIVEN,
    OURS,
    VENDOR,
    Role,
    Roles,
    coded,
    labelled,
    no_main,
    spanned,
    wide,
)
from backtest.market.reading.vendors import fits
from backtest.market.reading.vocabulary import MAIN, NAME, TERMS, header_key, meaning, plain
from backtest.market.schema import TABLES

_SIDES = {"bid", "ask"}


def assign_roles(layout: Layout, table: str, hints: Hints, log: Log) -> Roles:
    """The best column for each field, name and tenor. Columns left out are not in the result."""
    given = _given(layout, table, hints)
    if layout.date is not None and layout.date not in given:
        given[layout.date] = Role("date", GIVEN, layout.header[layout.date])
    header = {column: text for column, text in layout.header.items() if column not in given}
    known = _recognise(header, table) | _of_vendor(layout, header)
    known = {column: role for column, role in known.items() if role.field not in hints.columns}
    roles = _credible(layout, known, table, hints, log) | given
    if table == "bonds":
        roles = _identify_bonds(layout, roles, hints)
    if table not in TERMS and MAIN[table] not in hints.constants:
        roles = _with_quotes(layout, roles, header, table, hints, log)
    for column, role in list(roles.items()):
        if role.field in hints.constants:
            log.assumed.append(f"--set {role.field} takes the place of {layout.title(column)}")
            del roles[column]
    if "date" in hints.constants and table not in ("rates", *TERMS):
        for column in (c for c, t in header.items() if words.field_of(t, table) == "date"):
            log.assumed.append(f"--set date takes the place of {layout.title(column)}")
    return _mids(layout, roles, table, log)


def find_column(layout: Layout, wanted: str) -> list[int]:
    for same in (str.strip, plain):
        if found := [c for c, text in layout.header.items() if text and same(text) == same(wanted)]:
            return found
    error = unknown_name("column", wanted, filter(None, layout.header.values()))
    raise NoTableError(f"{layout.sheet.source}: {error} Correct --column or --where.")


def _given(layout: Layout, table: str, hints: Hints) -> Roles:
    roles = {
        column: Role(field, GIVEN, layout.header[column])
        for field, wanted in reversed(list(hints.columns.items()))
        for column in find_column(layout, wanted)
    }
    if hints.tenor is None:  # the header may still say which tenor it is
        for column, role in _recognise({c: layout.header[c] for c in roles}, table).items():
            roles[column] = replace(roles[column], tenor=role.tenor)
    # --column split=FACPR says where the splits are, and the vendor says how they are written.
    for column, role in _of_vendor(layout, layout.header).items():
        if column in roles and role.field.startswith(f"{roles[column].field}_"):
            roles[column] = replace(roles[column], field=role.field)
    return roles


def _of_vendor(layout: Layout, header: Row) -> Roles:
    columns = {header_key(text): column for column, text in header.items()}
    return {
        columns[key]: Role(field, VENDOR + order / 100, header[columns[key]])
        for field, listed in layout.vendor.columns.items()
        for order, key in enumerate(words.keys(listed))
        if key in columns
    }


def _recognise(header: Row, table: str) -> Roles:
    roles = {}
    tenors = [text for text in header.values() if words.split_tenor(text)[1]]
    for column, text in header.items():
        if table == "cds" and tenors == [text] and fits("company", text):
            continue
        rest, tenor = words.split_tenor(words.split_unit(text)[0])
        if found := meaning(text, table):
            amount = found[0] in ("close", "dividend", "split", "conversion_ratio", "face")
            if (found[0] != "date" or table in TERMS) and not (
                amount and words.split_unit(text)[1]
            ):
                roles[column] = Role(*found, text)
        elif table == "rates" and (code := words.rate_code(text)):
            roles[column] = Role("rate", OURS + 1, text, tenor=code)
        elif table in CURVES and tenor is not None:
            found = meaning(rest, table) if rest else (MAIN[table], OURS + 1)
            if found and found[0] in (MAIN[table], "half_spread_bp", *_SIDES):
                roles[column] = Role(*found, text, tenor=tenor)
    if not {role.field for role in roles.values()} >= _SIDES:  # BID alone may be a ticker
        return {column: role for column, role in roles.items() if role.field not in _SIDES}
    return roles


def _credible(layout: Layout, roles: Roles, table: str, hints: Hints, log: Log) -> Roles:
    """Without the columns whose cells belie their header."""
    dated = {r.field for c, r in roles.items() if _is_date(r, table) and layout.holds_dates(c)}
    kept = {}
    for column, role in roles.items():
        ours = TABLES[table].column(role.field)
        if role.field in dated and not layout.holds_dates(column):
            continue  # `maturity` in years, beside `maturity_date`
        if ours and ours.recent and ours.kind in ("number", "date") and layout.holds_words(column):
            continue
        if role.field == NAME.get(table) and _counts_rows(layout, column, table, hints):
            log.assumed.append(f"{layout.title(column)} differs on each date, so is not the name")
            continue
        kept[column] = role
    return kept


def _is_date(role: Role, table: str) -> bool:
    column = TABLES[table].column(role.field)
    return column is not None and column.kind == "date"


def _counts_rows(layout: Layout, column: int, table: str, hints: Hints) -> bool:
    """Whether a column that is headed like a name only tells the rows of one series apart."""
    if layout.date is None or not TABLES[table].quotes or len(layout.body) < 2:
        return False
    cells = layout.body[[layout.date, column]]
    if cells[column].head(50).map(tidy).replace("", None).dropna().duplicated().any():
        return False
    cells = cells.map(tidy)
    cells = cells[(cells != "").all(axis=1)]
    names = cells[column]
    if len(cells) < 2 or not names.is_unique or hints.ticker in set(names):
        return False
    vague = header_key(layout.header[column]) in words.listed_keys("vague_names")
    one_series = vague and cells[layout.date].is_unique
    if names.str.fullmatch(r"0|[1-9][0-9]{0,17}").all():
        numbers = names.astype(np.int64).to_numpy()
        if (np.abs(np.diff(numbers)) == 1).all() and (numbers.min() <= 1 or one_series):
            return True
    return one_series and bool(hints.ticker)


def _has_quotes(roles: Roles, table: str) -> bool:
    fields = {role.field for role in roles.values()}
    return bool(fields & {MAIN[table], *TABLES[table].quotes}) or fields >= _SIDES


def _with_quotes(
    layout: Layout, roles: Roles, header: Row, table: str, hints: Hints, log: Log
) -> Roles:
    """Find the table's numbers: under the header, a vendor's series name, a label or a name."""
    if _has_quotes(roles, table):
        return labelled(layout, roles, layout.labels, table)
    given = {column: role for column, role in roles.items() if column not in header}
    if found := coded(layout, list(header), table, hints, log):
        return given | found
    # The fields may be on a row of their own, with the names on the header's.
    for row in layout.labels:
        found = _recognise(spanned({column: row[column] for column in header}), table)
        if _has_quotes(found, table) and not any(map(words.is_field, header.values())):
            labels = [layout.header, *(other for other in layout.labels if other is not row)]
            return labelled(layout, found | given, labels, table)
    return wide(layout, roles, table, hints, log)


def _mids(layout: Layout, roles: Roles, table: str, log: Log) -> Roles:
    """A series with no price of its own takes the mid of its bid and ask."""
    quotes = {MAIN.get(table), *TABLES[table].quotes}
    stated = {r.series for r in roles.values() if r.field in _SIDES and r.rank == GIVEN}
    priced = {r.series for r in roles.values() if r.field in quotes} - stated
    roles = _best(
        layout,
        {
            column: role
            for column, role in roles.items()
            if not (role.field in _SIDES and role.series in priced)
            if not (role.field in quotes and role.series in stated and role.rank != GIVEN)
        },
    )
    asks = {role.series: column for column, role in roles.items() if role.field == "ask"}
    bids = {role.series for role in roles.values() if role.field == "bid"}
    for column, role in list(roles.items()):
        if role.field == "ask" and role.series in bids:
            del roles[column]
        elif role.field in _SIDES:
            ask = asks.get(role.series) if role.field == "bid" else None
            roles[column] = replace(role, field=MAIN[table], ask=ask)
            if ask is None:
                log.assumed.append(f"{role.header!r} has no other side, so stands for the mid")
    if not roles:
        raise no_main(layout, MAIN.get(table, "bond"))
    return roles


def _identify_bonds(layout: Layout, roles: Roles, hints: Hints) -> Roles:
    """Beside a column for the underlying stock, `Ticker` is the bond's own, if no two share it."""
    chosen = {*hints.columns, *hints.constants}
    underlying = words.listed_keys("underlying")
    stock = "ticker" in chosen or any(header_key(r.header) in underlying for r in roles.values())
    stated_price = "conversion_price" in chosen and "conversion_ratio" not in chosen
    if "conversion_ratio" in {*chosen, *(role.field for role in roles.values())}:
        other = "conversion_ratio" if stated_price else "conversion_price"
        roles = {c: r for c, r in roles.items() if r.field != other or r.rank == GIVEN}
    has_bond = any(role.field == "bond" and role.rank <= OURS for role in roles.values())
    for column, role in list(roles.items()):
        if (role.field, role.rank) == ("ticker", OURS) and stock and not has_bond:
            del roles[column]
            names = layout.body.map(tidy).drop_duplicates()[column]
            if names[names != ""].is_unique:
                roles[column] = replace(role, field="bond", rank=OURS + 1)
    return roles


def _best(layout: Layout, roles: Roles) -> Roles:
    best: dict[tuple[object, ...], int] = {}
    for column, role in sorted(roles.items(), key=lambda item: item[1].rank):
        key = (role.field, *role.series)
        rival = best.setdefault(key, column)
        if rival == column or roles[rival].rank != role.rank or layout.is_empty(column):
            continue
        if layout.is_empty(rival):
            best[key] = column
        elif not layout.body[rival].equals(layout.body[column]):
            raise InputError(
                f"{layout.sheet.source}: columns {rival + 1} ({roles[rival].header!r}) and "
                f"{column + 1} ({role.header!r}) could both be {role.field}. "
                f"Remove one, or choose with --column {role.field}=HEADER."
            )
    return {column: roles[column] for column in sorted(best.values())}
