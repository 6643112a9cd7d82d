"""Chapter 2 and Table 6.1 of Xu's thesis, the index hedge's formula, and the ISDA test grid."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import brentq

from backtest import metrics
from backtest.errors import InputError
from backtest.models import index_hedge
from backtest.models.merton import implied_firm, value_firm
from backtest.models.monte_carlo import NO_JUMPS, Jumps, jump_diffusion_firm, simulate_firm
from backtest.research.cds_trades import GRID_NOTIONAL, price_trades
from backtest.research.reproduce.comparison import Comparison, Row
from backtest.tearsheet import style
from backtest.tearsheet.document import Chart

THESIS = "Xu (2022), Delta Hedging Convertible Bonds with Credit Risk"
ASSETS, VOLATILITY, RATE, YEARS = 100.0, 0.4, 0.02, 5.0
JUMPS = Jumps(intensity=1.0, mean=0.0, volatility=0.1)


def comparisons() -> list[Comparison]:
    return [_yandex(), _table_2_1(), _simulation(), _sharpe(), _index_hedge()]


def isda_grid(folder: Path) -> Comparison:
    """The worst trade of each maturity in the grid, which the user supplies."""
    path = folder / "isda_usd_grid.csv"
    trades, _ = price_trades(path, folder / "isda_usd_curve.csv")
    published = pd.to_numeric(trades.get("upfront", np.nan), errors="coerce")
    if "quoted_spread" not in trades or np.isnan(published).any():
        raise InputError(f"{path} needs an upfront and a quoted_spread in every row. Add them.")
    worst = (trades["model_upfront"] - published).abs().groupby(trades["maturity_date"]).idxmax()
    rows = [
        Row(
            f"To {pd.Timestamp(str(trade.maturity_date)):%Y-%m-%d}, coupon {trade.coupon:g} bp, "
            f"spread {trade.quoted_spread:g} bp",
            trade.upfront,
            trade.model_upfront,
            1e-7 * GRID_NOTIONAL,
        )
        for trade in trades.loc[worst].itertuples()
    ]
    note = (
        f"All {len(trades):,} trades were priced. Each row is the largest difference of its "
        "maturity, as the buyer's cash settlement on a notional of a billion."
    )
    return Comparison("CDS upfronts", "The ISDA CDS Standard Model's test grid", rows, note)


def _yandex() -> Comparison:
    shares, debt, maturity = 323.2, 1125.0, np.datetime64("2025-03-03")
    reason = (
        "It does not follow from the stated inputs. The firm found here gives back the stated "
        "equity value and volatility, so Xu (2022) used other inputs or another solver."
    )
    rows = []
    for date, price, volatility, published, equity_share in (
        ("2022-02-25", 18.94, 1.38, 59.90, 84.48),
        ("2021-12-31", 60.50, 0.44, 0.24, 94.55),
    ):
        equity, years = shares * price, (maturity - np.datetime64(date)).astype(float) / 365
        firm = implied_firm(equity, volatility, debt, RATE, years)
        probability, share = 100 * float(firm.default_probability), 100 * equity / (equity + debt)
        rows += [
            Row(f"Default probability on {date}, %", published, probability, 0.005, reason),
            Row(f"Equity over equity and face of debt on {date}, %", equity_share, share, 0.01),
        ]
    note = "Section 2.2: Merton's two equations, from the market value and volatility of equity."
    return Comparison("Yandex's probability of default", THESIS, rows, note)


def _table_2_1() -> Comparison:
    def spread(face: float, jumps: Jumps) -> float:
        return float(jump_diffusion_firm(ASSETS, VOLATILITY, face, RATE, YEARS, jumps).spread_bp)

    def draw(figure: Figure) -> None:
        axes, faces = figure.subplots(), np.linspace(5, 100, 60)
        for label, jumps in (("diffusion", NO_JUMPS), ("with jumps", JUMPS)):
            firms = jump_diffusion_firm(ASSETS, VOLATILITY, faces, RATE, YEARS, jumps)
            axes.plot(faces, firms.spread_bp, label=label)
        axes.set(xlabel="face of debt, for assets of 100", ylabel="spread, bp")
        style.legend(figure)

    face = brentq(lambda face: spread(face, NO_JUMPS) - 257.0, 1.0, ASSETS)
    reason = "The table states no face value. 60 is the debt in the figures beside it."
    noisy = (
        "Jumps add more in closed form than the 12.5 bp between the printed figures. Both of those "
        "are simulated, and their two errors together are as large as the difference."
    )
    rows = [
        Row("Diffusion at a face of 60, bp", 257.0, spread(60, NO_JUMPS), 5.0, reason),
        Row("With jumps at a face of 60, bp", 269.5, spread(60, JUMPS), 6.5, reason),
        Row(f"With jumps at a face of {face:.1f}, bp", 269.5, spread(face, JUMPS), 6.5, noisy),
    ]
    note = (
        "Table 2.1: the middle of each printed interval, with half its width as the tolerance. The "
        "last row takes the face at which the diffusion gives the printed spread, and so tests "
        "only what the jumps add."
    )
    chart = Chart("merton_spread", "Merton's spread against debt", draw, height=2.2)
    return Comparison("Credit spreads with and without jumps", THESIS, rows, note, [chart])


def _simulation() -> Comparison:
    firm, paths = (ASSETS, VOLATILITY, 60.0, RATE, YEARS), 1_000_000
    figures = {
        "equity": ("equity", 1),
        "spread_bp": ("spread, bp", 1),
        "default_probability": ("default probability, %", 100),
    }
    rows = []
    for kind, jumps, exact in (
        ("Diffusion", NO_JUMPS, value_firm(*firm)),
        ("With jumps", JUMPS, jump_diffusion_firm(*firm, JUMPS)),
    ):
        found = simulate_firm(*firm, jumps, paths=paths)
        for name, (words, scale) in figures.items():
            closed, estimate, low, high = (
                scale * float(getattr(claims, name))
                for claims in (exact, found.estimate, found.low, found.high)
            )
            rows.append(Row(f"{kind}: {words}", closed, estimate, high - low))
    note = (
        f"The closed forms stand as published, against {paths:,} paths. The tolerance is the "
        "width of the 95% interval."
    )
    source = "Merton's closed forms of 1974 and 1976, on the inputs of Xu's section 2.1"
    return Comparison("Monte Carlo values of a firm", source, rows, note, published=False)


def _sharpe() -> Comparison:
    # A year of daily returns with the printed return and volatility.
    days = metrics.TRADING_DAYS
    dates = np.busday_offset(np.datetime64("2021-01-04"), np.arange(days + 1))
    timeline = metrics.Timeline(np.zeros(days + 1, np.int64), dates, np.ones(days + 1, bool))
    swings = (-1.0) ** np.arange(days) * np.sqrt(days - 1) / days
    rows = []
    for name, annual, volatility, published in (
        ("unhedged", -0.1109, 0.1684, -0.7774),
        ("delta", -0.0590, 0.0646, -1.2233),
        ("delta and CDS", -0.0224, 0.0581, -0.7289),
        ("credit-adjusted delta", -0.0725, 0.0569, -1.6168),
    ):
        returns = np.r_[0.0, annual / days + volatility * swings]
        sharpe = metrics.performance(timeline, returns, np.array([RATE]), days)["sharpe"][0]
        rounding = 0.00005 * (1 + abs(published)) / volatility
        reason = (
            "The printed Sharpe ratio does not follow from the return and volatility beside it."
        )
        rows.append(Row(f"Sharpe ratio, {name}", published, sharpe, rounding, reason))
    note = (
        "Table 6.1. Its data are private, so this checks the definition: a year of returns with "
        "the printed return and volatility, at a rate of 2%. The tolerance is the inputs' rounding."
    )
    return Comparison("Lufthansa's Sharpe ratios", THESIS, rows, note)


def _index_hedge() -> Comparison:
    random, dates, rows = np.random.default_rng(0), 100_000, []
    index, own = random.standard_normal(dates), random.standard_normal((dates, 50))
    for correlation in (0.3, 0.6, 0.9):
        changes = correlation * index[:, None] + np.sqrt(1 - correlation**2) * own
        for names in (1, 10, 50):
            book = changes[:, :names].sum(axis=1)
            hedged = book + index_hedge.optimal_beta(correlation, 1.0, 1.0, names) * index
            formula = float(index_hedge.variance_left(correlation, names))
            error = formula * np.sqrt(4 * (1 - formula) / dates)
            label = f"Correlation {correlation}, n = {names}"
            rows.append(Row(label, formula, hedged.var() / book.var(), 4 * error))
    note = (
        f"The formula is set against the hedge at its beta on {dates:,} simulated "
        "dates. The tolerance is four standard errors."
    )
    source = "Appendix 19A, Optimal hedging and beta"
    return Comparison("Variance left by an index hedge", source, rows, note, published=False)
