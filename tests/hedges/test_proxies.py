"""Indices, funds and futures as hedges."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from tests.convertible_backtest.markets import tables, walk, weekdays
from tests.hedges.markets import FREE, codes, daily, run, wander


class SellTen(bt.Strategy):
    def hedge(self, view):
        return {"P": -10}


def with_proxy(dates, close, price=None, stock=None, **columns):
    stock = walk(100, len(dates)) if stock is None else stock
    given = tables(dates, stock, walk(110, len(dates), 1) if price is None else price)
    proxy = pd.DataFrame({"date": dates, "ticker": "P", "close": close} | columns)
    return given | {"stocks": pd.concat([given["stocks"], proxy])}


def test_a_fund_pays_its_own_spread_borrow_and_dividend():
    own = {"dividend": [0, 0, 2.0], "half_spread_bp": 20.0, "borrow_rate": 0.073}
    given = with_proxy(weekdays(3), [200.0, 210, 205], **own)
    result = run(given, SellTen, bt.Costs(financing=False), proxies=["P"])
    rows = daily(result, "sell-ten")
    assert rows["pnl_proxy"].tolist() == pytest.approx([0, -100, 30])
    assert rows["pnl_costs"].tolist() == pytest.approx([-4, 0, 0])
    assert rows["pnl_borrow"].tolist() == pytest.approx([0, -0.4, -0.42])
    assert "proxy_stands_in" in codes(result)


def test_a_future_takes_no_cash_and_its_roll_is_a_cost_and_no_gain():
    own = {"multiplier": 50.0, "roll": [False, False, True, False]}
    given = with_proxy(weekdays(4), [200.0, 210, 230, 228], **own)
    result = run(given, SellTen, bt.Costs(financing=False), proxies=["P"])
    rows = daily(result, "sell-ten")
    assert rows["pnl_proxy"].tolist() == pytest.approx([0, -5000, 0, 1000])
    assert rows["pnl_costs"].tolist() == pytest.approx([-10, 0, -23, 0])
    assert rows["traded_value"].tolist() == pytest.approx([100_000, 0, 230_000, 0])
    assert (rows["pnl_borrow"] == 0).all()
    assert (result.holdings.query("kind == 'future'")["value"] == 0).all()


@pytest.mark.parametrize(
    ("proxies", "columns", "said"),
    [(["Q"], {}, "proxy"), (["P"], {"roll": True}, "multiplier"), ([], {}, "--proxy")],
)
def test_a_bad_proxy_is_refused(proxies, columns, said):
    with pytest.raises(bt.InputError, match=said):
        run(with_proxy(weekdays(3), [1.0, 2, 3], **columns), "proxy-hedge", proxies=proxies)


@pytest.fixture(scope="module")
def driven():
    """A bond whose return is 0.3 of its stock's and 0.5 of the proxy's, and a little noise."""
    stock, proxy, noise = (wander(400, seed, size) for seed, size in enumerate([0.01, 0.01, 0.001]))
    price = 110 * np.exp(0.3 * stock + 0.5 * proxy + noise)
    return weekdays(400), 3000 * np.exp(proxy), price, 100 * np.exp(stock)


def exposures(result, strategy):
    held = result.holdings[result.holdings["strategy"] == strategy]
    last = held[held["date"] == held["date"].max()].set_index("instrument")["value"]
    return (last / last["B"]).drop("B").to_dict()


def test_the_strategies_find_the_true_exposures(driven):
    names = ["min-variance", "min-variance:scope=book", "proxy-hedge"]
    result = run(with_proxy(*driven), names, proxies=["P"])
    for name in names[:2]:
        assert exposures(result, name) == pytest.approx({"S": -0.3, "P": -0.5}, abs=0.04)
    assert exposures(result, "proxy-hedge") == pytest.approx({"P": -0.5}, abs=0.08)


def test_a_future_hedges_as_its_index_does(driven):
    index, future = (
        daily(run(with_proxy(*driven, **own), "min-variance", proxies=["P"]), "min-variance")
        for own in ({}, {"multiplier": 300.0})
    )
    assert future["pnl"].tolist() == pytest.approx(index["pnl"].tolist(), abs=1e-4)


def test_two_proxies_that_are_nearly_one_are_not_set_against_each_other(driven):
    given = with_proxy(*driven)
    twin = driven[1] * np.exp(wander(400, 7, 1e-4))
    stocks = [given["stocks"], pd.DataFrame({"date": driven[0], "ticker": "Q", "close": twin})]
    result = run(given | {"stocks": pd.concat(stocks)}, "min-variance", proxies=["P", "Q"])
    found = exposures(result, "min-variance")
    assert [found["P"], found["Q"]] == pytest.approx([-0.25, -0.25], abs=0.05)


def test_a_proxy_that_begins_late_or_is_weekly_is_still_learned(driven, command, tmp_path):
    given = with_proxy(*driven)
    kept = "ticker == 'S' or (date > '2023-03-01' and date.dt.day_of_week == 2)"
    market = bt.Market(**given | {"stocks": given["stocks"].query(kept)})
    market.save(tmp_path / "m")
    flags = "--proxy", "P", "--strategy", "min-variance", "--no-report"
    assert command("run", tmp_path / "m", "--out", tmp_path / "o", *flags)[0] == 0
    result = bt.load_run(tmp_path / "o")
    assert exposures(result, "min-variance")["P"] == pytest.approx(-0.5, abs=0.1)
    assert "proxy_stale" in codes(result)
    fund = bt.fund(
        market, "equal", 1e6, "proxy-hedge", product=bt.Convertibles(proxies="P"), costs=FREE
    )
    assert (fund.holdings.query("instrument == 'P'")["quantity"] < 0).all()
