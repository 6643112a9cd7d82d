"""The terms of a convertible bond.

Times are years from the contract's own origin. Amounts and strikes are per 100 face.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from backtest.errors import InputError, unknown_name

SAME_TIME = 1e-9
"""Times closer than this many years are one date."""

MAX_YEARS = 200.0
MAX_FREQUENCY = 12

_REFUSED = {
    "mandatory": "it must convert, at a ratio that depends on the stock",
    "exchangeable": "its shares are not the issuer's, so they do not fall when it defaults",
    "cross-currency": "its shares and its cash flows are in different currencies",
}


def _check(owner: Any, name: str, low: float = -math.inf, high: float = math.inf) -> None:
    """Make a field a float, refusing one that is not finite and from `low` to `high`."""
    given = getattr(owner, name)
    try:
        value = float(given)
    except (TypeError, ValueError):
        value = math.nan
    if not (math.isfinite(value) and low <= value <= high):
        span = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}"
        raise InputError(
            f"{type(owner).__name__} {name} is {given!r}. "
            f"Give a finite number{span if low > -math.inf else ''}."
        )
    object.__setattr__(owner, name, value)


@dataclass(frozen=True)
class Coupon:
    """`amount` is paid at `end`, and accrues evenly from `start`."""

    start: float
    end: float
    amount: float

    def __post_init__(self) -> None:
        _check(self, "start")
        _check(self, "end", self.start + 2 * SAME_TIME)
        _check(self, "amount", 0)


@dataclass(frozen=True)
class Call:
    """From `start` to `end` the issuer may redeem at the clean `price`; the holder may convert.

    A soft call needs the stock at or above `trigger` times the conversion price. With `start`
    equal to `end` the call is on that date alone.
    """

    start: float
    end: float
    price: float
    trigger: float = 0.0

    def __post_init__(self) -> None:
        _check(self, "start")
        _check(self, "end", self.start)
        _check(self, "price", 1e-6)
        _check(self, "trigger", 0, 20)


@dataclass(frozen=True)
class Put:
    """At `time` the holder may sell the bond back at the clean `price`."""

    time: float
    price: float

    def __post_init__(self) -> None:
        _check(self, "time")
        _check(self, "price", 0)


@dataclass(frozen=True)
class Convertible:
    """A bond of `face` that converts into `conversion_ratio` shares and matures at `years`.

    Conversion is American from `conversion_start`. With `conversion_dates` it is allowed only on
    those dates and at maturity: Bermudan, or European if the tuple is empty. A holder who converts
    gives up accrued interest, and at maturity the last coupon.

    >>> bond = Convertible(years=5, calls=(Call(2, 5, 110),)).with_coupon(0.08, frequency=2)
    >>> bond.coupons[0]
    Coupon(start=0.0, end=0.5, amount=4.0)
    """

    years: float
    _: KW_ONLY
    face: float = 100.0
    conversion_ratio: float = 1.0
    coupons: tuple[Coupon, ...] = ()
    redemption: float = 100.0
    conversion_start: float = 0.0
    conversion_dates: tuple[float, ...] | None = None
    calls: tuple[Call, ...] = ()
    puts: tuple[Put, ...] = ()
    kind: str = "standard"

    def __post_init__(self) -> None:
        if self.kind in _REFUSED:
            raise InputError(
                f"A convertible of kind {self.kind!r} cannot be priced: {_REFUSED[self.kind]}. "
                "Only standard convertibles are modelled."
            )
        if self.kind != "standard":
            raise unknown_name("kind of convertible", self.kind, ["standard"])
        _check(self, "years", 1e-6, MAX_YEARS)
        _check(self, "face", 1e-9)
        _check(self, "conversion_ratio", 1e-12)
        _check(self, "redemption", 0)
        _check(self, "conversion_start")
        self._keep_sorted("coupons", Coupon)
        self._keep_sorted("calls", Call)
        self._keep_sorted("puts", Put)
        if self.conversion_dates is not None:
            try:
                dates = tuple(map(float, self.conversion_dates))
            except (TypeError, ValueError):
                raise InputError(
                    f"conversion_dates is {self.conversion_dates!r}. Give a tuple of years."
                ) from None
            object.__setattr__(self, "conversion_dates", dates)
        for first, second in pairwise(self.calls):
            if second.start < first.end - SAME_TIME:
                raise InputError(f"{first} and {second} overlap. End one where the next starts.")
        for what, times in {
            "coupon": [coupon.end for coupon in self.coupons],
            "call": [call.start for call in self.calls],
            "put": [put.time for put in self.puts],
            "conversion date": [self.conversion_start, *(self.conversion_dates or ())],
        }.items():
            for time in times:
                if not time <= self.years + SAME_TIME:
                    raise InputError(
                        f"A {what} at {time:g} years is after maturity at {self.years:g}. "
                        "Move or remove it."
                    )

    def _keep_sorted(self, name: str, kind: type) -> None:
        items = getattr(self, name)
        if not isinstance(items, tuple | list) or not all(isinstance(i, kind) for i in items):
            raise InputError(f"{name} is {items!r}. Give a tuple of {kind.__name__}.")
        ordered = sorted(items, key=lambda item: tuple(vars(item).values()))
        object.__setattr__(self, name, tuple(ordered))

    @cached_property
    def _derived(self) -> dict[str, Any]:
        """Tables that the pricer makes from the terms, kept for its next call."""
        return {}

    def with_coupon(self, rate: float, frequency: int = 2) -> "Convertible":
        """A copy that pays `rate` (0.08 is 8% a year) on dates counted back from maturity."""
        if not 0 <= rate <= 1:
            raise InputError(f"The coupon is {rate:g}. Give a decimal from 0 to 1: 0.08 is 8%.")
        if frequency not in range(1, MAX_FREQUENCY + 1):
            raise InputError(f"The frequency is {frequency}. Give 1 to {MAX_FREQUENCY} a year.")
        count = math.ceil((self.years - SAME_TIME) * frequency) if rate else 0
        dates = [self.years - back / frequency for back in range(count, -1, -1)]
        amount = 100 * rate / frequency
        return replace(self, coupons=tuple(Coupon(*period, amount) for period in pairwise(dates)))
