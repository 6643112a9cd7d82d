"""Which bonds have a stock to hedge with, and how Merton's model ties their spreads to it."""

import numpy as np

from backtest.arrays import Flags
from backtest.days import Days
from backtest.engine.book import Field, Life
from backtest.engine.instrument import Shared
from backtest.instruments.hedges import Hedges
from backtest.models import merton
from backtest.products.convertible.spreads import equity_value
from backtest.products.convertible.straight import Straight
from backtest.products.convertible.valuation import Valued


def stock_hedges(
    needs: frozenset[str], valued: Valued, straight: Straight | None, life: Life, kept: Flags
) -> Hedges:
    """What lacks `stock` or `merton`, and the field `merton_slope_bp` if it is needed."""
    pricer, universe = valued.pricer, valued.pricer.universe

    def lacking(has: Flags, reason: str) -> dict[str, str]:
        none = ~life.days.any(has[kept] & life.live)
        return {universe.names[n]: reason for n in np.flatnonzero(none)}

    reason = "Its issuer's stock has no close in the bond's currency while it is held."
    stated = universe.bonds.reindex(columns=["currency", "stock_currency"]).astype(object)
    abroad = (stated.nunique(axis=1) > 1).to_numpy() & universe.is_straight
    usable = ~abroad[universe.bond]
    hedges = Hedges(
        fields={
            "has_stock": Field((usable & ~np.isnan(universe.stock))[kept]),
            "straight_bond": Field(universe.is_straight, shared=_for_good(life)),
        },
        lacks={"stock": lacking(~universe.straight | (usable & universe.stock_trades), reason)},
    )
    if "merton" not in needs:
        return hedges
    years, debt = universe.years_left, universe.of_issuer("debt")
    if straight is not None:
        # Merton's debt pays once, so a coupon bond counts as a zero of the same duration.
        years = np.where(universe.straight, straight.measures["duration"], years)
    inputs = equity_value(universe), pricer.volatility, debt, pricer.rate, years
    known = usable & np.isfinite(sum(inputs)) & (years > 0) & (inputs[0] > 0)
    slope = np.full(len(years), np.nan)
    slope[known] = -1e4 * merton.hedge_ratio(*(own[known] for own in inputs)) / years[known]
    hedges.fields["merton_slope_bp"] = Field(slope[kept])
    reason = "Merton's model needs the stock's close, shares_outstanding and debt."
    hedges.lacks["merton"] = lacking(np.isfinite(slope), reason)
    return hedges


def _for_good(life: Life) -> Shared:
    """One row for each position, which holds from before any date."""
    each = np.arange(life.days.count)
    return Shared(Days(each, np.full(len(each), "0001-01-01", "datetime64[D]"), len(each)), each)
