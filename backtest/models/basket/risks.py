"""Sensitivities, by repricing on an unchanged factor grid. All are for 1 of protection bought."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats
from backtest.models.basket.copula import Copula
from backtest.models.basket.quadrature import node_spacing, price
from backtest.models.basket.terms import Contract, State

_BUMP = 1e-3
"""Of the variance that the factors leave, so that it shrinks as loadings near 1."""


@dataclass(frozen=True, eq=False)
class LoadingRisks:
    """Values of 1 of protection, and their derivatives. `loading_risks` has an example.

    `value` is cases by the contract's columns. `delta`, dV / d loading, has a further axis of
    parameters, and `gamma` has two.
    """

    value: Floats
    delta: Floats
    gamma: Floats


def loading_risks(
    contract: Contract, copula: Copula, state: State, premium: ArrayLike, *, cross: bool = True
) -> LoadingRisks:
    """Values with their first and second derivatives. Without `cross`, mixed ones are NaN.

    `premium` is a decimal a year, one for all columns or one for each. The other arguments are
    those of `price`. Returns `LoadingRisks`, for 1 of protection bought.

    >>> state = State.flat([0.02] * 3, recovery=0.4, rate=0.03, loadings=0.5)
    >>> risks = loading_risks(Contract.regular(5, ranks=2), Copula.one_factor(3), state, 0.01)
    >>> risks.delta[0, :2, 0].round(3).tolist()  # The first-to-default loses, and the second gains.
    [-0.057, 0.043]
    """
    spacing = node_spacing(contract, copula, state)
    bump = _BUMP * (1 - copula.explained(state.loadings))[:, None]
    count = state.loadings.shape[1]
    unit = np.eye(count)

    def value(direction: Floats) -> Floats:
        moved = state.replace(loadings=state.loadings + bump * direction)
        return price(contract, copula, moved, spacing=spacing).value(premium)

    base = value(np.zeros(count))
    delta, gamma = np.zeros((*base.shape, count)), np.full((*base.shape, count, count), np.nan)
    for i in range(count):
        up, down = value(unit[i]), value(-unit[i])
        delta[..., i], gamma[..., i, i] = (up - down) / (2 * bump), (up + down - 2 * base) / bump**2
    for i, j in itertools.combinations(range(count) if cross else (), 2):
        both = (value(unit[i] + unit[j]) + value(-unit[i] - unit[j]) - 2 * base) / bump**2
        gamma[..., i, j] = gamma[..., j, i] = (both - gamma[..., i, i] - gamma[..., j, j]) / 2
    return LoadingRisks(base, delta, gamma)


def spread_deltas(
    contract: Contract,
    copula: Copula,
    state: State,
    premium: ArrayLike,
    widened: Floats | None = None,
) -> Floats:
    """The gain when one name's spread rises by 1 bp: cases by columns by names.

    `widened` is the hazards bootstrapped from quotes 1 bp wider. By default each hazard rises by
    1 bp / (1 - recovery).

    The other arguments are those of `loading_risks`, and gains are on 1 of protection bought.

    >>> state = State.flat([0.02] * 2, recovery=0.4, rate=0.03, loadings=0.5)
    >>> (1e4 * spread_deltas(Contract.regular(5), Copula.one_factor(2), state, 0.02))[0, 0].round(1)
    array([3.9, 3.9])
    """
    if widened is None:
        widened = state.hazards + 1e-4 / np.maximum(1 - state.recovery, 1e-4)[:, :, None]
    base = price(contract, copula, state).value(premium)
    deltas = np.zeros((*base.shape, state.recovery.shape[1]))
    for name in range(deltas.shape[2]):
        hazards = state.hazards.copy()
        hazards[:, name] = widened[:, name]
        moved = price(contract, copula, state.replace(hazards=hazards))
        deltas[..., name] = moved.value(premium) - base
    return deltas


def jump_to_default(contract: Contract, copula: Copula, state: State, premium: ArrayLike) -> Floats:
    """The gain if one name defaults now: cases by columns by names.

    It is the protection paid, less accrued premium, plus the change in value. Where the curves date
    from before `now`, that change includes what the default says about the factors.

    The arguments are those of `loading_risks`, and gains are on 1 of protection bought.

    >>> state = State.flat([0.02] * 2, recovery=0.4, rate=0.03, loadings=0.5)
    >>> jump_to_default(Contract.regular(5), Copula.one_factor(2), state, 0.02)[0, 0].round(2)
    array([0.59, 0.59])
    """
    names = state.recovery.shape[1]
    members, alive = contract.in_basket(names), state.alive
    base = price(contract, copula, state).value(premium)
    earned = contract.accrued * (state.now - contract.period_start(state.now))
    owed = np.asarray(premium) * earned[:, None]
    next_rank = (members & ~alive).sum(axis=1, keepdims=True) == np.arange(contract.ranks)
    jumps = np.zeros((*base.shape, names))
    for name in range(names):
        when = state.default_time.copy()
        when[:, name] = np.minimum(when[:, name], state.now)
        after = price(contract, copula, state.replace(default_time=when)).value(premium)
        itself = np.broadcast_to(np.arange(names) == name, alive.shape)
        triggered = np.column_stack([next_rank & members[name], itself])
        jump = after - base + triggered * (1 - state.recovery[:, name, None] - owed)
        jumps[..., name] = jump * (alive[:, name] & (state.now < contract.payments[-1]))[:, None]
    return jumps
