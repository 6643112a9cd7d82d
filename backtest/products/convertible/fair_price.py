"""What a bond is worth by its terms and its peers' earlier quotes, with none of its own.

The model prices each bond from inputs that no quote has touched. The peers then say by how much the
market differs from that model, for a bond like this one.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.days import take
from backtest.models.peers import FEWEST_PEERS
from backtest.notes import Note
from backtest.products.convertible.peers import from_peers
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.sampling import moved_price, refreshed
from backtest.products.convertible.spreads import unquoted_spreads
from backtest.products.convertible.straight import price_at
from backtest.products.convertible.universe import Universe
from backtest.products.convertible.valuation import Valued

_WIDEST_GAP = 0.4
"""In logs. One wild or distressed peer must not move the rest."""
_READ = ("price", "delta", "gamma", "theta")


def fair_prices(valued: Valued, shown: Flags) -> tuple[Floats, list[Note]]:
    """Dirty, on the `shown` bond-days."""
    pricer, universe = valued.unquoted, valued.pricer.universe
    alive = (universe.elapsed >= 0) & (universe.years_left > 0)
    alive &= ~universe.reached(universe.events.default)
    if (universe.model_marked & ~universe.straight).any():
        pricer = replace(pricer, all_quoted=True)
    spread = unquoted_spreads(pricer, alive)
    converts = alive & ~universe.straight & (universe.parity > 0)
    model, delta = _model(pricer, spread, converts, valued)
    straight = np.flatnonzero(alive & universe.straight & (shown | universe.quoted))
    model[straight] = price_at(pricer, straight, spread[straight])
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = np.log(np.where(universe.quoted, universe.stated_price, np.nan) / model)
        features = _features(universe, model, delta, pricer.volatility, spread)
    # A called bond is about to be paid, whatever its peers trade at.
    gap = np.where(
        universe.called | ~universe.markable, np.nan, gap.clip(-_WIDEST_GAP, _WIDEST_GAP)
    )
    learnt = from_peers(universe, gap, features, shown & ~universe.called)
    fair = model * np.exp(np.nan_to_num(learnt).clip(-_WIDEST_GAP, _WIDEST_GAP))
    fair = np.where(
        universe.may_convert, np.maximum(fair, np.minimum(universe.parity, model)), fair
    )
    notes = universe.count(
        "info",
        "fair_price_from_peers",
        "fair_price learns from the earlier quotes of the run's other bonds in that currency. With "
        f"under {FEWEST_PEERS} of them it is the model's alone. No mark, risk or hedge uses it.",
        shown & ~np.isnan(learnt),
    )
    return np.where(shown, fair, np.nan), notes


def _model(pricer: Pricer, spread_bp: Floats, days: Flags, valued: Valued) -> tuple[Floats, Floats]:
    """Price and delta: solved on some of the stock's days, and moved by the risks in between."""
    universe = pricer.universe
    which = pricer.contracts.which
    solved = refreshed(pricer, spread_bp, days & (universe.stock_age == 0))
    # A day with no close is solved alone, if need be, since only a quote may have put it there.
    last = universe.days.last_row(solved)
    paid = universe.coupons_paid
    alone = days & ((last < 0) | (which != which[last]) | (paid != paid[last]))

    def solve(rows: Ints) -> dict[str, Floats]:
        return pricer.value(rows, spread_bp[rows], _READ[1:])

    known = _same_solves(pricer, spread_bp, valued)
    found = pricer.each("Pricing without quotes", (solved | alone) & ~known, _READ, solve)
    for name, values in found.items():
        np.copyto(values, valued.risks["model_price" if name == "price" else name], where=known)
    last = np.where(alone, np.arange(len(days)), np.where(days, last, -1))
    then = {name: take(found[name], last) for name in _READ}
    return moved_price(universe, then, last, np.arange(len(days))), then["delta"]


def _same_solves(pricer: Pricer, spread_bp: Floats, valued: Valued) -> Flags:
    """The bond-days that were valued with these very inputs, whose figures are then the same."""
    universe, other = pricer.universe, valued.pricer
    same = ~universe.model_marked & ~np.isnan(valued.risks["model_price"])
    same &= (pricer.volatility == other.volatility) & (spread_bp == valued.spreads.bp)
    same &= (pricer.dividend_yield == other.dividend_yield) & ~universe.foreign[universe.bond]
    return same & (universe.product.model == pricer.model)


def _features(
    universe: Universe, model: Floats, delta: Floats, volatility: Floats, spread_bp: Floats
) -> Floats:
    """What the gap between market and model goes with. Each is of the order of 1."""
    # The gap closes as a bond nears its end.
    life = 1 - np.exp(-universe.years_left / np.where(universe.straight, 15.0, 1.0))
    shares = np.where(universe.straight, 0.0, np.clip(delta * universe.parity / model, 0, 1))
    option = 4 * shares * (1 - shares)
    size = np.log(np.maximum(universe.amount_outstanding, 1.0) / 1e9)
    size = np.clip(np.nan_to_num(size), -4, 1)
    columns = (
        1.0,
        3 * (shares - 0.5),
        3 * (option - 0.7),
        5 * option * (np.minimum(volatility, 1.0) - 0.4),
        np.log((spread_bp + 50) / 300) * (1 - shares) * 2,
        np.log((spread_bp + 50) / 300),
        size,
        np.minimum(size + 1, 0) ** 2,
        np.minimum(universe.years_left, 10) / 2 - 2,
    )
    features: Any = np.empty((len(model), len(columns)), np.float32)
    for place, column in enumerate(columns):
        features[:, place] = life * column
    return features
