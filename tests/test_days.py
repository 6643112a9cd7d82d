"""The searches of `Days` against plain loops."""

import numpy as np
import pandas as pd
from hypothesis import given, strategies as st

from backtest.days import Days, merged

CALENDARS = st.lists(st.sets(st.integers(-5, 25)), min_size=1, max_size=4)


def dates(numbers):
    return np.array(numbers, "datetime64[D]")


@given(CALENDARS, st.lists(st.tuples(st.integers(-1, 3), st.integers(-7, 27))), st.booleans())
def test_the_latest_row_is_found_in_any_order_of_asking(calendars, asked, in_order):
    days = Days.of([dates(sorted(own)) for own in calendars])
    asked = [own for own in (sorted(asked) if in_order else asked) if own[0] < days.count]
    rows = list(enumerate(zip(days.series, days.dates.astype(int), strict=True)))
    plain = [max((r for r, (s, d) in rows if s == n and d <= t), default=-1) for n, t in asked]
    series, wanted = np.array(asked, int).reshape(-1, 2).T
    assert days.find(series, dates(wanted)).tolist() == plain
    assert (days.find(series, np.datetime64("NaT", "D")) == -1).all()


@given(CALENDARS)
def test_the_last_flagged_row_is_of_the_same_series(calendars):
    days = Days.of([dates(sorted(own)) for own in calendars])
    known, series = days.dates.astype(int) % 3 == 0, days.series
    plain = [
        max((r for r in range(row + 1) if known[r] and series[r] == series[row]), default=-1)
        for row in range(len(days))
    ]
    assert days.last_row(known).tolist() == plain


@given(CALENDARS)
def test_merged_calendars_have_each_date_once(calendars):
    found = merged(*(dates(list(own)) for own in calendars))
    assert found.astype(int).tolist() == sorted(set().union(*calendars))


@given(CALENDARS)
def test_sums_start_again_with_each_series_and_pass_over_nan(calendars):
    days = Days.of([dates(sorted(own)) for own in calendars])
    whole = days.dates.astype(np.int64)
    for values in (whole, whole > 3, np.where(whole % 3, whole / 4, np.nan)):
        plain = pd.Series(values).groupby(days.series).cumsum().to_numpy()
        np.testing.assert_array_equal(days.cumsum(values), plain, strict=True)
