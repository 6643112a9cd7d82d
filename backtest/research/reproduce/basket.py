"""Basket default swaps: Hull and White's table, and section 5 of Zhu et al. (2020)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from backtest.models.basket import Contract, Copula, State, loading_risks, price
from backtest.models.basket.hedging import Mirror, bounded_solve, mirror
from backtest.research.reproduce.comparison import Comparison, Row
from backtest.tearsheet import style
from backtest.tearsheet.document import Chart

_HULL_WHITE = {0.0: (603, 98, 12, 1), 0.3: (440, 139, 53, 21), 0.6: (293, 137, 79, 49)}
_ZHU = (
    'Zhu, Gu, Yu, Ching and Siu (2020), "How correlation risk in basket credit derivatives might '
    'be priced and managed?"'
)
_RATE, _RECOVERY = 0.05, 0.1
_TIMES = np.arange(16) / 10
"""The rehedging dates, up to the first default at 1.5 years."""
_UNSTATED = (
    "Zhu et al. state neither the premiums, nor how the loading shifts, nor what is held at "
    "t = 0, where the hedge ratio is infinite."
)
_SETTING = (
    "Here every premium is fair at the start, the loadings stay fixed, nothing is held at t = 0, "
    "and the last values are those just before the default. At fair premiums a recovery only "
    "scales a single name, and its hedge ratio undoes that, so hedges that differ only in recovery "
    "must have the same error. The printed ones do not."
)


@dataclass(frozen=True)
class _Hedge:
    """Single names by their place in the pool, each with its swap's recovery; and the printed E."""

    swaps: Mapping[int, float]
    printed: float


def comparisons() -> list[Comparison]:
    return [_hull_white(), _table_1(), _table_2(), _table_3()]


def _hull_white() -> Comparison:
    state = State.flat([0.01] * 10, 0.4, 0.05, np.sqrt(list(_HULL_WHITE))[:, None])
    premiums = 1e4 * price(Contract.regular(5, 4), Copula.one_factor(10), state).fair_premium
    rows = [
        Row(f"correlation {correlation:g}, k = {rank + 1}", value, premiums[case, rank], 1.5)
        for case, (correlation, printed) in enumerate(_HULL_WHITE.items())
        for rank, value in enumerate(printed)
    ]
    return Comparison(
        "kth-to-default premiums, in bp",
        'Hull and White (2004), "Valuation of a CDO and an nth to Default CDS Without Monte Carlo '
        "Simulation\", as quoted in QuantLib's tests",
        rows,
        "10 names with a hazard of 1% and a recovery of 40%, for 5 years at a rate of 5%.",
    )


def _table_1() -> Comparison:
    hedges = {
        "name 1": _Hedge({0: 0.1}, 0.3208),
        "name 2": _Hedge({1: 0.2}, 0.1895),
        "name 3": _Hedge({2: 0.15}, 0.1140),
    }
    title = "Table 1: the hedging error with one single name, Model I"
    return _experiment(title, Copula.one_factor(5), [0.5] * 5, [0.6], hedges, _SETTING)


def _table_2() -> Comparison:
    hedges = {
        "sector 1, name 1": _Hedge({0: 0.1}, 0.3208),
        "sector 1, name 2": _Hedge({1: 0.2}, 0.1140),
        "sector 1, name 3": _Hedge({2: 0.15}, 0.1895),
        "sector 2, name 1": _Hedge({5: 0.1}, 0.5965),
        "sector 2, name 2": _Hedge({6: 0.2}, 0.2536),
        "sector 3, name 1": _Hedge({10: 0.1}, 0.1624),
        "sector 3, name 2": _Hedge({11: 0.2}, 0.1053),
    }
    note = (
        "Set up as for Table 1. Sector 1 repeats that experiment, yet Zhu et al. swap its figures "
        "for names 2 and 3. Our copy of this table is damaged: sector 2, name 1 also reads 0.3903."
    )
    copula, hazards = Copula.sectors([*"111112222233333"]), [0.5] * 5 + [0.6] * 5 + [0.4] * 5
    title = "Table 2: the hedging error with one single name of any sector, Model II"
    return _experiment(title, copula, hazards, [0.6], hedges, note)


def _table_3() -> Comparison:
    hedges = {
        "names 1 and 2": _Hedge({0: 0.1, 4: 0.1}, 0.8802),
        "names 1 and 3": _Hedge({0: 0.1, 4: 0.15}, 0.5746),
        "names 3 and 4": _Hedge({4: 0.15, 1: 0.15}, 0.1242),
    }
    note = (
        "Set up as for Table 1. The pool has one name with a loading of 0.5, so names 2 and 3 are "
        "read as two swaps on it. The three pairs then differ only in recovery."
    )
    title = "Table 3: the hedging error with two single names against two loadings"
    return _experiment(title, Copula.one_factor("aaaab"), [0.2] * 5, [0.6, 0.5], hedges, note)


def _experiment(
    title: str,
    copula: Copula,
    hazards: Sequence[float],
    loadings: Sequence[float],
    hedges: Mapping[str, _Hedge],
    note: str,
) -> Comparison:
    """Delta-hedge a two-year first-to-default on the first five names."""
    members = np.arange(len(hazards)) < 5
    contract = Contract(np.arange(1, 9) / 4, accrued=False, members=members)
    state = State.flat(hazards, _RECOVERY, _RATE, loadings, now=_TIMES)
    premium = price(contract, copula, state[:1]).fair_premium
    risks = loading_risks(contract, copula, state, premium, cross=False)
    growth, paths = np.exp(_RATE * (_TIMES[-1] - _TIMES)), {}
    for label, hedge in hedges.items():
        columns = [1 + name for name in hedge.swaps]
        scale = (1 - np.array(list(hedge.swaps.values()))) / (1 - _RECOVERY)
        ratios = [
            bounded_solve(delta[columns] * scale[:, None], delta[0], np.inf)[0]
            for delta in risks.delta
        ]
        values = risks.value[:, columns] * scale
        paths[label] = mirror(risks.value[:, 0], values, np.array(ratios), growth)
    rows = [
        Row(label, hedge.printed, paths[label].error, 5e-5, _UNSTATED)
        for label, hedge in hedges.items()
    ]
    first = next(iter(paths.values()))
    note += (
        f" With a self-financing b(t), the first row's error is {first.self_financing_error:.4f}; "
        f"with no hedge it is {(first.basket_change**2).sum() / (len(_TIMES) - 1):.4f}."
    )
    name = "basket-" + title.split(":")[0].lower().replace(" ", "-")
    chart = Chart(name, "a(t), and the b(t) that should mirror it", _drawing(paths), height=2.4)
    return Comparison(title, _ZHU, rows, note, [chart])


def _drawing(paths: Mapping[str, Mirror]) -> Callable[[Figure], None]:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(_TIMES, next(iter(paths.values())).basket_change, label="a(t)")
        drawn: list[Mirror] = []
        for label, path in paths.items():
            if not any(
                np.allclose(path.hedge_change, other.hedge_change, atol=1e-5) for other in drawn
            ):
                axes.plot(_TIMES, path.hedge_change, label=f"b(t), {label}")
                drawn.append(path)
        axes.set(xlabel="t, years", ylabel="change from t to the default")
        style.legend(figure)

    return draw
