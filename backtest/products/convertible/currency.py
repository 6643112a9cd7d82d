"""What a cross-currency bond adds: the exchange rate's risk, and a deposit to hedge it with."""

import numpy as np

from backtest.arrays import Flags, Floats
from backtest.days import take
from backtest.engine.book import Field
from backtest.engine.instrument import Instrument, Kind
from backtest.instruments.hedges import Hedges
from backtest.market.fx import STALE_DAYS
from backtest.metrics import TRADING_DAYS
from backtest.models.running import trailing_mean
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.universe import Universe

_FX = Kind("fx", "currency_half_spread_bp", columns=("fx_amount",))
_PRIOR, _PRIOR_CLOSES = 0.1, 10.0


def fx_moments(universe: Universe, stock_volatility: Floats) -> tuple[Floats, Floats]:
    """On the stocks' days, the rate's trailing volatility and its correlation with the stock."""
    stocks, product = universe.stocks, universe.product
    returns, weekdays = stocks.log_returns()
    before = stocks.days.previous(stocks.days.last_row(stocks.tradable), -1)
    moves = np.log(stocks.fx / take(stocks.fx, before)) + 0 * returns

    def mean(products: Floats, prior: float) -> Floats:
        yearly, first = TRADING_DAYS * products / weekdays, stocks.days.first
        return trailing_mean(yearly, product.volatility_half_life, first, prior, _PRIOR_CLOSES)

    volatility = np.sqrt(mean(moves**2, _PRIOR**2))
    both = np.maximum(volatility * stock_volatility, 1e-12)
    correlation = np.clip(mean(moves * returns, 0.0) / both, -1, 1)
    if product.fx_volatility is not None:
        volatility[:] = product.fx_volatility
    if product.fx_correlation is not None:
        correlation[:] = product.fx_correlation
    return np.minimum(volatility, 3.0), correlation


def currency_hedges(
    needs: frozenset[str], pricer: Pricer, delta: Floats, live: Flags, kept: Flags
) -> Hedges:
    """The field `fx_delta` and, if needed, `fx`: one unit of the stock's currency on deposit."""
    universe = pricer.universe
    foreign, days = universe.foreign[universe.bond], universe.days
    fx_delta = np.where(foreign, 0.01 * delta * universe.parity, 0 * delta)
    home = [name for name, own in zip(universe.names, universe.foreign, strict=True) if not own]
    hedges = Hedges(
        fields={"fx_delta": Field(fx_delta[kept])},
        lacks={"fx": dict.fromkeys(home, "Its stock is in the bond's own currency.")},
    )
    if pricer.fx is None:
        return hedges
    hedges.notes.extend(
        universe.count(
            "warning",
            "stock_fx_stale",
            f"The latest rate for the stock's currency was over {STALE_DAYS} days old.",
            live & (universe.of_stock(universe.stocks.fx_age) > STALE_DAYS),
        )
    )
    rate = np.where(foreign, universe.fx, np.nan)
    hedges.fields["stock_fx"] = Field(universe.fx[kept])
    for name, values in zip(("fx_volatility", "fx_correlation"), pricer.fx, strict=True):
        hedges.fields[name] = Field(values[kept])
    if "fx" in needs:
        names = np.array(universe.stocks.currency)[universe.issuers]
        interest = np.zeros(len(days))
        for name in set(names) - {""}:
            rows = np.flatnonzero((names == name)[universe.bond])
            rates = universe.rates(name, universe.dates[rows])
            interest[rows] = rates.cash
            hedges.notes.extend(rates.notes(universe.names, days[rows], live[rows]))
        own = days[kept]
        earned = np.nan_to_num(own.previous(interest[kept]) * rate[kept]) * own.step / 365
        pairs = np.char.add(names, universe.currencies.to_numpy(str))
        hedges.instruments["fx"] = Instrument(
            _FX,
            rate[kept],
            income=earned,
            names=tuple(names.tolist()),
            same=tuple(np.unique(pairs, return_inverse=True)[1].tolist()),
        )
    return hedges
