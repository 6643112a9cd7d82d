"""Vendors' conventions, which are data: see vendors.toml."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files

_DATA = tomllib.loads(files(__package__).joinpath("vendors.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Vendor:
    """What the headers of a vendor's file imply. The default implies nothing."""

    name: str = ""
    tables: Sequence[str] = ()
    when: Sequence[str] = ()
    unless: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    unit: Mapping[str, str] = field(default_factory=dict)
    repeats: str | None = None
    cancels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By header, the codes of a row that takes back an earlier trade."""
    negative_is_mid: bool = False
    adjusted_for: Sequence[str] = ()
    note: str = ""


@dataclass(frozen=True)
class SeriesName:
    """A way of packing a name, a tenor and a field into one text."""

    pattern: str
    tables: Sequence[str] = ()
    fields: Mapping[str, str] = field(default_factory=dict)
    unit: str | None = None
    note: str = ""

    def parts(self, text: str) -> dict[str, str] | None:
        found = re.fullmatch(self.pattern, text) if len(text) < 400 else None
        return found and {key: part for key, part in found.groupdict().items() if part}


WORDS: dict[str, str] = _DATA["words"]
PATTERNS = {name: re.compile(pattern) for name, pattern in _DATA["patterns"].items()}
RATE_CODES = {re.compile(pattern): per_year for pattern, per_year in _DATA["rate_codes"].items()}
PAIRS: dict[str, str] = _DATA["pairs"]
SERIES = tuple(SeriesName(**entry) for entry in _DATA["series"])
VENDORS = tuple(Vendor(**entry) for entry in _DATA["vendor"])


def headers_of(table: str, column: str) -> str:
    """The headers that stand for one of our columns, with commas between them."""
    listed = _DATA["by_table"].get(table, {}).get(column, _DATA["headers"].get(column, ""))
    return listed.format(**WORDS)


def fits(pattern: str, text: str) -> bool:
    return len(text) < 400 and bool(PATTERNS[pattern].fullmatch(text))


def chinese_code(text: str) -> str | None:
    """`113050.SH` for any vendor's spelling of a Shanghai or Shenzhen code."""
    found = PATTERNS["chinese_code"].fullmatch(text)
    if not found:
        return None
    exchange = found["before"] or found["after"] or "CH"
    shanghai = fits("shanghai", found["code"] if exchange.upper() == "CH" else exchange)
    return f"{found['code']}.{'SH' if shanghai else 'SZ'}"
