"""The tables of a market folder and their columns."""

import math
from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Column:
    """A column, with the range of values that are possible (ends included).

    `unit` is set where a file may use another: a decimal may come as a percentage. `choices` lists
    the words that a text may be. A `recent` column is not in the first release, so a market of
    that time may use its name for something else.
    """

    name: str
    kind: Literal["date", "text", "number", "flag"]
    required: bool = False
    low: float = -math.inf
    high: float = math.inf
    unit: Literal["", "decimal", "bp", "per 100"] = ""
    choices: tuple[str, ...] = ()
    whole: bool = False
    recent: bool = False


@dataclass(frozen=True)
class Table:
    """A table. No two rows share all of those `keys` that are present.

    A row of a series should have a value in one of the `quotes` columns. A table without them
    lists terms or events.
    """

    name: str
    keys: tuple[str, ...]
    columns: tuple[Column, ...]
    quotes: tuple[str, ...] = ()

    def column(self, name: str) -> Column | None:
        return next((column for column in self.columns if column.name == name), None)


_POSITIVE = 1e-12
_DATE = Column("date", "date", required=True)
_TICKER = Column("ticker", "text", required=True)
_BOND = Column("bond", "text", required=True)
_TENOR = Column("tenor", "number", required=True, low=0, high=100)
_VOLATILITY = Column("volatility", "number", low=_POSITIVE, high=5, unit="decimal")
_HALF_SPREAD = Column("half_spread_bp", "number", low=0, unit="bp")


def _count(name: str, low: int = 1) -> Column:
    return Column(name, "number", low=low, high=1000, whole=True)


def _multiple(name: str) -> Column:
    """Of the conversion price."""
    return Column(name, "number", low=0, high=10, unit="decimal")


def _recent(*columns: Column) -> tuple[Column, ...]:
    return tuple(replace(column, recent=True) for column in columns)


TABLES = {
    table.name: table
    for table in (
        Table(
            "stocks",
            ("ticker", "date"),
            (
                _DATE,
                _TICKER,
                Column("close", "number", required=True, low=0),
                Column("dividend", "number", low=0),
                Column("split", "number", low=_POSITIVE),
                _VOLATILITY,
                Column("dividend_yield", "number", low=0, high=1, unit="decimal"),
                Column("borrow_rate", "number", low=0, high=5, unit="decimal"),
                _HALF_SPREAD,
                Column("shares_outstanding", "number", low=_POSITIVE),
                Column("debt", "number", low=0),
                *_recent(Column("multiplier", "number", low=_POSITIVE), Column("roll", "flag")),
            ),
            ("close",),
        ),
        Table(
            "bonds",
            ("bond",),
            (
                _BOND,
                _TICKER,
                Column("face", "number", required=True, low=_POSITIVE),
                Column("maturity", "date", required=True),
                Column("conversion_ratio", "number", required=True, low=_POSITIVE),
                Column("currency", "text"),
                Column("issue_date", "date"),
                Column("coupon", "number", low=0, high=0.5, unit="decimal"),
                Column("coupon_steps", "text"),
                Column("frequency", "number", low=0, high=12),
                Column("day_count", "text"),
                Column("redemption", "number", low=_POSITIVE, unit="per 100"),
                Column("conversion_start", "date"),
                Column("call_start", "date"),
                Column("call_price", "number", low=_POSITIVE, unit="per 100"),
                _multiple("call_trigger"),
                Column("put_date", "date"),
                Column("put_price", "number", low=_POSITIVE, unit="per 100"),
                Column("debt_to_equity", "number", unit="decimal"),
                Column("sector", "text"),
                Column("kind", "text"),
                Column("stock_currency", "text"),
                *_recent(
                    Column("first_coupon", "date"),
                    Column("issue_size", "number", low=_POSITIVE),
                    _count("call_days"),
                    _count("call_window"),
                    _count("call_notice_days", low=0),
                    Column("put_start", "date"),
                    _multiple("put_trigger"),
                    _count("put_days"),
                    _count("put_window"),
                    _multiple("reset_trigger"),
                    _count("reset_days"),
                    _count("reset_window"),
                    Column("max_conversion_ratio", "number", low=_POSITIVE),
                    Column("dividend_protection", "text", choices=("ratio", "cash")),
                    Column("dividend_threshold", "number", low=0),
                    Column("accrued_on_conversion", "flag"),
                    Column("credit_ticker", "text"),
                ),
            ),
        ),
        Table(
            "bond_prices",
            ("bond", "date"),
            (
                _DATE,
                _BOND,
                Column("clean_price", "number", low=_POSITIVE, unit="per 100"),
                Column("dirty_price", "number", low=_POSITIVE, unit="per 100"),
                Column("conversion_ratio", "number", low=_POSITIVE),
                Column("spread_bp", "number", low=0, unit="bp"),
                _VOLATILITY,
                *_recent(
                    Column("amount_outstanding", "number", low=0),
                    Column("rating", "text"),
                    _HALF_SPREAD,
                ),
            ),
            ("clean_price", "dirty_price"),
        ),
        Table(
            "cds",
            ("ticker", "tenor", "date"),
            (
                _DATE,
                _TICKER,
                _TENOR,
                Column("spread_bp", "number", required=True, low=0, unit="bp"),
                Column("recovery", "number", low=0, high=0.99, unit="decimal"),
                _HALF_SPREAD,
                Column("roll", "flag"),
                *_recent(
                    Column("coupon_bp", "number", low=0, high=10_000, unit="bp"),
                    Column("price", "number", low=_POSITIVE, high=200, unit="per 100"),
                    Column("factor", "number", low=_POSITIVE, high=1),
                    Column("auction_recovery", "number", low=0, high=1, unit="decimal"),
                ),
            ),
            ("spread_bp", "price"),
        ),
        Table(
            "rates",
            ("currency", "tenor", "date"),
            (
                _DATE,
                _TENOR,
                Column("rate", "number", required=True, low=-0.1, high=1, unit="decimal"),
                Column("currency", "text"),
                *_recent(Column("par", "flag")),
            ),
            ("rate",),
        ),
        Table(
            "defaults",
            ("ticker",),
            (
                _DATE,
                _TICKER,
                Column("recovery", "number", required=True, low=0, high=1, unit="decimal"),
            ),
        ),
        Table(
            "correlations",
            ("basket", "date"),
            (
                _DATE,
                Column("basket", "text", required=True),
                Column("correlation", "number", required=True, low=-1, high=1, unit="decimal"),
            ),
            ("correlation",),
        ),
        Table(
            "schedules",
            ("bond", "clause", "start"),
            (
                _BOND,
                Column("clause", "text", required=True, choices=("call", "put", "reset")),
                Column("start", "date", required=True),
                Column("end", "date"),
                Column("price", "number", low=_POSITIVE, unit="per 100"),
                _multiple("trigger"),
                _multiple("floor"),
            ),
        ),
        Table(
            "make_whole",
            ("bond", "date", "stock_price"),
            (
                _BOND,
                _DATE,
                Column("stock_price", "number", required=True, low=_POSITIVE),
                Column("extra_shares", "number", required=True, low=0),
            ),
        ),
        Table(
            "bond_events",
            ("bond", "event", "date"),
            (
                _DATE,
                _BOND,
                Column("event", "text", required=True, choices=("call", "delisting")),
                Column("effective_date", "date", required=True),
                Column("price", "number", low=0, unit="per 100"),
            ),
        ),
        Table(
            "fx",
            ("currency", "base", "date"),
            (
                _DATE,
                Column("currency", "text", required=True),
                Column("base", "text", required=True),
                Column("rate", "number", required=True, low=_POSITIVE),
            ),
            ("rate",),
        ),
    )
}
