"""The loop, rules and view on a toy product: one unit of stock A, hedged with stock B."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from backtest import Costs, InputError, Market, Rebalance, Strategy
from backtest.engine.accounts import Accounts
from backtest.engine.loop import run_loop
from backtest.tools import STOCK, Book, Days, Instrument, Life, Stocks

FREE = Costs(bid_ask=False, borrow=False, financing=False)


def toy(targets, **columns):
    """`targets` has a row for each date, and may have a column for each of several positions."""
    targets = np.array(targets, float).reshape(len(targets), -1)
    dates, count = pd.bdate_range("2024-01-01", periods=len(targets)), targets.shape[1]
    market = Market(stocks=pd.DataFrame({"date": dates, "ticker": "B", "close": 10.0} | columns))
    days, ones = Days.of([dates.to_numpy()] * count), np.ones(targets.size)
    stock = Stocks(market, ["B"]).instrument(np.zeros(count, int))
    book = Book(
        Life(days),
        pd.DataFrame({"position": [f"A{n}" for n in range(count)], "quantity": 1.0}),
        instruments={
            "position": Instrument(STOCK, 100 * ones),
            "stock": replace(stock, full_size=100 * ones, gamma=4 * ones),
        },
        fields={"target": targets.ravel("F")},
        keys={"stocks": np.array(["B"] * count)},
    )
    return market, book


class Follow(Strategy):
    def hedge(self, view):
        return {"stock": view.target}


def holdings(targets, rule=None, lag=0, costs=FREE, **columns):
    outcome = run_loop(*toy(targets, **columns), Follow(), costs, rule or Rebalance(), lag)
    return list(outcome.held("stock")[:, 0])


def test_lag_delays_orders_and_carries_them_through_a_split():
    assert holdings([1, 2, 6, 8], lag=1, split=[1, 1, 2, 1]) == [0, 1, 4, 6]


def test_calendar_rules_trade_on_the_first_date_of_each_period():
    targets = range(1, 9)
    assert holdings(targets, Rebalance(every="weekly")) == [1] * 5 + [6] * 3
    assert holdings(targets, Rebalance(every=3)) == [1, 1, 1, 4, 4, 4, 7, 7]
    assert holdings(targets, Rebalance(every="never")) == [1] * 8


def test_band_trades_to_the_target_only_once_outside():
    assert holdings([50, 54, 46, 56, 58], Rebalance(band=0.05)) == [50, 50, 50, 56, 56]


def test_whalley_wilmott_trades_to_the_edge():
    # 1.5 * (10 * 5 bp) * 4**2 * 100 / 1.5 = 8, whose cube root is 2 shares.
    held = holdings([50, 51, 55, 40], Rebalance(risk_aversion=1.5), costs=Costs())
    assert held == pytest.approx([50, 50, 53, 42])


def test_an_order_waits_for_a_close_and_is_counted():
    market, book = toy([1, 2, 2], close=[10, np.nan, 11])
    outcome = run_loop(market, book, Follow(), FREE, Rebalance(), 0)
    assert list(outcome.held("stock")[:, 0]) == [1, 1, 2]
    assert {note.code: note.total for note in outcome.notes("")}["order_waited"] == 1


def test_a_missing_target_keeps_the_last_order_and_is_counted():
    outcome = run_loop(*toy([3, np.nan, np.inf]), Follow(), FREE, Rebalance(), 0)
    assert list(outcome.held("stock")[:, 0]) == [3, 3, 3]
    assert list(outcome.missing) == [2]


def test_nothing_on_the_view_leads_to_tomorrow():
    seen = []

    class Pry(Strategy):
        def hedge(self, view):
            for values in (view.target, view.history("target"), view.history("target", 2)):
                whole = values if values.base is None else values.base
                assert not values.flags.writeable
                seen.append((view.date.day, whole.max(), view.table("stocks")["date"].max().day))
            return {}

    run_loop(*toy([1, 2, 3, 4]), Pry(), FREE, Rebalance(), 0)
    assert set(seen) == {(day, day, day) for day in (1, 2, 3, 4)}


@pytest.mark.parametrize(
    ("decide", "message"),
    [
        (lambda view: {"stok": 1}, "Did you mean 'stock'"),
        (lambda view: {"stock": [1, 2]}, r"shape \(2,\)"),
        (lambda view: {"stock": [[1], [1, 2]]}, "not an array of numbers"),
        (lambda view: {"stock": 1e308}, "over 1e"),
        (lambda view: {0: 1}, "Unknown instrument"),
        (lambda view: {"stock": pd.Series({"A00": 1})}, "Did you mean 'A0'"),
        (lambda view: {"stock": pd.Series([1, 2], ["A0", "A0"])}, "twice"),
        (lambda view: view.target, "Return a dict"),
        (lambda view: {"stock": view.targt}, "Did you mean 'target'"),
        (lambda view: 1 / 0, "failed on 2024-01-01 at .*test_engine.py"),
    ],
)
def test_a_faulty_strategy_gets_one_clear_error(decide, message):
    class Faulty(Strategy):
        def hedge(self, view):
            return decide(view)

    with pytest.raises(InputError, match=message):
        run_loop(*toy([1, 2]), Faulty(), FREE, Rebalance(), 0)


@pytest.mark.parametrize(
    "labelled",
    [
        lambda view: pd.Series(view.target, view.positions).sort_values(),
        lambda view: pd.Series(view.target).sort_values(),
        lambda view: dict(zip(view.positions[::-1], view.target[::-1], strict=True)),
    ],
)
def test_a_labelled_target_is_aligned_by_its_labels(labelled):
    class Sorted(Strategy):
        def hedge(self, view):
            return {"stock": labelled(view)}

    outcome = run_loop(*toy([[3, 1, 2]]), Sorted(), FREE, Rebalance(), 0)
    assert list(outcome.held("stock")[:, 0]) == [3, 1, 2]


def test_a_misspelt_need_is_refused_and_an_order_that_never_fills_is_told():
    class Needy(Follow):
        needs = "stok"

    with pytest.raises(InputError, match="Did you mean 'stock'"):
        run_loop(*toy([1]), Needy(), FREE, Rebalance(), 0)
    outcome = run_loop(*toy([0, 5, 5], close=[10, np.nan, np.nan]), Follow(), FREE, Rebalance(), 0)
    [note] = outcome.notes("follow")
    assert (note.kind, note.code, note.counts) == ("warning", "order_never_filled", {"A0": 2})


def test_positions_in_one_account_share_its_cash_and_pay_only_on_their_net_hedge():
    market, book = toy([[-30, 10], [-30, 10]], close=[10, 11], borrow_rate=0.365)
    together = Accounts(book)
    together.owner[:] = 0
    costs = Costs(stock_half_spread_bp=100, financing=False)
    ledger = run_loop(market, book, Follow(), costs, Rebalance(), 0, together).ledger
    totals = {name: values.sum() for name, values in ledger.pnl_parts().items()}
    # Net, 20 shares are sold at 10: 2 to trade, 0.2 for a day's borrow, and 20 lost.
    assert list(totals.values()) == pytest.approx([0, -20, 0, -0.2, -2])
    assert ledger.close_day() == pytest.approx([200 - 22.2])


def test_windows_of_history_match_the_whole_in_any_order_of_asking():
    class Reads(Strategy):
        def hedge(self, view):
            whole = np.arange(1.0, view.target[0] + 1)
            for days in np.random.default_rng(view.date.day).permutation(9)[:3]:
                assert list(view.history("target", days)[:, 0]) == list(whole[::-1][:days][::-1])
                read.append(days)
            assert list(view.history("target")[:, 0]) == list(whole)
            return {}

    read = []
    run_loop(*toy(range(1, 30)), Reads(), FREE, Rebalance(), 0)
    assert len(read) == 87


def test_a_table_on_the_view_holds_nothing_later_and_cannot_be_spoilt():
    class Pry(Strategy):
        def hedge(self, view):
            table = view.table("stocks")
            values = table["close"].to_numpy()
            while isinstance(values.base, np.ndarray):
                values = values.base
            seen.append((list(table["close"]), values.max()))
            table["close"] = 0.0
            return {}

    seen = []
    run_loop(*toy([0, 0, 0], close=[1, 2, 3]), Pry(), FREE, Rebalance(), 0)
    assert seen == [([1], 1), ([1, 2], 2), ([1, 2, 3], 3)]
