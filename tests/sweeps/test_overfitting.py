import itertools

import numpy as np
import pytest
from scipy import stats

from backtest.models import overfitting
from backtest.research.sweep import wording
from tests.sweeps.toy import Fixed, Noise, pairs


def test_the_expected_best_is_the_mean_of_a_simulated_maximum():
    draws = np.random.default_rng(0).normal(0, 0.3, (4000, 200))
    wanted = draws.max(axis=1).mean()
    assert overfitting.expected_best_sharpe(200, 0.3) == pytest.approx(wanted, rel=0.015)
    assert overfitting.expected_best_sharpe(1, 0.3) == 0


def test_the_probabilistic_sharpe_ratio_is_calibrated_on_skewed_returns():
    # 1.5 less an exponential has mean 0.5, deviation 1, skewness -2 and kurtosis 9.
    returns = 1.5 - np.random.default_rng(0).exponential(size=(3000, 600))
    sharpes = returns.mean(axis=1) / returns.std(axis=1, ddof=1)
    scores = [overfitting.probabilistic_sharpe(sharpe, 0.5, 600, -2, 9) for sharpe in sharpes]
    assert stats.norm.ppf(scores).std() == pytest.approx(1, abs=0.04)
    assert np.mean(scores) == pytest.approx(0.5, abs=0.02)


def test_deflation_tells_luck_from_skill():
    returns = np.random.default_rng(0).normal(size=(500, 1000))
    for edge, (low, high) in ((0.0, (0.1, 0.9)), (0.25, (0.99, 1.0))):
        returns[0] += edge
        sharpes = returns.mean(axis=1) / returns.std(axis=1, ddof=1)
        best = returns[sharpes.argmax()]
        assert overfitting.deflated_sharpe(best, sharpes.max(keepdims=True)) > 0.99
        assert low < overfitting.deflated_sharpe(best, sharpes) <= high


def test_the_probability_of_overfitting_matches_a_plain_count():
    blocks = np.random.default_rng(3).normal(size=(9, 6))
    logits = []
    for inside in itertools.combinations(range(6), 3):
        winner = blocks[:, inside].sum(axis=1).argmax()
        rank = stats.rankdata(np.delete(blocks, inside, axis=1).sum(axis=1))[winner] / 10
        logits.append(np.log(rank / (1 - rank)))
    scores = blocks @ overfitting.halves(6).T
    assert 0 < overfitting.probability_of_overfitting(scores) == np.mean(np.array(logits) <= 0) < 1


def test_noise_is_overfit_half_of_the_time_and_equal_trials_have_no_probability():
    random, halves = np.random.default_rng(0), overfitting.halves(6).T
    trials = random.normal(size=(300, 20, 6)) @ halves
    found = [overfitting.probability_of_overfitting(scores) for scores in trials]
    assert np.mean(found) == pytest.approx(0.5, abs=0.04)
    assert np.isnan(overfitting.probability_of_overfitting(np.ones((5, 20))))


def test_a_sweep_of_pure_noise_is_reported_as_overfit(sweep):
    found = sweep(Noise, {"seed": range(30)}).overfitting
    assert list(found["verdict"]) == ["overfit", "overfit"]
    assert found.loc["sharpe", "deflated_sharpe"] < 0.95


def test_a_real_optimum_is_found_and_holds(sweep):
    result = sweep(Fixed, {"ratio": [0.2, 0.5, 0.8, 1.1]})
    assert result.best() == {"ratio": 0.8}
    assert result.overfitting.loc[
        "variance", ["probability_of_overfitting", "verdict"]
    ].tolist() == [0, "holds"]


@pytest.mark.parametrize(
    "grid", [{"ratio": [0.78, 0.79, 0.8, 0.81, 0.1]}, {"strategy.window": [1, 2]}]
)
def test_cells_that_all_but_tie_are_not_called_overfit(sweep, grid):
    result = sweep(Fixed, grid)
    words = wording.verdict(result, "variance")
    assert result.overfitting.loc["variance", "verdict"] == "tied"
    assert ("4 of the 5 cells tie" if "ratio" in grid else "all 2 cells tie") in words
    assert "overfit" not in words


def test_the_best_sharpe_of_the_text_is_the_highest_of_a_column_of_the_table(sweep):
    result = sweep(Fixed, {"ratio": [-1.0, 0.5, 0.8, 2.0]})
    header, rows = wording.leaders(result, 1)
    shown = {row[1]: row[header.index("Sharpe, together")] for row in rows}
    best = wording.choice(result.best("sharpe"))
    assert len(rows) == 2, "it is listed, though it is not among the leaders"
    assert float(shown[best]) == round(result.cells["portfolio_sharpe"].max(), 2)
    assert f"{best}: {shown[best]}," in wording.verdict(result, "sharpe")
    assert "Variance vs bs-delta" in header


def test_a_sweep_of_the_baseline_has_no_column_of_ones(sweep):
    header, _ = wording.leaders(sweep("bs-delta", {"lag": [0, 1]}), 5)
    assert [head for head in header if head.startswith("Variance")] == ["Variance vs unhedged"]


def test_a_short_history_gets_no_verdict(sweep):
    found = sweep(Fixed, {"ratio": [0.5, 0.8]}, market=pairs(days=50)).overfitting
    assert set(found["verdict"]) == {"unknown"}
