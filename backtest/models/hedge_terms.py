"""One date's arithmetic on either side of a `HedgeRegression`. The last axis is of bonds.

Term k is `terms[k]` units of the instrument `trades[k]`. The first terms are one for each
instrument, in turn.
"""

import numpy as np

from backtest.arrays import Floats, Ints
from backtest.models.jit import kernel


@kernel(_nrt=False)
def write_returns(
    terms: Floats, trades: Ints, held: Floats, gains: Floats, price: Floats, found: Floats
) -> None:
    """What each term gained, and then what each set of holdings missed, over the `price`.

    `gains` are of one unit of each instrument, where NaN counts as none, and then of the bond.
    """
    for k in range(len(gains) - 1):
        for n in range(len(price)):
            gains[k, n] = 0.0 if np.isnan(gains[k, n]) else gains[k, n]
    for k in range(len(terms)):
        gain = gains[trades[k]]
        for n in range(len(price)):
            found[k, n] = terms[k, n] * gain[n] / price[n]
    for which in range(len(held)):
        for n in range(len(price)):
            hedged = 0.0
            for k in range(held.shape[1]):
                hedged += held[which, k, n] * gains[k, n]
            found[len(terms) + which, n] = (gains[-1, n] - hedged) / price[n]


@kernel(_nrt=False)
def write_corrected(
    terms: Floats, trades: Ints, pooled: Floats, own: Floats, share: Floats, held: Floats
) -> None:
    """Turn the zeros of `held[1]` into `held[0]` with a `share` of the fitted correction."""
    count = held.shape[1]
    for k in range(len(terms)):
        for n in range(len(share)):
            held[1, trades[k], n] += terms[k, n] * (pooled[k] + (own[n, k] if k < count else 0.0))
    for k in range(count):
        for n in range(len(share)):
            held[1, k, n] = held[0, k, n] + share[n] * held[1, k, n]
