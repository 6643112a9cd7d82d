"""What a bond learns from the other bonds of the run: a regression that leaves its own rows out."""

import numpy as np
import pandas as pd

from backtest.arrays import Flags, Floats
from backtest.models.peers import fit_without_own
from backtest.products.convertible.universe import Universe


def from_peers(universe: Universe, observed: Floats, features: Floats, wanted: Flags) -> Floats:
    """On the `wanted` bond-days, `observed` as the bond's peers had it before that date.

    Peers are the other convertibles, or the other straight bonds, of its currency. Each gives its
    last number of the past `stale_days`. `features` has a row for each bond-day, and its first
    column is the one that is not drawn to zero. With too few peers the result is NaN.
    """
    group = 2 * pd.factorize(universe.currencies)[0] + universe.is_straight
    usable = np.isfinite(features).all(axis=1)
    observed = np.where(usable, observed, np.nan)
    found, day = np.full(len(observed), np.nan), universe.dates.astype(np.int64)
    for own in np.unique(group):
        rows = np.flatnonzero((group == own)[universe.bond] & usable)
        rows = rows[np.argsort(day[rows], kind="stable")]
        patience = universe.product.stale_days
        fit_without_own(rows, universe.bond, day, observed, features, wanted, patience, found)
    return found
