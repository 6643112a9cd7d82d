"""Selections, their filters and caps, the fields that they read, and the record of a ranking."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_all, strategies as st
from scipy import stats

import backtest as bt
from backtest.funds.screen import capped
from backtest.market.ratings import notch
from tests.fund.markets import DATES, fund, held, note, tables, walk, walks, weights

NAMES = ("A1", "A2", "B1", "C1", "D1", "E1")


@pytest.fixture(scope="module")
def six():
    given = tables(
        walks(*NAMES),
        issue_size=[1e8, 2e8, 3e8, 4e8, 5e8, np.nan],
        sector=["x", "x", "x", "y", "y", "z"],
        rating=["AAA", "Aa3", "A+", "BBB-", None, "AA"],
        maturity=["2025-01-01", *["2028-01-03"] * 5],
        own=[1, 2, 3, 4, 5, 6],
    )
    call = {"date": DATES[0], "bond": "B1", "event": "call", "effective_date": DATES[-1]}
    return given | {"bond_events": pd.DataFrame([call])}


def first(result):
    return weights(result).iloc[0].loc[lambda own: own != 0].to_dict()


def on(given, date):
    prices = given["bond_prices"].query("date == @date").set_index("bond")["dirty_price"]
    closes = given["stocks"].query("date == @date").set_index("ticker")["close"]
    return prices, closes[prices.index.str[0]].set_axis(prices.index)


def test_market_value_takes_the_amount_outstanding_once_it_is_known(six):
    rows = six["bond_prices"]
    amount = np.where((rows["bond"] == "D1") & (rows["date"] == DATES[10]), 1e7, np.nan)
    result = fund(six | {"bond_prices": rows.assign(amount_outstanding=amount)}, "market-value")
    for date, size in ((DATES[0], 5e8), (pd.Timestamp("2024-02-01"), 1e7)):
        value = on(six, date)[0][:5] * [1e8, 2e8, 3e8, 4e8, size]
        assert weights(result).loc[date].tolist() == pytest.approx(list(value / value.sum()))
    assert list(note(result, "size_unknown").counts) == ["E1"]


def test_double_low_is_price_plus_premium(six):
    result = fund(six, "double-low:n=2,short=1")
    for date in (DATES[0], pd.Timestamp("2024-03-01")):
        price, parity = on(six, date)
        order = (price + 100 * (price / parity - 1)).sort_values().index
        wanted = pd.Series([0.5, 0.5, 0, 0, 0, -1], order)
        found = weights(result).loc[date].reindex(order, fill_value=0.0)
        assert found.tolist() == pytest.approx(wanted.tolist())


def test_cheapest_does_not_take_a_bonds_own_price_for_its_value():
    """Alike bonds on alike stocks: each one's implied spread gives back its own price."""
    close, levels = walk(60, 1), {"A1": 88.0, "B1": 80.0, "C1": 84.0}
    prices = {name: level + 0.01 * close for name, level in levels.items()}
    result = fund(
        tables(prices, dict.fromkeys("ABC", close)), "cheapest:n=1", product=bt.Convertibles()
    )
    risks = result.risks.iloc[0]
    assert risks["model_price"] == pytest.approx(prices["B1"][0], abs=0.01)
    assert list(held(result)) == ["B1"]


@pytest.mark.parametrize(
    "setting, chosen",
    [
        ("min_rating=AA-", "A1 A2 E1"),
        ("min_size=3e8", "B1 C1 D1"),
        ("min_price=108,max_price=118", "B1 C1"),
        ("min_years=2", "A2 C1 D1 E1"),
        ("max_years=2,skip_called=true", "A1"),
        ("where=own >= 3 and sector != 'y'", "B1 E1"),
    ],
)
def test_filters(six, setting, chosen):
    wanted = dict.fromkeys(chosen.split(), 1 / len(chosen.split()))
    assert first(fund(six, f"equal:{setting}")) == pytest.approx(wanted)


def test_a_bond_that_fails_for_want_of_a_value_is_counted(six):
    assert list(note(fund(six, "equal:min_rating=B"), "filter_unknown").counts) == ["D1"]
    assert [notch(r) for r in ("AAA", "aa+", "Baa3", "BBB-", "AA- (sf)", "D")] == [
        0,
        1,
        9,
        9,
        3,
        21,
    ]
    assert np.isnan([notch(r) for r in ("", "NR", "Approved")]).all()


def test_caps_pass_the_excess_to_the_others(six):
    found = first(fund(six, "equal:max_issuer=0.25,max_sector=0.42"))
    wanted = {"A1": 0.125, "A2": 0.125, "B1": 0.17, "C1": 0.58 / 3, "D1": 0.58 / 3, "E1": 0.58 / 3}
    assert found == pytest.approx(wanted)
    assert sum(first(fund(six, "equal:max_issuer=0.1")).values()) == pytest.approx(0.5)


@for_all(st.lists(st.integers(-9, 9), min_size=8, max_size=8), st.floats(0.01, 1), st.booleans())
def test_no_group_is_left_over_its_cap(tenths, cap, spread):
    wanted, issuer = np.array(tenths) / 10, np.arange(8) // 2
    found = capped(wanted, [(issuer, cap), (issuer % 2, 1.5 * cap)], spread)
    assert np.bincount(issuer, abs(found)).max() <= cap + 1e-9
    assert np.bincount(issuer % 2, abs(found)).max() <= 1.5 * cap + 1e-9
    assert (np.sign(found) == np.sign(wanted)).all()
    assert found[found > 0].sum() <= wanted[wanted > 0].sum() + 1e-9


class Noise(bt.Ranking):
    def score(self, view):
        return np.random.default_rng(view.date.toordinal()).permutation(len(view.positions))


def test_a_buffer_keeps_a_bond_until_it_falls_past_it(six):
    bonds = held(fund(six, Noise(n=2, buffer=2, every="weekly", where="own != 3"))).ne(0)
    kept = set()
    for date in DATES[::5]:
        scores = pd.Series(np.random.default_rng(date.toordinal()).permutation(6), NAMES)
        order = list(scores.drop("B1").sort_values(ascending=False).index)
        kept &= set(order[:4])
        kept |= set([name for name in order if name not in kept][: 2 - len(kept)])
        assert set(bonds.columns[bonds.loc[date]]) == kept


def test_min_trade_leaves_small_changes_alone(six):
    fills = fund(six, "equal:min_trade=0.1,skip_called=true").fills
    assert fills.query("kind == 'bond'")["date"].nunique() == 1


def test_a_selection_may_give_face_by_name(six):
    class Pair(bt.Selection):
        gives = "face"

        def select(self, view):
            return {"A1": 3e5, "C1": -1e5}

    assert held(fund(six, Pair, rules={"leverage": 2})).iloc[-1].to_dict() == {
        "A1": 3e5,
        "C1": -1e5,
    }


@pytest.mark.parametrize(
    "answer, message",
    [
        ({"A9": 1}, "Unknown bond in the weight of 2024-01-01: 'A9'"),
        ([1, 2], "not a number for each bond"),
        ("A1", "not a number for each bond"),
        (np.inf, "gave A1 a weight of inf"),
    ],
)
def test_a_bad_answer_is_refused(six, answer, message):
    class Bad(bt.Selection):
        def select(self, view):
            return answer

    with pytest.raises(bt.InputError, match=message):
        fund(six, Bad)


def test_the_yields_give_back_the_price():
    terms = {"coupon": 0.03, "frequency": 2, "put_date": "2026-01-03", "put_price": 101.0}
    seen = {}

    class Peek(bt.Selection):
        def select(self, view):
            seen.update({n: view[n][0] for n in ("price", "yield_to_maturity", "yield_to_put")})

    fund(tables(walks("A1"), **terms), Peek(every="never"))
    for name, end, paid in (("yield_to_maturity", 2028, 100), ("yield_to_put", 2026, 101)):
        dates = pd.date_range("2024-01-01", f"{end}-01-01", freq="6MS") + pd.Timedelta(days=2)
        years, flows = (dates - DATES[0]).days.to_numpy() / 365, np.full(len(dates), 1.5)
        flows[-1] += paid
        assert flows @ (1 + seen[name] / 2) ** (-2 * years) == pytest.approx(
            seen["price"], abs=1e-8
        )


@pytest.mark.parametrize("lag", [0, 2])
def test_a_rankings_record_is_that_of_plain_pandas(lag):
    given = tables(walks(*NAMES))
    table = fund(given, "double-low:n=2", lag=lag).tables["signal"]
    assert len(table) == 3
    for row in table.itertuples():
        start, end = (DATES[DATES.get_loc(date) + lag] for date in (row.date, row.end))
        (price, parity), (then, stock), (later, last) = (
            on(given, d) for d in (row.date, start, end)
        )
        score = -(price + 100 * (price / parity - 1))
        returns = (later - then - 0.5 * (last - stock)) / then
        assert row.rank_correlation == pytest.approx(stats.spearmanr(score, returns).statistic)
        assert (row.q1, row.q5) == pytest.approx((returns[score.idxmin()], returns[score.idxmax()]))


@pytest.mark.parametrize("select", ["equal:every=weekly", "double-low:n=2", "cheapest:n=3"])
def test_cutting_or_scrambling_the_future_changes_nothing(select):
    market, cut = bt.simulate_market(issuers=5, years=1), pd.Timestamp("2021-04-13")
    assert market["defaults"]["date"].min() > cut
    scrambled = market.tables()
    for name, column in (("stocks", "close"), ("bond_prices", "clean_price"), ("cds", "spread_bp")):
        rows = scrambled[name]
        noise = np.random.default_rng(0).uniform(0.9, 1.1, len(rows))
        scrambled[name] = rows.assign(
            **{column: rows[column] * np.where(rows["date"] > cut, noise, 1)}
        )
    del scrambled["defaults"]
    options = {"lag": 1, "rules": bt.FundRules(leverage=3.5)}
    whole, *others = (
        bt.fund(own, select, 1e7, "bs-delta", **options)
        for own in (market, market.as_of(cut), bt.Market(simulated=True, **scrambled))
    )
    for other in others:
        for table in ("fund", "holdings"):
            one, two = (
                getattr(r, table).loc[lambda rows: rows["date"] <= cut].reset_index(drop=True)
                for r in (whole, other)
            )
            pd.testing.assert_frame_equal(one, two, check_categorical=False, rtol=1e-9)
    if select.startswith("equal"):
        assert held(whole, strategy="unhedged").loc[cut].gt(0).sum() == 5
