import numpy as np
import pandas as pd
import pytest
from scipy import stats

from backtest.engine.evidence import Evidence
from backtest.engine.portfolio import portfolios
from backtest.errors import InputError
from backtest.models.bootstrap import variance_ratio_interval
from backtest.products.convertible.buckets import buckets
from tests.credit.simulated import TRUE_F, paired, result_of, wild_returns


@pytest.mark.parametrize("kind", [{}, {"freedom": 3, "clustering": False}])
def test_the_interval_covers_the_true_f_where_the_f_test_does_not(kind):
    days, count = 750, 1000
    base, hedged = paired(wild_returns(np.random.default_rng(1), (days, 2, count), **kind)).values()
    low, high = variance_ratio_interval(
        hedged.T.ravel(), base.T.ravel(), np.arange(count).repeat(days)
    )
    assert 0.93 < np.mean((low < TRUE_F) & (high > TRUE_F)) < 0.98
    error = np.log(hedged.var(axis=0) / base.var(axis=0) / TRUE_F)
    assert np.mean(np.abs(error) < np.log(stats.f.ppf(0.975, days - 1, days - 1))) < 0.85


def test_a_book_adds_up_positions_that_share_no_calendar():
    returns = np.random.default_rng(0).normal(0, 0.01, (2600, 2))
    returns[0] = 0
    # The second has a row only each week, with a week's variance in it.
    returns[:, 1] = np.where(np.arange(2600) % 5 == 0, 5**0.5 * returns[:, 1], np.nan)
    book = portfolios(result_of({"unhedged": returns}))["USD"]
    assert (book.names.iloc[:-4] == 2).all()
    assert book.returns["unhedged"].iloc[:-4].sum() == pytest.approx(np.nansum(returns[:-4]) / 2)
    wanted = 0.01 * (261 / 2) ** 0.5
    assert book.summary["annual_volatility"][0] == pytest.approx(wanted, rel=0.04)


def test_an_interval_is_seeded_and_its_own():
    a, b = np.random.default_rng(2).normal(size=(2, 3000))
    position = np.repeat([0, 1, 2], [100, 10, 2890])
    together = np.array(variance_ratio_interval(a, b, position))
    assert np.array_equal(together[:, :1], variance_ratio_interval(a[:100], b[:100]))
    assert not np.array_equal(together[:, :1], variance_ratio_interval(a[:100], b[:100], seed=1))
    assert np.isnan(together[:, 1]).all()
    assert np.ravel(variance_ratio_interval(2 * a, a)) == pytest.approx([4, 4])
    with pytest.raises(InputError, match="Sort the rows"):
        variance_ratio_interval(a, b, position[::-1])


def test_the_medians_interval_allows_for_shared_dates():
    random, covered, naive = np.random.default_rng(3), [], []
    for _ in range(100):
        shocks = wild_returns(random, (500, 2, 21))
        returns = paired(0.8 * shocks[..., :1] + 0.6 * shocks[..., 1:])
        row = Evidence(result_of(returns)).median_ratios().iloc[1]
        covered.append(row["low"] < TRUE_F < row["high"])
        # The sign test's 96% interval, which takes the positions to be independent.
        ratios = np.sort(returns["hedge"].var(axis=0) / returns["unhedged"].var(axis=0))
        naive.append(ratios[5] < TRUE_F < ratios[14])
    assert np.mean(covered) >= 0.88
    assert np.mean(naive) < 0.7


def test_noise_in_quotes_fades_with_the_horizon():
    random = np.random.default_rng(4)
    risk, noise = random.normal(size=(1500, 8)), random.normal(size=(1501, 8))
    bounce = np.diff(noise, axis=0)
    table = Evidence(result_of({"unhedged": (risk + bounce) / 100, "hedge": risk / 100})).horizons()
    medians = table[table["strategy"] == "hedge"].set_index("horizon")["median"]
    assert medians.to_dict() == pytest.approx({h: h / (h + 2) for h in (1, 5, 21)}, abs=0.05)


def test_groups_and_strategies_count_only_their_own_positions():
    base = np.random.default_rng(5).normal(size=(200, 4)) / 100
    result = result_of({"unhedged": base, "hedge": base * [0.5, np.nan, 2, 3]})
    evidence, by = Evidence(result), pd.Series({"B0": "x", "B1": "x", "B2": "y", "B3": "y"})
    rows = evidence.median_ratios(by=by).query("strategy == 'hedge'")
    figures = rows[["positions", "median", "share_better"]].to_numpy()
    assert figures == pytest.approx(np.array([[1, 0.25, 1], [2, 6.5, 0]]))
    own = evidence.position_ratios(against="hedge").query("strategy == 'unhedged'")
    assert own["variance_ratio"].to_numpy() == pytest.approx([4, np.nan, 1 / 4, 1 / 9], nan_ok=True)
    with pytest.raises(InputError, match="Did you mean 'sharpe'"):
        evidence.medians("sharp")


def test_the_interval_of_one_sharpe_ratio_has_the_textbook_width():
    returns = np.random.default_rng(6).normal(size=(2520, 1)) / 1000
    result = result_of({"unhedged": returns})
    row = Evidence(result).medians("sharpe").iloc[0]
    assert row["median"] == result.summary["sharpe"].iloc[0]
    assert row["high"] - row["low"] == pytest.approx(2 * 1.96 / np.sqrt(10), rel=0.3)


def test_buckets_follow_the_thesis():
    result = result_of({"unhedged": np.ones((3, 4))}, debt_to_equity=[0.5, 1, 2, np.nan])
    result.risks["position"], result.risks["delta"] = (
        ["B0", "B1", "B2", "B3"],
        [0.29, 0.3, 0.8, 0.81],
    )
    found = buckets(result)
    assert list(found["delta"]) == ["under 30%", "30 to 80%", "30 to 80%", "over 80%"]
    assert list(found["leverage"].dropna()) == ["up to 1", "up to 1", "over 1"]


def test_a_portfolio_by_hand_keeps_currencies_apart_and_waits_for_fresh_quotes():
    nan = np.nan
    returns = np.array(
        [[0, nan, 0], [0.01, 0, 0.5], [0.02, 0.04, 0.5], [0.03, -0.08, 0.5], [0.01, nan, 0]]
    )
    fresh = np.ones(returns.shape, bool)
    fresh[2, 1] = False
    terms = {"currency": ["USD", "USD", "JPY"], "capital": [100.0, 300.0, 1e6]}
    books = portfolios(
        result_of({"unhedged": returns, "half": returns * [0.5, nan, nan]}, fresh, **terms)
    )
    assert list(books["USD"].returns["unhedged"]) == pytest.approx(
        [0, 1 / 400, 2 / 400, -9 / 400, 0.01]
    )
    assert list(books["USD"].names) == [1, 2, 2, 2, 1]
    assert list(books["USD"].summary["variance_ratio"]) == pytest.approx([1, 0.25])
    assert list(books["JPY"].returns) == ["unhedged"]
