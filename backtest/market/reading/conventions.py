"""What a file means by a price or a date, where it does not say."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from backtest.errors import InputError
from backtest.market.reading.cells import tidy
from backtest.market.reading.hints import Hints, Log, listed
from backtest.market.reading.layout import Layout
from backtest.market.reading.numbers import plain_number
from backtest.market.reading.series import GIVEN, OURS, UNNAMED, Role, Roles
from backtest.market.reading.vendors import PATTERNS, fits
from backtest.market.reading.vocabulary import (
    field_of,
    header_key,
    is_quote,
    listed_keys,
    plain,
)

PRICE_RANGE = (60, 120)
"""Of CDX.HY, per 100. Its spread has not been as low as 200 bp."""


def without_adjustments(layout: Layout, roles: Roles, log: Log) -> Roles:
    """Leave out the events that a vendor's close allows for already."""
    closes = [role for role in roles.values() if role.field == "close"]
    for role in closes:
        if fits("adjusted", plain(role.header)) and role.rank == GIVEN:
            log.assumed.append(f"{role.header!r} is already adjusted, so add no split or dividend")
    counted = layout.vendor.adjusted_for
    if not counted or all(role.rank == GIVEN for role in closes):
        return roles
    log.assumed.append(
        "The close is Close, not Adj Close (--column changes this). If it is "
        f"{layout.vendor.name}'s, it allows for later {'s and '.join(counted)}s already, so "
        "add none"
    )
    return {c: role for c, role in roles.items() if role.field not in counted or role.rank <= OURS}


def _is_vague(role: Role) -> bool:
    """Whether the header says no more than "price", or is only a name."""
    return role.rank == UNNAMED or role.ask is not None or is_quote(role.header)


def clean_or_dirty(layout: Layout, roles: Roles, hints: Hints, log: Log) -> Roles:
    """A bond's plain "price" is clean, except on China's exchanges, where it includes interest."""
    prices = {c: r for c, r in roles.items() if r.field in ("clean_price", "dirty_price")}
    others = {column: role for column, role in roles.items() if column not in prices}
    stated = {c: r for c, r in prices.items() if r.field in hints.columns and r.rank == GIVEN}
    vague = {c: r for c, r in prices.items() if r.field == "clean_price" and _is_vague(r)}
    if prices:
        log.used.add("--prices")
    if stated:
        return others | {c: role for c, role in prices.items() if c not in vague} | stated
    both = len({role.field for role in prices.values()}) > 1
    if hints.prices:
        field = f"{hints.prices}_price"
        if both and not (vague and hints.prices == "clean"):
            return others | {c: role for c, role in prices.items() if role.field == field}
        if denied := [r.header for c, r in prices.items() if r.field != field and c not in vague]:
            if both:
                return roles
            log.assumed.append(f"--prices {hints.prices} overrules the header {denied[0]!r}")
        return others | {column: replace(role, field=field) for column, role in prices.items()}
    if not vague:
        return roles
    names = [hints.ticker or "", hints.constants.get("bond", ""), layout.sheet.name]
    names += (role.name or "" for role in vague.values())
    for column in (column for column, role in roles.items() if role.field == "bond"):
        names += (tidy(cell).removesuffix(".0") for cell in layout.body[column].head(50))
    chinese = any(fits("chinese_price", role.header) for role in vague.values())
    dirty = (chinese or any(map(_is_chinese_bond, names))) and not both
    kind, market = ("dirty", "Chinese convertibles") if dirty else ("clean", "bonds")
    log.assumed.append(f"Prices are {kind}, as {market} are quoted (--prices changes this)")
    return roles | {column: replace(role, field=f"{kind}_price") for column, role in vague.items()}


def _is_chinese_bond(name: str) -> bool:
    found = PATTERNS["chinese_code"].fullmatch(name)
    return bool(found and (found["before"] or found["after"] or fits("chinese_convertible", name)))


def with_index_price(layout: Layout, roles: Roles, hints: Hints) -> Roles:
    """Among CDS quotes, `price` is a spread, except beside a spread, a coupon or our headers."""
    fields = {role.field for role in roles.values()} | hints.constants.keys()
    if "price" in fields:
        vague = [c for c, r in roles.items() if r.field == "spread_bp" and _is_vague(r)]
        return {c: role for c, role in roles.items() if c not in vague or role.rank == GIVEN}
    ours = {role.field for role in roles.values() if role.rank == OURS}
    for column, text in layout.header.items():
        role = roles.get(column)
        if plain(text) != "price" or (role and role.rank == GIVEN) or layout.holds_words(column):
            continue
        if role is None:
            spreads = [other for other in roles.values() if other.field == "spread_bp"]
            if len(spreads) == 1 and not _is_vague(spreads[0]):
                return roles | {column: replace(spreads[0], field="price", header=text)}
        elif "coupon_bp" in fields or (text == "price" and {"ticker", "tenor"} <= ours):
            return roles | {column: replace(role, field="price")}
    return roles


def priced_rows(frame: pd.DataFrame, role: Role, texts: Sequence[str], log: Log) -> pd.DataFrame:
    """Move to `price` the quotes of an index that is quoted as one. `texts` name the series."""
    if role.rank == GIVEN or not _is_vague(role) or any(fits("spread_mark", t) for t in texts):
        return frame
    quotes = frame["spread_bp"]
    names = frame["ticker"].astype(object) if "ticker" in frame else pd.Series("", frame.index)
    likely = quotes.groupby(names).transform("median").between(*PRICE_RANGE)
    if not any(fits("priced_index", text) for text in texts) or names.nunique() > 1:
        likely &= names.isin([n for n in names.dropna().unique() if fits("priced_index", n)])
    if any(fits("price_mark", text) and fits("vendor_id", text) for text in texts):
        likely[:] = True
    if not likely.any():
        return frame
    log.assumed.append(
        f"{listed(filter(None, names[likely].unique())) or 'The index'} is quoted as a price, and "
        f'is stored as price, not spread_bp (--column "spread_bp={role.header}" changes this)'
    )
    return frame.assign(spread_bp=quotes.mask(likely), price=quotes.where(likely))


def by_maturity(layout: Layout, roles: Roles, hints: Hints, log: Log) -> tuple[Layout, Roles]:
    """A curve whose rows are maturity dates, and not tenors or days of quotes."""
    roles = {
        c: replace(r, field="maturity_date") if r.field == "tenor" and layout.holds_dates(c) else r
        for c, r in roles.items()
    }
    ranked = [r for r in roles.values() if r.field in ("tenor", "maturity_date", "series")]
    if ranked:  # three ways to give the tenor, of which one is enough
        order = ("tenor", "maturity_date", "series")
        best = min(ranked, key=lambda role: (role.rank != GIVEN, order.index(role.field)))
        return layout, {c: r for c, r in roles.items() if r is best or r not in ranked}
    if "tenor" in hints.constants or any(role.tenor for role in roles.values()):
        return layout, roles
    dates = [c for c, t in layout.header.items() if field_of(t, "rates") == "date"]
    if not dates or "date" in hints.columns or not layout.holds_dates(dates[0]):
        return layout, roles
    if layout.date is not None:
        first = layout.body.iloc[0]
        factors = [c for c, t in layout.header.items() if header_key(t) in listed_keys("discount")]
        cells = layout.body[factors[0]].head(200) if factors else ()
        values = pd.Series([plain_number(tidy(cell)) for cell in cells], dtype=float).dropna()
        # Under negative rates, the first factors rise.
        falling = values[values.cummax() == values.max()].is_monotonic_decreasing
        if not (falling and values.nunique() > 1 and 0.9 < values.max() < 1.1):
            return layout, roles
        if plain_number(tidy(first[factors[0]])) != 1:
            raise InputError(
                f"{layout.sheet.source}: its discount factors fall from row to row, so "
                f"{layout.title(dates[0])} holds the maturities of one curve. Give the curve's day "
                "with --set date=YYYY-MM-DD and no --tenor; or overrule this with "
                "--column date=HEADER."
            )
        layout = replace(layout, date=None, as_of=tidy(first[dates[0]]))
    elif layout.body[dates[0]].nunique() < 2:
        return layout, roles
    log.assumed.append(
        f"{layout.title(dates[0])} holds the maturities of one day's curve (--column date=HEADER "
        "changes this)"
    )
    return layout, roles | {dates[0]: Role("maturity_date", OURS, layout.header[dates[0]])}


def mention_mixed_contracts(layout: Layout, body: pd.DataFrame, roles: Roles, log: Log) -> None:
    """A vendor may give senior and subordinated CDS, in several currencies, under one ticker."""
    names = [column for column, role in roles.items() if role.field == "ticker"]
    for column, header in layout.header.items():
        if header_key(header) in listed_keys("contract"):
            kinds = body[[*names, column]].drop_duplicates()
            if len(kinds) > (kinds[names[0]].nunique() if names else 1):
                log.assumed.append(
                    f"Quotes of more than one {header} are taken as one series "
                    f"(--where {header}=VALUE picks one)"
                )
