"""The prices and risks of the bonds that do not convert, on the same terms and days as the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from backtest.arrays import Dates, Flags, Floats, Ints
from backtest.days import take
from backtest.instruments.rates import Rates
from backtest.models.convertible import Convertible
from backtest.models.curve import discounts, key_rates, row_sums
from backtest.models.straight import Payments
from backtest.notes import Note
from backtest.products.convertible.opening import Opening
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.spreads import SOURCES, Spreads, outside_spreads
from backtest.products.convertible.terms import DAYS_A_YEAR, Terms
from backtest.products.convertible.universe import Universe
from backtest.products.convertible.valuation import Valued

MEASURES = (
    *("yield_to_maturity", "yield_to_worst", "z_spread_bp", "cds_basis_bp"),
    *("duration", "modified_duration", "convexity", "jump_to_default"),
)
_PARTS = ("explained_time", "explained_rates", "explained_credit")


@dataclass(frozen=True)
class Straight:
    """Arrays of bond-days, per 100 face. They are NaN for convertibles."""

    measures: dict[str, Floats]
    explained: dict[str, Floats]
    key_rate_dv01: Floats
    """Bond-days by the universe's `rate_tenors`."""


@dataclass(frozen=True)
class _Bond:
    """One bond on some of its days, over which its terms stay the same."""

    rows: Ints
    dates: Dates
    """Of its payments."""
    payments: Payments
    rates: Rates
    times: Floats
    """Rows by payments, in years."""

    def discounts(self) -> Floats:
        return discounts(self.rates.tenors, self.rates.values, self.times)

    def worth(self, spread_bp: Floats) -> Floats:
        return self.payments.at_spread(self.times, self.discounts(), spread_bp / 1e4)


def price_at(pricer: Pricer, rows: Ints, spread_bp: Floats) -> Floats:
    """The dirty price of some straight bond-days, in rising order, at these Z-spreads."""
    found = np.empty(len(rows))
    for bond in _bonds(pricer, rows):
        own = slice(*np.searchsorted(rows, bond.rows[[0, -1]] + [0, 1]))
        found[own] = row_sums(bond.worth(spread_bp[own]))
    return found


def value_straight(valued: Valued, opening: Opening) -> tuple[Valued, Straight | None]:
    """`valued` with the straight bonds filled in, and what only they have."""
    pricer, universe = valued.pricer, valued.pricer.universe
    if not universe.straight.any():
        return valued, None
    days, priced = universe.days, opening.priced & universe.straight
    bonds = list(_bonds(pricer, np.flatnonzero(priced)))
    spreads, notes = _spreads(pricer, bonds, priced)
    names = ("model_price", "last_mark", "floor", "theta", "cr01", *MEASURES, *_PARTS)
    found = {name: np.full(len(days), np.nan) for name in names}
    dv01 = np.full((len(days), len(universe.rate_tenors)), np.nan)
    for bond in bonds:
        rows, rates = bond.rows, bond.rates
        worth = bond.worth(spreads.bp[rows])
        for name, values in _risks(universe, bond, worth, spreads.bp).items():
            found[name][rows] = values
        dv01[rows] = universe.on_rate_tenors(
            rates, key_rates(rates.tenors, rates.quoted, bond.times, -1e-4 * bond.times * worth)
        )
    price = found["model_price"]
    paid = universe.coupons_paid
    found["explained_time"] += paid - days.previous(paid) - days.previous(price)
    found["z_spread_bp"] = spreads.bp
    found["jump_to_default"] = 100 * pricer.recovery - price
    cds, age = universe.cds_spread
    quoted_both = (age <= universe.product.stale_days) & ~universe.model_marked
    found["cds_basis_bp"] = np.where(quoted_both, cds - spreads.bp, np.nan)
    found["rho"] = found["cr01"]

    def merged(own: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.where(priced, own, others)

    both = replace(
        valued,
        spreads=Spreads(
            merged(spreads.bp, valued.spreads.bp), merged(spreads.source, valued.spreads.source)
        ),
        risks={name: merged(found.get(name, 0.0 * price), v) for name, v in valued.risks.items()},
        carrying_price=merged(price, valued.carrying_price),
        last_model_mark=merged(found["last_mark"], valued.last_model_mark),
        notes=valued.notes + notes,
    )
    measures, explained = ({name: found[name] for name in own} for own in (MEASURES, _PARTS))
    return both, Straight(measures, explained, dv01)


def _bonds(pricer: Pricer, rows: Ints) -> Iterator[_Bond]:
    """`rows`, which rise, in runs that are priced as one contract."""
    universe, contracts, which = pricer.universe, pricer.contracts.each, pricer.contracts.which
    for own in np.split(rows, np.flatnonzero(np.diff(which[rows])) + 1) if len(rows) else ():
        n, today = universe.bond[own[0]], universe.dates[own]
        dates, payments = _payments(universe.terms[n], contracts[which[own[0]]], today[0])
        times = (dates - today[:, None]).astype(float) / DAYS_A_YEAR
        yield _Bond(own, dates, payments, universe.rates(universe.currencies.iloc[n], today), times)


def _payments(terms: Terms, contract: Convertible, today: np.datetime64) -> tuple[Dates, Payments]:
    """A call that is open for a period is tried on its first date and on each coupon date."""
    dated = terms.dated
    coupons, end = dated([coupon.end for coupon in contract.coupons]), dated([contract.years])
    # A call that waits on a stock price has no meaning here.
    calls = [call for call in contract.calls if not call.trigger]
    puts = dated([put.time for put in contract.puts])
    dates = np.unique(np.concatenate([coupons, end, puts, dated([call.start for call in calls])]))
    amounts, (call, put) = np.zeros(len(dates)), np.full((2, len(dates)), np.nan)
    amounts[np.searchsorted(dates, coupons)] = [coupon.amount for coupon in contract.coupons]
    amounts[-1] += contract.redemption
    for own in calls:
        first, last = dated([own.start, own.end])
        call[(dates >= first) & (dates <= last)] = own.price
    put[np.searchsorted(dates, puts)] = [own.price for own in contract.puts]
    call[-1] = put[-1] = np.nan
    accrued, left = terms.schedule.accrued(dates), dates > today
    return dates[left], Payments(amounts[left], (call + accrued)[left], (put + accrued)[left])


def _spreads(pricer: Pricer, bonds: list[_Bond], priced: Flags) -> tuple[Spreads, list[Note]]:
    """A quoted bond's own Z-spread, which follows the issuer's CDS until the next quote.

    A bond with no quote yet takes the spread of the chosen source as its Z-spread.
    """
    universe, days = pricer.universe, pricer.universe.days
    quotes, fitted = np.where(universe.quoted, universe.stated_price, np.nan), priced * np.nan
    least = np.full(len(days), -np.inf)
    for bond in bonds:
        terms = bond.times, bond.discounts(), quotes[bond.rows]
        fitted[bond.rows] = 1e4 * bond.payments.spread(*terms)
        if not np.isnan(bond.payments.call).all():
            least[bond.rows] = 1e4 * np.minimum(bond.payments.without_options().spread(*terms), 0)
    # Only an absurd spread explains a price well over that of a call which is days away.
    over_call = np.isfinite(least) & ~(fitted >= least)
    fitted = np.where(over_call, least, fitted)
    last, cds = days.last_row(~np.isnan(fitted)), universe.cds_spread[0]
    own = take(fitted, last) + np.nan_to_num(cds - take(cds, last))
    flat = np.full(len(days), universe.product.flat_spread_bp)
    spreads = outside_spreads(pricer, priced & universe.model_marked)
    spreads = spreads.filled("implied", own, priced).filled("flat", flat, priced)
    notes = universe.count(
        "fallback",
        "z_spread_unfitted",
        "No Z-spread gives the straight bond's quote, so its risks kept the spread before.",
        priced & universe.quoted & np.isnan(fitted),
    )
    notes += universe.count(
        "fallback",
        "above_call_price",
        "The straight bond was quoted so far above its call price that its Z-spread to the call "
        "was negative, so its risks were taken at a spread of zero.",
        over_call,
    )
    for name, origin in SOURCES.items():
        message = f"The straight bond's Z-spread is from {origin}."
        notes += universe.count("info", f"z_spread_{name}", message, spreads.came_from(name))
    has_calls = np.array([bool(terms.contract.calls) for terms in universe.terms])[universe.bond]
    message = (
        "A callable straight bond is priced to its worst date, with no time value for the call. "
        "If it is quoted, it is called only by a notice in bond_events."
    )
    return spreads, notes + universe.count("info", "priced_to_worst", message, priced & has_calls)


def _risks(universe: Universe, bond: _Bond, worth: Floats, spread_bp: Floats) -> dict[str, Floats]:
    rows, times, payments = bond.rows, bond.times, bond.payments
    n, today, price = universe.bond[rows[0]], universe.dates[rows], row_sums(worth)
    schedule, plain = universe.terms[n].schedule, payments.without_options()
    counted = schedule.years(bond.dates) - schedule.years(today)[:, None]
    # By 30/360 the 30th and the 31st are one day, yet a payment on the later is still to come.
    counted = np.where(times > 0, np.maximum(counted, 1e-9), 0.0)
    quote = np.where(universe.quoted[rows], universe.stated_price[rows], price)
    to_maturity, modified = plain.bond_yield(counted, quote, schedule.frequency)
    to_worst = to_maturity
    if not np.isnan(np.fmin(payments.call, payments.put)).all():
        to_worst, modified = payments.bond_yield(counted, quote, schedule.frequency)

    # The day's change is taken in three steps: time passes, the curve moves, the spread moves.
    before = np.maximum(rows - 1, universe.days.bounds[n])
    old_rates = universe.rates(universe.currencies.iloc[n], universe.dates[before])
    aged = row_sums(replace(bond, rates=old_rates).worth(spread_bp[before]))
    moved = row_sums(bond.worth(spread_bp[before]))
    later = replace(bond, times=np.where(times > 0, np.maximum(times - 1e-4, 1e-12), times))
    years = row_sums(worth * times)
    return {
        "model_price": price,
        "last_mark": moved,
        "floor": row_sums(replace(bond, payments=plain).worth(spread_bp[rows])),
        "theta": (row_sums(later.worth(spread_bp[rows])) - price) / 1e-4,
        "cr01": -1e-4 * years,
        "yield_to_maturity": to_maturity,
        "yield_to_worst": to_worst,
        "duration": years / price,
        "modified_duration": modified,
        "convexity": row_sums(worth * times**2) / price,
        "explained_time": aged,
        "explained_rates": moved - aged,
        "explained_credit": price - moved,
    }
