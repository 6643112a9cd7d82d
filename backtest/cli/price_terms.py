"""The contract of `backtest price convertible`, from its flags or from a term sheet."""

import json
import math
import re
import tomllib
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from backtest.errors import InputError, unknown_name

if TYPE_CHECKING:
    from backtest.models.convertible import Convertible, TermSheet

AS_GIVEN = (
    "face", "conversion_ratio", "redemption", "conversion_start", "kind", "accrued_on_conversion",
    "call_days", "call_window", "call_notice_days", "max_conversion_ratio", "secured",
    "contingent_trigger",
)  # fmt: skip
TERM_FLAGS = (
    *AS_GIVEN, "years", "coupon", "frequency", "convert_at", "call", "put", "conditional_put",
    "put_days", "put_window", "reset", "reset_trigger", "reset_days", "reset_window", "make_whole",
    "dividend_protection", "dividend_threshold",
)  # fmt: skip
_NUMBER = r"\s*(-?\d*\.?\d+)\s*"


def read(flag: str, texts: list[str] | None, pattern: str, example: str) -> list[list[Any]]:
    """The numbers in each text, for a `pattern` in which N stands for a number."""
    found = []
    for text in texts or []:
        match = re.fullmatch(pattern.replace("N", _NUMBER), text)
        if not match:
            raise InputError(f"Cannot read {flag} {text!r}. Write it as {example}.")
        found.append([None if part is None else float(part) for part in match.groups()])
    return found


def from_flags(flags: SimpleNamespace) -> "Convertible":
    from backtest.models import convertible as pricing
    from backtest.models.convertible.dated import make_whole_table

    if flags.years is None:
        raise InputError("Give --years, or a term sheet with --terms.")
    for needed, names in {
        "conditional_put": ("put_days", "put_window"),
        "reset_trigger": ("reset_days", "reset_window"),
        "dividend_protection": ("dividend_threshold",),
    }.items():
        for name in names:
            if getattr(flags, name) and not getattr(flags, needed):
                raise InputError(f"--{name} needs --{needed}. Give it too.".replace("_", "-"))
    calls = read("--call", flags.call, "N@N(?:-N)?(?::N)?", "PRICE@START-END, such as 110@2-5")
    puts = read("--put", flags.put, "N@N", "PRICE@YEARS, such as 105@3")
    resets = read("--reset", flags.reset, "N@N(?::N)?", "FLOOR@YEARS, such as 0.8@1")
    cells = read("--make-whole", flags.make_whole, "N@N:N", "SHARES@YEARS:STOCK, such as 0.1@2:130")
    clauses: dict[str, Any] = {name: getattr(flags, name) for name in AS_GIVEN}
    if flags.conditional_put:
        example = "PRICE@START:TRIGGER, such as 100@4:0.7"
        [[price, start, trigger]] = read(
            "--conditional-put", [flags.conditional_put], "N@N(?::N)?", example
        )
        count = flags.put_days, flags.put_window
        clauses["conditional_put"] = pricing.ConditionalPut(start, price, trigger, *count)
    if flags.reset_trigger:
        count = flags.reset_days, flags.reset_window
        clauses["issuer_reset"] = pricing.IssuerReset(flags.reset_trigger, *count)
    if flags.dividend_protection:
        cover = flags.dividend_protection, flags.dividend_threshold
        clauses["dividend_protection"] = pricing.DividendProtection(*cover)
    return pricing.Convertible(
        flags.years,
        conversion_dates=tuple(flags.convert_at) if flags.convert_at else None,
        calls=tuple(
            pricing.Call(start, start if end is None else end, price, trigger or 0.0)
            for price, start, end, trigger in calls
        ),
        puts=tuple(pricing.Put(time, price) for price, time in puts),
        resets=tuple(
            pricing.Reset(time, 1.0 if trigger is None else trigger, floor)
            for floor, time, trigger in resets
        ),
        make_whole=make_whole_table([(time, stock, extra) for extra, time, stock in cells]),
        **clauses,
    ).with_coupon(flags.coupon, flags.frequency)


def from_file(path: Path, date: str) -> "TermSheet":
    """A TOML or JSON file with a row of `bonds`, and lists `schedules` and `make_whole`."""
    from backtest.models.convertible import term_sheet

    try:
        text = path.read_text(encoding="utf-8-sig")
        sheet = json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. Give a TOML or JSON file.") from None
    try:
        if not isinstance(sheet, dict):
            raise InputError("It is not one bond. Give its terms by name.")
        tables = {name: sheet.pop(name, []) for name in ("schedules", "make_whole")}
        for name, rows in tables.items():
            if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
                raise InputError(f"{name} is {rows!r}. Give a list of rows.")
            tables[name] = [_checked(row, name) for row in rows]
        return term_sheet(_checked(sheet, "bonds"), date, **tables)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(row: dict[str, Any], table: str) -> dict[str, Any]:
    """The row as `term_sheet` takes it, held to the columns of the market's table."""
    from backtest.market import terms
    from backtest.market.schema import TABLES, Column

    columns = {column.name: column for column in TABLES[table].columns}
    if table == "bonds":
        columns["secured"] = Column("secured", "flag")
        columns["contingent_trigger"] = Column("contingent_trigger", "number", low=0, high=10)
    row = {name: value for name, value in row.items() if value is not None}
    if isinstance(row.get("coupon_steps"), list):
        row["coupon_steps"] = ";".join(map(str, row["coupon_steps"]))
    for name, value in row.items():
        if name not in columns:
            raise unknown_name(f"column of {table}", name, columns)
        column = columns[name]
        number = type(value) in (int, float) and column.low <= value <= column.high
        right, wanted = {
            "number": (number, f"a number from {column.low:g} to {column.high:g}"),
            "flag": (isinstance(value, bool), "true or false"),
            "date": (re.match(r"\d{4}-\d\d-\d\d", str(value)), "a date such as 2025-01-31"),
            "text": (isinstance(value, str), "text"),
        }[column.kind]
        if not right:
            raise InputError(f"{name} is {value!r} in {table}. Give {wanted}.")
    if row.get("frequency", 0) not in terms.FREQUENCIES:
        raise InputError(f"frequency is {row['frequency']}. Give one of {terms.FREQUENCIES}.")
    parsers = {"coupon_steps": terms.coupon_steps, "day_count": terms.day_count}
    return row | {name: parse(row[name]) for name, parse in parsers.items() if name in row}


def bundles(flags: SimpleNamespace, elapsed: float) -> dict[str, Any]:
    """The bond's state, its issuer and its exchange rate, as `value` takes them."""
    from backtest.models.convertible import BondState, ExchangeRate, Issuer

    fx = flags.fx_rate, flags.fx_volatility
    if None in fx and (fx != (None, None) or flags.fx_correlation):
        raise InputError("Give both --fx-rate and --fx-volatility.")
    if flags.called_at is not None and flags.called_in is None:
        raise InputError("--called-at needs --called-in. Give it too.")
    state = BondState(
        conversion_ratio=flags.current_ratio,
        call_count=flags.call_count,
        put_count=flags.put_count,
        reset_count=flags.reset_count,
        call_date=math.nan if flags.called_in is None else elapsed + flags.called_in / 365,
        call_price=math.nan if flags.called_at is None else flags.called_at,
    )
    calling = math.inf if flags.call_intensity is None else flags.call_intensity
    return {
        "state": state,
        "issuer": Issuer(call_intensity=calling, reset_intensity=flags.reset_intensity),
        "fx": None
        if None in fx
        else ExchangeRate(flags.fx_rate, flags.fx_volatility, flags.fx_correlation),
        "share_hazard": flags.share_hazard,
    }


def unused_flags(flags: SimpleNamespace, bond: Any) -> list[str]:
    """Notes on flags that have no clause to act on."""
    put, reset = bond.conditional_put, bond.issuer_reset
    unused = {
        "--call-count": flags.call_count and not bond.call_days,
        "--put-count": flags.put_count and not (put and put.days),
        "--reset-count": flags.reset_count and not (reset and reset.days),
        "--call-intensity": flags.call_intensity is not None and not bond.calls,
        "--reset-intensity": flags.reset_intensity and not reset,
    }
    notes = [f"the bond has no clause that uses {flag}." for flag, idle in unused.items() if idle]
    if reset and not flags.reset_intensity:
        notes.append("a rational issuer never resets. Give --reset-intensity to price the clause.")
    return notes
