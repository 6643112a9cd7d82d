"""The terms of a convertible bond.

Times are years from the contract's own origin. Amounts and strikes are per 100 face.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from backtest.errors import InputError, unknown_name
from backtest.models.convertible.adjustments import (
    DividendProtection,
    IssuerReset,
    MakeWhole,
    Reset,
)
from backtest.models.convertible.clauses import (
    SAME_TIME,
    Call,
    ConditionalPut,
    Coupon,
    Put,
    check,
    check_count,
    check_numbers,
)

MAX_YEARS = 200.0
MAX_FREQUENCY = 12
KINDS = ("standard", "mandatory", "exchangeable", "cross-currency")

_SINGLE_CLAUSES = {
    "make_whole": MakeWhole,
    "conditional_put": ConditionalPut,
    "issuer_reset": IssuerReset,
    "dividend_protection": DividendProtection,
}


@dataclass(frozen=True)
class Convertible:
    """A bond of `face` that converts into `conversion_ratio` shares and matures at `years`.

    Conversion is American from `conversion_start`. With `conversion_dates` it is allowed only on
    those dates and at maturity: Bermudan, or European if the tuple is empty. A holder who converts
    gives up accrued interest and that day's coupon, unless `accrued_on_conversion`.

    A soft call needs `call_days` of the last `call_window` closes above its trigger, or if they are
    0 a touch. Any call takes effect after `call_notice_days` calendar days. `max_conversion_ratio`
    caps the ratio that a `make_whole` table gives.

    A `kind` "mandatory" is redeemed in shares worth `redemption`, but no fewer than
    `conversion_ratio` and no more than `max_conversion_ratio`. An "exchangeable" converts into
    another company's shares, which are pledged to the holder if it is `secured`. A
    "cross-currency" bond needs an `ExchangeRate`. `contingent_trigger`, the multiple of the
    conversion price above which conversion is allowed, is not priced: see `notes`.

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
    accrued_on_conversion: bool = False
    call_days: int = 0
    call_window: int = 0
    call_notice_days: float = 0.0
    make_whole: MakeWhole | None = None
    max_conversion_ratio: float | None = None
    conditional_put: ConditionalPut | None = None
    resets: tuple[Reset, ...] = ()
    issuer_reset: IssuerReset | None = None
    dividend_protection: DividendProtection | None = None
    secured: bool = False
    contingent_trigger: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise unknown_name("kind of convertible", self.kind, KINDS)
        check(self, "years", 1e-6, MAX_YEARS)
        check(self, "face", 1e-9)
        check(self, "conversion_ratio", 1e-12)
        check(self, "redemption", 0)
        check(self, "conversion_start")
        self._keep_sorted("coupons", Coupon)
        self._keep_sorted("calls", Call)
        self._keep_sorted("puts", Put)
        self._keep_sorted("resets", Reset)
        self._check_clauses()
        if self.conversion_dates is not None:
            check_numbers(self, "conversion_dates")
        for first, second in pairwise(self.calls):
            if second.start < first.end - SAME_TIME:
                raise InputError(f"{first} and {second} overlap. End one where the next starts.")
        for what, times in {
            "coupon": [coupon.end for coupon in self.coupons],
            "call": [call.start for call in self.calls],
            "put": [put.time for put in self.puts],
            "conditional put": [self.conditional_put.start] if self.conditional_put else [],
            "reset": [reset.time for reset in self.resets],
            "conversion date": [self.conversion_start, *(self.conversion_dates or ())],
        }.items():
            for time in times:
                if not time <= self.years + SAME_TIME:
                    raise InputError(
                        f"A {what} at {time:g} years is after maturity at {self.years:g}. "
                        "Move or remove it."
                    )

    def _check_clauses(self) -> None:
        check_count(self, "call_days", "call_window")
        check(self, "call_notice_days", 0, 366)
        check(self, "contingent_trigger", 0, 20)
        for name in ("accrued_on_conversion", "secured"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give true or false.")
        for name, kind in _SINGLE_CLAUSES.items():
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give a {kind.__name__}.")
        if self.max_conversion_ratio is not None:
            check(self, "max_conversion_ratio", self.conversion_ratio)
        elif self.kind == "mandatory":
            raise InputError(
                "A mandatory needs max_conversion_ratio: its shares for one bond at and below "
                "the lower price."
            )
        if self.secured and self.kind != "exchangeable":
            raise InputError("Only an exchangeable is secured on its shares. Set its kind.")
        for first, second in pairwise(self.resets):
            if second.time - first.time <= SAME_TIME:
                raise InputError(f"There are two resets at {first.time:g} years. Remove one.")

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

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence for each term that is accepted but does not enter the price."""
        soft = any(call.trigger for call in self.calls)
        capped = self.make_whole or self.kind == "mandatory"
        unpriced = {
            "Contingent conversion is not priced: the holder is taken to be free to convert, as "
            "most such bonds allow before maturity and when called.": self.contingent_trigger,
            "call_days has no effect, since no call has a trigger.": self.call_days and not soft,
            "call_notice_days has no effect, since there is no call.": (
                self.call_notice_days and not self.calls
            ),
            "The make-whole table has no effect: there is no call, and takeovers are not "
            "modelled.": self.make_whole and not self.calls,
            "max_conversion_ratio has no effect without a make-whole table.": (
                self.max_conversion_ratio and not capped
            ),
        }
        return tuple(note for note, applies in unpriced.items() if applies)

    def in_parity(self) -> "Convertible":
        """The same bond for 100 of face and one share, so that its spot is its parity.

        >>> Convertible(5, face=1000, conversion_ratio=20).in_parity().conversion_ratio
        1.0
        """
        ratio, shares = self.conversion_ratio, 100 * self.conversion_ratio / self.face
        changes: dict[str, Any] = {"face": 100.0, "conversion_ratio": 1.0}
        if self.max_conversion_ratio:
            changes["max_conversion_ratio"] = self.max_conversion_ratio / ratio
        if table := self.make_whole:
            prices = tuple(price * shares for price in table.stock_prices)
            extra = tuple(tuple(cell / ratio for cell in row) for row in table.extra_shares)
            changes["make_whole"] = MakeWhole(table.times, prices, extra)
        if (cover := self.dividend_protection) and not cover.relative:
            changes["dividend_protection"] = replace(cover, threshold=cover.threshold * shares)
        return replace(self, **changes)

    def with_coupon(self, rate: float, frequency: int = 2) -> "Convertible":
        """A copy that pays `rate` (0.08 is 8% a year) on `frequency` dates a year.

        The dates are counted back from maturity.
        """
        if not 0 <= rate <= 1:
            raise InputError(f"The coupon is {rate:g}. Give a decimal from 0 to 1: 0.08 is 8%.")
        if frequency not in range(1, MAX_FREQUENCY + 1):
            raise InputError(f"The frequency is {frequency}. Give 1 to {MAX_FREQUENCY} a year.")
        count = math.ceil((self.years - SAME_TIME) * frequency) if rate else 0
        dates = [self.years - back / frequency for back in range(count, -1, -1)]
        amount = 100 * rate / frequency
        return replace(self, coupons=tuple(Coupon(*period, amount) for period in pairwise(dates)))
