"""A term sheet with real dates, under the column names of the market's tables, as a contract."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.errors import InputError, unknown_name
from backtest.models.convertible.adjustments import (
    DividendProtection,
    IssuerReset,
    MakeWhole,
    Reset,
)
from backtest.models.convertible.clauses import Call, ConditionalPut, Coupon, Put
from backtest.models.convertible.contract import KINDS, Convertible
from backtest.models.schedule import Schedule, add_months, coupon_schedule

DAYS_A_YEAR = 365.0

Row = Mapping[str, Any]
Clock = Callable[[Any], float]

# A term, and those of which it needs one in order to mean anything.
_NEEDS = {
    "call_start": ("call_price",),
    "call_trigger": ("call_price",),
    "put_date": ("put_price",),
    "put_start": ("put_price",),
    "put_trigger": ("put_price",),
    "put_price": ("put_date", "put_start", "put_trigger"),
    "put_days": ("put_trigger",),
    "put_window": ("put_trigger",),
    "reset_days": ("reset_trigger",),
    "reset_window": ("reset_trigger",),
    "dividend_threshold": ("dividend_protection",),
}
_AS_GIVEN = (
    "face", "conversion_ratio", "redemption", "accrued_on_conversion", "call_days", "call_window",
    "call_notice_days", "max_conversion_ratio", "secured", "contingent_trigger",
)  # fmt: skip


@dataclass(frozen=True)
class TermSheet:
    """A `contract` whose time zero is the date `origin`, with its dated coupon `schedule`.

    `notes` has a sentence for each term that does not enter the price.
    `term_sheet` has an example.
    """

    origin: np.datetime64
    schedule: Schedule
    contract: Convertible
    notes: tuple[str, ...]

    def years(self, dates: Any) -> Any:
        """Dates as the contract's times, such as `elapsed`: days from the origin over 365.

        >>> row = dict(issue_date="2025-01-06", maturity="2030-01-05", face=100, conversion_ratio=1)
        >>> float(term_sheet(row, "2025-01-06").years("2026-01-06"))
        1.0
        """
        return (np.asarray(dates, "datetime64[D]") - self.origin).astype(float) / DAYS_A_YEAR


def term_sheet(
    bond: Row, first_date: Any, schedules: Iterable[Row] = (), make_whole: Iterable[Row] = ()
) -> TermSheet:
    """The contract of one row of `bonds`, with that bond's rows of `schedules` and `make_whole`.

    Rows are mappings from column names, and missing values count as not given. `coupon_steps` is
    a sequence of decimals, and `day_count` a name that `coupon_schedule` knows. A bond with no
    `issue_date` has whole coupon periods back to before `first_date`.

    >>> row = dict(issue_date="2025-01-06", maturity="2030-01-05", face=1000, conversion_ratio=20)
    >>> put = dict(clause="put", start="2028-01-06", price=100)
    >>> term_sheet(row, "2025-01-06", [put]).contract.puts
    (Put(time=3.0, price=100.0),)
    """
    bond = _given(bond)
    origin, schedule = _coupons(bond, _day(first_date))

    def years(date: Any) -> float:
        return float((_day(date) - origin).astype(float)) / DAYS_A_YEAR

    end, kind = years(bond["maturity"]), kind_of(bond)
    notes = [
        f"{name} has no effect without {' or '.join(needed)}."
        for name, needed in _NEEDS.items()
        if bond.get(name) and not any(other in bond for other in needed)
    ]
    listed = [_given(row) for row in schedules]
    if "call_price" in bond:
        call = {"start": bond.get("call_start", origin), "end": bond["maturity"]}
        call |= {"price": bond["call_price"], "trigger": bond.get("call_trigger", 0.0)}
        starts = [row["start"] for row in listed if row.get("clause") == "call" and "start" in row]
        if starts:
            call["end"] = min(map(_day, [*starts, bond["maturity"]]))
            notes.append("call_price holds only until the first call of the schedule.")
        if not starts or _day(call["start"]) < call["end"]:
            listed.append({"clause": "call", **call})
    if "put_date" in bond and "put_price" in bond:
        listed.append({"clause": "put", "start": bond["put_date"], "price": bond["put_price"]})
    times = (np.array([schedule.starts, schedule.ends]) - origin).astype(float) / DAYS_A_YEAR
    periods = zip(*times.tolist(), schedule.amounts.tolist(), strict=True)
    contract = Convertible(
        years=end,
        kind=kind,
        coupons=tuple(Coupon(start, stop, paid) for start, stop, paid in periods if paid),
        conversion_start=min(max(years(bond.get("conversion_start", origin)), 0.0), end),
        make_whole=make_whole_table([_cell(_given(row), years) for row in make_whole]),
        **{name: bond[name] for name in _AS_GIVEN if name in bond},
        **_scheduled(listed, years, end, notes),
        **_standing(bond, origin, years),
    )
    return TermSheet(origin, schedule, contract, (*notes, *contract.notes))


def _given(row: Row) -> dict[str, Any]:
    """Without None, NaN, NaT and pandas' NA, none of which is equal to itself."""

    def present(value: Any) -> bool:
        same = value == value
        same = same.all() if isinstance(same, np.ndarray) else same
        return value is not None and (same is True or same is np.True_)

    return {name: value for name, value in row.items() if present(value)}


def _day(value: Any) -> np.datetime64:
    try:
        return np.datetime64(value).astype("datetime64[D]")
    except ValueError:
        raise InputError(f"{value!r} is not a date. Write it as 2025-01-31.") from None


def _require(row: Row, what: str, *names: str) -> None:
    for name in names:
        if name not in row:
            raise InputError(f"{what} has no {name}. Give it.")


def kind_of(bond: Row) -> str:
    """Vendors' words for a kind vary, and one that names no special kind means a standard bond."""
    words = str(bond.get("kind", "")).lower().replace("_", "-").replace(" ", "-")
    if words == "straight":
        raise InputError("A straight bond is not a convertible. Price it as a bond.")
    currencies = {bond[name] for name in ("currency", "stock_currency") if name in bond}
    plain = "cross-currency" if len(currencies) > 1 else "standard"
    return next((kind for kind in KINDS[1:] if kind in words), plain)


def _coupons(bond: Row, first_date: np.datetime64) -> tuple[np.datetime64, Schedule]:
    _require(bond, "The bond", "maturity", "face", "conversion_ratio")
    maturity = _day(bond["maturity"])
    rates = list(bond.get("coupon_steps", [bond.get("coupon", 0.0)]))
    if "issue_date" in bond:
        origin = _day(bond["issue_date"])
    else:
        life = max(int((maturity - first_date).astype(int)) // 365 + 1, len(rates))
        rates = rates[:1] * (life - len(rates)) + rates
        origin = add_months(maturity, np.array([-12 * life]))[0]
    if origin >= maturity:
        raise InputError(f"issue_date {origin} is not before maturity {maturity}. Correct either.")
    frequency = int(bond.get("frequency") or (1 if "coupon_steps" in bond else 2))
    first = _day(bond["first_coupon"]) if "first_coupon" in bond else None
    basis = bond.get("day_count", "30/360")
    return origin, coupon_schedule(origin, maturity, rates, frequency, basis, first)


def _scheduled(
    rows: list[dict[str, Any]], years: Clock, maturity: float, notes: list[str]
) -> dict[str, Any]:
    """The calls, puts and resets. Adds to `notes`."""
    calls, puts, resets = [], [], []
    for row in rows:
        _require(row, "A row of schedules", "clause", "start")
        clause, start = row["clause"], years(row["start"])
        end, what = years(row.get("end", row["start"])), f"The {clause} of {_day(row['start'])}"
        if clause not in ("call", "put", "reset"):
            raise unknown_name("clause", str(clause), ("call", "put", "reset"))
        if clause != "reset":
            _require(row, what, "price")
        if clause != "call" and end != start:
            notes.append(f"{what} is on that date alone, and its end has no effect.")
        if start > maturity or (start == maturity and clause != "reset") or max(start, end) <= 0:
            notes.append(f"{what} is outside the bond's life, and has no effect.")
        elif clause == "call":
            trigger = row.get("trigger", 0.0)
            calls.append(Call(max(start, 0.0), min(end, maturity), row["price"], trigger))
        elif clause == "reset":
            resets.append(Reset(start, row.get("trigger", 1.0), row.get("floor", 0.0)))
        elif row.get("trigger"):
            raise InputError(f"{what} has a trigger. Give a conditional put by put_trigger.")
        else:
            puts.append(Put(start, row["price"]))
    return {"calls": tuple(calls), "puts": tuple(puts), "resets": tuple(resets)}


def _standing(bond: Row, origin: np.datetime64, years: Clock) -> dict[str, Any]:
    """The conditional put, the issuer's reset and the dividend protection."""
    found: dict[str, Any] = {}
    end = years(bond["maturity"])
    if "put_price" in bond and ("put_start" in bond or bond.get("put_trigger")):
        start = min(max(years(bond.get("put_start", origin)), 0.0), end)
        trigger = bond.get("put_trigger") or None
        count = (bond.get("put_days", 0), bond.get("put_window", 0)) if trigger else ()
        found["conditional_put"] = ConditionalPut(start, bond["put_price"], trigger, *count)
    if bond.get("reset_trigger"):
        count = bond.get("reset_days", 0), bond.get("reset_window", 0)
        found["issuer_reset"] = IssuerReset(bond["reset_trigger"], *count)
    if "dividend_protection" in bond:
        yearly = map(years, add_months(origin, 12 * np.arange(1, int(end) + 1)))
        found["dividend_protection"] = DividendProtection(
            bond["dividend_protection"],
            bond.get("dividend_threshold", 0.0),
            dates=tuple(time for time in yearly if time < end),
        )
    return found


def _cell(row: Row, years: Clock) -> tuple[float, float, float]:
    _require(row, "A row of make_whole", "date", "stock_price", "extra_shares")
    return years(row["date"]), row["stock_price"], row["extra_shares"]


def make_whole_table(cells: list[tuple[float, float, float]]) -> MakeWhole | None:
    """From (time, stock price, extra shares). A time that lacks a price is linear across it."""
    by_time: dict[float, dict[float, float]] = {}
    for time, price, extra in cells:
        if by_time.setdefault(time, {}).setdefault(price, extra) != extra:
            raise InputError(f"The make-whole table has two values at {price:g}. Keep one a date.")
    if not by_time:
        return None
    times, prices = sorted(by_time), sorted({price for _, price, _ in cells})
    lines = (np.array(sorted(by_time[time].items())).T for time in times)
    table = tuple(tuple(np.interp(prices, known, extra, 0, 0)) for known, extra in lines)
    return MakeWhole(tuple(times), tuple(prices), table)
