"""The volatility at which the model gives each quote, found in few solves."""

from collections.abc import Mapping

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.convertible import Fit
from backtest.models.running import trailing_mean
from backtest.notes import Note
from backtest.products.convertible.pricer import CHUNK, Pricer
from backtest.products.convertible.sampling import moved_price, refreshed
from backtest.products.convertible.volatility import RANGE

_LEAST_SLOPE = 0.1
"""Ten points of volatility must move the price by 0.01, or the quote says nothing of it."""
_MOST_SOLVES = 8
_LAST_STEP, _LAST_CARRIED_STEP = 0.01, 0.04
"""A step this short is not checked by another solve."""
_LEAST_FOR_PRICING = 0.1
"""What a quote counts as that is too low for any volatility."""
_MOVED = ("price", "delta", "gamma", "theta")
_FOUND = ("volatility", "status")
_POINT = ("at", "slope", *_MOVED)


def _search(
    pricer: Pricer, rows: Ints, spread_bp: Floats, start: Mapping[str, Floats], last_step: float
) -> dict[str, Floats]:
    """Secant steps from `start`, which has a volatility `at` and the model's figures there.

    The result has those of the last volatility tried, with the `volatility` found and a `status`.
    """
    universe = pricer.universe
    point = {name: np.array(start[name], float) for name in _POINT}
    quote, at, slope = universe.stated_price[rows], point["at"], point["slope"]
    found, across = np.full((2, len(rows)), np.nan)
    status = np.full(len(rows), Fit.INSENSITIVE)
    # No volatility takes a bond under the shares that it can be turned into.
    under = universe.may_convert[rows] & (quote < universe.parity[rows] - 0.01)
    status[under] = Fit.PRICE_TOO_LOW
    left = np.flatnonzero(~under)
    for solves in range(_MOST_SOLVES + 1):
        here, off, other = at[left], point["price"][left] - quote[left], across[left]
        steep = np.abs(slope[left]) >= _LEAST_SLOPE
        blind = np.where(off > 0, -here, 2 * here)
        step = np.divide(-off, slope[left], out=blind, where=steep)
        trial = np.clip(np.clip(here + step, here / 4, 3 * here), *RANGE)
        solved = steep & (np.abs(step) <= last_step) & (trial == here + step)
        # Once the quote has been passed, the answer lies between that volatility and this.
        trial = np.where(
            ~solved & ((trial - here) * (trial - other) >= 0), (here + other) / 2, trial
        )
        last = solves == _MOST_SOLVES
        solved |= last & steep & ~np.isnan(other)
        flat = ~steep & (np.abs(off) < 0.01) & ~np.isnan(slope[left])
        failed = ~solved & ~flat & ((trial == here) | last)
        found[left[solved]], status[left[solved]] = trial[solved], Fit.SOLVED
        status[left[failed]] = np.where(off[failed] > 0, Fit.PRICE_TOO_LOW, Fit.PRICE_TOO_HIGH)
        going = ~(solved | flat | failed)
        left, trial, here, off = left[going], trial[going], here[going], off[going]
        if not len(left):
            break
        solved_at = pricer.value(rows[left], spread_bp[left], volatility=trial)
        for name in _MOVED:
            point[name][left] = solved_at.get(name, np.nan)
        new = solved_at["price"] - quote[left]
        across[left] = np.where(new * off < 0, here, across[left])
        at[left], slope[left] = trial, (new - off) / (trial - here)
    return point | {"volatility": found, "status": status.astype(float)}


def for_pricing(pricer: Pricer, spread_bp: Floats, days: Flags) -> tuple[Floats, Flags]:
    """The pricer's volatilities with the mean of past implied ones on `days`, and where it has."""
    universe, product = pricer.universe, pricer.universe.product
    quoted = days & universe.quoted & universe.stock_trades & ~universe.called
    period = universe.dates.astype(np.int64) // product.imply_every_days
    before = universe.days.previous(universe.days.last_row(quoted), -1)
    sampled = quoted & ((before < 0) | (period != period[before]))

    def solve(rows: Ints) -> dict[str, Floats]:
        start = dict.fromkeys(_POINT, np.full(len(rows), np.nan))
        start["at"] = pricer.volatility[rows]
        start["price"] = pricer.value(rows, spread_bp[rows])["price"]
        return _search(pricer, rows, spread_bp[rows], start, _LAST_STEP)

    fit = pricer.each("Implying volatility", sampled, _FOUND, solve)
    each = np.where(fit["status"] == Fit.PRICE_TOO_LOW, _LEAST_FOR_PRICING, fit["volatility"])
    each = np.where(fit["status"] == Fit.PRICE_TOO_HIGH, RANGE[1], each)
    half_life = max(product.implied_half_life_days / product.imply_every_days, 1e-3)
    mean = trailing_mean(each, half_life, universe.days.first)
    taken = days & ~np.isnan(mean)
    return np.where(taken, mean, pricer.volatility), taken


def of_quotes(
    pricer: Pricer, spread_bp: Floats, risks: Mapping[str, Floats], days: Flags, held: Flags
) -> tuple[Floats, list[Note]]:
    """Each quote's own implied volatility, at the spread that it is priced with. Else NaN.

    In the general solver most quotes need no solve: the model's price at the last volatility found
    is moved to their day by its risks, and one more step is taken from there.
    """
    universe, contracts, quoted = pricer.universe, pricer.contracts, days & pricer.universe.quoted
    slow = quoted & contracts.general[contracts.which]
    carried = slow & ~refreshed(pricer, spread_bp, slow)

    def solve(rows: Ints) -> dict[str, Floats]:
        start = {name: risks[name][rows] for name in _MOVED[1:]}
        start |= {"at": pricer.volatility[rows], "price": risks["model_price"][rows]}
        start["slope"] = 100 * risks["vega"][rows]
        return _search(pricer, rows, spread_bp[rows], start, _LAST_STEP)

    fit = pricer.each("Implying volatility", quoted & ~carried, (*_POINT, *_FOUND), solve)
    last = universe.days.last_row(quoted & ~carried)

    def carry(rows: Ints) -> dict[str, Floats]:
        then = last[rows]
        start = {name: fit[name][then] for name in _POINT}
        start["price"] = moved_price(universe, start, then, rows)
        start["price"] += risks["cr01"][rows] * (spread_bp[rows] - spread_bp[then])
        start["price"] += risks["rho"][rows] * 1e4 * (pricer.rate[rows] - pricer.rate[then])
        return _search(pricer, rows, spread_bp[rows], start, _LAST_CARRIED_STEP)

    # Few of these rows need a solve, so a chunk takes more of them.
    rest = pricer.each("Implying volatility", carried, _FOUND, carry, 4 * CHUNK)
    for name, values in rest.items():
        fit[name][carried] = values[carried]
    causes = {
        Fit.PRICE_TOO_HIGH: "is above the model's at any volatility",
        Fit.PRICE_TOO_LOW: "is below the model's at any volatility",
        Fit.INSENSITIVE: "barely depends on volatility",
    }
    notes = [
        note
        for status, cause in causes.items()
        for note in universe.count(
            "info",
            f"volatility_{status.name.lower()}",
            f"The quote has no implied_volatility: the price {cause}.",
            held & (fit["status"] == status),
            "quotes",
        )
    ]
    return fit["volatility"], notes
