"""All the tables of one date, with what the user should know about them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.desk import risk
from backtest.desk.account import UNLIMITED, DeskAccount
from backtest.desk.history import LEVELS, WINDOW, History, tail
from backtest.desk.holdings import ENDED, ORPHAN, STRANDED, UNMARKED
from backtest.desk.lines import by_bond, each, lines_of, netted
from backtest.desk.result import OrderSheet
from backtest.engine.book import MARKET, MODEL_MARKED, POSITION
from backtest.engine.compare import provenance
from backtest.engine.outcome import MODEL_MARKED_HEDGE, Outcome
from backtest.engine.strategy import Strategy, descriptions
from backtest.funds.compare import described
from backtest.funds.universe import Universe
from backtest.notes import Note, NoteKind, counted, left_out
from backtest.products.convertible.coming import coming
from backtest.products.convertible.shocks import Revaluer

WORST_DAYS = 5
_HEDGES = [
    *("bond", "instrument", "kind", "held", "target", "order", "cost"),
    *("maturity", "coupon_bp", "spread_bp", "upfront", "marking"),
]
_FLAGGED: dict[str, tuple[NoteKind, str]] = {
    ENDED: ("warning", "holding_ended"),
    UNMARKED: ("warning", "holding_unvalued"),
    STRANDED: ("warning", "hedge_kept"),
    ORPHAN: ("warning", "hedges_nothing"),
}


def order_sheet(
    account: DeskAccount,
    outcome: Outcome,
    strategy: Mapping[str, Strategy],
    source: str,
    notes: list[Note],
) -> OrderSheet:
    """From an account after its last date. `strategy` has the one that ran, by its label."""
    universe, mandate, (label,) = account.universe, account.mandate, strategy
    market, book, date = universe.market, universe.local, universe.book.dates[-1]
    product: Any = universe.product
    lines = lines_of(account, outcome.ledger)
    positions = np.union1d(book.days.series[lines["row"]], [0] if lines.empty else []).astype(int)
    revaluer = Revaluer.of(market, product, book, positions)
    hedges = by_bond(universe, revaluer, lines)
    units = risk.unit_figures(universe, revaluer, lines)
    issuers = risk.by_issuer(universe, lines, units, mandate.costs)
    bonds = lines[lines["name"] == POSITION]
    rows, held = (
        bonds["row"].to_numpy(),
        bonds["before"].where(bonds["before"] != 0, bonds["after"]),
    )
    past, past_notes = _past(universe, revaluer, lines)
    tables = {
        "orders": netted(hedges, account.real.idle),
        "hedges": hedges[_HEDGES],
        "risk": issuers,
        "totals": risk.totals(issuers),
        "stress": risk.stress(universe, revaluer, lines),
        "events": coming(revaluer, rows, held.to_numpy(), universe.fx[rows], date),
        **past,
    }
    modelled, marking = hedges["marking"] == MODEL_MARKED, MARKET
    if modelled.any():
        marking = (
            MODEL_MARKED if (hedges["name"] == POSITION)[modelled].any() else MODEL_MARKED_HEDGE
        )
    labels = {"date": pd.Timestamp(date), "currency": universe.currency}
    labels["data"] = "simulated" if market.simulated else "observed"
    for name, table in tables.items():
        tables[name] = table.assign(marking=table.get("marking", marking), **labels)
    about = provenance(market, product, book) | {
        "date": str(date),
        "end": str(date),
        "marking": [marking],
        "book": source,
        "strategy": label,
        "currency": universe.currency,
        "capital": None if mandate.capital == UNLIMITED else float(mandate.capital),
        "settings": described(universe, mandate, strategy),
        "descriptions": descriptions(strategy),
    }
    del about["baseline"]
    notes = [*notes, *account.real.notes, *_today(account, tables["orders"]), *past_notes]
    notes += _of_the_past(
        account, outcome, label, {*lines["bond"], *tables["orders"]["instrument"]}
    )
    return OrderSheet(**tables, notes=notes, about=about)


def _past(
    universe: Universe, revaluer: Revaluer, lines: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """The latest days and the market's worst, replayed, and the value at risk of the former."""
    history = History(universe)
    every = np.arange(len(history.dates))
    recent, worst = every[-WINDOW:], history.worst(WORST_DAYS)
    on = np.union1d(recent, worst)
    gains = np.zeros((len(on), len(lines)))
    for name, own, rows, labels in each(lines) if len(on) else ():
        gains[:, own] = history.gains(revaluer, name, rows, labels, on)
    days = {
        "day": history.dates[on].astype("datetime64[us]"),
        "market_return": history.market[on],
        "worst": np.isin(on, worst),
        "in_window": np.isin(on, recent),
    }
    replayed = risk.with_pnl(pd.DataFrame(days), gains, lines)
    window, figures = replayed[replayed["in_window"]], []
    for level in LEVELS:
        row = {"level": level, "moves": len(window), "days_a_move": history.step_days}
        for end in ("", risk.AFTER):
            names = f"value_at_risk{end}", f"expected_shortfall{end}"
            row |= dict(zip(names, tail(window[f"pnl{end}"].to_numpy(), level), strict=True))
        figures.append(row)
    table, bonds = pd.DataFrame(figures), lines[lines["name"] == POSITION]
    message = "The bond was not in the market on a replayed day, so other bonds' moves stood in."
    absent = (~history.own[np.ix_(on, bonds["position"])]).sum(axis=0)
    notes = counted("fallback", "history_stood_in", message, bonds["bond"], absent, "bond-days")
    if table["value_at_risk"].isna().any():
        message = f"With {len(window)} past moves, a value at risk is left empty: too few to tell."
        notes.append(Note("warning", "history_short", message))
    return {"replayed": replayed, "value_at_risk": table}, notes


def _today(account: DeskAccount, orders: pd.DataFrame) -> list[Note]:
    names, notes = orders["instrument"], []
    for why, (kind, code) in _FLAGGED.items():
        flagged = orders["note"].str.contains(why, regex=False)
        notes += counted(kind, code, why.replace("It ", "A holding ", 1), names, flagged)
    ages = orders["price_age_days"].fillna(0.0)
    notes += counted(
        "warning", "price_stale", "A holding has no price of this date.", names, ages > 0
    )
    message = "An order waits for a price to deal on."
    notes += counted("warning", "order_waiting", message, names, orders["waiting"] != 0)
    message = "The old contract is to be rolled into the new one. The cost includes that."
    notes += counted("warning", "roll_due", message, names, orders["rolled"] != 0)
    mandate = account.mandate
    if account.closes[-1].cut:
        message = "The haircuts exceed the capital, so the orders cut all positions in proportion."
        notes.append(Note("warning", "margin_cut", message))
    elif mandate.selection and not account.chose:
        message = (
            f"The selection chooses {mandate.selection.every}, and this is not one of its dates. "
            "Give it every=daily for bond orders on any date."
        )
        notes.append(Note("warning", "selection_not_due", message))
    if mandate.rebalance.every != "daily":
        message = f"With every={mandate.rebalance.every}, a hedge in place trades only when due."
        notes.append(Note("info", "calendar", message))
    return notes


def _of_the_past(account: DeskAccount, outcome: Outcome, label: str, names: set[str]) -> list[Note]:
    """What the data, the model and the strategy had to say of these names, up to the date."""
    book = account.universe.local
    lacking = {name: why for name, why in outcome.lacking.items() if name in names}
    notes = [
        replace(note, kind="warning", message=f"{note.message} It goes without that hedge.")
        for note in left_out("hedge_lacking", lacking, label)
    ]
    own = outcome.order_notes(label)
    for note in (*book.notes, *account.universe.notes, *own):
        counts = {name: count for name, count in note.counts.items() if name in names}
        if counts or not note.counts:
            notes.append(replace(note, counts=counts))
    return notes
