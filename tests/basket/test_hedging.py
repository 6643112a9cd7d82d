"""The correlation hedges' order of accuracy, their bounds, and the paper's measure."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from backtest.models.basket import Contract, Copula, State, loading_risks, price
from backtest.models.basket.hedging import (
    best_conditioned,
    bounded_solve,
    conditions,
    instruments_needed,
    mirror,
)
from backtest.research.reproduce.basket import comparisons

HAZARDS = [0.05, 0.5, 0.15, 0.9, 0.3, 0.1]


@pytest.mark.parametrize("gamma", [False, True])
@pytest.mark.parametrize(
    ("copula", "loadings", "direction", "columns"),
    [
        (Copula.one_factor(6), [0.6], [1], range(3, 9)),
        (Copula.one_factor(6), [0.6], [1], [1, 2]),
        (Copula.sectors("xxxyyy"), [0.6], [1], range(3, 9)),
        (Copula.one_factor("ababab"), [0.7, 0.4], [1, -0.6], range(3, 9)),
        (Copula.factors([[1, 0], [1, 1], [0, 1]] * 2), [0.6, 0.4], [1, -0.6], range(3, 9)),
    ],
    ids=["names", "baskets", "sectors", "two loadings", "two factors"],
)
def test_hedged_error_is_second_order_for_delta_and_third_for_gamma(
    copula, loadings, direction, columns, gamma
):
    contract, state = Contract.regular(3, 3), State.flat(HAZARDS, 0.4, 0.05, loadings, now=0.8)
    risks = loading_risks(contract, copula, state, 0.2)
    rows = conditions(risks.delta[0], risks.gamma[0] if gamma else None)
    chosen = best_conditioned(rows, columns, instruments_needed(len(loadings), gamma))
    ratios, exact = bounded_solve(rows[chosen], rows[0], 1e4)
    assert exact

    def errors(shock):
        moved = state.replace(loadings=state.loadings + shock * np.array(direction))
        change = (price(contract, copula, moved).value(0.2) - risks.value)[0]
        return np.array([change[0], change[0] - ratios @ change[chosen]])

    # Shocks both ways, so that the next term of the series cancels.
    large, small = (abs(errors(shock)) + abs(errors(-shock)) for shock in (0.02, 0.01))
    orders = np.log2(large / small)
    assert orders == pytest.approx([1, 3 if gamma else 2], abs=0.05)


def test_instruments_needed():
    assert [instruments_needed(q, True) for q in (1, 2, 3)] == [2, 5, 9]
    assert instruments_needed(3, False) == 3


@given(seed=st.integers(0, 10_000), size=st.integers(1, 5), power=st.integers(-14, 2))
def test_notionals_stay_within_the_limit_however_singular(seed, size, power):
    random = np.random.default_rng(seed)
    hedges, wanted = random.normal(size=(size, size)), random.normal(size=size)
    hedges[-1] = hedges[0] * (size > 1) + 10.0**power * hedges[-1]
    ratios, exact = bounded_solve(hedges, wanted, 20)
    assert abs(ratios).max() <= 20 * (1 + 1e-12)
    assert np.linalg.norm(wanted - ratios @ hedges) <= np.linalg.norm(wanted) * (1 + 1e-9)
    assert exact == np.allclose(ratios @ hedges, wanted, atol=1e-9, rtol=0)


def test_hedge_fades_as_the_instrument_loses_its_sensitivity():
    held = [bounded_solve(np.array([[size]]), np.ones(1), 20)[0][0] for size in (0.1, 0.01, 0.0)]
    assert held == pytest.approx([10, 4, 0])


def test_identical_names_share_the_hedge_and_are_reported():
    ratios, exact = bounded_solve(np.array([[1.0, 2.0], [1.0, 2.0]]), np.array([3.0, 6.0]), 20)
    assert ratios == pytest.approx([1.5, 1.5]) and not exact


def test_choice_avoids_an_instrument_that_repeats_one_already_held():
    rows = np.array([[1.0, 0.0], [5.0, 0.001], [0.2, 0.3]])
    assert best_conditioned(rows, [0, 1, 2], 2, keep=[0]) == [0, 2]


def test_mirror_is_equation_63_term_by_term():
    random, last = np.random.default_rng(0), 6
    basket, (v, phi) = random.normal(size=last + 1), random.normal(size=(2, last + 1, 2))
    growth = np.exp(0.05 * (last - np.arange(last + 1)) / 10)
    b = [
        -sum(growth[j] * v[j] @ (phi[j + 1] - 2 * phi[j] + phi[j - 1]) for j in range(t + 1, last))
        - growth[t] * v[t] @ (phi[t + 1] - 2 * phi[t])
        - v[last] @ phi[last - 1]
        for t in range(last)
    ]
    a = basket[last] - growth * basket
    found = mirror(basket, v, phi, growth)
    assert found.hedge_change[:-1] == pytest.approx(b)
    assert found.error == pytest.approx(((a[:-1] + b) ** 2).sum() / last)
    assert mirror(basket, basket[:, None], np.ones((last + 1, 1)), growth).error < 1e-25


def test_reproduction_holds_hull_and_white_and_explains_section_5():
    hull_white, *tables = comparisons()
    assert len(hull_white.rows) == 12 and all(row.reproduces for row in hull_white.rows)
    assert [len(table.rows) for table in tables] == [3, 7, 3]
    assert all(row.reason and 0 < row.computed < 1 for table in tables for row in table.rows)
    one_sector = [row.computed for row in (*tables[0].rows, *tables[1].rows[:3])]
    assert one_sector == pytest.approx([one_sector[0]] * 6, rel=1e-4)
