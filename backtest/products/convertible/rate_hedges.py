"""Each bond's key-rate DV01s, and the government bonds that offset them."""

import numpy as np

from backtest.arrays import DAY, Flags, Floats
from backtest.days import Days
from backtest.engine.book import Field, Life
from backtest.engine.instrument import Instrument, Shared
from backtest.instruments import kinds
from backtest.instruments.government import offsetting, par_bonds
from backtest.instruments.hedges import Hedges
from backtest.instruments.rates import is_par
from backtest.market.panels import days_of
from backtest.models.curve import key_rates
from backtest.notes import Note
from backtest.products.convertible.straight import Straight
from backtest.products.convertible.universe import NO_CURRENCY
from backtest.products.convertible.valuation import Valued

GOVERNMENT = "government"


def rate_hedges(
    needs: frozenset[str], valued: Valued, straight: Straight | None, life: Life, kept: Flags
) -> Hedges:
    """The instrument `government`, if a strategy needs it or any bond is straight."""
    universe = valued.pricer.universe
    tenors, days = universe.rate_tenors, life.days
    if GOVERNMENT not in needs and straight is None:
        return Hedges()
    first = np.append(days_of(universe.market["rates"]["date"]), universe.dates.min()).min()
    dates = np.arange(first, universe.dates.max() + DAY)
    series, currencies = universe.currencies.factorize()
    day = np.searchsorted(dates, days.dates)
    dv01, hedge = np.zeros((2, len(days), len(tenors)))
    served, parts = np.zeros(len(days), bool), []
    for place, currency in enumerate(currencies):
        rates, rows = universe.rates(currency, dates), np.flatnonzero(series[days.series] == place)
        # A convertible is priced at one rate, that of its remaining life, so its risk lies there.
        years, rho = (v[kept][rows, None] for v in (universe.years_left, valued.risks["rho"]))
        own = key_rates(rates.tenors, rates.quoted[day[rows]], years, rho)
        columns = np.searchsorted(tenors, rates.tenors).clip(max=len(tenors) - 1)
        if straight is not None:
            plain = universe.straight[kept][rows]
            own[plain] = straight.key_rate_dv01[kept][rows[plain]][:, columns]
        bonds = par_bonds(rates, dates, universe.product.government_frequency)
        weights, units = offsetting(bonds, rates), np.zeros(own.shape)
        for k in range(own.shape[1]):
            units += weights[day[rows], :, k] * np.nan_to_num(own[:, k, None])
        dv01[rows], hedge[rows] = (universe.on_rate_tenors(rates, v) for v in (own, units))
        served[rows] = bonds.tradable[day[rows]].any(axis=1)
        parts.append(
            [
                universe.on_rate_tenors(rates, bonds.value, np.nan),
                *(universe.on_rate_tenors(rates, v) for v in (bonds.tradable, bonds.income)),
                universe.on_rate_tenors(rates, bonds.rolled),
                universe.on_rate_tenors(rates, np.cumsum(bonds.dv01, axis=2)[..., -1]),
            ]
        )
    value, tradable, income, rolled, whole = (
        np.concatenate(own) for own in zip(*parts, strict=True)
    )
    dv01[np.isnan(valued.risks["rho"][kept])] = np.nan
    government = Instrument(
        kinds.GOVERNMENT,
        value,
        tradable,
        income=income,
        rolled=rolled,
        # Bills are quoted by their yield, so their spread in price shrinks with their life.
        cost_per_bp=value / 1e4 * np.minimum(tenors, 1.0),
        labels=tuple(f"{tenor:g}y" for tenor in tenors),
        model_marked=True,
        shared=Shared(Days.of([dates] * len(currencies)), series),
        full_size=np.ones(hedge.shape),
    )
    stated = (is_par(universe.market, None if c == NO_CURRENCY else c) for c in currencies)
    par = universe.product.par_yields or all(stated)
    reason = "It has no government curve while it is held. Add one to rates."
    # A straight bond is always reported under its baseline, and the lack of rates is noted.
    unserved = np.flatnonzero(~days.any(served & life.live) & ~universe.is_straight)
    return Hedges(
        {GOVERNMENT: government},
        {
            "key_rate_dv01": Field(dv01),
            "rate_hedge": Field(hedge, sized=True),
            "unit_rate_hedge": Field(hedge),
            "government_dv01": Field(whole, shared=government.shared),
        },
        {GOVERNMENT: {universe.names[n]: reason for n in unserved}},
        [_curve_note(par)],
        {"rate_tenors": tenors},
    )


def key_rate_fields(hedges: Hedges) -> dict[str, Field]:
    """A field for each tenor's DV01, for the result to keep."""
    if GOVERNMENT not in hedges.instruments:
        return {}
    dv01: Floats = hedges.fields["key_rate_dv01"].values
    labels = hedges.instruments[GOVERNMENT].labels
    return {f"dv01_{label}": Field(dv01[:, k]) for k, label in enumerate(labels)}


def _curve_note(par: bool) -> Note:
    read = (
        "bootstrapped from par yields"
        if par
        else "read as zero rates. If they are par yields, set par_yields=true"
    )
    message = f"Government bonds are model-marked on the curve in rates, which was {read}."
    return Note("info", "government_curve", message)
