"""From a market and a user's book to one date's orders and risk."""

import datetime
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest import api, settings
from backtest.arrays import DAY
from backtest.costs import Costs
from backtest.desk.account import UNLIMITED, DeskAccount
from backtest.desk.holdings import CASH, Holdings, held_on, identified
from backtest.desk.result import OrderSheet
from backtest.desk.sheet import order_sheet
from backtest.engine.ledger import columns
from backtest.engine.product import Product
from backtest.engine.rebalance import Rebalance
from backtest.engine.strategy import Strategy
from backtest.errors import InputError
from backtest.funds import lookup as selections
from backtest.funds.dated import Trades
from backtest.funds.files import read_rows, twice_named
from backtest.funds.legs import Legs
from backtest.funds.lookup import SelectionLike
from backtest.funds.mandate import Mandate
from backtest.funds.passes import run_account
from backtest.funds.rules import FundRules
from backtest.funds.universe import Universe
from backtest.market.clauses import is_straight
from backtest.market.market import Market
from backtest.market.reading.frames import is_frame
from backtest.notes import Note
from backtest.products.convertible.calendar import choose_bonds, market_dates
from backtest.products.convertible.product import Convertibles
from backtest.products.convertible.settings import HEDGES_ALONE
from backtest.repeat import Repeat, load_market
from backtest.strategies.lookup import StrategyLike
from backtest.warm_up import compiling_ahead

_AHEAD_DAYS = 7
_ON_REQUEST = ("government", "straight", "ascot", "fx")
"""Instruments that a product's book has only if they are asked for."""


@compiling_ahead()
def orders(
    market: Market | str | Path,
    book: Any,
    strategy: StrategyLike,
    *,
    date: datetime.date | str | None = None,
    select: SelectionLike | None = None,
    capital: float | None = None,
    product: Product | None = None,
    rules: FundRules | None = None,
    costs: Costs | None = None,
    rebalance: Rebalance | None = None,
    progress: bool = False,
) -> OrderSheet:
    """What `strategy` would trade at the close of `date` from a real book, and that book's risk.

    `book` is a file or a table with `instrument` and `quantity` (face, shares or notional, signed),
    and optionally `kind`, `trade_date` and `price`. `date` defaults to the last, and nothing later
    is seen. With `select`, bonds are ordered too, for a NAV of `capital`. The rest is as in `fund`.

    The `OrderSheet` has the tables `orders`, `risk`, `stress` and more, and `save(folder)`.

    >>> import backtest as bt, pandas as pd
    >>> book = pd.DataFrame({"instrument": ["SIM01-CB", "SIM01"], "quantity": [1e6, -500]})
    >>> sheet = bt.orders(bt.simulate_market(issuers=2, years=1), book, "delta-cds")
    >>> sheet.orders["kind"].tolist()
    ['bond', 'stock', 'cds']
    """
    selection = None if select is None else selections.resolve(select)
    if isinstance(selection, Trades):
        raise InputError(f"{selection.source} is a file of trades. Give it as the book.")
    options = rules or FundRules(), costs or Costs(), rebalance or Rebalance()
    mandate = Mandate(selection, UNLIMITED if capital is None else capital, *options)
    bonds = _until(api.checked_product(product), date)
    label, chosen = _one_strategy(strategy, bonds)
    if not is_frame(book) and not isinstance(book, str | Path):
        raise InputError(f"book is a {type(book).__name__}. Give a file or a table.")
    rows, source, notes = read_rows(book if is_frame(book) else Path(book), book=True)
    market = market if isinstance(market, Market) else load_market(market)
    repeat = Repeat("orders", market, capital=capital)
    repeat.table("book", book)
    repeat.selection(select, selection)
    repeat.strategies([chosen])
    repeat.settings(bonds, costs, rebalance, rules)
    rows = identified(rows, source, market)
    notes += twice_named(rows, source, market)
    last, given = market_dates(market, replace(bonds, end=None))[-1], bonds.end is not None
    wanted = np.datetime64(bonds.end) if given else last
    if wanted > last:
        raise InputError(f"The market ends on {last}, before {wanted}. Add the newer prices.")
    bonds = bonds if given else _with_closes(market, bonds, last)
    bonds = bonds.for_market(market)
    asked = {kinds[0] for kinds in rows["kinds"]}.intersection(_ON_REQUEST)
    # A strategy or product of the user's own may read any field.
    if not selection and all(
        type(own).__module__.startswith("backtest.") for own in (chosen, bonds)
    ):
        asked.add(HEDGES_ALONE)
    built = api.build_book(market, bonds, api.needs_of([chosen]) | asked, progress)
    # A hedge that is first quoted after the date is one that the backtest, too, went without.
    if not set(chosen.needs) <= built.instruments.keys() - set(_ON_REQUEST):
        api.require_support(built, label, chosen)
    if not given:
        built = replace(built, dates=built.dates[built.dates <= built.timeline.dates.max()])
    if built.dates[-1] != wanted:
        message = f"Prices to deal on are lacking on {wanted}, so the date is {built.dates[-1]}."
        notes.insert(0, Note("warning", "earlier_date", message))
    holdings = held_on(rows, source, market, built)
    universe = _universe(market, bonds, holdings, mandate)
    holdings.take_currency_hedges(universe.book)
    if selection and capital is None:
        nav, note = _net_value(universe, holdings, mandate)
        mandate, notes = replace(mandate, capital=nav), [*notes, note]
    account = DeskAccount(universe, mandate, holdings)
    outcome = run_account(account, mandate, chosen)
    sheet = order_sheet(account, outcome, {label: chosen}, source, notes)
    return replace(sheet, repeat=repeat.files())


def _until(product: Product, date: Any) -> Any:
    if not isinstance(product, Convertibles):
        raise InputError(f"Orders are made for bonds, not for the product {product.name}.")
    if date is None:
        return product
    try:
        typed = (
            settings.typed(type(product), {"end": date}) if isinstance(date, str) else {"end": date}
        )
        day = Convertibles(**typed).end
    except InputError:
        raise InputError(f"date is {date!r}. Give a date as YYYY-MM-DD.") from None
    return replace(product, end=day)


def _one_strategy(wanted: StrategyLike, product: Product) -> tuple[str, Strategy]:
    named = api.by_label(wanted, product)
    if len(named) != 1:
        raise InputError(f"Orders follow one strategy, not {len(named)} ({', '.join(named)}).")
    return next(iter(named.items()))


def _with_closes(market: Market, product: Any, last: np.datetime64) -> Any:
    """A market's last quotes often run a day ahead of its closes, and no share could be traded."""
    stocks, bonds = market["stocks"], choose_bonds(market, product)[0]
    closes = stocks.loc[stocks["ticker"].isin(bonds["ticker"][~is_straight(bonds)]), "date"]
    if closes.empty or not last - _AHEAD_DAYS * DAY <= closes.max() < last:
        return product
    return replace(product, end=closes.max().date())


def _universe(market: Market, product: Product, holdings: Holdings, mandate: Mandate) -> Universe:
    """A book that is all in one currency is reported in it, whatever else the market has."""
    book, legs = holdings.book, Legs(holdings.book)
    used = holdings.bonds != 0
    for leg in holdings.hedges:
        used = used | (legs.holders(leg)[:, 0] & (leg[0] in ("stock", "cds")))
    currencies = set(book.positions["currency"][used])
    loose = {book.instruments[name].names[0] for name in holdings.loose}
    bonds = market["bonds"].reindex(columns=["ticker", "currency"])
    currencies |= set(bonds.loc[bonds["ticker"].isin(loose), "currency"].dropna())
    if len(currencies) != 1 or mandate.selection or mandate.rules.currency:
        return Universe(market, product, book, mandate)
    alike = replace(book, positions=book.positions.assign(currency=currencies.pop()))
    universe = Universe(market, product, alike, mandate)
    universe.local = book
    return universe


def _net_value(universe: Universe, holdings: Holdings, mandate: Mandate) -> tuple[float, Note]:
    """The NAV of a book that states none."""
    bonds = np.nan_to_num(holdings.bonds * universe.value[holdings.rows])
    if not holdings.cash:
        nav, basis = np.abs(bonds).sum() / mandate.rules.leverage, "the bonds' value over leverage"
    else:
        nav, basis = bonds.sum(), "the value of the book with its cash"
        rates = pd.Series(universe.fx[holdings.rows], universe.local.positions["currency"])
        rates = rates[holdings.dated].groupby(level=0).first()
        for name, amount in holdings.cash.items():
            if name.casefold() != CASH and name != universe.currency and name not in rates:
                raise InputError(f"The cash in {name} cannot be converted. Give the capital.")
            nav += amount * rates.get(name, 1.0)
        legs = Legs(universe.book)
        for name, units in legs.allocate(holdings.hedges, holdings.bonds, holdings.is_open).items():
            nav += np.nansum(units * columns(universe.book.instrument(name).value)[holdings.rows])
    if not nav > 0:
        raise InputError(f"A selection needs a NAV, and {basis} is {nav:,.0f}. Give the capital.")
    message = f"No capital was given, so the NAV was taken as {basis}: {nav:,.0f}."
    return float(nav), Note("fallback", "capital_assumed", message)
