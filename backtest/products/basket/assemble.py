"""A basket and its hedges, put together for the event loop."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import Flags
from backtest.days import Days
from backtest.engine.book import POSITION, Book, Life
from backtest.instruments import kinds
from backtest.instruments.cds import cds_leg
from backtest.instruments.rates import Rates, rates_for
from backtest.market.market import Market
from backtest.market.panels import rate_rows
from backtest.models.basket import Contract, State
from backtest.models.basket.hedging import instruments_needed
from backtest.notes import Note
from backtest.products.basket import instruments
from backtest.products.basket.calendar import Calendar, calendar_of
from backtest.products.basket.correlation import Dependence, dependence_of
from backtest.products.basket.curves import NameCurves, name_curves
from backtest.products.basket.instruments import Swap, on_all_dates
from backtest.products.basket.marks import ACCRUAL, STAGES, Marks, mark, states_of
from backtest.products.basket.model_risk import model_risk
from backtest.products.basket.settings import MARKINGS, Settings
from backtest.progress import progress_bar

Risks = dict[str, NDArray[Any]]
_NEEDS = ("loading_delta", "loading_gamma", "quoted_cds", "index")
_FEWEST_OTHER_RANKS = 3
_NOTHING_TO_HEDGE = (
    "Correlation never moved, so the correlation hedges had nothing to remove. Their F shows only "
    "the other risks that they bring or happen to offset."
)


def build_book(product: Settings, market: Market, needs: frozenset[str], progress: bool) -> Book:
    calendar = calendar_of(product, market)
    rates = rates_for(market, product.currency, calendar.dates)
    on_market = product.marking == "market"
    rows = slice(calendar.first, None if on_market else calendar.first + 1)
    curves = name_curves(product, market, calendar.dates, rates, rows)
    dependence = dependence_of(product, market, calendar)
    state = states_of(product, calendar, curves, dependence.loadings)

    parameters = dependence.loadings.shape[1]
    ranks = _other_ranks(product, parameters)
    members = np.arange(len(product.tickers)) < len(product.names)
    contract = Contract(
        calendar.years(calendar.payments), max(product.k, *ranks), product.accrued, members
    )
    lacks = _lacks(product, parameters, len(ranks))
    cross = "loading_gamma" not in lacks
    widened = np.broadcast_to(curves.widened, state.hazards.shape)
    with progress_bar("Pricing the basket", STAGES, progress) as advance:
        marks = mark(product, calendar, contract, dependence.copula, state, widened, cross, advance)

    others = [rank - 1 for rank in ranks]
    singles = list(range(contract.ranks, marks.value.shape[1]))
    fresh, priced = _quoted_days(curves, state, marks.running[:, product.k - 1], members, on_market)
    rank_labels = tuple(f"k{rank}" for rank in ranks)
    held = {
        POSITION: instruments.modelled(calendar, marks, [product.k - 1], kinds.BASKET),
        "basket": instruments.modelled(calendar, marks, others, kinds.BASKET, rank_labels, priced),
    }
    columns: dict[str, int | list[int]] = {"": product.k - 1, "basket_": others, "cds_": singles}
    risks = _model_risks(calendar, marks, columns, cross, on_market)
    risks |= _summary_risks(product, calendar, marks, dependence, state)
    live = on_all_dates(calendar, np.ones(len(calendar.held), bool), False)
    days = Days.of([calendar.dates])
    notes = [
        *curves.notes(product, state.alive),
        *dependence.notes,
        *rates.notes([product.position], days, live),
        *_default_notes(product, calendar),
    ]
    if needs & {"loading_delta", "loading_gamma"} and not np.ptp(dependence.correlation):
        notes.append(Note("warning", "correlation_constant", _NOTHING_TO_HEDGE))
    reads: dict[str, list[str] | None] = {"rates": None, "correlations": None}
    reads |= {table: list(product.tickers) for table in ("cds", "defaults")}
    if product.correlation == "stocks":
        reads["stocks"] = list(product.tickers)
    if on_market:
        typical_bp = float(np.median(curves.spread_bp[0, members, -1]))
        index, chosen = instruments.choose_index(product, market, calendar, typical_bp)
        hedges, more, found = _quoted_hedges(product, market, calendar, rates, index)
        held, risks = held | hedges, risks | more
        if index is not None and "index" in needs:
            notes += chosen + found
            reads["cds"] = [*product.tickers, index]
        if index is None:
            lacks["index"] = "No CDS index was quoted at the start. Name one of cds with --index."
    else:
        held["cds"] = instruments.modelled(calendar, marks, singles, kinds.CDS, product.tickers)

    names = pd.DataFrame(
        {
            "name": product.tickers,
            "in_basket": members,
            "premium_bp": marks.par_bp[0, singles],
            "recovery": curves.recovery[0],
            "spread_delta": marks.spread_delta[0, product.k - 1],
            "jump_to_default": marks.jump_to_default[0, product.k - 1],
            "default_date": calendar.default_date.astype("datetime64[us]"),
            "recovered": np.where(np.isnat(calendar.default_date), np.nan, calendar.recovered),
        }
    )
    return Book(
        Life(days, live, calendar.dates >= calendar.end, on_all_dates(calendar, fresh, False)),
        _positions(product, market, calendar, marks, dependence),
        instruments={name: swap.instrument for name, swap in held.items()},
        fields=risks | {"cash_rate": rates.cash},
        constants={
            "cds_labels": np.array(product.tickers),
            "basket_labels": np.array(rank_labels),
            "cds_quoted": np.array([on_market]),
        },
        saved=("correlation", "par_bp", "cr01", "correlation01", "defaults", "cash_rate"),
        price=on_all_dates(calendar, 100 * marks.value[:, product.k - 1]),
        cash_rate=rates.cash,
        kinds=kinds.ALWAYS_REPORTED,
        lacks={need: {product.position: lacks[need]} if need in lacks else {} for need in _NEEDS},
        keys={"stocks": np.array([product.tickers])},
        reads=reads,
        notes=notes,
        tables={
            "names": names,
            "unit_gains": pd.concat(
                [swap.frame(name, calendar) for name, swap in held.items()], ignore_index=True
            ),
            "model_risk": model_risk(contract, dependence.copula, state[:1], product.k),
        },
    )


def _quoted_days(
    curves: NameCurves, state: State, running: Flags, members: Flags, on_market: bool
) -> tuple[Flags, Flags]:
    """For each held date: whether the basket's mark is fresh, and whether baskets can be traded.

    Both need a quote of every surviving name. Fixed curves need none, nor a basket that has ended.
    """
    if not on_market:
        return np.ones(len(running), bool), np.ones(len(running), bool)
    quoted, tradable = (
        (~flags & state.alive & members).sum(axis=1) == 0
        for flags in (curves.quoted, curves.tradable)
    )
    return quoted | ~running, tradable


def _other_ranks(product: Settings, parameters: int) -> list[int]:
    """The baskets on the same names that can be hedges: the nearest ranks, later ones first."""
    wanted = max(instruments_needed(parameters, gamma=True), _FEWEST_OTHER_RANKS)
    ranks = [rank for rank in range(len(product.names), 0, -1) if rank != product.k]
    return sorted(sorted(ranks, key=lambda rank: abs(rank - product.k))[:wanted])


def _lacks(product: Settings, parameters: int, other_ranks: int) -> dict[str, str]:
    """What the marking or the number of names rules out, with the reason."""
    lacks = {}
    if product.marking == "paper":
        count, what = len(product.tickers), "single names"
        lacks["quoted_cds"] = lacks["index"] = (
            "marking=paper fixes the curves at the start, so there is no move in spreads "
            "to hedge. Use --marking market."
        )
    else:
        count, what = other_ranks, "other baskets (a name at its quote has no correlation risk)"
    for need, order in (("loading_delta", "delta"), ("loading_gamma", "delta and gamma")):
        needed = instruments_needed(parameters, gamma=need == "loading_gamma")
        if needed > count:
            lacks[need] = (
                f"Too few names: hedging the {order} of {parameters} "
                f"loading{'s' if parameters > 1 else ''} takes {needed} {what}, and there "
                f"{'are' if count > 1 else 'is'} {count}. Give more names or fewer loadings."
            )
    return lacks


def _model_risks(
    calendar: Calendar,
    marks: Marks,
    columns: dict[str, int | list[int]],
    cross: bool,
    on_market: bool,
) -> Risks:
    """The sensitivities of the position and of each hedge, under the prefixes of `columns`."""
    risks: Risks = {}
    for prefix, pick in columns.items():
        own = {"loading_delta": marks.delta[:, pick]}
        if cross:
            own["loading_gamma"] = marks.gamma[:, pick]
        if prefix != "cds_":
            own["spread_delta"] = marks.spread_delta[:, pick]
            own["jump_to_default"] = marks.jump_to_default[:, pick]
        elif on_market:
            own = {name: np.zeros(values.shape) for name, values in own.items()}
        risks |= {prefix + name: on_all_dates(calendar, values) for name, values in own.items()}
        risks[f"{prefix}running"] = on_all_dates(calendar, marks.running[:, pick], False)
    return risks


def _summary_risks(
    product: Settings, calendar: Calendar, marks: Marks, dependence: Dependence, state: State
) -> Risks:
    own = product.k - 1
    # Correlation goes as the square of the loadings' common scale.
    scaled = (marks.delta[:, own] * dependence.loadings).sum(axis=1)
    slope = scaled / np.where(dependence.correlation > 0, 2 * dependence.correlation, np.nan)
    series = {
        "correlation": dependence.correlation,
        "loadings": dependence.loadings,
        "par_bp": marks.par_bp[:, own],
        "cr01": marks.spread_delta[:, own].sum(axis=1),
        "correlation01": slope / 100,
        "defaults": (~state.alive[:, : len(product.names)]).sum(axis=1).astype(float),
    }
    return {name: on_all_dates(calendar, values) for name, values in series.items()}


def _quoted_hedges(
    product: Settings,
    market: Market,
    calendar: Calendar,
    rates: Rates,
    ticker: str | None,
) -> tuple[dict[str, Swap], Risks, list[Note]]:
    """Single names at the tenor nearest the basket's remaining life, and the index likewise."""
    remaining = (calendar.payments[-1] - calendar.dates).astype(float) / 365
    terms = calendar.dates, np.minimum(remaining, product.years)[:, None], rates
    names = cds_leg(market, product.tickers, *terms, recovery=product.recovery)
    held = {"cds": instruments.quoted(calendar, names, product.tickers)}
    risks = {
        "cds_cr01": names.cr01,
        "cds_spread_bp": names.spread_bp,
        "cds_move_bp": instruments.spread_moves(names),
    }
    notes: list[Note] = []
    if ticker is not None:
        index = cds_leg(market, [ticker], *terms, kind=kinds.INDEX, recovery=product.recovery)
        held["index"] = instruments.quoted(calendar, index)
        risks |= {
            "index_cr01": index.cr01[:, 0],
            "index_spread_bp": index.spread_bp[:, 0],
            "index_move_bp": instruments.spread_moves(index)[:, 0],
        }
        notes += index.notes([ticker], lambda days: days[calendar.first :].sum(axis=0))
    return held, risks, notes


def _default_notes(product: Settings, calendar: Calendar) -> list[Note]:
    notes, gone = [], 0
    for name in np.argsort(calendar.default_date, kind="stable"):
        date = calendar.default_date[name]
        if np.isnat(date):
            break
        effect = "It is outside the basket."
        if name < len(product.names):
            gone += 1
            if gone < product.k:
                effect = "The basket stepped down."
            elif gone == product.k:
                effect = "The basket paid and ended."
            else:
                effect = "The basket had already paid."
        if (calendar.default_date == date).sum() > 1:
            effect += " Defaults on one date are taken in the order of the names."
        event = f"{product.tickers[name]} defaulted on {date}"
        message = f"{event}, with a recovery of {calendar.recovered[name]:.0%}. {effect}"
        notes.append(Note("info", "default", message))
    return notes


def _positions(
    product: Settings, market: Market, calendar: Calendar, marks: Marks, dependence: Dependence
) -> pd.DataFrame:
    listed = rate_rows(market, product.currency).get("currency", pd.Series()).dropna().unique()
    terms = {
        "position": product.position,
        "currency": product.currency or (listed[0] if len(listed) == 1 else ""),
        "marking": MARKINGS[product.marking],
        "quantity": product.notional * (1 if product.side == "buy" else -1),
        "capital": product.notional,
        "names": ", ".join(product.names),
        "k": product.k,
        "maturity": calendar.payments[-1].astype("datetime64[us]"),
        "premium_bp": marks.premium[product.k - 1] * 1e4 / ACCRUAL,
        "model": dependence.model,
        "correlation_source": dependence.source,
    }
    return pd.DataFrame([terms])
