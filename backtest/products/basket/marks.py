"""The model's values, cash flows and risks for every rank and name, on each held date.

Arrays are held dates by the contract's columns (ranks, then names), for 1 of protection bought.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backtest.arrays import Flags, Floats
from backtest.errors import InputError
from backtest.models.basket import (
    Contract,
    Copula,
    State,
    jump_to_default,
    loading_risks,
    price,
    spread_deltas,
)
from backtest.models.running import previous
from backtest.products.basket.calendar import Calendar
from backtest.products.basket.curves import NameCurves
from backtest.products.basket.settings import Settings

ACCRUAL = 365 / 360
"""Premiums accrue ACT/360, and the model's years have 365 days."""
CAUSES = ("spread", "correlation", "time", "rates", "default")
STAGES = 4


@dataclass(frozen=True)
class Marks:
    premium: Floats
    """For each column, a year of 365 days."""
    running: Flags
    value: Floats
    """Zero once it has ended."""
    income: Floats
    payout: Floats
    """The protection in `income`."""
    clean_annuity: Floats
    par_bp: Floats
    causes: dict[str, Floats]
    """Each day's gain, split by `CAUSES`."""
    delta: Floats
    gamma: Floats
    spread_delta: Floats
    jump_to_default: Floats


def states_of(product: Settings, calendar: Calendar, curves: NameCurves, loadings: Floats) -> State:
    now = calendar.years(calendar.held)
    rows = np.arange(len(now)) if product.marking == "market" else np.zeros(len(now), int)
    when = calendar.years(calendar.default_date)
    return State(
        now=now,
        origin=now[rows],
        knots=curves.knots[rows],
        hazards=curves.hazards[rows],
        recovery=curves.recovery[rows],
        default_time=np.where(when <= now[:, None], when, np.inf),
        rate_tenors=np.tile(curves.tenors, (len(now), 1)),
        rates=curves.rates[rows],
        loadings=loadings,
    )


def mark(
    product: Settings,
    calendar: Calendar,
    contract: Contract,
    copula: Copula,
    state: State,
    widened: Floats,
    cross: bool,
    advance: Callable[[int], None],
) -> Marks:
    """`widened` is the hazards at quotes 1 bp wider; `cross` asks for the mixed gammas."""
    legs = price(contract, copula, state)
    premium = np.nan_to_num(legs.fair_premium[0])
    if product.premium_bp is not None:
        premium[product.k - 1] = product.premium_bp / 1e4 * ACCRUAL
    value = legs.value(premium)
    if not np.isfinite(value).all():
        date = calendar.held[np.isfinite(value).all(axis=1).argmin()]
        raise InputError(f"The basket has no value on {date}. Check that date's CDS quotes.")
    running, paid, payout = _cash(product, calendar, contract, state.now)
    income = payout - premium * np.diff(paid, axis=0, prepend=0.0)
    earned = state.now - contract.period_start(state.now)
    clean = np.where(running, np.maximum(legs.annuity - earned[:, None], 0.0), np.nan) * ACCRUAL
    causes = _causes(contract, copula, state, premium, value, income)
    advance(1)
    risks = loading_risks(contract, copula, state, premium, cross=cross)
    advance(1)
    deltas = spread_deltas(contract, copula, state, premium, widened)
    advance(1)
    jumps = jump_to_default(contract, copula, state, premium)
    advance(1)
    par = 1e4 * legs.protection / np.where(clean > 0, clean, np.nan)
    flows = premium, running, value, income, payout, clean, par, causes
    return Marks(*flows, risks.delta, risks.gamma, deltas, jumps)


def _cash(
    product: Settings, calendar: Calendar, contract: Contract, now: Floats
) -> tuple[Flags, Floats, Floats]:
    """Whether each swap runs on, the years of premium paid so far, and the protection paid."""
    when = calendar.years(calendar.default_date)
    ranked = np.argsort(when[: len(product.names)], kind="stable")[: contract.ranks]
    trigger = np.append(ranked, np.arange(len(when)))
    ends = when[trigger]
    over = now[:, None] >= ends
    settled = ends if contract.accrued else contract.period_start(ends)
    paid = np.where(over, settled, contract.period_start(now)[:, None])
    payout = np.where(over & ~previous(over, False), 1 - calendar.recovered[trigger], 0.0)
    return ~over & (now < contract.payments[-1])[:, None], paid, payout


def _causes(
    contract: Contract, copula: Copula, state: State, premium: Floats, value: Floats, income: Floats
) -> dict[str, Floats]:
    """Reprice from each date to the next, moving time, rates, spreads and correlation in turn.

    All four are taken with yesterday's survivors. What is left on a default day is the default's.
    """
    old, new = state[:-1], state[1:]
    same = (old.alive == new.alive).all(axis=1)
    knots = np.maximum(old.knots - (new.origin - old.origin)[:, None], 0.0)
    aged = old.replace(now=new.now, origin=new.origin, knots=knots)
    repriced = aged.replace(rates=new.rates)
    # A name's last quotes, on the day that it defaults, belong to the default.
    moved = repriced.replace(
        knots=new.knots,
        hazards=np.where(new.alive[:, :, None], new.hazards, old.hazards),
        recovery=np.where(new.alive, new.recovery, old.recovery),
    )
    steps = aged, repriced, moved, moved.replace(loadings=new.loadings)
    values = [value[:-1], *(price(contract, copula, step).value(premium) for step in steps)]
    gain = np.diff(value, axis=0) + income[1:]
    time, rates, spread, correlation = np.diff(values, axis=0)
    members = contract.in_basket(old.alive.shape[1])
    dead = (members & ~old.alive).sum(axis=1, keepdims=True)
    ran = np.column_stack([dead <= np.arange(contract.ranks), old.alive])
    due = np.diff(contract.period_start(state.now))[:, None]
    time -= ran * premium * due
    default = np.where(same[:, None], 0.0, gain - time - rates - spread - correlation)
    parts = spread, correlation, time, rates, default
    return {
        cause: np.vstack([np.zeros_like(value[:1]), part])
        for cause, part in zip(CAUSES, parts, strict=True)
    }
