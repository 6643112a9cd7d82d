"""A seeded market with known answers, for the demo and for tests."""

from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import Dates, Floats
from backtest.errors import InputError
from backtest.market.market import Market
from backtest.models.cds.dates import series
from backtest.models.convertible import Call, Convertible, Coupon, value_batch
from backtest.models.interpolation import at_tenor
from backtest.models.schedule import add_months, coupon_schedule

INDEX = "SIM.INDEX"
RATE = 0.03
RECOVERY = 0.4
STOCK_DROP = 0.3
CALL_CUSHION = 0.1
MAX_ISSUERS, MAX_YEARS = 10_000, 25
_START = np.datetime64("2020-01-02")
_TENORS = np.array([1.0, 3.0, 5.0, 7.0, 10.0])
_CURVE_SHAPE = (_TENORS / 5) ** 0.02
"""Nearly flat, since these quotes do not step up at a roll as those of a steep curve would."""
_MARKET_LOADING = 0.6


def simulate_market(
    seed: int = 0,
    *,
    issuers: int = 8,
    years: int = 3,
    p: float = 1.5,
    spread_noise: float = 0.02,
    quote_noise: float = 0.05,
    events: bool = True,
) -> Market:
    """Issuers SIM01, SIM02, ... with one convertible each (SIM01-CB, ...), and the index SIM.INDEX.

    Stocks follow correlated geometric Brownian motions. Each CDS curve is proportional to stock**-p
    times a mean-reverting noise whose daily log moves are `spread_noise`. Convertibles are issued a
    year into the data and run for `years` more; their quotes are the model's prices plus noise of
    `quote_noise` per 100.

    With `events`, every second issuer pays dividends, SIM01 splits, SIM03's bond has a soft call,
    a few quotes are missing, and with four issuers or more the last defaults and the one before it
    has no CDS.

    Returns a `Market` that is labelled as simulated. One `seed` always gives the same one.

    >>> simulate_market(issuers=1, years=1)["bonds"]["bond"].tolist()
    ['SIM01-CB']
    """
    if not (1 <= issuers <= MAX_ISSUERS and 1 <= years <= MAX_YEARS):
        raise InputError(f"Give 1 to {MAX_ISSUERS:,} issuers and 1 to {MAX_YEARS} years.")
    if min(seed, spread_noise, quote_noise) < 0 or not 0 <= p <= 5:
        raise InputError("Give a seed and noises of zero or more, and p from 0 to 5.")
    random = np.random.default_rng(seed)
    issue, end, maturity = add_months(_START, 12 * np.array([1, years + 1, years + 3]))
    dates = np.arange(_START, end)
    dates = dates[np.is_busday(dates)]
    issued = int(np.searchsorted(dates, issue))
    tickers = np.array([f"SIM{n + 1:02d}" for n in range(issuers)])
    shape = len(dates), issuers

    volatility = random.uniform(0.22, 0.4, issuers).round(2)
    payout = np.where(events & (np.arange(issuers) % 2 == 1), 0.02, 0.0)
    price, dividend = _stocks(random, dates, volatility, payout)
    level = random.uniform(100, 350, issuers) * (price / price[issued]) ** -p
    spread_bp = np.minimum(level * np.exp(_noise(random, shape, spread_noise)), 5_000)
    curves = spread_bp[..., None] * _CURVE_SHAPE

    bonds = pd.DataFrame(
        {
            "bond": [f"{ticker}-CB" for ticker in tickers],
            "ticker": tickers,
            "currency": "USD",
            "face": 1000.0,
            "issue_date": issue,
            "maturity": maturity,
            "coupon": random.choice([0.01, 0.02, 0.03], issuers),
            "frequency": 2,
            "day_count": "ACT/ACT",
            "conversion_ratio": (1000 / price[issued] / random.uniform(1.1, 1.5, issuers)).round(4),
            "debt_to_equity": (spread_bp[issued] / 200).round(2),
            "sector": np.array(["Industry", "Technology"])[np.arange(issuers) % 2],
        }
    )
    if events and issuers >= 3:
        call = add_months(issue, np.array([24]))[0], 100.0, 1.3
        for name, value in zip(("call_start", "call_price", "call_trigger"), call, strict=True):
            bonds.loc[2, name] = value
    quotes = np.full(shape, np.nan)
    quotes[issued:] = _model_prices(
        bonds, dates[issued:], price[issued:], curves[issued:], volatility, payout
    )
    quotes += quote_noise * random.standard_normal(shape)

    split, tables = np.ones(shape), {}
    index = np.nanmean(spread_bp, axis=1)
    if events:
        split[(issued + len(dates)) // 2, 0] = 2.0
        quotes[issued + 1 :][random.random(shape)[issued + 1 :] < 0.02] = np.nan
    if events and issuers >= 4:
        day = issued + (len(dates) - issued) * 4 // 5
        price[day, -1] *= 1 - STOCK_DROP
        price[day + 1 :, -1] = quotes[day:, -1] = curves[day:, -1] = curves[:, -2] = np.nan
        default = {"date": dates[day : day + 1], "ticker": tickers[-1:], "recovery": RECOVERY}
        tables["defaults"] = pd.DataFrame(default)
    factor = np.cumprod(split, axis=0)
    shares = 1e8 * factor
    tables["stocks"] = _long(
        dates,
        "ticker",
        tickers,
        close=price / factor,
        dividend=dividend * split / factor,
        split=split,
        volatility=volatility,
        dividend_yield=payout,
        shares_outstanding=shares,
        debt=1e8 * price[issued] * bonds["debt_to_equity"].to_numpy(),
    )
    cds = [
        _long(dates, "ticker", tickers, spread_bp=curves[..., k], tenor=tenor, roll=False)
        for k, tenor in enumerate(_TENORS)
    ]
    rolls = np.diff(series(dates), prepend=series(dates[:1]))[:, None] > 0
    cds.append(
        _long(dates, "ticker", np.array([INDEX]), spread_bp=index[:, None], tenor=5.0, roll=rolls)
    )
    return Market(
        name="simulated market",
        simulated=True,
        bonds=bonds,
        bond_prices=_long(dates, "bond", bonds["bond"].to_numpy(), clean_price=quotes),
        cds=pd.concat(cds, ignore_index=True).assign(recovery=RECOVERY),
        rates=pd.DataFrame({"date": dates, "tenor": 1.0, "rate": RATE}),
        **tables,
    )


def _shocks(random: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Standard normal draws that share a market factor."""
    common, own = random.standard_normal((shape[0], 1)), random.standard_normal(shape)
    return _MARKET_LOADING * common + np.sqrt(1 - _MARKET_LOADING**2) * own


def _stocks(
    random: np.random.Generator, dates: Dates, volatility: Floats, payout: Floats
) -> tuple[Floats, Floats]:
    """Prices and quarterly dividends, before any split."""
    years = np.diff(dates, prepend=dates[:1]).astype(float)[:, None] / 365
    moves = volatility * np.sqrt(years) * _shocks(random, (len(dates), len(volatility)))
    paid = np.where(np.arange(len(dates))[:, None] % 65 == 40, payout / 4, 0.0)
    growth = np.exp((RATE - volatility**2 / 2) * years + moves) * (1 - paid)
    price = random.uniform(20, 120, len(volatility)).round() * np.cumprod(growth, axis=0)
    return price, price * paid / (1 - paid)


def _noise(random: np.random.Generator, shape: tuple[int, int], size: float) -> Floats:
    noise = size * _shocks(random, shape)
    for t in range(1, len(noise)):
        noise[t] += 0.99 * noise[t - 1]
    return noise


def _model_prices(
    bonds: pd.DataFrame,
    dates: Dates,
    price: Floats,
    curves: Floats,
    volatility: Floats,
    payout: Floats,
) -> Floats:
    """Clean prices, as dates by bonds."""
    issue, maturity = (
        np.datetime64(bonds.loc[0, name], "D") for name in ("issue_date", "maturity")
    )

    def years(date: Dates | np.datetime64) -> Floats:
        return (date - issue).astype(float) / 365

    life, contracts = float(years(maturity)), []
    for bond in bonds.to_dict("records"):
        schedule = coupon_schedule(issue, maturity, [bond["coupon"]], 2, bond["day_count"])
        periods = zip(years(schedule.starts), years(schedule.ends), schedule.amounts, strict=True)
        calls = []
        if pd.notna(bond.get("call_start")):
            start = float(years(np.datetime64(bond["call_start"], "D")))
            calls.append(
                Call(start, life, bond["call_price"], bond["call_trigger"] * (1 + CALL_CUSHION))
            )
        coupons = tuple(Coupon(*period) for period in periods)
        contracts.append(Convertible(life, coupons=coupons, calls=tuple(calls)))
    date, which = np.indices(price.shape).reshape(2, -1)
    spread_bp = at_tenor(_TENORS, curves, life - years(dates)[:, None])
    valuation = value_batch(
        contracts,
        which,
        years(dates)[date],
        spot=(price * bonds["conversion_ratio"].to_numpy() / 10).ravel(),
        volatility=volatility[which],
        rate=RATE,
        hazard=spread_bp.ravel() / 1e4 / (1 - RECOVERY),
        recovery=RECOVERY,
        stock_drop=STOCK_DROP,
        dividend_yield=payout[which],
        risks=(),
    )
    return (valuation.price - valuation.accrued).reshape(price.shape)


def _long(dates: Dates, key: str, names: np.ndarray, **columns: Any) -> pd.DataFrame:
    """Arrays of dates by names as a table, with a row wherever the first has a value."""
    date, name = np.nonzero(~np.isnan(next(iter(columns.values()))))
    shape = len(dates), len(names)
    values = {label: np.broadcast_to(own, shape)[date, name] for label, own in columns.items()}
    return pd.DataFrame({"date": dates[date], key: names[name]} | values)
