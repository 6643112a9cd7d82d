"""The clauses that change the conversion ratio: resets, make-whole and dividend protection."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from backtest.errors import InputError, unknown_name
from backtest.models.convertible.clauses import check, check_count, check_numbers


@dataclass(frozen=True)
class Reset:
    """At `time`, in years, the conversion price falls to `gearing` times the stock's price.

    It does so only if the stock is under `trigger` times the conversion price, and it never rises.
    It stops at `floor` times the first conversion price, and at `step_floor` times the one just
    before the reset.

    >>> Reset(1, floor=0.8)
    Reset(time=1.0, trigger=1.0, floor=0.8, step_floor=0.0, gearing=1.0)
    """

    time: float
    trigger: float = 1.0
    floor: float = 0.0
    _: KW_ONLY
    step_floor: float = 0.0
    gearing: float = 1.0

    def __post_init__(self) -> None:
        check(self, "time")
        check(self, "trigger", 1e-6, 20)
        check(self, "floor", 0, 1)
        check(self, "step_floor", 0, 1)
        check(self, "gearing", 0.5, 2)


@dataclass(frozen=True)
class IssuerReset:
    """The issuer may lower the conversion price to the stock's, at any time and with no floor.

    The stock must be under `trigger` times the conversion price: on `days` of the last `window`
    closes or, if they are 0, at that moment. A rational issuer never does so, and the clause is
    worth something only with an `Issuer` that has a `reset_intensity`.

    >>> IssuerReset(0.85, days=15, window=30)
    IssuerReset(trigger=0.85, days=15, window=30)
    """

    trigger: float
    days: int = 0
    window: int = 0

    def __post_init__(self) -> None:
        check(self, "trigger", 1e-6, 1)
        check_count(self, "days", "window")


@dataclass(frozen=True)
class MakeWhole:
    """A called holder who converts gets `extra_shares[i][j]` more shares for one bond.

    Row i is for a call at `times[i]`, in years, and column j for a stock at `stock_prices[j]`. The
    table is linear between them and zero outside. It is written for the first conversion ratio,
    and is adjusted along with that ratio.

    >>> table = MakeWhole((0, 4), (100, 200), ((0.2, 0.1), (0.0, 0.0)))
    >>> print(f"{table.at(2, 150):.3f}")
    0.075
    """

    times: tuple[float, ...]
    stock_prices: tuple[float, ...]
    extra_shares: tuple[tuple[float, ...], ...]

    def __post_init__(self) -> None:
        check_numbers(self, "times", rising=True)
        check_numbers(self, "stock_prices", rising=True)
        shape = len(self.times), len(self.stock_prices)
        try:
            table = np.array(self.extra_shares, float)
        except (TypeError, ValueError):
            table = np.zeros(0)
        if min(shape) < 2 or table.shape != shape or not (np.isfinite(table) & (table >= 0)).all():
            raise InputError(
                f"A make-whole table has {shape[0]} dates and {shape[1]} stock prices. Give at "
                "least two of each, and extra shares of 0 or more for every date and price."
            )
        object.__setattr__(self, "extra_shares", tuple(map(tuple, table.tolist())))

    def at(self, time: float, stock_price: float) -> float:
        """The extra shares for one bond, before any `max_conversion_ratio`."""
        by_date = [np.interp(stock_price, self.stock_prices, r, 0, 0) for r in self.extra_shares]
        return float(np.interp(time, self.times, by_date, 0, 0))


@dataclass(frozen=True)
class DividendProtection:
    """The holder is made good for dividends above `threshold`, in cash per share a year.

    With `method` "cash" the excess is paid on each share that the bond converts into. With "ratio"
    the conversion ratio is multiplied by S / (S − excess). If `relative`, the threshold is a yield
    (0.01 is 1% a year), and the ratio is multiplied by 1 + excess / S.

    Cash dividends are made good on their own dates. A dividend yield is made good on `dates`, in
    years, for the time since the one before. They default to each whole year before maturity.

    >>> DividendProtection("ratio", threshold=2)
    DividendProtection(method='ratio', threshold=2.0, relative=False, dates=None)
    """

    method: str
    threshold: float = 0.0
    _: KW_ONLY
    relative: bool = False
    dates: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.method not in ("ratio", "cash"):
            raise unknown_name("dividend protection", str(self.method), ("ratio", "cash"))
        check(self, "threshold", 0, 1 if self.relative else np.inf)
        if self.dates is not None:
            check_numbers(self, "dates", rising=True)
