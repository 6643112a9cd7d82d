"""Everything that the built-in strategies and products are written with, for writing your own.

The names load on first use.
"""

from typing import TYPE_CHECKING

from backtest.lazy import lazy_names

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

__all__, __getattr__ = lazy_names(__name__)


def __dir__() -> list[str]:
    return __all__
