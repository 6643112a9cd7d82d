"""Other libraries' tables as pandas."""

from typing import Any

import pandas as pd
import pyarrow as pa

from backtest.errors import InputError


def is_frame(value: object) -> bool:
    tabular = hasattr(value, "__arrow_c_stream__") or hasattr(value, "collect_schema")
    return tabular or isinstance(value, pd.DataFrame)


def as_pandas(frame: Any, name: str) -> pd.DataFrame:
    """A pandas, Polars, Arrow or DuckDB table as pandas. A lazy one is run."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if not is_frame(frame) or isinstance(frame, pd.Series):
        raise InputError(
            f"{name} is a {type(frame).__name__}. Give a pandas, Polars, Arrow or DuckDB table."
        )
    try:
        table = pa.table(frame if hasattr(frame, "__arrow_c_stream__") else frame.collect())
        for place, column in enumerate(table.schema):
            if pa.types.is_dictionary(column.type):  # pandas cannot take Polars' categories
                texts = pa.array(table[place].to_pylist(), pa.string())
                table = table.set_column(place, column.name, texts)
        return table.to_pandas(date_as_object=False)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"{name} is not a table of plain columns ({error}).") from None
