"""Tables laid out as arrays of dates by names. Each row uses only what was known on its date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.arrays import Dates, Flags, Floats, Ints
from backtest.errors import InputError
from backtest.market.market import Market
from backtest.models.cds import ZeroCurve, quoted_spread_bp, standard_maturity
from backtest.models.cds.standards import INDEX_NAME, fixed_coupon_bp, roll_dates
from backtest.notes import Note, counted

RATE_YEARS = np.array([0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 100])
"""Where a CDS reads the zero curve. Fixed, as a table's tenors include those first quoted later."""
_LEAST_PATIENCE_DAYS, _MOST_PATIENCE_DAYS = 7, 200
_FIRST_PATIENCE_DAYS = 35
"""After a tenor's first quote, when it may yet prove to be monthly."""


@dataclass(frozen=True)
class Panel:
    """The latest value on each date, and its age in days. Both are NaN before the first."""

    values: Floats
    age: Floats


@dataclass(frozen=True)
class Curves:
    """Term structures: the last axis of `values` and `age` runs over `tenors`, in years.

    Both are NaN for a tenor that has stopped being quoted while others go on.
    """

    tenors: Floats
    values: Floats
    age: Floats
    stopped: Flags
    """With no axis of tenors: whether the curve has lost one."""


def stopped_notes(table: str, names: Sequence[str], days: Floats) -> list[Note]:
    """For each of `names`, the count of `days` on which a curve of `table` had lost a tenor."""
    message = f"A tenor of {table} had stopped being quoted, so the curve was read from the others."
    return counted("fallback", f"{table}_tenor_stopped", message, names, days, "days")


def days_of(column: pd.Series) -> Dates:
    return column.to_numpy().astype("datetime64[D]")


def latest(frame: pd.DataFrame, key: str, names: Sequence[str], column: str, dates: Dates) -> Panel:
    """`column` for each of `names` (which may repeat). `frame` is in date order within a name."""
    values, age = np.full((2, len(dates), len(names)), np.nan)
    if column not in frame:
        return Panel(values, age)
    known = frame[frame[column].notna()]
    rows = known.groupby(key, sort=False, observed=True).indices
    quoted, numbers = days_of(known["date"]), known[column].to_numpy(float)
    for place, name in enumerate(names):
        if name in rows:
            own = rows[name]
            found = np.searchsorted(quoted[own], dates, side="right") - 1
            first = np.searchsorted(found, 0)
            source = own[found[first:]]
            values[first:, place] = numbers[source]
            age[first:, place] = (dates[first:] - quoted[source]).astype(float)
    return Panel(values, age)


def cds_quotes(
    market: Market,
    tickers: Sequence[str],
    *,
    index: bool = False,
    recovery: float = 0.4,
    zero_rates: Callable[[Dates], Floats] | None = None,
) -> pd.DataFrame:
    """The rows of `cds` that quote `tickers`, each with a `spread_bp`.

    `coupon_bp` is the latest given, else the index's own, else NaN. A `price` becomes the spread at
    which the ISDA model gives it, on `zero_rates` (dates by `RATE_YEARS`; None: the dollar's).
    `index` says that the tickers are indices, whatever their names.
    """
    cds = market["cds"]
    cds = cds[cds["ticker"].isin(tickers)]
    given = cds.reindex(columns=["spread_bp", "price", "coupon_bp", "recovery"]).astype(float)
    terms = given[["coupon_bp", "recovery"]].groupby([cds["ticker"], cds["tenor"]]).ffill()
    spread, price = given["spread_bp"].to_numpy(copy=True), given["price"].to_numpy()
    coupon, kept = terms["coupon_bp"].to_numpy(copy=True), terms["recovery"].to_numpy()
    for name, rows in cds.groupby("ticker", observed=True).indices.items():
        ticker = str(name)
        is_index = index or bool(INDEX_NAME.search(ticker))
        priced = rows[np.isnan(spread[rows]) & ~np.isnan(price[rows])]
        for own, as_price in ((priced, True), (rows, False)):
            coupon[own] = np.nan_to_num(
                coupon[own], nan=fixed_coupon_bp(ticker, is_index, as_price)
            )
        if not len(priced):
            continue
        days = days_of(cds["date"])[priced]
        tenors = cds["tenor"].to_numpy(float)[priced]
        spread[priced] = quoted_spread_bp(
            days,
            standard_maturity(roll_dates(days, ticker, is_index), tenors, quarterly=True),
            coupon[priced],
            1 - price[priced] / 100,
            ZeroCurve(RATE_YEARS, zero_rates(days) if zero_rates else _dollar_rates(market, days)),
            np.nan_to_num(kept[priced], nan=recovery),
        )
        for row in priced[np.isnan(spread[priced])][:1]:
            raise InputError(
                f"cds, column 'price', {ticker} on {days_of(cds['date'])[row]}: no spread gives "
                f"{price[row]:g} at a coupon of {coupon[row]:g} bp. Give the price per 100, and "
                "the coupon in coupon_bp."
            )
    price = np.where(given["spread_bp"].isna(), price, np.nan)
    return cds.assign(spread_bp=spread, price=price, coupon_bp=coupon)[~np.isnan(spread)]


def cds_curves(market: Market, tickers: Sequence[str], dates: Dates) -> Curves:
    """Quoted CDS spreads in bp, as dates by tickers by tenors."""
    return curves_of(cds_quotes(market, tickers), "ticker", tickers, "spread_bp", dates)


def rate_rows(market: Market, currency: str | None) -> pd.DataFrame:
    """The rows of `rates` in a currency; failing that, those that name none."""
    rates = market["rates"]
    listed = sorted(rates["currency"].dropna().unique()) if "currency" in rates else []
    if not listed:
        return rates
    if currency in listed:
        return rates[rates["currency"] == currency]
    if rates["currency"].isna().any():
        return rates[rates["currency"].isna()]
    if currency or len(listed) > 1:
        raise InputError(
            f"rates, column 'currency': it holds {', '.join(listed)}, but the position is in "
            f"{currency or 'no stated currency'}. Add its rates, or state its currency."
        )
    return rates


def rate_curve(market: Market, currency: str | None, dates: Dates) -> Curves:
    """Zero rates, compounded continuously, as dates by tenors. NaN before the first quote."""
    rates = rate_rows(market, currency)
    curves = curves_of(rates.assign(curve=""), "curve", [""], "rate", dates)
    return Curves(curves.tenors, curves.values[:, 0], curves.age[:, 0], curves.stopped[:, 0])


def default_events(market: Market, tickers: Sequence[str]) -> tuple[Dates, Floats]:
    """Each ticker's default date and recovery; NaT and NaN where there is none."""
    events = market["defaults"].set_index("ticker").reindex(list(tickers))
    return days_of(events["date"]), events["recovery"].to_numpy(float)


def curves_of(
    frame: pd.DataFrame, key: str, names: Sequence[str], column: str, dates: Dates
) -> Curves:
    """The latest `column` of each tenor, as dates by `names` by tenors.

    A tenor has stopped once the curve's latest quote is later than its own by more than its
    `_patience`. So a curve that stops as a whole keeps its last shape, and only grows old.
    """
    frame = frame.loc[frame[column].notna(), [key, "tenor", "date", column]]
    tenors, place = np.unique(frame["tenor"].to_numpy(float), return_inverse=True)
    listed = pd.Index(list(dict.fromkeys(names)))
    series = listed.get_indexer(pd.Index(frame[key])) * len(tenors) + place
    wanted = listed.get_indexer(pd.Index(list(names)))[:, None] * len(tenors) + np.arange(
        len(tenors)
    )
    frame = frame.assign(series=series, patience=_patience(series, days_of(frame["date"])))
    quotes, patience = (
        latest(frame, "series", list(wanted.ravel()), name, dates) for name in (column, "patience")
    )
    values, age, limit = (
        array.reshape(len(dates), *wanted.shape)
        for array in (quotes.values, quotes.age, patience.values)
    )
    stopped = age > np.fmin.reduce(age, axis=2, initial=np.nan, keepdims=True) + limit
    values[stopped] = age[stopped] = np.nan
    return Curves(tenors, values, age, stopped.sum(axis=2) > 0)


def _patience(series: Ints, dates: Dates) -> Floats:
    """How many days each quote stands: long enough for its series to miss one at its usual pace."""
    gaps = pd.Series(dates.astype(float)).groupby(series).diff()
    earlier = gaps.groupby(series)
    recent = np.sort(np.column_stack([earlier.shift(back) for back in range(5)]), axis=1)
    usual = recent[np.arange(len(recent)), (np.isfinite(recent).sum(axis=1) - 1) // 2]
    patience = np.clip(2 * usual + 3, _LEAST_PATIENCE_DAYS, _MOST_PATIENCE_DAYS)
    return np.nan_to_num(patience, nan=_FIRST_PATIENCE_DAYS)


def _dollar_rates(market: Market, dates: Dates) -> Floats:
    """Dates by `RATE_YEARS`. Zero where there are none, which moves a converted spread little."""
    rates = market["rates"]
    if "currency" in rates and not (rates["currency"].fillna("USD") == "USD").any():
        return np.zeros((len(dates), len(RATE_YEARS)))
    days, place = np.unique(dates, return_inverse=True)
    curve = rate_curve(market, "USD", days)
    from backtest.models.interpolation import at_tenor  # Reading a market needs no Numba.

    return np.nan_to_num(at_tenor(curve.tenors, curve.values[:, None], RATE_YEARS))[place]
