"""The account: what can be bought, how hedges follow, cash, margin, lots and currencies."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest import api
from backtest.funds.compare import compare
from backtest.funds.legs import Legs
from backtest.funds.mandate import Mandate, Opening
from backtest.funds.universe import Universe
from tests.fund.markets import (
    DATES,
    FREE,
    assert_adds_up,
    fund,
    held,
    note,
    product,
    tables,
    walk,
    walks,
    weights,
    without,
)

SWITCH = pd.DataFrame({"A1": [1.0, 0.0], "B1": [0.0, 1.0]}, DATES[[0, 12]])
RATES = pd.DataFrame({"date": DATES[:1], "tenor": 1.0, "rate": 0.04})


class Fixed(bt.Strategy):
    def hedge(self, view):
        return {"stock": -100}


@pytest.mark.parametrize("lag", [0, 1, 3])
@pytest.mark.parametrize("rule", [{}, {"every": "never"}, {"every": "monthly", "band": 0.5}])
def test_hedges_come_and_go_with_their_bonds_whatever_the_rule(rule, lag):
    result = fund(tables(walks("A1", "B1")), SWITCH, rebalance=bt.Rebalance(**rule), lag=lag)
    bonds = held(result)
    assert [bonds[name].ne(0).idxmax() for name in bonds] == [DATES[lag], DATES[12 + lag]]
    np.testing.assert_allclose(held(result, "stock"), -0.5 * bonds / 100, atol=1e-9)


def test_a_bond_that_is_sold_before_it_arrives_is_still_hedged():
    wanted = SWITCH.set_axis(DATES[:2])
    result = fund(tables(walks("A1", "B1")), wanted, lag=3)
    assert held(result)["A1"].ne(0).sum() == 1
    np.testing.assert_allclose(held(result, "stock"), -0.5 * held(result) / 100, atol=1e-9)


def test_a_fixed_number_hedges_only_the_bonds_that_are_held():
    result = fund(tables(walks("A1", "B1", "C1")), SWITCH, Fixed)
    shares = held(result, "stock", "fixed")
    assert shares.iloc[[0, 11, 12]].to_dict("list") == {"A": [-100, -100, 0], "B": [0, 0, -100]}


@pytest.mark.parametrize("lag", [0, 1])
def test_orders_wait_for_a_quote_and_their_hedges_with_them(lag):
    prices = walks("A1", "B1")
    prices["A1"] = without(prices["A1"], slice(12, 16))
    prices["B1"][13:15] = prices["B1"][12]  # A repeat is no quote.
    result = fund(tables(prices), SWITCH, lag=lag)
    bonds = held(result)
    assert bonds["A1"].iloc[15] > 0 == bonds["A1"].iloc[16]
    assert bonds["B1"].ne(0).idxmax() == DATES[15 if lag else 12]
    np.testing.assert_allclose(held(result, "stock"), -0.5 * bonds / 100, atol=1e-9)
    assert note(result, "bond_order_waited").counts["A1"] == 4 - lag


def test_a_bond_is_not_bought_before_its_first_quote():
    prices = walks("A1", "B1", "C1")
    prices["B1"], prices["C1"] = without(prices["B1"], slice(30)), without(prices["C1"], slice(99))
    result = fund(tables(prices), "equal:every=daily")
    assert weights(result).iloc[[29, 30]].to_numpy() == pytest.approx(
        np.array([[1, 0], [0.5, 0.5]])
    )
    assert note(result, "never_listed").counts == {"C1": 1}
    assert result.labels == []


def test_a_market_with_no_prices_trades_at_the_models_and_says_so():
    given = tables(walks("A1", "B1"))
    del given["bond_prices"]
    result = fund(given)
    assert weights(result).iloc[0].tolist() == pytest.approx([0.5, 0.5])
    assert result.labels == ["model-marked"]


def test_a_holding_with_no_row_is_carried_and_cash_earns_on_every_date():
    gap = slice(20, 30)
    prices, closes = walks("A1", "B1"), {"A": without(walk(100, 1), gap)}
    prices["A1"] = without(prices["A1"], gap)
    given = tables(prices, closes) | {"rates": RATES}
    half = pd.DataFrame({"A1": [0.5]}, DATES[:1])
    result = fund(given, half, "unhedged", bt.Costs(bid_ask=False), product=product(bonds=["A1"]))
    assert list(result.nav.index) == list(DATES)
    cash = 5e5 * np.cumprod(
        1 + 0.04 * np.diff(DATES, prepend=DATES[:1]).astype("m8[D]").astype(float) / 365
    )
    bond = 5e5 * pd.Series(prices["A1"]).ffill() / prices["A1"][0]
    np.testing.assert_allclose(result.nav["unhedged"], cash + bond, rtol=1e-12)
    assert_adds_up(result)


@pytest.mark.parametrize("notice", [True, False])
def test_a_stranded_bond_is_taken_off_the_books_and_its_capital_works_again(notice):
    prices, closes = walks("A1", "B1"), {"A": without(walk(50, 1), slice(5, None))}
    prices["A1"] = without(prices["A1"], slice(5, None))
    given = tables(prices, closes)
    if notice:
        event = {"date": DATES[3], "bond": "A1", "event": "delisting", "effective_date": DATES[5]}
        given["bond_events"] = pd.DataFrame([event])
    result = fund(given, "equal:every=daily", rules={"stranded_discount": 0.25})
    gone = DATES[5] + pd.Timedelta(days=10) if notice else DATES[4] + pd.Timedelta(days=45)
    gone = DATES[gone <= DATES][0]
    left = sum(
        held(result, kind, column="value")[n] for kind, n in (("bond", "A1"), ("stock", "A"))
    )
    assert left.eq(0).idxmax() == gone
    lost = result.fund.query("strategy == 'bs-delta'").set_index("date")["pnl_written_off"]
    assert lost[lost != 0].to_dict() == pytest.approx({gone: -0.25 * left.shift()[gone]})
    assert weights(result)["B1"].iloc[-1] == pytest.approx(1)
    assert weights(result).sum(axis=1).max() < 1.02
    assert note(result, "stranded", "bs-delta").counts == {"A1": 1}
    assert_adds_up(result)


def test_delivered_shares_with_no_later_close_are_stranded_too():
    ends = slice(10, None)
    given = tables(
        {"A1": without(walk(150, 1), ends), "B1": walk(100, 2)}, {"A": without(walk(150, 1), ends)}
    )
    call = {"date": DATES[2], "bond": "A1", "event": "call", "effective_date": DATES[11]}
    result = fund(given | {"bond_events": pd.DataFrame([call | {"price": 100}])})
    shares = held(result, "stock", "unhedged")["A"]
    assert list(shares.index[shares > 0]) == list(DATES[11:19])
    assert_adds_up(result)


def test_a_fund_with_no_equity_stops():
    prices = walks("A1")
    prices["A1"][20:] *= 0.5
    result = fund(tables(prices), rules={"leverage": 3, "bond_haircut": 0.1}, costs=bt.Costs())
    rows = result.fund[result.fund["strategy"] == "unhedged"]
    assert rows["date"].iloc[-1] == DATES[20] and rows["nav"].iloc[-1] < 0
    assert result.holdings["date"].max() == DATES[19]
    assert result.summary[["annual_return", "max_drawdown"]].eq(-1).all(axis=None)
    assert note(result, "fund_stopped", "unhedged")
    assert_adds_up(result)


def test_a_hedged_convertible_needs_less_margin():
    result = fund(tables(walks("A1", "B1")), rules={"leverage": 5})
    first = result.fund.groupby("strategy").first()
    assert (first["margin"] / 1e6).to_dict() == pytest.approx({"unhedged": 1.5, "bs-delta": 0.5})
    second = result.fund.groupby("strategy").nth(1).set_index("strategy")
    assert second.at["unhedged", "margin"] == pytest.approx(0.8 * second.at["unhedged", "nav"])
    assert second.at["bs-delta", "cut"] == 0


@pytest.mark.parametrize("segregate", [False, True])
def test_the_overdraft_and_the_rebate(segregate):
    given = tables(walks("A1")) | {"rates": RATES}
    rules = {"leverage": 3, "rebate_spread_bp": 30, "segregate_shorts": segregate}
    result = fund(given, costs=bt.Costs(bid_ask=False), rules=rules)
    short = -held(result, "stock", column="value")["A"].iloc[0]
    owed = 2e6 if segregate else 2e6 - short
    interest = ((short - 2e6) * 0.04 - owed * 0.005 - short * 0.003) / 365
    rows = result.fund[result.fund["strategy"] == "bs-delta"]
    assert rows["pnl_financing"].iloc[1] == pytest.approx(interest)


def test_bond_trades_pay_the_half_spread_of_the_data_or_the_default():
    given = tables(walks("A1", "B1"))
    given["bond_prices"]["half_spread_bp"] = given["bond_prices"]["bond"].map({"A1": 80.0})
    fills = fund(given, costs=bt.Costs()).fills.query("strategy == 'unhedged'").head(2)
    assert fills["cost"].tolist() == pytest.approx([5e5 * 0.008, 5e5 * 0.0025])


def test_round_lots_apply_to_the_net_holding():
    result = fund(tables(walks("A1", "A2", "B1")), rules={"bond_lot": 1000, "share_lot": 100})
    bonds, shares = held(result), held(result, "stock")
    assert (bonds % 1000 == 0).all(axis=None)
    np.testing.assert_allclose(
        shares["A"], (-0.005 * (bonds["A1"] + bonds["A2"])).round(-2), atol=100
    )
    np.testing.assert_allclose(shares, shares.round(-2), atol=1e-6)
    assert_adds_up(result)


def test_several_currencies_need_fx_in_any_direction():
    given = tables(walks("A1", "B1"), currency=["GBP", "EUR"])
    with pytest.raises(bt.InputError, match="mix EUR, GBP, and market has no fx table"):
        fund(given)
    euro, pound = walk(1.1, 5), walk(1.3, 6)

    def quotes(*pairs):
        rows = [{"date": DATES, "currency": c, "base": b, "rate": r} for c, b, r in pairs]
        return given | {"fx": pd.concat(map(pd.DataFrame, rows))}

    ways = (
        [("EUR", "GBP", euro / pound)],
        [("GBP", "EUR", pound / euro)],
        [("EUR", "USD", euro), ("USD", "GBP", 1 / pound)],
    )
    prices = walks("A1", "B1")
    worth = np.array([prices["A1"], prices["B1"] * euro / pound])
    for way in ways:
        result = fund(quotes(*way), "equal:every=never", rules={"currency": "gbp"})
        np.testing.assert_allclose(result.nav["unhedged"], 5e5 * (worth / worth[:, :1]).sum(axis=0))
    with pytest.raises(bt.InputError, match="no rate from EUR to JPY"):
        fund(quotes(*ways[0]), rules={"currency": "JPY"})


@pytest.mark.parametrize("band", [0.0, 0.1])
def test_from_the_same_holdings_a_fund_makes_the_same_trades(band):
    market, rule = bt.simulate_market(issuers=3, years=1, events=False), bt.Rebalance(band=band)
    whole = bt.fund(market, "equal:every=never", 1e7, "delta-cds", rebalance=rule, costs=FREE)
    fills = whole.fills[whole.fills["strategy"] == "delta-cds"]
    date = fills["date"].drop_duplicates().iloc[3]
    eve = whole.nav.index[whole.nav.index < date][-1]
    own, book, strategies = api.prepared(market, bt.Convertibles(end=date.date()), {})
    legs, rows = (
        Legs(book),
        whole.holdings.query("strategy == 'delta-cds'").set_index("date").loc[eve],
    )
    amounts = {legs.find(row.instrument, row.kind): row.quantity for row in rows.itertuples()}
    units = legs.allocate(amounts, np.ones(3), np.ones(3, bool))
    mandate = Mandate(None, 1e7, costs=FREE, rebalance=rule, opening=Opening(date.date(), units))
    found = compare(Universe(market, own, book, mandate), mandate, strategies).fills
    shown = ["instrument", "kind", "quantity"]
    found, wanted = (
        found[found["strategy"] == "delta-cds"][shown],
        fills[fills["date"] == date][shown],
    )
    assert found[shown[:2]].to_numpy().tolist() == wanted[shown[:2]].to_numpy().tolist()
    np.testing.assert_allclose(found["quantity"], wanted["quantity"])
