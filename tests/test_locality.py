"""A basket's and a barrier option's results depend on no unrelated name and on no later row."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import backtest as bt
from backtest.products.basket import model_risk
from backtest.products.basket.product import Basket
from tests.barrier import markets as barrier
from tests.basket import markets as basket

LAST = pd.Timestamp("2022-02-11")
BASKET = {"names": ("A", "B", "C"), "start": basket.START, "years": 0.5}
RUNS = {
    "market": (Basket(**BASKET, correlation="spreads"), ["spread-delta", "index-hedge"]),
    "paper": (Basket(**BASKET, marking="paper"), ["correlation-delta"]),
    "barrier": (
        barrier.product(start=basket.START, years=0.25),
        ["dynamic-delta", "single-calls"],
    ),
}


def own_tables(last):
    """With holes in the quotes."""
    tables = basket.tables({})
    for name in ("cds", "stocks"):
        table = tables[name]
        hole = (table["ticker"] == "B") & (table["date"].dt.day % 9 == 0)
        tables[name] = table[table["ticker"].isin(["A", "B", "C", "CDX.SIM"]) & ~hole]
    return {name: table[table["date"] <= last] for name, table in tables.items()}


def unrelated(random):
    """Rows on other dates, with other tenors and more columns."""
    days = pd.date_range("2021-10-01", "2022-04-01")
    days = days[random.random(len(days)) < 0.7]
    other = {"date": days, "ticker": "Z", "half_spread_bp": 9.0}
    numbers = random.uniform(50, 60, len(days))
    return {
        "cds": other | {"tenor": 0.5, "spread_bp": numbers, "coupon_bp": 500.0, "roll": True},
        "stocks": other | {"close": numbers, "dividend": 0.1, "dividend_yield": 0.2, "split": 1.0},
        "rates": {"date": days, "tenor": 0.25, "rate": numbers / 1000, "currency": "JPY"},
        "correlations": {"date": days, "basket": "Y,Z", "correlation": numbers / 100},
        "defaults": {"date": days[-1:], "ticker": "Z", "recovery": 0.1},
    }


def run(kind, tables):
    product, strategies = RUNS[kind]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model_risk, "PATHS", 1000)
        return bt.run(bt.Market(**tables), strategies, product=product)


@functools.cache
def alone(kind):
    return run(kind, own_tables(LAST))


@pytest.mark.parametrize("kind", RUNS)
@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 1000), later=st.integers(1, 50))
def test_unrelated_names_and_later_rows_change_nothing(kind, seed, later):
    def crowded(tables, own_default):
        more = {n: pd.DataFrame(rows) for n, rows in unrelated(np.random.default_rng(seed)).items()}
        tables["defaults"] = pd.DataFrame({"date": [own_default], "ticker": "A", "recovery": 0.2})
        return {n: pd.concat([tables[n], rows], ignore_index=True) for n, rows in more.items()}

    default = LAST + pd.Timedelta(days=later)
    beside = run(kind, crowded(own_tables(LAST), default))
    pd.testing.assert_frame_equal(beside.summary, alone(kind).summary)
    pd.testing.assert_frame_equal(beside.daily, alone(kind).daily)
    longer = run(kind, crowded(own_tables(default), default)).daily
    pd.testing.assert_frame_equal(
        longer[longer["date"] <= LAST].reset_index(drop=True), alone(kind).daily
    )
