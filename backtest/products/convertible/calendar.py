"""Which bonds are looked at, the dates on which each can end, and each one's own calendar."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.arrays import DAY, NO_DATE, Dates, Floats, Ints
from backtest.days import Days, merged
from backtest.errors import InputError, unknown_name
from backtest.market.clauses import is_straight
from backtest.market.market import Market
from backtest.market.panels import days_of, default_events
from backtest.products.convertible.settings import Settings
from backtest.products.convertible.terms import refusal

WARM_UP_DAYS = 366
"""With a `start`, bonds are priced this long before it, for strategies to learn from."""
GONE_DAYS = 365
"""A bond that has had no price for longer has gone, and a default is not booked on it."""
_SLOWEST_PACE_DAYS = 92


@dataclass(frozen=True)
class Events:
    """For each bond, a date or NaT."""

    maturity: Dates
    call_known: Dates
    call: Dates
    """Holders convert by this date, or are paid."""
    call_price: Floats
    """Dirty. NaN where the notice gives none."""
    delisting: Dates
    default: Dates
    """NaT if the bond was due to be repaid before it."""
    recovery: Floats
    share_default: Dates
    """Of the company whose shares it converts into, where that is not the issuer."""

    @property
    def repayment(self) -> Dates:
        return np.fmin(self.maturity, self.call)


def events_of(market: Market, bonds: pd.DataFrame) -> Events:
    maturity = days_of(bonds["maturity"])
    notices = market["bond_events"].reindex(
        columns=["date", "bond", "event", "effective_date", "price"]
    )

    def first_notice(event: str) -> tuple[Dates, Dates, Floats]:
        own = (
            notices[notices["event"] == event]
            .sort_values("date", kind="stable")
            .drop_duplicates("bond")
        )
        own = own.set_index("bond").reindex(bonds["bond"])
        known, effective = (days_of(pd.to_datetime(own[c])) for c in ("date", "effective_date"))
        effective = np.fmax(known, effective)
        moot = effective >= maturity
        known[moot] = effective[moot] = NO_DATE
        return known, effective, own["price"].to_numpy(float)

    known, call, price = first_notice("call")
    default, recovery = default_events(market, credit_tickers(bonds))
    apart = np.array(credit_tickers(bonds)) != bonds["ticker"].to_numpy(str)
    of_shares = default_events(market, list(bonds["ticker"]))[0]
    # A default on the very day that the principal is due means that it was not paid.
    due = weekday(np.fmin(maturity, call))
    default = np.where(default <= due, default, NO_DATE)
    of_shares = np.where(apart & ~is_straight(bonds) & (of_shares <= due), of_shares, NO_DATE)
    delisting = first_notice("delisting")[1]
    return Events(maturity, known, call, price, delisting, default, recovery, of_shares)


def credit_tickers(bonds: pd.DataFrame) -> list[str]:
    """Whose credit each bond carries."""
    stated = bonds.reindex(columns=["credit_ticker"])["credit_ticker"].astype(object)
    return list(stated.where(stated.notna(), bonds["ticker"].astype(object)))


def weekday(dates: Dates) -> Dates:
    """The date, or the Monday after a weekend. NaT stays."""
    return np.busday_offset(dates, 0, roll="forward")


def choose_bonds(market: Market, product: Settings) -> tuple[pd.DataFrame, dict[str, str]]:
    """The rows of `bonds` to hold, and the reason for each bond that the model refuses."""
    bonds = market.require("bonds", "a convertible backtest")
    sized = product.face_amount if isinstance(product.face_amount, Mapping) else None
    known = set(bonds["bond"])
    for name in (*(product.bonds or ()), *(sized or ())):
        if name not in known:
            raise unknown_name("bond", name, known)
    if (chosen := sized if product.bonds is None else product.bonds) is not None:
        bonds = bonds[bonds["bond"].isin(list(chosen))]
    reasons = {
        row["bond"]: why
        for row in bonds.to_dict("records")
        if (why := refusal(row, market, product.model))
    }
    bonds = bonds[~bonds["bond"].isin(reasons)].reset_index(drop=True)
    if not is_straight(bonds).all():
        market.require("stocks", "a convertible backtest")
    return bonds, reasons


def market_dates(market: Market, product: Settings) -> Dates:
    """Every date with a stock close or a bond quote, up to the end. Nothing is booked later."""
    tables = market["stocks"], market["bond_prices"]
    if all(table.empty for table in tables):
        tables = market["cds"], market.require("rates", "a straight bond with no prices")
    dates = merged(*(days_of(table["date"].drop_duplicates()) for table in tables))
    span = f"The market's dates run from {dates[0]} to {dates[-1]}."
    if product.end is not None:
        dates = dates[dates <= np.datetime64(product.end)]
    if not len(dates) or (product.start is not None and dates[-1] < np.datetime64(product.start)):
        raise InputError(f"There is no date between start and end. {span}")
    return dates


def patience_days(stated: Days, product: Settings) -> Ints:
    """How long each price of a straight bond stands: it may miss one at its usual pace."""
    return np.maximum(2 * np.minimum(stated.step, _SLOWEST_PACE_DAYS) + 10, product.stale_days)


def straight_dates(stated: Days, n: int, patience: Ints, marked: Dates) -> Dates:
    """The dates that straight bond n has for want of a stock's.

    They are those on which the model could have `marked` it before its first price, and each on
    which its prices are found to have stopped.
    """
    dates = stated.dates[stated.rows(n)]
    if not len(dates):
        return marked
    overdue = weekday(dates + (patience[stated.rows(n)] + 1) * DAY)
    missed = np.append(overdue[:-1] < dates[1:], True)
    return np.union1d(marked[marked < dates[0]], overdue[missed])


def bond_days(
    priced: list[Dates],
    puts: list[Dates],
    issue: Dates,
    events: Events,
    product: Settings,
    today: np.datetime64,
) -> Days:
    """Each bond's own dates: those on which it or its stock is `priced`, and those of its events.

    No other name's rows come into it, so none can move its result.
    """
    begin = issue
    if product.start is not None:
        begin = np.fmax(issue, np.datetime64(product.start) - WARM_UP_DAYS * DAY)
    # The hedge may have to wait for a close after the bond has ended.
    stop = np.minimum(np.fmin(events.repayment, events.default) + GONE_DAYS * DAY, today)
    due = weekday(
        np.column_stack(
            [events.maturity, events.share_default, events.default, events.call, events.delisting]
        )
    )
    # A bond that fell silent long before is not taken to have been repaid. A notice always counts.
    silence = np.array([product.stale_days, GONE_DAYS, GONE_DAYS, 10**6, 10**6]) * DAY
    calendars = []
    for n, dates in enumerate(priced):
        if len(dates):
            own = np.append(due[n], weekday(puts[n]))
            patience = np.append(silence, np.full(len(puts[n]), product.stale_days * DAY))
            last_priced = dates[np.maximum(np.searchsorted(dates, own, "right") - 1, 0)]
            dates = merged(dates, own[own - last_priced <= patience])
        calendars.append(dates[~(dates < begin[n]) & (dates <= stop[n])])
    return Days.of(calendars)
