"""What a valuation needs beyond the terms and the market: a bond's past, its issuer, a currency."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False, kw_only=True)
class BondState:
    """What has happened to the bond so far. Each field is one number, or one for each row.

    `conversion_ratio` is today's shares for one bond, where resets or dividends have moved it from
    the contract's.

    `call_count`, `put_count` and `reset_count` say how many closes of that clause's window were
    beyond its trigger, today's included. They are taken to be the latest closes, unless `call_age`
    or `put_age` says how many closes have come since.

    `call_date`, in years like `elapsed`, is when an announced call takes effect. Holders convert
    by then or are paid the dirty `call_price` per 100 face, by default the contract's price with
    accrued interest. They convert with `extra_shares` more for one bond, by default those of the
    make-whole table at today's date and spot. In these three, NaN marks a row with none given.

    >>> from backtest.models.convertible import Call, Convertible, value
    >>> bond = Convertible(5, calls=(Call(0, 5, 100, 1.3),))
    >>> called = BondState(call_date=0.1)
    >>> print(f"{value(bond, spot=50, volatility=0.2, rate=0.05, state=called).price:.2f}")
    99.50
    """

    conversion_ratio: ArrayLike | None = None
    call_count: ArrayLike = 0
    call_age: ArrayLike = 0
    put_count: ArrayLike = 0
    put_age: ArrayLike = 0
    reset_count: ArrayLike = 0
    call_date: ArrayLike = math.nan
    call_price: ArrayLike = math.nan
    extra_shares: ArrayLike = math.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class Issuer:
    """How readily the issuer acts, in events a year. Each is one number, or one for each row.

    While it may call, and a call would lower the bond's value, it calls at `call_intensity`: 4
    means after three months on average. While it may reset, it does so at `reset_intensity`. The
    defaults are the rational issuer, who calls at once and never resets.

    >>> from backtest.models.convertible import Call, Convertible, value
    >>> bond = Convertible(5, calls=(Call(0, 5, 100, 1.3),))
    >>> slow = Issuer(call_intensity=[math.inf, 4])
    >>> value(bond, spot=130, volatility=0.3, rate=0.04, issuer=slow).price.round(1).tolist()
    [130.0, 133.7]
    """

    call_intensity: ArrayLike = math.inf
    reset_intensity: ArrayLike = 0.0


@dataclass(frozen=True, eq=False)
class ExchangeRate:
    """One unit of the stock's currency is `rate` in the bond's. Each may differ by row.

    `volatility` is that of the rate, as a decimal a year. `correlation` is between the rate and
    the stock's price in its own currency. The spot, its volatility and dividends stay in the
    stock's currency, and the interest rate is that of the bond's.

    >>> from backtest.models.convertible import Convertible, value
    >>> bond, euro = Convertible(5, kind="cross-currency"), ExchangeRate(1.25, 0.1, 0.3)
    >>> found = value(bond, spot=80, volatility=0.3, rate=0.04, hazard=0.03, fx=euro)
    >>> print(f"{found.price:.2f} {found.fx_delta:.2f}")
    118.23 0.80
    """

    rate: ArrayLike
    volatility: ArrayLike
    correlation: ArrayLike = 0.0
