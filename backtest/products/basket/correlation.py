"""The copula, and its loadings on each date."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.arrays import Flags, Floats
from backtest.days import Days
from backtest.errors import InputError
from backtest.instruments.stocks import Stocks
from backtest.market.market import Market
from backtest.market.panels import latest
from backtest.models.basket import Copula
from backtest.models.basket.copula import MAX_CORRELATION, chosen_model
from backtest.models.running import previous
from backtest.notes import Note, NoteKind, counted
from backtest.products.basket.calendar import Calendar, own_label
from backtest.products.basket.curves import name_quotes
from backtest.products.basket.settings import Settings

USUAL_CORRELATION = 0.3
FEWEST_RETURNS = 20


@dataclass(frozen=True)
class Dependence:
    copula: Copula
    model: str
    source: str
    correlation: Floats
    """On each held date: the mean over the pairs of names that share a factor."""
    loadings: Floats
    """Held dates by parameters."""
    notes: list[Note]


def dependence_of(product: Settings, market: Market, calendar: Calendar) -> Dependence:
    """A correlation that moves scales all the loadings in proportion."""
    count = len(product.tickers)
    lists = product.loadings, product.sectors, product.factor_loadings
    copula, shape, model = chosen_model(count, *lists, USUAL_CORRELATION)
    linked = (copula.sector[:, None] == copula.sector) & ~np.eye(count, dtype=bool)
    if not linked.any():
        raise InputError("No two names share a sector. Put two together, or leave sectors out.")
    stated = float(copula.correlation(shape)[linked].mean())
    wanted, source, notes = _series(product, market, calendar, linked, stated)
    if source == "the loadings given":
        return Dependence(copula, model, source, wanted, np.tile(shape, (len(wanted), 1)), notes)
    if stated <= 0:
        raise InputError(
            f"The loadings have a mean pairwise correlation of {stated:.3g}, which cannot be "
            f"scaled to follow {source}. Give loadings above zero."
        )
    highest = stated * MAX_CORRELATION / copula.explained(shape[None])[0]
    message = f"The correlation was outside 0 to {highest:.3f}, and was held at the nearer end."
    outside = (wanted < 0) | (wanted > highest + 1e-12)
    notes += _note(product, "fallback", "correlation_clipped", message, outside)
    wanted = np.clip(wanted, 0, highest)
    return Dependence(
        copula, model, source, wanted, np.sqrt(wanted / stated)[:, None] * shape, notes
    )


def trailing_matrices(returns: Floats, half_life: float) -> Floats:
    """Dates by names by names: recency-weighted correlations, NaN for pairs with too few dates."""
    pairs = pd.DataFrame(returns).ewm(halflife=half_life, min_periods=FEWEST_RETURNS).corr()
    return pairs.to_numpy().reshape(len(returns), returns.shape[1], -1)


def returns_of(product: Settings, market: Market, calendar: Calendar, kind: str) -> Floats:
    """Log returns of stocks or of spreads. NaN unless both closes are fresh, over a roll, and
    from default."""
    if kind == "stocks":
        stocks = Stocks(market, product.tickers)
        returns = stocks.on_dates(stocks.log_returns()[0], calendar.dates)
        fresh = np.asarray(stocks.side_by_side(calendar.dates).quoted)
    else:
        returns = np.zeros((len(calendar.dates), len(product.tickers)))
        fresh = np.zeros(returns.shape, bool)
        for n, quotes in enumerate(name_quotes(product, market, calendar.dates)):
            own = np.arange(len(returns)), quotes.nearest(np.full(len(returns), product.years))
            logs = np.log(np.where(quotes.spread_bp > 0, quotes.spread_bp, np.nan))
            returns[:, n] = np.where(quotes.rolled, np.nan, logs - previous(logs))[own]
            fresh[:, n] = (quotes.real & (quotes.age == 0))[own]
    usable = fresh & previous(fresh, False) & ~(calendar.dates[:, None] >= calendar.default_date)
    return np.where(usable, returns, np.nan)


def _series(
    product: Settings, market: Market, calendar: Calendar, linked: Flags, stated: float
) -> tuple[Floats, str, list[Note]]:
    """The mean pairwise correlation on each held date, and where it comes from."""
    kind, days = product.correlation, len(calendar.held)
    if isinstance(kind, float):
        return np.full(days, kind), "a constant", []
    if kind in ("stocks", "spreads"):
        return _estimate(product, market, calendar, kind, linked, stated)
    table = market["correlations"]
    known = table.loc[table["date"] <= calendar.held[0], "basket"].unique().tolist()
    label = own_label(product, known)
    if label is not None:
        series = latest(table, "basket", [label], "correlation", calendar.held).values[:, 0]
        return series, f"the correlations table (basket {label})", []
    lack = f"correlations has no row for this basket by {calendar.held[0]}" + (
        f" (it has {', '.join(known)}; choose one with --set label=NAME)" if known else ""
    )
    if kind == "table":
        raise InputError(f"{lack}. Add its rows, or give --correlation a number.")
    if product.loadings or product.factor_loadings:
        return np.full(days, stated), "the loadings given", []
    message = (
        f"The pairwise correlation was taken as {stated:.2g}, as {lack}. Give --correlation a "
        "number, stocks or spreads."
    )
    return np.full(days, stated), "a constant", [Note("fallback", "correlation_assumed", message)]


def _estimate(
    product: Settings, market: Market, calendar: Calendar, kind: str, linked: Flags, stated: float
) -> tuple[Floats, str, list[Note]]:
    if kind == "stocks":
        listed = set(market.require("stocks", "a correlation from stock returns")["ticker"])
        missing = [ticker for ticker in product.tickers if ticker not in listed]
        if missing:
            raise InputError(
                f"stocks has no close for {', '.join(missing)}. Add them, or give --correlation "
                "spreads."
            )
    matrices = trailing_matrices(
        returns_of(product, market, calendar, kind), product.correlation_half_life
    )
    pairs = matrices[:, linked]
    known = np.isfinite(pairs)
    with np.errstate(invalid="ignore"):
        mean = np.where(known, pairs, 0).sum(axis=1) / known.sum(axis=1)
    mean = Days.of([calendar.dates]).carry(mean)
    # A date's mark takes the estimate of the date before, so that its own move counts only once.
    mean, known = previous(mean)[calendar.first :], previous(known, False)
    message = (
        f"No pair of names had {FEWEST_RETURNS} returns yet, so the correlation was taken as "
        f"{stated:.2g}. Start later."
    )
    notes = _note(product, "fallback", "correlation_unknown", message, np.isnan(mean))
    some = ~known[calendar.first :].all(axis=1) & ~np.isnan(mean)
    message = "Some pairs of names had too few returns, and were left out of the correlation."
    notes += _note(product, "fallback", "correlation_partial", message, some)
    return np.nan_to_num(mean, nan=stated), f"trailing {kind[:-1]} returns", notes


def _note(product: Settings, kind: NoteKind, code: str, message: str, days: Flags) -> list[Note]:
    return counted(kind, code, message, [product.position], [days.sum()], "days")
