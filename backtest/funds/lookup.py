"""Finding a selection from what the user wrote: a name, a file, a class or an instance."""

from pathlib import Path
from typing import TypeAlias

import pandas as pd

from backtest.errors import InputError
from backtest.funds.dated import from_table
from backtest.funds.selection import Selection
from backtest.funds.selections import BUILT_IN
from backtest.market.reading.frames import is_frame
from backtest.strategies.lookup import classes_named, create, with_settings

SelectionLike: TypeAlias = str | Path | Selection | type[Selection] | pd.DataFrame


def resolve(wanted: SelectionLike) -> Selection:
    """`NAME`, `FILE.py`, `FILE.py:NAME` or a file of rows; then optionally `:setting=value,...`."""
    if isinstance(wanted, Selection):
        return wanted
    if isinstance(wanted, type) and issubclass(wanted, Selection):
        return create(wanted, {})
    if is_frame(wanted):
        return from_table(wanted, {})
    if not isinstance(wanted, str | Path):
        raise InputError(
            f"{wanted!r} is not a selection. Give a name, a file or a Selection class."
        )
    text, changes = with_settings(str(wanted))
    if Path(text).suffix not in ("", ".py") and ".py:" not in text:
        return from_table(Path(text), changes)
    found = classes_named(text, Selection, lambda: list(BUILT_IN))
    if len(found) > 1:
        names = ", ".join(kind.name for kind in found)
        raise InputError(f"{text} defines several selections ({names}). Give {text}:NAME.")
    return create(found[0], changes)
