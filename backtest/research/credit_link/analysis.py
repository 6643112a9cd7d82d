"""Regressions and predictions of spreads from stocks, on a market.

After chapter 5 and section 6.2 of Xu (2022), "Delta Hedging Convertible Bonds with Credit Risk".
"""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS

from backtest import settings
from backtest.arrays import Floats
from backtest.errors import unknown_name
from backtest.market.load import load_market
from backtest.market.market import Market
from backtest.market.panels import cds_quotes, days_of
from backtest.models.cds.standards import roll_dates
from backtest.models.credit_link import (
    changes,
    fit_link,
    mean_square_error,
    predict_spreads,
    r_squared,
)
from backtest.models.running import previous
from backtest.notes import Note, counted
from backtest.progress import progress_bar
from backtest.research import diversification
from backtest.research.bundle import Bundle
from backtest.research.credit_link.page import document
from backtest.research.credit_link.series import Name, paired_names
from backtest.research.liquidity import liquidity_screen, nearest_five_years
from backtest.tearsheet.document import Document
from backtest.version import VERSION

LEVEL_LAGS = 250
"""A level's residual takes about a year to fade. A return's needs twice the overlap."""
FEWEST_NAMES = 5

Rows = Iterator[dict[str, Any]]


@dataclass(frozen=True, repr=False, eq=False)
class CreditLink(Bundle):
    """Tables: regressions, joint, predictions, names, cross_section and, with an index, index."""

    stem = "link"

    names: list[Name]

    def document(self) -> Document:
        return document(self.tables, self.names, self.notes, self.about)


@dataclass(frozen=True, kw_only=True)
class _Settings:
    tickers: tuple[str, ...] | None
    split: datetime.date | None
    horizon: int
    index: str | None

    def __post_init__(self) -> None:
        settings.normalise(self)
        settings.require(self, "horizon", 1, 250)


def credit_link(
    market: Market | str | Path,
    tickers: Sequence[str] | None = None,
    *,
    split: datetime.date | str | None = None,
    horizon: int = 21,
    index: str | None = None,
    progress: bool = False,
) -> CreditLink:
    """Fit spread ~ stock**-p for each name that has both, and test it out of sample.

    `market` is a `Market` or its folder, and `tickers` picks among its names.
    `split` is the first date of the test period; by default, the last 30% of each name's dates.
    `horizon` is the return model's span in trading days. With `index`, a ticker of cds, it also
    measures how much of the spreads' variance that index hedges.

    Returns a `CreditLink`: tables by name, `notes`, `report()` and `save(folder)`.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=2, years=1)
    >>> list(bt.credit_link(market, ["SIM01"], horizon=5)["names"]["ticker"])
    ['SIM01']
    """
    given: dict[str, Any] = {"tickers": tickers, "split": split, "horizon": horizon, "index": index}
    chosen = _Settings(**given)
    market = market if isinstance(market, Market) else load_market(market)
    horizon, first_test = chosen.horizon, np.datetime64(chosen.split) if chosen.split else None
    names, notes = paired_names(market, chosen.tickers, first_test)
    by_index = _index_table(market, names, index, notes) if index else {}
    parts = {"regressions": _regressions, "joint": _joint, "predictions": _predictions}
    rows: dict[str, list[dict[str, Any]]] = {part: [] for part in parts}
    with progress_bar("Fitting names", len(names), progress) as advance:
        for name in names:
            for part, found in parts.items():
                rows[part] += [{"ticker": name.ticker} | row for row in found(name, horizon)]
            advance(1)
    tables = {part: pd.DataFrame(own) for part, own in rows.items()}
    tables["names"] = _names_table(market, names, tables["regressions"])
    tables["cross_section"] = pd.DataFrame(_cross_section(tables["names"]))
    fits = tables["regressions"]
    for code, column, message in (
        ("link_unfitted", "p", "Too few quotes, or none that moved: p is left empty."),
        ("link_untested", "test_r_squared", "Too few quotes on one side of the split for a test."),
    ):
        missing = fits[column].isna().groupby(fits["ticker"]).sum()
        notes += counted("warning", code, message, missing.index, missing, "fits")
    about = {
        "market": market.name,
        "labels": ["simulated data"] if market.simulated else [],
        "start": str(min(name.dates[0] for name in names)),
        "end": str(max(name.dates[-1] for name in names)),
        "input_hash": market.fingerprint(),
        "package_version": VERSION,
        "settings": settings.describe(chosen),
    }
    tables = {part: table for part, table in (tables | by_index).items() if len(table)}
    return CreditLink(tables, market.notes + notes, about, names)


def _fits(name: Name, horizon: int, columns: slice, shared: bool = False) -> Rows:
    """Each model on the whole sample, then fitted before the split and judged after it.

    R-squared is of the logarithms that are regressed; squared errors are of the spread in bp.
    """
    tenors, spreads, split = name.tenors[columns], name.log_spreads[:, columns], name.test_start
    for model, x, y, lags in (
        ("level", name.log_stock, spreads, max(min(LEVEL_LAGS, len(spreads) // 4), 1)),
        ("return", changes(name.log_stock, horizon), changes(spreads, horizon), 2 * horizon),
    ):
        whole = fit_link(x, y, tenors, shared_intercept=shared, lags=lags)
        train = fit_link(x[:split], y[:split], tenors, shared_intercept=shared)
        predicted, actual = train.predict(x[split:], tenors), spreads[split:]
        error = mean_square_error(np.exp(actual), np.exp(actual + predicted - y[split:]))
        yield {
            "model": model,
            "observations": whole.observations,
            "a": whole.a,
            "a_error": whole.a_error,
            "b": whole.b,
            "b_error": whole.b_error,
            "intercept": whole.intercepts[nearest_five_years(tenors)],
            "r_squared": whole.r_squared,
            "lags": lags,
            "train_a": train.a,
            "train_b": train.b,
            "train_r_squared": train.r_squared,
            "test_r_squared": r_squared(y[split:], predicted),
            "test_mse": error,
            "test_rmse_bp": np.sqrt(error),
        }


def _regressions(name: Name, horizon: int) -> Rows:
    renamed = {"a": "p", "a_error": "p_error", "train_a": "train_p"}
    for column, tenor in enumerate(name.tenors):
        for row in _fits(name, horizon, slice(column, column + 1)):
            kept = {key: row[key] for key in row if key not in ("b", "b_error", "train_b")}
            yield {"tenor": tenor} | {renamed.get(key, key): value for key, value in kept.items()}


def _joint(name: Name, horizon: int) -> Rows:
    if len(name.tenors) > 1:
        for form, shared in (("by tenor", False), ("shared", True)):
            yield from (
                {"intercepts": form} | row for row in _fits(name, horizon, slice(None), shared)
            )


def _predictions(name: Name, horizon: int) -> Rows:
    found = predict_spreads(name.log_stock, name.log_spreads, name.tenors, name.test_start, horizon)
    # All approaches are judged on the same dates.
    known = np.isfinite([name.log_spreads, *found.values()])[..., name.main_column].all(axis=0)
    actual = np.exp(name.log_spreads[known, name.main_column])
    if len(actual) < 2:
        return
    for approach, logs in found.items():
        predicted = np.exp(logs[known, name.main_column].clip(max=100))
        error = mean_square_error(actual, predicted)
        yield {
            "tenor": name.tenors[name.main_column],
            "approach": approach,
            "days": len(actual),
            "rmse_bp": np.sqrt(error),
            "relative_mse": error / actual.mean() ** 2,
            "r_squared": r_squared(actual, predicted),
        }


def _names_table(market: Market, names: list[Name], regressions: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "ticker": name.ticker,
            "tenor": name.tenors[name.main_column],
            "mean_spread_bp": np.nanmean(np.exp(name.log_spreads[:, name.main_column])),
        }
        for name in names
    )
    for model, own in regressions.groupby("model"):
        fitted = own[["ticker", "tenor", "p", "p_error"]]
        columns = {"p": f"{model}_p", "p_error": f"{model}_p_error"}
        table = table.merge(fitted.rename(columns=columns), how="left")
    screen = liquidity_screen(market, list(table["ticker"]))
    table = table.merge(screen[["ticker", "share_still", "liquid"]], how="left")
    return table.assign(debt_to_equity=table["ticker"].map(_leverage(market)).astype(float))


def _leverage(market: Market) -> pd.Series:
    """From bonds where it is given, else the median of debt over the shares' market value."""
    bonds = market["bonds"].reindex(columns=["ticker", "debt_to_equity"])
    stocks = market["stocks"].reindex(columns=["ticker", "close", "debt", "shares_outstanding"])
    equity = (stocks["close"] * stocks["shares_outstanding"]).where(stocks["close"] > 0)
    ratio = stocks.groupby("ticker")["debt"].ffill() / equity
    stated = bonds.groupby("ticker")["debt_to_equity"].median().dropna()
    return stated if len(stated) else ratio.groupby(stocks["ticker"]).median()


def _cross_section(names: pd.DataFrame) -> Rows:
    for against in ("mean_spread_bp", "debt_to_equity"):
        for model in ("level", "return"):
            x, p = names[[against, f"{model}_p"]].dropna().to_numpy(float).T
            if len(p) >= FEWEST_NAMES and np.ptp(x) > 0 and np.ptp(p) > 0:
                fit = OLS(p, np.column_stack([np.ones(len(x)), x])).fit(cov_type="HC1")
                yield {
                    "against": against,
                    "model": model,
                    "names": len(p),
                    "intercept": fit.params[0],
                    "slope": fit.params[1],
                    "slope_error": fit.bse[1],
                    "r_squared": fit.rsquared,
                }


def _index_table(
    market: Market, names: list[Name], index: str, notes: list[Note]
) -> dict[str, pd.DataFrame]:
    cds = cds_quotes(market, list(market["cds"]["ticker"].unique()))
    curves = dict(list(cds.groupby("ticker", observed=True)))
    if index not in curves:
        raise unknown_name("index (a ticker of cds)", index, curves)
    dates = np.unique(curves[index]["date"])

    def daily_change(ticker: str) -> Floats:
        own = curves[ticker]
        tenors = np.unique(own["tenor"])
        own = own[own["tenor"] == tenors[nearest_five_years(tenors)]].set_index("date")
        own = own.reindex(dates)
        rolled = own["roll"].eq(True) if "roll" in own else pd.Series(False, own.index)
        series = roll_dates(days_of(own.index.to_series()), ticker, ticker == index)
        rolled |= series > previous(series, series[0])
        return own["spread_bp"].diff().mask(rolled).to_numpy(float)

    moves = np.column_stack([daily_change(name.ticker) for name in names])
    table = diversification.by_names(moves, daily_change(index))
    if table.empty:
        notes.append(
            Note("left out", "link_index", f"{index} shares too few dates with the names.")
        )
    return {"index": table}
