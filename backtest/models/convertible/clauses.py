"""The clauses that pay cash: coupons, calls and puts.

Times are years from the contract's own origin. Amounts and strikes are per 100 face.
"""

import math
from dataclasses import dataclass
from typing import Any

from backtest.errors import InputError

SAME_TIME = 1e-9
"""Times closer than this many years are one date."""

MAX_WINDOW = 260


def check(owner: Any, name: str, low: float = -math.inf, high: float = math.inf) -> None:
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


def check_count(owner: Any, days: str, window: str) -> None:
    """Check the two fields of an N-of-M test. Either alone means that many closes in a row."""
    for name, other in ((days, window), (window, days)):
        check(owner, name, 0, MAX_WINDOW)
        given = getattr(owner, name)
        if given % 1:
            raise InputError(f"{type(owner).__name__} {name} is {given:g}. Give a whole number.")
        object.__setattr__(owner, name, int(given) or getattr(owner, other))
    if getattr(owner, days) > getattr(owner, window):
        raise InputError(f"{type(owner).__name__} {days} is more than {window}. Swap them.")


def check_numbers(owner: Any, name: str, rising: bool = False) -> None:
    """Make a field a tuple of finite floats."""
    given = getattr(owner, name)
    try:
        values = tuple(map(float, given))
    except (TypeError, ValueError):
        values = (math.nan,)
    if not all(map(math.isfinite, values)) or (rising and list(values) != sorted(set(values))):
        wanted = "rising numbers" if rising else "numbers"
        raise InputError(f"{type(owner).__name__} {name} is {given!r}. Give a tuple of {wanted}.")
    object.__setattr__(owner, name, values)


@dataclass(frozen=True)
class Coupon:
    """`amount`, per 100 face, is paid at `end`, and accrues evenly from `start`. Both are years.

    >>> Coupon(0, 0.5, 2)
    Coupon(start=0.0, end=0.5, amount=2.0)
    """

    start: float
    end: float
    amount: float

    def __post_init__(self) -> None:
        check(self, "start")
        check(self, "end", self.start + 2 * SAME_TIME)
        check(self, "amount", 0)


@dataclass(frozen=True)
class Call:
    """From `start` to `end`, in years, the issuer may redeem at the clean `price` per 100 face.

    A called holder may convert. A soft call needs the stock at or above `trigger` times the
    conversion price. With `start` equal to `end` the call is on that date alone.

    >>> Call(2, 5, 100, trigger=1.3)
    Call(start=2.0, end=5.0, price=100.0, trigger=1.3)
    """

    start: float
    end: float
    price: float
    trigger: float = 0.0

    def __post_init__(self) -> None:
        check(self, "start")
        check(self, "end", self.start)
        check(self, "price", 1e-6)
        check(self, "trigger", 0, 20)


@dataclass(frozen=True)
class Put:
    """At `time`, in years, the holder may sell the bond back at the clean `price` per 100 face.

    >>> Put(3, 105)
    Put(time=3.0, price=105.0)
    """

    time: float
    price: float

    def __post_init__(self) -> None:
        check(self, "time")
        check(self, "price", 0)


@dataclass(frozen=True)
class ConditionalPut:
    """From `start`, in years, to maturity the holder may sell back at the clean `price`.

    The stock must be under `trigger` times the conversion price: on `days` of the last `window`
    closes or, if they are 0, at that moment. With no `trigger` the put is always open.

    >>> ConditionalPut(4, 100, trigger=0.7, days=30)
    ConditionalPut(start=4.0, price=100.0, trigger=0.7, days=30, window=30)
    """

    start: float
    price: float
    trigger: float | None = None
    days: int = 0
    window: int = 0

    def __post_init__(self) -> None:
        check(self, "start")
        check(self, "price", 1e-6)
        check_count(self, "days", "window")
        if self.trigger is not None:
            check(self, "trigger", 1e-6, 20)
        elif self.days:
            raise InputError("A conditional put counts days but has no trigger. Give one.")
