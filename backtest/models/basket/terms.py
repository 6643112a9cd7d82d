"""What is priced, what is known when it is priced, and the answer. Times are in years."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Flags, Floats
from backtest.errors import InputError

MAX_NAMES = 500
MAX_YEARS = 50


@dataclass(frozen=True, eq=False)
class Contract:
    """The 1st- to `ranks`th-to-default swaps on a pool, and a swap on each name, on one schedule.

    Results have a column for each rank and then one for each name, for 1 of protection bought.

    payments: when premiums fall due, in years from the start. The last is the maturity.
    accrued: whether the premium earned since the last payment is paid at default.
    members: flags the names in the basket; all by default. Others inform the factors and can be
        hedges.

    >>> Contract.regular(years=1, ranks=2).payments.tolist()
    [0.25, 0.5, 0.75, 1.0]
    """

    payments: Floats
    ranks: int = 1
    accrued: bool = True
    members: Flags | None = None

    def __post_init__(self) -> None:
        if not len(self.payments) or not (np.diff(self.payments, prepend=0.0) > 0).all():
            raise InputError("The payment times must be above zero and rise.")
        if self.ranks < 1:
            raise InputError(f"k is {self.ranks}. Give 1 for first-to-default, 2 for second, ...")

    @classmethod
    def regular(
        cls, years: float, ranks: int = 1, *, frequency: int = 4, accrued: bool = True
    ) -> "Contract":
        """Premiums every 1 / `frequency` years, with a short last period if one is needed."""
        if not 0 < years <= MAX_YEARS:
            raise InputError(f"years is {years:g}. Give a value above 0, up to {MAX_YEARS}.")
        count = max(math.ceil(years * frequency - 1e-9), 1)
        return cls(np.append(np.arange(1, count) / frequency, years), ranks, accrued)

    def period_start(self, times: Floats) -> Floats:
        """The latest payment up to each time, or 0."""
        return np.append(0.0, self.payments)[np.searchsorted(self.payments, times, side="right")]

    def in_basket(self, names: int) -> Flags:
        members = np.ones(names, bool) if self.members is None else self.members
        if self.ranks > members.sum():
            raise InputError(
                f"k is {self.ranks}, but the basket has {members.sum()} names. Give a smaller k."
            )
        return members


@dataclass(frozen=True, eq=False)
class State:
    """What is known at each of many valuations. Every array's first axis runs over these cases.

    The curves start at `origin`. Survival from then to `now`, and defaults between the two, are
    evidence about the factors. A default up to `origin` only steps the basket down: curves
    bootstrapped since then already hold what it meant. Times are years from the contract's start,
    and hazards, rates and recoveries are decimals.

    knots: cases by pieces. The years from `origin` at which each piece ends; the last runs on.
    hazards: cases by names by pieces.
    recovery, default_time: cases by names. Only times up to `now` are read; inf for none.
    rate_tenors, rates: cases by tenors, from `origin`. Zero rates are linear between them and flat
        outside.
    loadings: cases by the copula's parameters.

    >>> State.flat([0.01, 0.02], 0.4, 0.03, 0.5, now=[0, 2], default_time=[1, 9]).alive.tolist()
    [[True, True], [False, True]]
    """

    now: Floats
    origin: Floats
    knots: Floats
    hazards: Floats
    recovery: Floats
    default_time: Floats
    rate_tenors: Floats
    rates: Floats
    loadings: Floats

    @classmethod
    def flat(
        cls,
        hazards: ArrayLike,
        recovery: ArrayLike,
        rate: float,
        loadings: ArrayLike,
        *,
        now: ArrayLike = 0.0,
        default_time: ArrayLike = math.inf,
    ) -> "State":
        """Flat curves from time 0, with a hazard for each name, seen at one time or at many."""
        times = np.atleast_1d(np.asarray(now, float))
        hazard, loading = np.atleast_2d(np.asarray(hazards, float), np.asarray(loadings, float))
        cases, names = max(len(times), len(hazard), len(loading)), hazard.shape[1]
        if not 1 <= names <= MAX_NAMES:
            raise InputError(f"There are {names} names. Give from 1 to {MAX_NAMES}.")

        def spread(name: str, values: ArrayLike, width: int, low: float, high: float) -> Floats:
            array = np.asarray(values, float)
            outside = ~((array >= low) & (array <= high))
            if outside.any():
                wrong = array[outside][0]
                raise InputError(f"{name} is {wrong:g}. Give a value from {low:g} to {high:g}.")
            try:
                return np.broadcast_to(array, (cases, width)).copy()
            except ValueError:
                raise InputError(f"{name} has {array.size} values. Give 1 or {width}.") from None

        return cls(
            now=spread("now", times[:, None], 1, 0, MAX_YEARS)[:, 0],
            origin=np.zeros(cases),
            knots=np.ones((cases, 1)),
            hazards=spread("hazard", hazard, names, 0, 10)[:, :, None],
            recovery=spread("recovery", recovery, names, 0, 1),
            default_time=spread("default time", default_time, names, 0, math.inf),
            rate_tenors=np.ones((cases, 1)),
            rates=spread("rate", rate, 1, -0.1, 1),
            loadings=spread("loading", loading, loading.shape[1], -1, 1),
        )

    def __len__(self) -> int:
        return len(self.now)

    def __getitem__(self, cases: Any) -> "State":
        """Some of the cases, by a slice, a mask or a list."""
        return State(**{name: values[cases] for name, values in vars(self).items()})

    def replace(self, **changes: Floats) -> "State":
        return dataclasses.replace(self, **changes)

    @property
    def alive(self) -> Flags:
        return self.default_time > self.now[:, None]

    def cumulative_hazard(self, times: Floats) -> Floats:
        """From `origin` to `times` (cases by times by 1 or names), as cases by times by names."""
        years = np.maximum(times - self.origin[:, None, None], 0.0)
        total = self.hazards[:, None, :, 0] * years
        for piece in range(1, self.knots.shape[1]):
            jump = self.hazards[:, None, :, piece] - self.hazards[:, None, :, piece - 1]
            total += jump * np.maximum(years - self.knots[:, piece - 1, None, None], 0.0)
        return np.maximum(total, 0.0)

    def discount(self, times: Floats) -> Floats:
        """From `times` (cases by times) back to `now`."""
        years = np.column_stack([self.now, times]) - self.origin[:, None]
        zero = self.rates[:, :1] + 0 * years
        for right in range(1, self.rates.shape[1]):
            start, end = self.rate_tenors[:, right - 1, None], self.rate_tenors[:, right, None]
            rise = self.rates[:, right, None] - self.rates[:, right - 1, None]
            zero += rise * np.clip((years - start) / (end - start), 0.0, 1.0)
        growth = zero * years
        return np.exp(growth[:, :1] - growth[:, 1:])


@dataclass(frozen=True, eq=False)
class Legs:
    """Cases by the contract's columns. A swap that has ended is worth zero.

    `protection` is the value of the payment at default, on a notional of 1. `annuity` is that of a
    premium of 1 a year, with what has accrued since the last payment. `price` has an example.
    """

    protection: Floats
    annuity: Floats

    def value(self, premium: ArrayLike) -> Floats:
        """To the buyer of protection who pays `premium` a year (a decimal, for each column)."""
        return self.protection - np.asarray(premium) * self.annuity

    @property
    def fair_premium(self) -> Floats:
        """The premium a year at which the value is zero. NaN for a swap that has ended."""
        unknown = np.full(self.annuity.shape, np.nan)
        return np.divide(self.protection, self.annuity, out=unknown, where=self.annuity > 0)
