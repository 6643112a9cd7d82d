"""Tables 5.2 to 5.4 and Figures 5.1 and 5.2 of Yamada's paper on basket barrier options."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from backtest.models.barrier import (
    Assessment,
    Assets,
    BasketCall,
    Separation,
    additive_hedge,
    spline_hedge,
)
from backtest.models.barrier.assessment import assess_together
from backtest.research.reproduce.comparison import Comparison, Row
from backtest.tearsheet.barrier_charts import contributions
from backtest.tearsheet.document import Chart

SOURCE = (
    "Yamada, Optimal Hedging of Basket Barrier Options with Additive Models and its Application to "
    "Equity Value Separation Problem"
)
# Table 5.1 and the text of section 5.
ASSETS = Assets(
    spots=[20.0] * 5,
    volatilities=[0.549, 0.421, 0.307, 0.232, 0.157],
    correlation=[0.476, 0.291, 0.341, 0.315, 0.287, 0.389, 0.298, 0.346, 0.406, 0.457],
)
YEARS, STEPS, PATHS = 3.0, 150, 30_000
LEVERAGES = (0.5, 1.0, 2.0, 4.0)
FRESH_PATHS = 150_000

Published = dict[str, tuple[float, ...]]
DEFAULT_PERCENT: Published = {
    "European": (0.29, 5.57, 21.6, 38.1),
    "barrier": (0.46, 9.47, 35.8, 63.2),
}
R_SQUARED_PERCENT: Published = {
    "European": (100.0, 99.9, 99.5, 98.7),
    "barrier": (100.0, 99.7, 96.6, 84.6),
}
MEAN_SQUARE_ERROR: Published = {
    "European": (0.103, 1.86, 10.5, 21.6),
    "barrier": (0.161, 7.30, 68.3, 254.0),
}
_RARE_DEFAULT = (
    "Default is rare here, so the error is under 0.5% of the payoff's variance and rests on few "
    "paths. Ours is lower, and the spline fit agrees with ours. Yamada's probably includes the "
    "simulation noise of its own f_i, which a control variate removes here."
)


@dataclass(frozen=True)
class Case:
    kind: str
    leverage: float
    firm: Separation
    spline_fit: Assessment

    @property
    def label(self) -> str:
        return f"{self.kind}, D/E {self.leverage:g}"


def equity(kind: str, leverage: float) -> BasketCall:
    """The equity of Yamada's firm, at a ratio of debt to equity."""
    debt = ASSETS.spots.sum() * leverage / (1 + leverage)
    return BasketCall(debt, YEARS, debt if kind == "barrier" else 0.0, STEPS)


def solve(kind: str, paths: int = PATHS, fresh_paths: int = FRESH_PATHS) -> list[Case]:
    """The four firms of one kind, each by both methods, all judged on the same fresh paths."""
    calls = [equity(kind, leverage) for leverage in LEVERAGES]
    hedges = [
        (call, method(ASSETS, call, paths=paths))
        for call in calls
        for method in (additive_hedge, spline_hedge)
    ]
    fits = assess_together(hedges, fresh_paths, seed=0)
    return [
        Case(kind, leverage, Separation(hedges[2 * k][1], 0.0, fits[2 * k]), fits[2 * k + 1])
        for k, leverage in enumerate(LEVERAGES)
    ]


def comparisons() -> list[Comparison]:
    return compare(solve("European") + solve("barrier"))


def compare(cases: list[Case]) -> list[Comparison]:
    def printed(table: Published, case: Case) -> float:
        return table[case.kind][LEVERAGES.index(case.leverage)]

    def percents(table: Published, figure: Callable[[Assessment], float]) -> list[Row]:
        return [Row(c.label, printed(table, c), 100 * figure(c.firm.fit), 1.0) for c in cases]

    errors = [
        Row(
            case.label,
            printed(MEAN_SQUARE_ERROR, case),
            case.firm.fit.mean_square_error,
            0.1 * printed(MEAN_SQUARE_ERROR, case),
            _RARE_DEFAULT if case.leverage < 2 else "",
        )
        for case in cases
    ]
    agreement = [
        Row(
            case.label,
            case.spline_fit.mean_square_error,
            case.firm.fit.mean_square_error,
            max(0.02 * case.spline_fit.mean_square_error, 0.01),
        )
        for case in cases
    ]
    return [
        Comparison(
            "Table 5.2: default probabilities, %",
            SOURCE,
            percents(DEFAULT_PERCENT, lambda fit: fit.worthless_probability),
            f"European is Merton's model and barrier is Black and Cox's, watched on {STEPS} dates. "
            "The figures give each asset an equal share of today's equity. Yamada prints no "
            "numbers for them.",
            [_figure(cases, "European", "5.1"), _figure(cases, "barrier", "5.2")],
        ),
        Comparison(
            "Table 5.3: R² of the additive hedge, %",
            SOURCE,
            percents(R_SQUARED_PERCENT, lambda fit: fit.r_squared),
            f"Fitted on {PATHS:,} paths, as by Yamada, and measured on {FRESH_PATHS:,} others.",
        ),
        Comparison("Table 5.4: mean square error of the additive hedge", SOURCE, errors),
        Comparison(
            "Yamada's method against a spline fit: mean square error",
            SOURCE,
            agreement,
            "Not a published table: the first figure is our own least-squares spline fit, on paths "
            "of its own. Both hedges are measured on the same fresh paths.",
            published=False,
        ),
    ]


def _figure(cases: list[Case], kind: str, number: str) -> Chart:
    firms = {f"D/E {case.leverage:g}": case.firm for case in cases if case.kind == kind}
    return Chart(
        f"equity-contributions-{kind.lower()}",
        f"Figure {number}: contributions to equity given survival and default, {kind} option",
        partial(contributions, firms),
        "Simulated. Asset 1 is the most volatile and asset 5 the least.",
    )
