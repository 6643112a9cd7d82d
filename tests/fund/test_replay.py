"""Files of weights, holdings and trades."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from tests.fund.markets import (
    DATES,
    assert_adds_up,
    fund,
    held,
    note,
    tables,
    walks,
    weights,
    without,
)


@pytest.fixture(scope="module")
def given():
    return tables(walks("A1", "A2", "B1"))


def written(tmp_path, text):
    path = tmp_path / "book.csv"
    path.write_text(text)
    return str(path)


def test_each_date_of_a_file_gives_the_whole_portfolio(given, tmp_path):
    rows = "Date,Bond,Weight\n2024-02-03,B1,100%\n2024-01-10,A1,60%\n2024-01-10,A2,-20%\n"
    result = fund(given, written(tmp_path, rows))
    assert result.about["start"] == "2024-01-10"
    found = weights(result).loc[["2024-01-10", "2024-02-05"]]  # The 3rd is a Saturday.
    np.testing.assert_allclose(found, [[0.6, -0.2, 0], [0, 0, 1]])
    filtered = fund(given, written(tmp_path, rows) + ":where=ticker != 'B'")
    assert note(filtered, "not_eligible").counts == {"B1": 1}
    faces = fund(given, written(tmp_path, "date,bond,face\n2024-01-10,A1,5000\n"))
    assert held(faces).iloc[-1].to_dict() == {"A1": 5000}


@pytest.mark.parametrize(
    "rows, message",
    [
        ("date,bond,weight\n2024-01-10,A3,1", r"book.csv, row 2: 'A3'. Did you mean"),
        ("date,bond,weight\n2024-01-10,A1,1\n2024-01-10,A1,0.5", "row 3 gives A1 again"),
        ("date,bond,weight\n2024-01-10,A1,1\n2024-01-11,A1,much", "column 'weight', row 3"),
        ("date,bond,weight\n2024-01-10,A1,1\n2024-01-11,A1,", "row 3"),
        ("date,bond,weight\nsoon,A1,1", "column 'date', row 2"),
        ("date,bond,weight,quantity\n2024-01-10,A1,1,1", "one of weight"),
        ("date,bond,weight\n2030-01-10,A1,1", "begins on 2030-01-10"),
        ("date,bond,weight\n", "Give rows"),
        ("date,instrument,quantity,kind\n2024-01-10,A,1,cds", "row 2: A is no cds"),
    ],
)
def test_a_bad_file_is_refused_with_its_row(given, tmp_path, rows, message):
    with pytest.raises(bt.InputError, match=message):
        fund(given, written(tmp_path, rows))


def test_a_funds_own_trades_replay_to_its_nav():
    market = bt.simulate_market(issuers=4, years=1, events=False)
    result = bt.fund(market, "double-low:n=2", 1e7, "min-variance", lag=1)
    fills = result.fills.query("strategy == 'min-variance' and quantity != 0")
    again = bt.fund(market, fills[["date", "instrument", "kind", "quantity"]], 1e7, "bs-delta")
    assert again.strategies == ["unhedged", "bs-delta", "as-traded"]
    own = result.fund.query("strategy == 'min-variance'").set_index("date")
    replayed = again.fund.query("strategy == 'as-traded'").set_index("date")
    for column in ("pnl_position", "pnl_stock", "pnl_cds", "pnl_costs", "pnl_borrow"):
        np.testing.assert_allclose(replayed[column], own.loc[replayed.index, column], atol=1e-5)
    assert_adds_up(again)


def test_a_trade_is_made_at_its_price_with_no_lag_and_no_quote(tmp_path):
    prices = walks("A1", "A2")
    prices["A2"] = without(prices["A2"], [5])
    given = tables(prices)
    rows = [
        "trade_date,instrument,quantity,price",
        "2024-01-02,A1,100000,102",
        "2024-01-02,A,-300,99",
        "2024-01-08,A2,50000,",
        "2024-01-13,A1,-100000,101",
        "2025-01-13,A,300,90",
    ]
    result = fund(given, written(tmp_path, "\n".join(rows)), costs=bt.Costs(), lag=1)
    close = given["stocks"].set_index("date")["close"]
    first = result.fund.query("strategy == 'as-traded'").iloc[0]
    assert first["cash"] == pytest.approx(1e6 - 102_000 + 300 * 99)
    assert first["pnl"] == pytest.approx(
        1000 * (prices["A1"][1] - 102) + 300 * (99 - close[DATES[1]])
    )
    assert held(result, strategy="as-traded")["A2"].ne(0).idxmax() == DATES[5]
    np.testing.assert_allclose(held(result, "stock", "as-traded")["A"], -300)
    assert held(result, "stock")["A"].iloc[:2].tolist() == [0, -500]
    assert note(result, "trade_late").counts == {"A1": 1}
    assert note(result, "trade_not_made").counts == {"A": 1}
    assert_adds_up(result)


def test_clean_prices_have_their_interest_added(given):
    given = given | {"bonds": given["bonds"].assign(coupon=0.072, frequency=1)}
    given["bond_prices"] = given["bond_prices"].rename(columns={"dirty_price": "clean_price"})
    trade = {"date": ["2024-01-23"], "instrument": "A1", "quantity": 1e5, "price": 100.0}
    result = fund(given, pd.DataFrame(trade), costs=bt.Costs())
    assert result.fund["cash"].iloc[0] == pytest.approx(1e6 - 1000 * (100 + 7.2 * 20 / 360))
