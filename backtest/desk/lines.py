"""The last date of a pass as tables: each bond's hedges, and the orders netted over the bonds."""

import math
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import DAY, NO_DATE, Floats, Ints
from backtest.days import take
from backtest.desk.account import DeskAccount
from backtest.desk.holdings import ORPHAN, STRANDED
from backtest.engine import postings
from backtest.engine.book import MARKET, MODEL_MARKED, POSITION
from backtest.engine.frames import instrument_names
from backtest.engine.ledger import Ledger, columns
from backtest.funds.universe import Universe
from backtest.products.convertible.shocks import SWAPS, Revaluer

OF_ISSUER = (POSITION, "stock", "cds", "straight", "ascot", "fx")
"""The instruments that carry the risk of one bond's issuer."""
_SIZES = ["held", "target", "order", "waiting", "rolled"]
_ORDER = ("bond", "stock", "proxy", "future", "cds", "index")
_COLUMNS = [
    *("instrument", "kind", "held", "target", "order", "price", "order_value", "cost"),
    *("maturity", "coupon_bp", "spread_bp", "upfront", "rolled", "waiting", "price_age_days"),
    *("note", "price_currency", "marking"),
]


def lines_of(account: DeskAccount, ledger: Ledger) -> pd.DataFrame:
    """A row for each position, instrument and label that is held before or after the orders.

    `before` and `after` are in units, and `row` is the book's day that values them.
    """
    universe, real, book = account.universe, account.real, account.book
    named = book.positions.reindex(columns=["credit_ticker", "ticker"]).astype(object)
    issuers = named["credit_ticker"].where(named["credit_ticker"].notna(), named["ticker"])
    issuers, parts = issuers.to_numpy(str), []
    for name, holding in ledger.holdings.items():
        own, after = book.instruments[name], holding.held
        before = account.before.get(name, np.zeros(after.shape))
        wanted = account.wanted.get(name, after)
        position, label = np.nonzero((before != 0) | (after != 0) | (wanted != 0))
        rows, (codes, words) = account.rows[position], instrument_names(book, name)
        record = ledger.latest(name, position, label).T * real.dated[position, None]
        described = universe.local.positions.iloc[position]
        instrument = pd.Index(words)[codes[position, label]]
        issuer = own.kind.name if own.labels else instrument
        part = {
            "name": name,
            "position": position,
            "label": label,
            "row": rows if name in OF_ISSUER else _freshest(universe, position, rows),
            "bond": "" if name in real.loose else described[POSITION].to_numpy(str),
            "issuer": issuers[position] if name in OF_ISSUER else issuer,
            "instrument": instrument,
            "kind": own.kind.name,
            "price_currency": described["currency"].to_numpy(str),
            "unit": own.kind.unit,
            "before": before[position, label],
            "after": after[position, label],
            "waiting": (wanted - after)[position, label] * own.kind.unit,
            "rolled": record[:, postings.ROLLED] * own.kind.unit,
            "cost": record[:, postings.COST],
            "hedging": (real.bonds != 0)[position]
            | (ledger.holdings[POSITION].held[position, 0] != 0),
        }
        lines = pd.DataFrame(part)
        if name in real.loose:
            lines["hedging"] = False
        parts.append(lines.assign(kept=real.loose.get(name, False)))
    return pd.concat(parts, ignore_index=True)


def _freshest(universe: Universe, positions: Ints, rows: Ints) -> Ints:
    """An index is worth the same to all its holders, though one of them may have no price today."""
    currency = universe.local.positions["currency"].to_numpy(str)[positions]
    dates = pd.Series(universe.book.days.dates[rows])
    return rows[dates.groupby(currency).transform("idxmax").to_numpy(np.int64)]


def each(lines: pd.DataFrame) -> list[tuple[str, Ints, Ints, Ints]]:
    """Each instrument's name, with the places, rows and labels of its lines."""
    rows, labels = lines["row"].to_numpy(), lines["label"].to_numpy()
    groups: Any = lines.groupby("name", sort=False).indices
    return [(name, own, rows[own], labels[own]) for name, own in groups.items()]


def by_bond(universe: Universe, revaluer: Revaluer, lines: pd.DataFrame) -> pd.DataFrame:
    """The orders before they are netted. Only prices are in their own currency."""
    held, target = (lines[side] * lines["unit"] for side in ("before", "after"))
    traded = (lines["after"] - lines["before"]).to_numpy()
    names = ("price", "order_value", "price_age_days", "coupon_bp", "spread_bp", "upfront")
    found: dict[str, Any] = {name: np.full(len(lines), np.nan) for name in names}
    maturity, modelled = np.full(len(lines), NO_DATE), np.zeros(len(lines), bool)
    for name, own, rows, labels in each(lines):
        local, fx = universe.local, universe.fx[rows]
        instrument = universe.book.instrument(name)
        value = columns(instrument.value)[rows, labels]
        future = instrument.kind.name == "future"
        price = universe.size(name)[rows, labels] if future else value
        found["price"][own] = price / fx if name in local.instruments else price
        found["order_value"][own] = traded[own] * np.nan_to_num(price)
        found["price_age_days"][own] = _age(universe, name, rows, labels)
        modelled[own] = instrument.model_marked
        if name == POSITION:
            modelled[own] = local.field("model_marked", rows)
        if name in SWAPS:
            own, rows, fx = (v[np.isfinite(value)] for v in (own, rows, fx))
            years = local.field(f"{name}_years_left", rows)
            maturity[own] = local.days.dates[rows] + np.round(365 * years).astype(np.int64) * DAY
            found["upfront"][own] = traded[own] * revaluer.swap(name, rows).upfront * fx
            for term in ("coupon_bp", "spread_bp"):
                found[term][own] = local.field(f"{name}_{term}", rows)
    return lines.assign(
        held=held,
        target=target,
        order=target - held,
        maturity=maturity.astype("datetime64[us]"),
        marking=np.where(modelled, MODEL_MARKED, MARKET),
        **found,
    )


def _age(universe: Universe, name: str, rows: Ints, labels: Ints) -> Floats:
    """Days since the last price that could be dealt on."""
    book, date = universe.local, universe.book.dates[-1]
    if name not in book.instruments:
        return np.zeros(len(rows))
    own, days = book.instruments[name], book.days
    if own.shared is not None:
        days, rows = (
            own.shared.days,
            own.shared.days.find(own.shared.series[days.series[rows]], date),
        )
    tradable = columns(np.isfinite(own.value) if own.tradable is None else own.tradable, bool)
    last = np.column_stack([days.last_row(column) for column in tradable.T])[rows, labels]
    return (date - take(days.dates, last, NO_DATE)) / DAY


def netted(hedges: pd.DataFrame, idle: list[tuple[str, str, float, str]]) -> pd.DataFrame:
    """A row for each instrument. Government bonds of different currencies are kept apart."""
    apart = hedges["price_currency"].where(hedges["kind"] == "government", "")
    groups, lines = hedges.groupby(["instrument", "kind", apart]), hedges.to_dict("records")
    rows = [_order([lines[n] for n in own]) for _, own in sorted(groups.indices.items())]
    nothing = dict.fromkeys(("order", "order_value", "cost", "rolled", "waiting"), 0.0)
    for name, kind, held, why in idle:
        row = {"instrument": name, "kind": kind, "held": held, "target": held, "note": why}
        rows.append(row | nothing)
    table = pd.DataFrame(rows, columns=_COLUMNS).fillna({"price_currency": "", "marking": ""})
    table["maturity"] = pd.to_datetime(table["maturity"])
    rank = table["kind"].map({kind: n for n, kind in enumerate(_ORDER)}).fillna(len(_ORDER))
    tenor = table["instrument"].where(table["kind"] == "government", "0y").str[:-1].astype(float)
    return table.iloc[np.lexsort((tenor, rank))].reset_index(drop=True)


def _order(lines: list[dict[Any, Any]]) -> dict[str, Any]:
    row = dict(min(lines, key=lambda line: np.fmin(line["price_age_days"], np.inf)))
    for name in ("order_value", "cost", "upfront", *_SIZES):
        known = [line[name] for line in lines if not math.isnan(line[name])]
        row[name] = math.fsum(known) if known else np.nan
    # Sums over bonds leave rounding error, which is no order.
    noise = 1e-12 * np.nansum(np.abs([[line["held"], line["target"]] for line in lines]))
    for name in _SIZES:
        row[name] = float(f"{row[name]:.14g}") if abs(row[name]) > noise else 0.0
    notes = []
    if (age := row["price_age_days"]) > 0:
        notes.append(f"Its price is {age:.0f} day{'s' if age > 1 else ''} old.")
    if row["waiting"]:
        notes.append(f"An order of {row['waiting']:+,.0f} waits for a price.")
    if row["rolled"]:
        notes.append(f"Roll {row['rolled']:,.0f} into the new contract.")
    if not any(line["hedging"] for line in lines):
        notes.append(STRANDED if row["kept"] else ORPHAN)
    contracts = {(line["maturity"], line["coupon_bp"]) for line in lines}
    if sum(not any(map(pd.isna, own)) for own in contracts) > 1:
        row |= dict.fromkeys(("price", "coupon_bp", "spread_bp"), np.nan) | {"maturity": pd.NaT}
        notes.append("It is in several contracts, which the table of hedges lists.")
    return row | {"note": " ".join(notes)}
