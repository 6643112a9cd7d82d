"""When each bond is held, what it is worth between quotes, and how it ends.

Nothing here knows that a quote will be the last.
"""

from dataclasses import dataclass

import numpy as np

from backtest.arrays import DAY, NO_DATE, Flags, Floats
from backtest.days import take
from backtest.models.schedule import Schedule
from backtest.notes import Note, counted
from backtest.products.convertible.endings import DOUBTED_PUT, ENDINGS, conversion, possible_endings
from backtest.products.convertible.opening import Opening
from backtest.products.convertible.triggers import open_puts
from backtest.products.convertible.universe import Universe


@dataclass(frozen=True)
class Settlement:
    """Arrays of bond-days. Amounts are per 100 face."""

    priced: Flags
    """The model values the bond: while it is held and quoted, and in the warm-up before."""
    live: Flags
    closing: Flags
    quoted: Flags
    """The mark is a real price: a quote, the payoff or, for a model-marked bond, the model's."""
    fresh: Flags
    """Both the mark and the stock's close are real, so a span of risk may end here."""
    ends: Flags
    over: Flags
    defaulted: Flags
    mark: Floats
    payoff: Floats
    """On the day that the bond ends and after it."""
    converts: Flags
    """The payoff comes as shares, apart from any interest."""
    delivered: Floats
    """Those shares."""
    coupons: Floats
    passed_on: Floats
    """Dividends that the bond pays its holder in cash."""
    rebased: Floats
    """The step from a model mark to a first quote, undone: it is no gain or loss."""
    notes: list[Note]


def marks(universe: Universe, model_price: Floats) -> Floats:
    """The quote, or between quotes the last one moved by as much as the model's price has."""
    days = universe.days
    quote = np.where(universe.quoted, universe.stated_price, np.nan)
    anchor = days.last_row(universe.quoted & ~np.isnan(model_price))
    # Whatever premium the bond had over the model is gone once it is called.
    newly_called = universe.called & ~take(universe.called, anchor, False)
    basis = np.where(newly_called, 0.0, take(quote - model_price, anchor))
    moved = np.maximum(model_price + basis, 0.0)
    # While the stock stands still too, as in a halt, the model has nothing to add.
    still = (universe.parity == take(universe.parity, anchor)) & ~newly_called & ~universe.straight
    moved = np.where(still, universe.carried(universe.stated_price), moved)
    quote = np.where(universe.quoted, quote, moved)
    return universe.carried(np.where(universe.model_marked, model_price, quote))


def settle(
    universe: Universe,
    opening: Opening,
    model_price: Floats,
    last_model_mark: Floats,
    calls: Floats,
) -> Settlement:
    """Follow each position to its maturity, default, put, call or last quote.

    `calls` has the price at which the model's issuer calls with no notice, on the day that it does.
    """
    days, mark = universe.days, marks(universe, model_price)
    held = days.ever(opening.opens)
    watched = days.previous(opening.current & held, False)
    events = possible_endings(universe, opening, mark, days.previous(held, False), watched, calls)
    cause = np.select([happens for happens, _ in events.values()], list(range(len(events))), -1)
    ends = days.first_time(cause >= 0)
    over = days.ever(ends)
    by = {name: ends & (cause == place) for place, name in enumerate(events)}
    cash = np.select(list(by.values()), [paid for _, paid in events.values()])
    shares, interest, converts = conversion(universe, by, cash)
    converted = np.where(universe.straight, 0.0, shares * universe.stock) + interest
    payoff = np.nan_to_num(days.carry(np.where(converts, converted, cash), ends))

    stops = watched & ~opening.current & ~over
    open_days = opening.current & held & ~over
    closing = _until_the_stock_trades(universe, stops | ends, open_days)
    quoted = np.where(universe.model_marked, universe.markable, universe.quoted) & open_days
    # A payoff is as real as a quote, unless it is presumed or the hedge was off by then.
    real_end = ends & watched & ~by["presumed_converted"]
    quoted |= real_end
    fresh = (quoted | (closing & days.ever(real_end))) & (
        universe.stock_today(universe.stocks.quoted) | universe.straight
    )
    switch = days.previous(universe.model_marked & open_days, False) & universe.quoted & open_days
    paid = _coupons(universe, by["default"])
    coupons = np.where(days.first | (over & ~ends), 0.0, paid - days.previous(paid))
    passed = universe.conversion.passed_on(universe.bond, universe.dates)
    notes = [
        note
        for name, message in ENDINGS.items()
        for note in universe.count(
            "fallback" if name == "presumed_converted" else "info", name, message, by[name], ""
        )
    ]
    settled = Settlement(
        priced=opening.current & opening.priced & ~over,
        live=open_days | closing,
        closing=closing,
        quoted=quoted,
        fresh=fresh,
        ends=ends,
        over=over,
        defaulted=by["default"],
        mark=mark,
        payoff=payoff,
        converts=converts,
        delivered=np.where(converts, shares, 0.0),
        coupons=coupons,
        passed_on=np.where(days.first | (over & ~ends), 0.0, passed - days.previous(passed)),
        rebased=np.where(switch, last_model_mark - mark, 0.0),
        notes=notes,
    )
    settled.notes.extend(_notes(universe, settled, stops, switch))
    return settled


def _until_the_stock_trades(universe: Universe, leaves: Flags, open_days: Flags) -> Flags:
    """The days on which a position leaves, and the next with a close if that day has none."""
    days, trades = universe.days, universe.stock_trades
    left = days.previous(days.last_row(leaves & ~trades), -1)
    waiting = left > days.previous(days.last_row(trades | open_days), -1)
    return leaves | (waiting & trades & ~open_days)


def _coupons(universe: Universe, defaults: Flags) -> Floats:
    """The coupons paid so far. The last comes with the principal, and default stops them."""
    events, bond = universe.events, universe.bond
    dates = np.minimum(universe.dates, events.repayment[bond] - DAY)
    # A coupon that was to be paid on the day of the default was not.
    before = np.busday_offset(events.default - DAY, 0, roll="backward")[bond]
    before = np.maximum(before, universe.days.previous(dates, NO_DATE))
    return universe.by_schedule(Schedule.paid, np.where(defaults, np.fmin(dates, before), dates))


def _notes(universe: Universe, settled: Settlement, stops: Flags, switch: Flags) -> list[Note]:
    days, events, count = universe.days, universe.events, universe.count
    held, stated = days.any(settled.live), ~np.isnan(universe.stated_price)
    delisted = universe.reached(events.delisting)
    in_table = universe.prices.days
    early = in_table.total(in_table.dates < universe.issue[in_table.series])
    notes = count(
        "warning",
        "default_without_close",
        "The stock has no close on the day of default, so the hedge stayed on until the next one. "
        "Add that close, or the short's gain is late or missing.",
        settled.defaulted & ~universe.stock_trades & ~np.isnan(universe.stock),
        "",
    )
    notes += counted(
        "warning",
        "default_not_booked",
        "The issuer's default was not booked: it came after the bond had gone, or after the last "
        "date of the data.",
        universe.names,
        held & ~np.isnat(events.default) & ~days.any(settled.defaulted),
    )
    notes += count(
        "info",
        "quotes_stopped",
        "Quotes stopped for longer than stale_days: the hedges were unwound, and the bond stands "
        "at its last mark unless quotes return.",
        stops & ~delisted,
        "",
    )
    notes += count(
        "info",
        "delisted",
        "The bond was delisted: the hedges were unwound, and it stands at its last mark.",
        stops & delisted,
        "",
    )
    notes += count(
        "fallback",
        "call_price_assumed",
        "A call notice has no price, so the call price (else par) with accrued interest was used.",
        settled.ends
        & universe.called
        & np.isnan(events.call_price)[universe.bond]
        & ~settled.converts,
        "",
    )
    standing = open_puts(universe)[1] + universe.accrued
    notes += count(
        "warning",
        "put_doubted",
        f"The bond was quoted under {DOUBTED_PUT:.0%} of an open conditional put, so its issuer "
        "was taken to be unable to pay, and it was not put.",
        settled.quoted & ~settled.over & (settled.mark < DOUBTED_PUT * standing),
        "quotes",
    )
    notes += count(
        "info",
        "quotes_repeated",
        "A price that only repeats the one before was not taken as a quote.",
        settled.live & ~settled.over & stated & ~universe.quoted,
        "quotes",
    )
    notes += count(
        "info",
        "mark_carried",
        "With no quote that day, the bond was carried at its last one, moved by the model.",
        settled.live & ~settled.over & ~universe.quoted & ~universe.model_marked,
    )
    notes += count(
        "warning",
        "model_marked_until_quoted",
        "The bond was marked by the model until its first quote. Its variance is measured on "
        "quotes alone. Set marks=market to open it at that quote.",
        switch,
        "",
    )
    notes += counted(
        "left out",
        "quotes_outside_life",
        "Quotes from before issue, or from the bond's end onward, were not used.",
        universe.names,
        held * (early + days.total(stated & (settled.over | delisted))),
        "quotes",
    )
    return notes
