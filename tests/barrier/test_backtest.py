"""Barrier options in the engine."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import backtest as bt
from backtest.models.threads import thread_limit
from tests.barrier.markets import FREE, START, market, product, random_closes, rows, table
from tests.tearsheet.helpers import first_page

STRATEGIES = ["unhedged", "additive-static", "single-calls", "dynamic-delta"]
PARTS = [f"pnl_{p}" for p in ("position", "stock", "cds", "financing", "borrow", "costs")]


def crashing():
    """Closes that fall by 40% on 2021-03-15 and recover a week later."""
    closes = random_closes()
    closes[50:55] *= 0.6
    return closes


def eventful():
    """A crash, a dividend, a split and a missing close."""
    stocks = table(crashing()).assign(dividend=0.0, split=1.0)
    stocks.loc[[20, 70], "dividend"] = 0.3
    stocks.loc[130 + 75, "split"] = 2.0
    stocks.loc[130 + 75 : 259, "close"] /= 2
    return stocks.drop(260 + 66)


@pytest.fixture(scope="module")
def rolling():
    return bt.run(market(eventful(), 0.03), product=product(roll="monthly"), lag=1)


def codes(result):
    return {note.code: note.counts for note in result.notes}


def test_each_start_is_a_model_marked_position(rolling):
    assert rolling.strategies == STRATEGIES and rolling.labels == ["model-marked"]
    positions = rolling.positions
    assert list(positions["position"]) == [
        f"2021-{d}" for d in ("03-01", "04-01", "05-03", "06-01", "07-01")
    ]
    assert list(positions["finished"]) == [True, True, False, False, False]
    assert rolling.summary["hedge_error"].notna().sum() == 2 * len(STRATEGIES)
    assert list(codes(rolling)["option_open"]) == list(positions["position"][2:])
    assert codes(rolling)["close_carried"] == {"C": 1}


def test_parts_add_up_to_pnl_and_pnl_to_the_change_in_nav(rolling):
    daily = rolling.daily
    assert daily[PARTS].sum(axis=1).to_numpy() == pytest.approx(daily["pnl"], abs=1e-6)
    total = daily.groupby(["strategy", "position"])["pnl"].cumsum()
    assert (1e6 + total).to_numpy() == pytest.approx(daily["nav"], abs=1e-5)
    assert (daily[["pnl_stock", "pnl_costs", "pnl_financing"]].abs().sum() > 0).all()


@pytest.mark.parametrize("cut", ["2021-03-12", "2021-04-01", "2021-04-20"])
@pytest.mark.parametrize("change", ["cut", "scramble", "end"])
def test_later_data_changes_nothing_up_to_a_date(rolling, cut, change):
    stocks, terms = eventful(), {"roll": "monthly", "last_start": cut}
    later = stocks["date"] > cut
    rates = pd.DataFrame({"date": pd.to_datetime(["2020-01-01", cut]), "tenor": 1.0, "rate": 0.03})
    rates.loc[1, ["date", "rate"]] = pd.Timestamp(cut) + pd.Timedelta(days=1), 0.2
    if change == "scramble":
        stocks.loc[later, "close"] *= np.random.default_rng(0).uniform(0.9, 1.1, later.sum())
        stocks.loc[later, "dividend"] = 0.01
    elif change == "cut":
        stocks = stocks[~later]
    else:
        terms["end"] = cut
    other = bt.run(market(stocks, rates=rates), product=product(**terms), lag=1)
    for name in ("daily", "trades", "risks"):
        ours, theirs = (
            getattr(r, name).query("date <= @cut", local_dict={"cut": cut})
            for r in (rolling, other)
        )
        pd.testing.assert_frame_equal(
            ours.reset_index(drop=True), theirs.reset_index(drop=True), check_exact=True
        )


def test_results_do_not_depend_on_the_number_of_threads():
    def daily(threads):
        with thread_limit(threads):
            return bt.run(market(eventful()), product=product(roll="monthly")).daily

    pd.testing.assert_frame_equal(daily(1), daily(3), check_exact=True)


def test_estimates_are_those_of_the_returns_before_the_start():
    closes = random_closes()
    closes[40:] *= 2  # A jump into the start's own close must not count.
    result = bt.run(market(table(closes)), "unhedged", product=product(lookback=30))
    returns, found = np.diff(np.log(closes[9:40]), axis=0), result.tables["estimates"]
    assert found["volatility"].to_numpy() == pytest.approx(returns.std(axis=0, ddof=1) * 261**0.5)
    assert found["mean_correlation"].to_numpy() == pytest.approx(
        (np.corrcoef(returns.T).sum(0) - 1) / 2
    )


def test_weekly_closes_are_not_taken_for_daily():
    stocks = table(random_closes(1500))
    weekly = stocks[stocks["date"].dt.day_of_week == 0]
    result = bt.run(market(weekly), "unhedged", product=product(start="2026-01-05", lookback=250))
    assert result.tables["estimates"]["volatility"].to_numpy() == pytest.approx(0.3, abs=0.04)


def test_static_hedges_and_the_option_pay_what_their_terms_say():
    closes = random_closes() * np.linspace(1, 1.6, 130)[:, None]
    terms = product(strike=0.95, weights=(2, 1, 1))
    result = bt.run(market(table(closes)), product=terms, costs=FREE)
    [position] = result.positions.itertuples()
    assert (position.outcome, str(position.expiry.date())) == ("exercised", "2021-05-03")
    first, last = closes[40], closes[85]
    shares = np.array([500_000, 250_000, 250_000]) / first
    short = 1e4 * position.premium - (shares @ last - 950_000)

    deviations = result.tables["estimates"]["volatility"].to_numpy() * (45 / 261) ** 0.5
    upper = -np.log(0.95) / deviations + deviations / 2
    prices = first * (norm.cdf(upper) - 0.95 * norm.cdf(upper - deviations))
    calls = shares @ (np.maximum(last - 0.95 * first, 0) - prices)

    bought = result.tables["additive_holdings"]
    final = bought["ticker"].map(dict(zip("ABC", last, strict=True)))
    pays = {
        "cash": 1.0,
        "stock": final,
        "call": final - bought["strike"],
        "put": bought["strike"] - final,
    }
    paid = np.select([bought["instrument"] == kind for kind in pays], list(pays.values())).clip(0)
    additive = (bought["quantity"] * paid - bought["cost"]).sum()

    errors = 1e6 * result.summary.set_index("strategy")["hedge_error"]
    expected = [short, short + additive, short + calls]
    assert errors[STRATEGIES[:3]].to_numpy() == pytest.approx(expected, abs=0.005)
    assert shares @ prices > 1e4 * position.premium
    assert bought["cost"].sum() == pytest.approx(1e4 * position.premium, rel=0.02)
    assert rows(result.trades, "additive-static")["date"].nunique() == 2


def test_a_knock_out_unwinds_every_hedge_at_that_close():
    result = bt.run(market(table(crashing())), product=product())
    last = result.daily.groupby("strategy").tail(1)
    assert set(last["date"]) == set(result.positions["knock_out"]) == {pd.Timestamp("2021-03-15")}
    assert (last[["price", "shares"]] == 0).all(axis=None)
    hedges = result.trades[result.trades["instrument"] != "position"]
    assert hedges.groupby(["strategy", "instrument"])["quantity"].sum().abs().max() < 1e-6
    words = first_page(bt.report(result).document)
    assert "short a 0.167-year call, struck at 100, on a basket of A, B and C" in words
    assert "at or below 70" in words and "was knocked out on 2021-03-15" in words


def test_held_after_a_knock_out_the_option_stays_void_and_static_hedges_run_on():
    terms = product(after_knock_out="hold", strike=0.75)
    result = bt.run(market(table(crashing())), product=terms)
    after = result.daily[result.daily["date"] > "2021-03-15"]
    assert result.positions["final_basket"][0] > 75 and (after["price"] == 0).all()
    assert (rows(after, "dynamic-delta")["shares"] == 0).all()
    assert rows(after, "single-calls")["pnl_stock"].sum() > 50_000
    assert after["date"].max() == pd.Timestamp("2021-05-03")


@pytest.mark.parametrize(("low", "outcome"), [(0.8, "knocked out"), (0.8001, "expired worthless")])
def test_a_close_on_the_barrier_knocks_out(low, outcome):
    closes = random_closes()
    closes[40:] = closes[40]
    closes[60] *= low
    terms = product(barrier=0.8, strike=1.01, weights=(0.5, 0.25, 0.25))
    result = bt.run(market(table(closes)), "unhedged", product=terms)
    assert list(result.positions["outcome"]) == [outcome]
    words = first_page(bt.report(result).document)
    assert f"{outcome} on 2021-" in words and "A (50%), B (25%) and C (25%)" in words


def test_splits_change_no_pnl():
    whole = table(random_closes()).assign(split=1.0)
    split = whole.copy()
    for row, last, ratio in ((20, 129, 3.0), (130 + 60, 259, 0.1)):
        split.loc[row, "split"] = ratio
        split.loc[row:last, "close"] /= ratio
    one, other = (bt.run(market(s, 0.02), product=product(), lag=1).daily for s in (whole, split))
    assert other[PARTS].to_numpy() == pytest.approx(one[PARTS].to_numpy(), abs=1e-4)


def test_a_dividend_goes_to_the_shares_and_not_to_the_basket():
    plain = table(random_closes()).assign(dividend=0.0)
    paying = plain.copy()
    paying.loc[60, "dividend"] = 0.5
    one, other = (bt.run(market(s), product=product(), costs=FREE) for s in (plain, paying))
    assert list(one.daily["price"]) == list(other.daily["price"])
    for strategy in STRATEGIES:
        trades = rows(one.trades, strategy).query("instrument == 'stock:A' and date < '2021-03-29'")
        gain = rows(other.daily, strategy)["pnl"].sum() - rows(one.daily, strategy)["pnl"].sum()
        assert gain == pytest.approx(0.5 * trades["quantity"].sum(), abs=1e-6)


def test_past_dividends_are_a_yield_and_not_a_fall_in_price():
    plain = table(random_closes()).assign(dividend=0.0)
    paying = plain.copy()
    paying.loc[20, "dividend"] = 0.1 * plain.loc[20, "close"]
    paying.loc[20:129, "close"] *= 0.9
    one, other = (bt.run(market(s), "unhedged", product=product()) for s in (plain, paying))
    before, after = one.tables["estimates"], other.tables["estimates"]
    assert after["volatility"].to_numpy() == pytest.approx(before["volatility"])
    assert after["dividend_yield"].to_numpy() == pytest.approx([0.105, 0, 0], abs=0.01)
    assert other.positions["premium"][0] < one.positions["premium"][0]


def test_interest_on_the_capital_is_not_hedge_error():
    result = bt.run(market(table(random_closes()), 0.05), "unhedged", product=product(strike=5))
    assert result.summary["total_return"][0] > 0.008
    assert result.summary["hedge_error"][0] == pytest.approx(0, abs=1e-12)


def test_a_defaulted_name_with_no_close_is_worthless():
    stocks = table(random_closes()).drop(range(60, 130))
    defaults = pd.DataFrame({"date": [pd.Timestamp("2021-03-29")], "ticker": "A", "recovery": 0.4})
    result = bt.run(market(stocks, defaults=defaults), product=product(barrier=0.8))
    assert result.positions["knock_out"][0] == pd.Timestamp("2021-03-29")
    assert codes(result)["default_without_close"] == {"A": 1}


def test_where_the_model_is_true_the_hedges_work_as_it_says():
    truth = {"volatilities": (0.3,), "correlations": (0.4,), "start": "2021-01-04"}
    terms = product(**truth, years=1 / 12, barrier=0.93, roll="monthly", after_knock_out="hold")
    result = bt.run(market(table(random_closes(1310))), product=terms, costs=FREE)
    errors = result.summary.dropna(subset="hedge_error").groupby("strategy")["hedge_error"]
    rms = errors.apply(lambda e: (e**2).mean() ** 0.5)
    assert rms["additive-static"] == pytest.approx(
        result.positions["grid_rms_error"].mean() / 100, 0.3
    )
    assert rms["dynamic-delta"] < rms["additive-static"] < 0.4 * rms["unhedged"]
    assert errors.mean()["dynamic-delta"] == pytest.approx(0, abs=0.0015)


def test_starts_with_no_history_are_left_out_and_named():
    terms = product(start="2021-01-04", roll="monthly", last_start=START)
    result = bt.run(market(table(random_closes())), "unhedged", product=terms)
    assert codes(result)["start_left_out"] == {"2021-01-04": 1}
    assert codes(result)["short_lookback"] == {"2021-02-04": 1}
