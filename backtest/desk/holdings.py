"""From the rows of a user's book to what is held on one date, in the terms of a product's book."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Flags, Floats, Ints
from backtest.days import take
from backtest.engine.book import POSITION, Book
from backtest.engine.ledger import columns
from backtest.errors import InputError, unknown_name
from backtest.funds.currency import CURRENCY
from backtest.funds.legs import Leg, Legs, with_ticker
from backtest.funds.margin import STOCK
from backtest.instruments.stocks import Stocks
from backtest.market.market import Market
from backtest.market.panels import days_of
from backtest.notes import Note

CASH = "cash"
_SWAPS = ("cds", "index")
_KINDS = {
    **dict.fromkeys(("bond", "bonds", "convertible", "cb"), ("bond",)),
    **dict.fromkeys(
        ("stock", "share", "shares", "equity", "etf", "proxy", "future"),
        ("stock", "proxy", "future"),
    ),
    "cds": _SWAPS,
    "index": (*_SWAPS[::-1], "proxy", "future", "stock"),
    "straight": ("straight", "bond"),
    **{name: (name,) for name in ("government", "ascot", "currency", "fx", CASH)},
    "": ("bond", "stock", "proxy", "future", "index", "cds", "government", "straight", "ascot"),
}
"""What a file may call a holding, and the kinds that it then can be, the likeliest first."""
ENDED = "It has ended, so it has no order and no risk."
UNMARKED = "It cannot be valued on this date, so it has no order and is left out of the risk."
ORPHAN = "It hedges no bond of the book."
STRANDED = "Its bond cannot be valued, so it is left as it is."


@dataclass
class Holdings:
    """Quantities are face, shares or notional."""

    book: Book
    """The product's, with an instrument more for each ticker that no open position can hold."""
    rows: Ints
    """Each position's latest live row, or -1."""
    is_open: Flags
    """For each position: it is followed, if only to be closed on the date."""
    bonds: Floats
    """The units of each position, with those that end on the date."""
    hedges: dict[Leg, float] = field(default_factory=dict)
    loose: dict[str, bool] = field(default_factory=dict)
    """The added instruments, and whether each is left as it is. The others are to be closed."""
    idle: list[tuple[str, str, float, str]] = field(default_factory=list)
    """The instrument, kind and quantity of what cannot be valued or traded, and the reason."""
    cash: dict[str, float] = field(default_factory=dict)
    bought: pd.DataFrame | None = None
    """From a file of trades: the `date`, `position` and `units` of those in bonds."""
    notes: list[Note] = field(default_factory=list)

    @property
    def dated(self) -> Flags:
        """For each position, whether the date is one of its own."""
        return (self.rows >= 0) & (self.book.days.dates[self.rows] == self.book.dates[-1])

    def can_hold(self, name: str) -> Flags:
        """Positions by labels: it is open, and has a mark of the instrument."""
        if name == CURRENCY:
            return self.is_open[:, None]
        marks = columns(self.book.instrument(name).value)[self.rows]
        return self.is_open[:, None] & np.isfinite(marks)

    def take_currency_hedges(self, converted: Book) -> None:
        """Only the book in a fund's currency has that instrument, and only if the fund hedges."""
        legs = Legs(converted)
        for row in [row for row in self.idle if row[1] == CURRENCY]:
            if (leg := legs.get(row[0], CURRENCY)) and legs.holders(leg)[self.is_open].any():
                self.hedges[leg] = row[2]
                self.idle.remove(row)


def identified(rows: pd.DataFrame, source: str, market: Market) -> pd.DataFrame:
    """`rows` with the `kinds` that each can be. A name that the market lacks is an error."""
    bonds, stocks, swaps = (
        set(market[table][key].unique())
        for table, key in (("bonds", "bond"), ("stocks", "ticker"), ("cds", "ticker"))
    )
    tenors = {f"{tenor:g}y" for tenor in market["rates"].get("tenor", pd.Series()).unique()}
    known = {"bond": bonds, "government": tenors, "straight": {"straight"}, "ascot": {"ascot"}}
    known |= dict.fromkeys(_KINDS["stock"], stocks) | dict.fromkeys(_SWAPS, swaps)
    known["currency"] = set(market["bonds"].get("currency", ()))
    known["fx"] = set(market["bonds"].get("stock_currency", ()))
    found: dict[tuple[str, str], tuple[str, ...]] = {}
    for row in rows.drop_duplicates(["instrument", "kind"]).itertuples():
        name, kind, where = str(row.instrument), str(row.kind), f"{source}, row {row.row}"
        if kind not in _KINDS:
            raise unknown_name(f"kind in {where}:", kind, filter(None, _KINDS))
        possible = tuple(own for own in _KINDS[kind] if name in known.get(own, ()))
        if kind == CASH or (not possible and not kind and name.casefold() == CASH):
            possible = (CASH,)
        if not possible:
            if others := [own for own in ("bond", "stock", "cds") if name in known[own]]:
                raise InputError(f"{where}: {name} is no {kind}. Give its kind as {others[0]}.")
            names = set().union(*(known[own] for own in _KINDS[kind or "bond"]))
            names |= set() if kind else stocks | swaps
            raise unknown_name(f"instrument in {where}:", name, names)
        # A ticker alone means its shares, even where only its CDS could be valued.
        if possible[0] == "bond":
            possible = ("bond",)
        elif "stock" in possible and kind != "index":
            possible = _KINDS["stock"]
        found[name, kind] = possible
    return rows.assign(
        kinds=[found[key] for key in zip(rows["instrument"], rows["kind"], strict=True)]
    )


def held_on(rows: pd.DataFrame, source: str, market: Market, book: Book) -> Holdings:
    """What `identified` rows come to on the book's last date. One with no date is of that date."""
    date, days, count = book.dates[-1], book.days, len(book.names)
    latest = take(days.last_row(book.life.live), days.find(np.arange(count), date), -1)
    is_open = (latest >= 0) & (~book.life.closing[latest] | (days.dates[latest] == date))
    held = Holdings(book, latest, is_open, np.zeros(count))
    later = rows["date"] > date
    if later.all():
        raise InputError(f"Every row of {source} is dated after {date}. Give a later date.")
    if later.any():
        counts = rows.loc[later, "instrument"].value_counts().to_dict()
        message = f"Trades after {date} are not part of the book."
        held.notes.append(Note("left out", "later_trades", message, counts, "trades"))
    rows = rows[~later]
    first = rows["kinds"].str[0]
    held.cash = rows[first == CASH].groupby("instrument")["quantity"].sum().to_dict()
    delivered, unvalued = _bonds(held, rows[first == "bond"])
    hedges = pd.concat([rows[~first.isin(["bond", CASH])], *delivered])
    tickers = market["bonds"].set_index("bond")["ticker"].astype(str)
    legs, stranded = Legs(book), set(tickers[unvalued])
    for (name, possible), own in hedges.groupby(["instrument", "kinds"], sort=False):
        _hedge(held, market, legs, str(name), possible, own, name in stranded)
    return held


def _net(quantities: Any) -> float:
    """Trades that cancel leave nothing, not rounding error."""
    total = float(np.sum(quantities))
    return total if abs(total) > 1e-12 * np.abs(quantities).sum() else 0.0


def _bonds(held: Holdings, rows: pd.DataFrame) -> tuple[list[pd.DataFrame], list[str]]:
    """Returns the shares that conversions delivered, and the bonds that cannot be valued."""
    book, bond = held.book, held.book.instrument(POSITION)
    places = pd.Index(book.names).get_indexer(pd.Index(rows["instrument"]))
    rows = rows.assign(position=places, units=rows["quantity"] / bond.kind.unit)
    if rows["date"].nunique() > 1:
        held.bought = rows.loc[places >= 0, ["date", "position", "units"]]
    shares = book.instruments[STOCK]
    assert bond.split is not None and shares.delivered is not None
    delivered, unvalued = [], []
    for name, own in rows.groupby("instrument", sort=False):
        n, face = own["position"].iloc[0], _net(own["quantity"])
        if not face:
            continue
        ends = np.flatnonzero((book.days.series == n) & (bond.split == 0))
        ended = book.days.dates[ends[0]] if len(ends) else None
        if n >= 0 and held.is_open[n] and not (ended and ended < book.dates[-1]):
            held.bonds[n] = face / bond.kind.unit
        if ended:
            held.idle.append((str(name), "bond", face, ENDED))
            if own["date"].min() < ended < book.dates[-1] and shares.delivered[ends[0]]:
                quantity = face / bond.kind.unit * shares.delivered[ends[0]]
                row = {"instrument": shares.names[n], "quantity": quantity, "date": ended}
                delivered.append(pd.DataFrame([row | {"kinds": _KINDS["stock"]}]))
        elif n < 0 or not held.is_open[n]:
            held.idle.append((str(name), "bond", face, UNMARKED))
            unvalued.append(str(name))
    return delivered, unvalued


def _hedge(
    held: Holdings,
    market: Market,
    legs: Legs,
    name: str,
    possible: Any,
    rows: pd.DataFrame,
    stranded: bool,
) -> None:
    book, date = held.book, held.book.dates[-1]
    dates = np.fmin(days_of(rows["date"]), date)
    found = [leg for kind in possible if (leg := legs.get(name, kind))]
    usable = [leg for leg in found if (legs.holders(leg) & held.can_hold(leg[0])).any()]
    stocks = Stocks(market, [name]) if "stock" in possible else None
    if stocks is not None:
        factor = stocks.on_dates(stocks.split_factor, np.append(dates, [date - DAY, date]), 1.0)
        since = factor[-1, 0] / factor[:-2, 0]
        if factor[-1, 0] != factor[-2, 0] and rows["date"].isna().any():
            message = "The stock split on this date. The book's shares are taken to be the new."
            held.notes.append(Note("warning", "split_today", message, {name: 1}))
    else:
        since = _surviving(held, legs, found[0], dates) if found else np.ones(len(dates))
    if not (quantity := _net(rows["quantity"].to_numpy() * since)):
        return
    hedging = any(held.bonds[legs.holders(leg).any(axis=1)].any() for leg in usable)
    if usable and (hedging or not stranded):
        held.hedges[usable[0]] = held.hedges.get(usable[0], 0.0) + quantity
        return
    if stocks is not None:
        held.book, key = with_ticker(book, stocks)
        if held.can_hold(key).any():
            held.hedges[key, 0], held.loose[key] = quantity, stranded
            return
    kind = book.instruments[found[0][0]].kind.name if found else possible[0]
    held.idle.append((name, "cds" if kind == "index" and not found else kind, quantity, UNMARKED))


def _surviving(held: Holdings, legs: Legs, leg: Leg, dates: Any) -> Floats:
    """What is left today of one unit traded on each date: nothing, if the contract has ended."""
    book, holders = held.book, legs.holders(leg)
    own = book.instrument(leg[0])
    if own.split is None or own.kind.name not in _SWAPS:
        return np.ones(len(dates))
    n = np.argmax(np.where(holders[:, 0], book.days.dates[held.rows].astype(int), -(2**62)))
    ends = book.days.dates[(book.days.series == n) & (own.split == 0)]
    return (dates >= ends[-1]).astype(float) if len(ends) else np.ones(len(dates))
