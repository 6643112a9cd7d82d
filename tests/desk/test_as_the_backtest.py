"""The orders of a past date are the trades that the fund made on it."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from tests.desk.conftest import book

PRODUCT = bt.Convertibles(proxies=("ETF",))
BAND = bt.Rebalance(band=0.02)
SPLIT, ROLL, DEFAULT, MATURITY = "2021-07-05", "2021-09-20", "2021-10-21", "2021-10-25"
OURS = [kind.name for kind in (*PRODUCT.strategies, *PRODUCT.on_request)]


class Constant(bt.Selection):
    gives = "face"
    every: str = "daily"

    def select(self, view):
        return np.where(view.eligible, [2e6, 1e6, -1e6, 3e6, 1e6, 1e6], 0.0)


def of(table, fund):
    return table[table["strategy"] == fund.strategies[-1]]


def on(date, table, fund):
    return of(table[table["date"] == date], fund)


def eve(fund, date):
    """The holdings of the close before, dated so that a split is applied to them."""
    held = of(fund.holdings, fund)
    return held[held["date"] == held.loc[held["date"] < date, "date"].max()]


def check(fund, sheet, date):
    fills = on(date, fund.fills, fund).astype({"instrument": str, "kind": str})
    both = sheet.orders.merge(fills, "outer", ["instrument", "kind"], suffixes=("", "_made"))
    for ours, made in (("order", "quantity"), ("cost", "cost_made"), ("rolled", "rolled_made")):
        np.testing.assert_allclose(
            both[ours].fillna(0), both[made].fillna(0), 1e-7, 1e-5, err_msg=f"{date}\n{both}"
        )
    np.testing.assert_allclose(
        sheet.orders["target"] - sheet.orders["held"], sheet.orders["order"], atol=1e-5
    )
    return fills


@pytest.fixture(scope="module")
def spring(market):
    return market.as_of("2021-04-30")


@pytest.mark.parametrize("strategy", OURS)
def test_every_strategy_with_a_band(spring, strategy):
    """Two bonds share a stock and a CDS name, and all share the index, the proxy and the rates."""
    options, date = {"product": PRODUCT, "rebalance": bt.Rebalance(band=0.004)}, "2021-04-21"
    if strategy == "fx-hedge":
        fx = spring["stocks"].query("ticker == 'SIM02'").eval("rate = close / close.mean()")
        fx = fx[["date", "rate"]].assign(currency="EUR", base="USD")
        bonds = spring["bonds"].assign(stock_currency=["EUR", "EUR", *["USD"] * 4])
        spring = bt.Market(**spring.tables() | {"bonds": bonds, "fx": fx})
    fund = bt.fund(spring, Constant, 1e8, strategy, **options)
    sheet = bt.orders(spring, eve(fund, date), strategy, date=date, **options)
    assert len(check(fund, sheet, date))


@pytest.mark.parametrize("date", [SPLIT, ROLL, DEFAULT, MATURITY])
def test_days_of_events(market, date):
    options = {"rebalance": BAND, "rules": bt.FundRules(share_lot=100)}
    fund = bt.fund(market, Constant, 1e8, "delta-cds", **options)
    sheet = bt.orders(market, eve(fund, date), "delta-cds", date=date, **options)
    check(fund, sheet, date)
    shares = sheet.orders.query("kind == 'stock'")["target"]
    np.testing.assert_allclose(shares, shares.round(-2), atol=1e-6)


def test_a_selection_orders_the_bonds_too(market):
    select, strategy, date = "double-low:n=3", "min-variance:scope=book", "2021-08-02"
    fund = bt.fund(market, select, 1e7, strategy, rebalance=BAND)
    day = on(date, fund.fund, fund).iloc[0]
    capital = day["nav"] - day["pnl_costs"]
    options = {"select": select, "capital": capital, "rebalance": BAND}
    sheet = bt.orders(market, eve(fund, date), strategy, date=date, **options)
    assert "bond" in set(check(fund, sheet, date)["kind"])


def test_a_file_of_trades_gives_the_holdings_and_their_past(market):
    """It runs through a split, a default and a maturity, and the bonds come and go."""
    strategy, options = "index-hedge:min_history=10", {"rebalance": BAND}
    fund = bt.fund(market, "double-low:n=4", 1e7, strategy, **options)
    fills = of(fund.fills, fund)
    late = fills[(fills["date"] > "2021-11-02") & (fills["kind"] == "index")]["date"]
    date = late[~late.isin(fills.loc[fills["kind"] == "bond", "date"])].iloc[0]
    trades = fills[fills["date"] != date].rename(columns={"date": "trade_date"})
    sheet = bt.orders(market, trades, strategy, date=date, **options)
    assert len(check(fund, sheet, date))
    assert "later_trades" in [note.code for note in sheet.notes]


def test_a_band_is_about_the_real_holding(market):
    first = bt.orders(market, book(SIM02_CB=1e6), "bs-delta", rebalance=BAND).orders.iloc[1]
    full = 1e6 / 1000 * market["bonds"].set_index("bond").loc["SIM02-CB", "conversion_ratio"]
    for off, order in ((0.019, 0.0), (0.021, -0.021)):
        held = book(SIM02_CB=1e6, SIM02=first["target"] + off * full)
        found = bt.orders(market, held, "bs-delta", rebalance=BAND).orders.iloc[1]
        assert found["order"] == pytest.approx(order * full)


def test_nothing_later_is_seen(market):
    held, date = book(SIM01_CB=1e6, SIM05_CB=-1e6, SIM05=300), "2021-08-11"
    whole = bt.orders(market, held, "min-variance", date=date)
    cut = bt.orders(market.as_of(date), held, "min-variance")
    for name in ("orders", "risk", "stress", "replayed", "events"):
        pd.testing.assert_frame_equal(getattr(whole, name), getattr(cut, name))
