"""Everything that the built-in strategies and products are written with, for writing your own.

The names load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from backtest.arrays import Flags as Flags, Floats as Floats
    from backtest.days import Days as Days
    from backtest.engine.book import Book as Book, Field as Field, Life as Life
    from backtest.engine.instrument import Instrument as Instrument, Kind as Kind, Shared as Shared
    from backtest.engine.outcome import Outcome as Outcome
    from backtest.engine.quote_spans import QuoteSpans as QuoteSpans
    from backtest.engine.strategy import Strategy as Strategy, Targets as Targets
    from backtest.engine.view import View as View
    from backtest.errors import InputError as InputError, unknown_name as unknown_name
    from backtest.instruments.kinds import (
        BOND as BOND,
        CDS as CDS,
        OPTION as OPTION,
        STOCK as STOCK,
    )
    from backtest.instruments.rates import rates_for as rates_for
    from backtest.instruments.stocks import Stocks as Stocks
    from backtest.models.interpolation import at_tenor as at_tenor
    from backtest.models.running import Lagged as Lagged, LineFit as LineFit
    from backtest.models.running_hedge import HedgeRegression as HedgeRegression
    from backtest.models.running_link import TenorForm as TenorForm, p_by_tenor as p_by_tenor
    from backtest.notes import Note as Note, NoteKind as NoteKind, counted as counted
    from backtest.settings import normalise as normalise, require as require
    from backtest.tearsheet.document import (
        Chart as Chart,
        Section as Section,
        Table as Table,
        Text as Text,
    )
    from backtest.tearsheet.pages import Pages as Pages

_MODULES = {
    "arrays": ("Flags", "Floats"),
    "days": ("Days",),
    "engine.book": ("Book", "Field", "Life"),
    "engine.instrument": ("Instrument", "Kind", "Shared"),
    "engine.outcome": ("Outcome",),
    "engine.quote_spans": ("QuoteSpans",),
    "engine.strategy": ("Strategy", "Targets"),
    "engine.view": ("View",),
    "errors": ("InputError", "unknown_name"),
    "models.interpolation": ("at_tenor",),
    "models.running": ("Lagged", "LineFit"),
    "models.running_hedge": ("HedgeRegression",),
    "models.running_link": ("TenorForm", "p_by_tenor"),
    "notes": ("Note", "NoteKind", "counted"),
    "settings": ("normalise", "require"),
    "instruments.kinds": ("BOND", "CDS", "OPTION", "STOCK"),
    "instruments.stocks": ("Stocks",),
    "instruments.rates": ("rates_for",),
    "tearsheet.document": ("Chart", "Section", "Table", "Text"),
    "tearsheet.pages": ("Pages",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'backtest.tools' has no attribute {name!r}")
    return getattr(importlib.import_module(f"backtest.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
