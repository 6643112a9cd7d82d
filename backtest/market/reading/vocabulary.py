"""What the text of a header means: a column, a unit or a tenor. The words are in vendors.toml."""

import re
import unicodedata
from functools import cache, lru_cache

from backtest.market.reading.vendors import PATTERNS, RATE_CODES, WORDS, fits, headers_of
from backtest.market.schema import TABLES

MAIN = {
    "stocks": "close",
    "bond_prices": "clean_price",
    "cds": "spread_bp",
    "rates": "rate",
    "defaults": "recovery",
    "correlations": "correlation",
    "make_whole": "extra_shares",
    "fx": "rate",
}
"""What the numbers of a wide file are."""
NAME = {
    "stocks": "ticker",
    "bonds": "bond",
    "bond_prices": "bond",
    "cds": "ticker",
    "defaults": "ticker",
    "correlations": "basket",
    "schedules": "bond",
    "make_whole": "bond",
    "bond_events": "bond",
    "fx": "pair",
}
"""What --ticker gives."""
TERMS = ("bonds", "schedules", "bond_events")
"""The tables that are lists, with no column of dates that runs down beside numbers."""
_INDIRECT = {
    "stocks": ("bid", "ask", "split_less_one", "split_cumulative"),
    "bonds": ("conversion_price", "coupon_periods", "redemption_with_coupon"),
    "bond_prices": ("bid", "ask"),
    "cds": ("bid", "ask"),
    "rates": ("bid", "ask", "maturity_date", "series"),
    "fx": ("bid", "ask", "pair"),
}
_VOLATILITY = re.compile(r".*impvol.*|volatility\d+d")
_UNITS = {
    "percent": r"%|percent|per cent|pct|percentage",
    "bp": r"bps?|basis points?|基点",
    "decimal": r"decimals?",
}
_UNIT = "|".join(f"(?P<{unit}>{words})" for unit, words in _UNITS.items())
_UNIT_SUFFIX = re.compile(
    rf"(?i)(?:^|[ _,(\[]+|(?=%))(?:in |en )?(?:{_UNIT})(?: ?p\.?a\.?)?[)\]]?$"
)
_ASIDE = re.compile(r"(?i) ?[(\[](?:[$€£¥元年]|usd|eur|gbp|jpy|cny|chf|hkd|years?|utc)[)\]]$")
_PER_YEAR = {"y": 1, "a": 1, "年": 1, "m": 12, "个": 12, "月": 12, "w": 52, "d": 365}
_TENOR = re.compile(
    r"(?i)(?<![\d.,])(\d{1,3}(?:[.,]\d+)?)[ _-]?"
    r"(years?|yrs?|y|ans?|年期?|months?|mos?|m|个?月|weeks?|wks?|w|days?)(?![a-z\d])"
)


def unaccented(text: str) -> str:
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def plain(text: str) -> str:
    """A name with its case, accents, spaces and punctuation taken away."""
    return re.sub(r"[\W_]", "", unaccented(text))


def split_unit(text: str) -> tuple[str, str | None]:
    """`Spread (bp)` gives `Spread` and `bp`."""
    found = _UNIT_SUFFIX.search(text) if len(text) < 200 else None
    return (text[: found.start()], found.lastgroup) if found else (text, None)


def header_key(text: str) -> str:
    return plain(_ASIDE.sub("", split_unit(text)[0]))


@lru_cache(100_000)
def split_tenor(text: str) -> tuple[str, float | None]:
    """`Spread6m` gives `Spread` and 0.5. Reads Refinitiv's CDS codes too."""
    if ric := PATTERNS["cds_ric"].fullmatch(text):
        return ric[1], int(ric[2]) / _PER_YEAR[ric[3].lower()]
    found = list(_TENOR.finditer(text))
    if not found:
        return text, None
    last = found[-1]  # 3M 5Y is the company at five years
    rest = f"{text[: last.start()].rstrip(' _-.(')} {text[last.end() :].lstrip(' _-.)')}"
    return rest.strip(), float(last[1].replace(",", ".")) / _PER_YEAR[last[2][0].lower()]


def tenor_word(text: str) -> float | None:
    """Years for text that is a tenor and nothing else: `5Y`, `6 Mo`, `O/N`."""
    if both := re.fullmatch(r"(?i)(\d\d?)y(\d\d?)m", text):
        return int(both[1]) + int(both[2]) / 12
    rest, years = split_tenor(text)
    return 1 / 365 if plain(text) in listed_keys("overnight") else None if rest else years


def rate_code(text: str) -> float | None:
    """The tenor of a FRED or Bloomberg rate: `DGS5`, `DGS3MO`, `GT05 Govt`, `SOFR`."""
    for pattern, per_year in RATE_CODES.items():
        if found := pattern.fullmatch(plain(text)):
            return int(found[found.lastindex or 1]) / per_year
    return 1 / 365 if plain(text) in listed_keys("overnight") else None


def keys(listed: str) -> list[str]:
    return [plain(word) for word in listed.split(",") if word]


@cache
def listed_keys(name: str) -> list[str]:
    """One of the lists under [words]."""
    return keys(WORDS[name])


def fields(table: str) -> list[str]:
    """The columns that a file can supply. Those beyond ours are turned into ours."""
    return [*(column.name for column in TABLES[table].columns), *_INDIRECT.get(table, ())]


@cache
def _meanings(table: str) -> dict[str, tuple[str, int]]:
    found: dict[str, tuple[str, int]] = {}
    for name in fields(table):
        for rank, key in enumerate(keys(headers_of(table, name)), 2):
            found.setdefault(key, (name, rank))
    # Among CDS quotes, "price" is more often a spread.
    own = [name for name in fields(table) if (table, name) != ("cds", "price")]
    return found | {plain(name): (name, 1) for name in own}


def meaning(text: str, table: str) -> tuple[str, int] | None:
    """The column that a header stands for, and its rank: 1 for our own name, then the others."""
    meanings, key = _meanings(table), header_key(text)
    if _VOLATILITY.fullmatch(key):
        rank = 50 if key.startswith("12mthimpvol") else 51 if "impvol" in key else 52
        return ("volatility", rank) if "volatility" in meanings else None
    return meanings.get(plain(text)) or meanings.get(key)


def field_of(text: str, table: str) -> str:
    """The column that a header stands for, or an empty text."""
    return (meaning(text, table) or ("",))[0]


def is_quote(text: str) -> bool:
    """Whether a header says no more than "price"."""
    return header_key(text) in listed_keys("quotes")


def is_field(text: str) -> bool:
    """Whether a header names a kind of number, and so is not the name of a security."""
    # Words such as `to` and `floor` say nothing outside their own tables.
    quoted = (
        name for name in TABLES if name not in ("schedules", "bond_events", "make_whole", "fx")
    )
    return fits("other_field", header_key(text)) or any(meaning(text, name) for name in quoted)
