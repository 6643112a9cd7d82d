"""The filters and caps that every selection has."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import Flags, Floats, Ints
from backtest.engine.view import View
from backtest.errors import InputError, unknown_name
from backtest.funds.selection import Selection
from backtest.market.ratings import notch, notches

_WORD = re.compile(r"`([^`]+)`|'[^']*'|\"[^\"]*\"|([^\W\d]\w*)")


def size(view: View) -> Floats:
    """The face outstanding of each bond, as last stated, or else as issued."""
    found = np.full(len(view.positions), np.nan)
    for name in ("amount_outstanding", "issue_size"):
        if name in view.fields:
            found = np.where(np.isnan(found), view[name], found)
    return found


def filters(selection: Selection, view: View) -> Iterator[tuple[str, Flags, Flags]]:
    """Each filter that is set, the bonds that pass it, and those that fail for want of a value."""
    if selection.min_rating is not None:
        rated = notches(_column(view, "rating", "min_rating"))
        yield "min_rating", rated <= notch(selection.min_rating), np.isnan(rated)
    if selection.min_size is not None and "amount_outstanding" not in view.fields:
        _column(view, "issue_size", "min_size")
    for name in ("min_size", "min_price", "max_price", "min_years", "max_years"):
        if (limit := getattr(selection, name)) is not None:
            values = view[name[4:].replace("years", "years_left")]
            passed = values >= limit if name.startswith("min") else values <= limit
            yield name, passed, np.isnan(values)
    if selection.skip_called:
        yield "skip_called", ~view.called, np.zeros(len(view.positions), bool)
    if selection.where is not None:
        yield "where", *_condition(selection.where, view)


def _condition(text: str, view: View) -> tuple[Flags, Flags]:
    words = {quoted or plain for quoted, plain in _WORD.findall(text)} & set(view.fields)
    frame = pd.DataFrame({name: view[name] for name in words if view[name].ndim == 1})
    try:
        passed = np.asarray(frame.eval(text, engine="python", local_dict={}, global_dict={}))
    except pd.errors.UndefinedVariableError as error:
        raise unknown_name("field in where:", str(error).split("'")[1], view.fields) from None
    except Exception as error:  # pandas raises errors of any kind for text that it cannot read.
        raise InputError(
            f"Cannot use where={text!r} ({error}). Write it like price < 120."
        ) from None
    if passed.dtype != bool or passed.shape != (len(view.positions),):
        raise InputError(f"where={text!r} is not true or false for each bond. Try price < 120.")
    return passed, ~passed & frame.isna().any(axis=1).to_numpy()


def _column(view: View, name: str, setting: str) -> NDArray[Any]:
    if name not in view.fields:
        raise InputError(f"{setting} needs the column {name}. Add it to bonds, or drop {setting}.")
    return view[name]


def cap_groups(selection: Selection, view: View) -> list[tuple[Ints, float]]:
    """For each cap that is set, each bond's group and the cap. A bond with no name stands alone."""
    caps = []
    for column, name in (("ticker", "max_issuer"), ("sector", "max_sector")):
        if (cap := getattr(selection, name)) is not None:
            words = pd.Series(_column(view, column, name)).replace("", None)
            group = pd.factorize(words)[0]
            caps.append((np.where(group < 0, len(group) + np.arange(len(group)), group), cap))
    return caps


def capped(weights: Floats, caps: list[tuple[Ints, float]], spread: bool) -> Floats:
    """Weights with no group over its cap.

    If `spread`, all grow in proportion from nothing, and a group stops as it reaches its cap. So
    the excess goes to the other bonds of the same side, and stays in cash once all are full.
    """
    wanted, result = np.abs(weights), np.zeros(len(weights))
    side = (weights < 0).astype(np.int64)
    limits = [(group, np.full(group.max() + 1, cap)) for group, cap in caps]
    limits.append(
        (side, np.bincount(side, wanted, 2)) if spread else (np.arange(len(side)), wanted)
    )
    growing = wanted > 0
    while growing.any():
        pace, reach = wanted * growing, []
        for group, cap in limits:
            room = cap - np.bincount(group, result, len(cap))
            speed = np.bincount(group, pace, len(cap))
            reach.append(room[group][growing] / speed[group][growing])
        nearest = np.min(reach, axis=0)
        result += pace * max(nearest.min(), 0.0)
        growing[growing] = nearest > nearest.min() + 1e-12
    return np.sign(weights) * result
