"""What the user states, from flags and a mapping file.

One rule holds for every reader. A flag outranks the mapping file, which outranks what the data
file says of itself, which outranks a vendor's convention, which outranks a guess from the values.
Flags that conflict are refused, and one that changes nothing is pointed out.
"""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from backtest.errors import InputError, unknown_name
from backtest.market.reading.cells import tidy
from backtest.market.reading.dates import STYLES, looks_like_date
from backtest.market.reading.hints import Hints, Log, Skip
from backtest.market.reading.numbers import MARKS, PER_ONE
from backtest.market.reading.sheet import Sheet
from backtest.market.reading.vendors import SeriesName
from backtest.market.reading.vocabulary import NAME, fields, plain, tenor_word
from backtest.market.schema import Table

FROM_NAME = "{file}"
"""As a value, stands for the file's name without its suffix; as a date, for the date in it."""
REPEATS = ("last", "first", "mean")
DOUBTS = ("future_dates", "maturities", "one_row_names", "header_as_name", "zero", "face")
_TABLES = ("columns", "constants", "where", "names")
_VALUES = ("ticker", "sheet", "dates", "decimal", "prices", "encoding", "repeats")
_OTHERS = ("tenor", "unit", "missing", "skip_rows", "accept", "series")


def hints_from(options: Mapping[str, Any], mapping: str | Path | None, table: Table) -> Hints:
    """The checked options of `import_file`, over those of a mapping file."""
    given = _tidied(options)
    if mapping is not None:
        given = _over(given, _read_mapping(Path(mapping)), table)
    hints = Hints(**given)
    _refuse_unknown(hints, table)
    for conflict in _conflicts(hints, table):
        raise InputError(f"{conflict} conflict. Leave out one of them.")
    return hints


def for_file(hints: Hints, path: Path | Sheet) -> Hints:
    """With `{file}` filled in."""
    if isinstance(path, Sheet):
        if any(FROM_NAME in text for text in (hints.ticker or "", *hints.constants.values())):
            raise InputError(f"{path.source} has no file name for {FROM_NAME}. Give the value.")
        return hints
    constants = {name: text.replace(FROM_NAME, path.stem) for name, text in hints.constants.items()}
    if hints.constants.get("date") == FROM_NAME:
        found = re.findall(r"(?<!\d)(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", path.stem)
        dates = {day for day in map("-".join, found) if looks_like_date(day)}
        if len(dates) != 1:
            raise InputError(
                f"The name of {path} does not hold one date such as 2024-03-15 or 20240315. "
                "Give it with --set date=YYYY-MM-DD."
            )
        constants["date"] = dates.pop()
    ticker = hints.ticker and hints.ticker.replace(FROM_NAME, path.stem)
    return replace(hints, constants=constants, ticker=ticker)


def idle_flags(hints: Hints, log: Log) -> Iterator[str]:
    """A line for each flag that no reader took up. The rest either hold or refuse."""
    reasons = {
        "--ticker": (hints.ticker, "the table has no names"),
        "--tenor": (hints.tenor, "the table has no tenors"),
        "--dates": (hints.dates, "no date is written in that style"),
        "--decimal": (hints.decimal, "no number is written as text"),
        "--prices": (hints.prices, "no bond price was read"),
        "--encoding": (hints.encoding, "the file is not text"),
        "--repeats": (hints.repeats, "no rows share their keys"),
        **{f"--unit {n}".strip(): (u, "no column needs it") for n, u in hints.units.items()},
        **{f"--missing {word}": (True, "no cell that is read holds it") for word in hints.missing},
        **{f"--skip-rows {skip}": (True, "no row of data is there") for skip in hints.skip_rows},
        **{f"--accept {code}": (True, "there is no such doubt") for code in hints.accept},
    }
    for flag, (value, reason) in reasons.items():
        if value is not None and flag not in log.used:
            yield f"{flag} changed nothing, since {reason}"


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _tidied(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, as the fields of `Hints`."""
    given: dict[str, Any] = {}
    for name, value in options.items():
        if value is None:
            continue
        if name == "unit":
            name, value = "units", value if isinstance(value, Mapping) else {"": value}
        if name in (*_TABLES, "units"):
            if not isinstance(value, Mapping):
                raise InputError(f"{name} is {value!r}. Give a table of names and values.")
            given[name] = {tidy(key): tidy(text) for key, text in value.items()}
        elif name == "tenor":
            given[name] = years(value, "--tenor ")
        elif name == "skip_rows":
            given[name] = tuple(Skip.parse(tidy(text)) for text in _several(value))
        elif name == "series":
            given[name] = tuple(map(_series, _several(value)))
        elif name in ("missing", "accept"):
            given[name] = tuple(map(tidy, _several(value)))
        elif tidy(value):
            given[name] = tidy(value)
    return given


def years(tenor: object, flag: str) -> float:
    try:
        found = tenor_word(str(tenor)) or float(str(tenor))
    except ValueError:
        found = -1
    if not 0 <= found <= 100:
        raise InputError(f"{flag}{tenor} is not a tenor. Give years, such as 5 or 0.5, or 6M.")
    return found


def _series(pattern: object) -> SeriesName:
    try:
        groups = re.compile(str(pattern)).groupindex.keys()
    except re.error as error:
        raise InputError(f"series {pattern!r} is not a regular expression ({error}).") from None
    if not groups or groups - {"name", "tenor", "currency", "field"}:
        raise InputError(f"series {pattern!r} needs groups named name, tenor, currency or field.")
    return SeriesName(str(pattern))


def _read_mapping(path: Path) -> dict[str, Any]:
    try:
        options = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        for name in sorted(options.keys() - {*_TABLES, *_VALUES, *_OTHERS}):
            raise unknown_name("key", name, [*_TABLES, *_VALUES, *_OTHERS])
        return _tidied(options)
    except OSError as error:
        raise InputError(f"Cannot read --mapping {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"--mapping {path} is not a mapping in TOML. {error}") from None


def _over(flags: dict[str, Any], mapped: dict[str, Any], table: Table) -> dict[str, Any]:
    """The mapping file, less whatever a flag speaks of, and then the flags."""
    columns, constants = mapped.get("columns", {}), mapped.get("constants", {})
    if "prices" in flags and len(prices := columns.keys() & {"clean_price", "dirty_price"}) == 1:
        columns[f"{flags['prices']}_price"] = columns.pop(prices.pop())
    spoken = {*flags.get("columns", ()), *flags.get("constants", ())}
    taken = set(map(plain, flags.get("columns", {}).values()))
    if spoken & {"clean_price", "dirty_price"}:
        mapped.pop("prices", None)
    for option, column in (("ticker", NAME.get(table.name)), ("tenor", "tenor")):
        if option in flags:
            constants.pop(column, None)
        if column in flags.get("constants", ()):
            mapped.pop(option, None)
    if "" in flags.get("units", ()):
        mapped.get("units", {}).pop(next(iter(table.quotes), "coupon"), None)
    mapped["columns"] = {
        n: h for n, h in columns.items() if n not in spoken and plain(h) not in taken
    }
    mapped["constants"] = {name: value for name, value in constants.items() if name not in spoken}
    for name, value in flags.items():
        if isinstance(value, dict):
            value = mapped.get(name, {}) | value
        elif isinstance(value, tuple):
            value = mapped.get(name, ()) + value
        mapped[name] = value
    return mapped


def _refuse_unknown(hints: Hints, table: Table) -> None:
    scaled = [c.name for c in table.columns if c.unit in PER_ONE or c.name == "coupon_steps"]
    settable = [
        n for n in fields(table.name) if table.column(n) or n in ("conversion_price", "pair")
    ]
    for what, given, known in (
        ("unit", hints.units.values(), list(PER_ONE)),
        ("column for --unit", hints.units, scaled),
        (f"column of {table.name}", hints.columns, fields(table.name)),
        (f"column of {table.name}", hints.constants, settable),
        ("value of --dates", [hints.dates], list(STYLES)),
        ("value of --decimal", [hints.decimal], list(MARKS)),
        ("value of --prices", [hints.prices], ["clean", "dirty"]),
        ("value of --repeats", [hints.repeats], REPEATS),
        ("value of --accept", hints.accept, DOUBTS),
    ):
        for name in given:
            if name and name not in known:
                raise unknown_name(what, name, known)


def _conflicts(hints: Hints, table: Table) -> Iterator[str]:
    columns = {name: f"--column {name}={header}" for name, header in hints.columns.items()}
    constants = {name: f"--set {name}={value}" for name, value in hints.constants.items()}
    for name in sorted(columns.keys() & constants):
        yield f"{columns[name]} and {constants[name]}"
    first: dict[str, str] = {}
    for name, header in hints.columns.items():
        other = first.setdefault(header.casefold(), name)
        if other != name and {name, other} - {"bond", "ticker", "credit_ticker"}:
            yield f"{columns[other]} and {columns[name]}"
    name = NAME.get(table.name, "")
    if hints.ticker and hints.constants.get(name, hints.ticker) != hints.ticker:
        yield f"--ticker {hints.ticker} and {constants[name]}"
    if hints.tenor is not None and "tenor" in constants:
        stated = years(hints.constants["tenor"], "--set tenor=")
        if stated != hints.tenor:
            yield f"--tenor {hints.tenor:g} and {constants['tenor']}"
    stated_by = columns | constants
    other = "dirty_price" if hints.prices == "clean" else "clean_price"
    if hints.prices and other in stated_by and f"{hints.prices}_price" not in stated_by:
        yield f"--prices {hints.prices} and {stated_by[other]}"
    # Each of these is another way to give the same column.
    for one, others in (
        ("tenor", ("maturity_date", "series")),
        ("split", ("split_less_one", "split_cumulative")),
        ("pair", ("currency", "base")),
        (next(iter(table.quotes), ""), ("bid", "ask")),
    ):
        for other in others:
            if one in columns and other in columns:
                yield f"{columns[one]} and {columns[other]}"
