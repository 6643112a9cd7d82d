"""Exchange rates as of any date, from the `fx` table."""

import numpy as np
import pandas as pd

from backtest.arrays import Dates, Floats
from backtest.days import take
from backtest.errors import InputError
from backtest.market.market import Market
from backtest.market.series import Series

STALE_DAYS = 7
"""An older rate is warned of."""


def _both_ways(market: Market) -> pd.DataFrame:
    table = market["fx"].dropna(subset="rate").astype({"currency": str, "base": str})
    turned = table.assign(currency=table["base"], base=table["currency"], rate=1 / table["rate"])
    return pd.concat([turned, table])  # Of two rows of one date, the later is read.


def _bases(both: pd.DataFrame, currency: str) -> set[str]:
    return set(both.loc[both["currency"] == currency, "base"].unique())


def has_rate(market: Market, currency: str, base: str) -> bool:
    both = _both_ways(market)
    return bool(_bases(both, currency) & {base, *_bases(both, base)})


def exchange_rate(market: Market, currency: str, base: str, dates: Dates) -> tuple[Floats, Floats]:
    """The latest rate and its age in days: as quoted, inverted, or else across a third currency."""
    if not has_rate(market, currency, base):
        raise InputError(
            f"fx has no rate from {currency} to {base}, directly or through a third currency. Add "
            f"rows with currency {currency} and base {base}."
        )
    both = _both_ways(market)

    def quoted(one: str, other: str) -> tuple[Floats, Floats]:
        pair = Series(both[both["base"] == other], "currency", [one])
        rows = pair.days.find(np.zeros(len(dates), np.int64), dates)
        age = dates.astype(float) - take(pair.days.dates.astype(float), rows)
        return take(pair["rate"], rows), age

    rate, age = quoted(currency, base)
    for third in sorted(_bases(both, currency) & _bases(both, base)):
        (first, first_age), (second, second_age) = quoted(currency, third), quoted(third, base)
        crossed_age = np.maximum(first_age, second_age)
        fresher = ~np.isnan(crossed_age) & ~(age <= crossed_age)
        rate, age = np.where(fresher, first * second, rate), np.where(fresher, crossed_age, age)
    return rate, age
