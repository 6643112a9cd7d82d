"""What one unit of each instrument of a book gains at once if the market jumps."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from backtest.arrays import DAY, Flags, Floats, Ints
from backtest.days import take
from backtest.engine.book import POSITION, Book
from backtest.instruments.government import ParBonds, par_bonds
from backtest.instruments.rates import Rates
from backtest.market.market import Market
from backtest.market.panels import RATE_YEARS, days_of
from backtest.models.cds import ZeroCurve, price_cds
from backtest.models.cds.pricing import CdsValue
from backtest.models.convertible import ascot_batch
from backtest.products.convertible.calendar import market_dates
from backtest.products.convertible.direct_hedges import straight_value
from backtest.products.convertible.endings import recovered
from backtest.products.convertible.issuer import booked_notices, with_notices
from backtest.products.convertible.own_model import OwnPricer
from backtest.products.convertible.pricer import Pricer
from backtest.products.convertible.settings import Settings
from backtest.products.convertible.straight import price_at
from backtest.products.convertible.universe import Universe

SWAPS, SHARES = ("cds", "index"), ("stock", "proxy", "future")
"""Kinds of instrument."""
_LEAST_VOLATILITY = 0.01


class Shock(NamedTuple):
    """Each is one number, or one for each row. No spread is taken below zero."""

    stock: Any = 0.0
    """The fraction by which shares, proxies and futures rise."""
    spread_bp: Any = 0.0
    volatility: Any = 0.0
    rate_bp: Any = 0.0
    """At every tenor."""


@dataclass(frozen=True)
class Revaluer:
    """Rows are the book's days, and amounts are in each position's own currency."""

    pricer: Pricer
    book: Book
    bond_days: Ints
    """For each of the book's days, the pricer's, or -1 for a bond that it does not have."""

    @classmethod
    def of(cls, market: Market, product: Settings, book: Book, positions: Ints) -> Self:
        """For some `positions` of a finished book, from the model's inputs that it kept."""
        bonds = market["bonds"].set_index("bond").loc[[book.names[n] for n in positions]]
        market = with_notices(market, booked_notices(book))
        universe = Universe(market, bonds.reset_index(), product, market_dates(market, product)[-1])
        series = np.full(len(book.names), -1)
        series[positions] = np.arange(len(positions))
        rows = book.days.find(positions[universe.bond], universe.dates)
        inputs: dict[str, Any] = {
            n: take(book.field(n), rows) for n in ("volatility", "rate", "dividend_yield")
        }
        recovery = np.nan_to_num(universe.cds_recovery, nan=product.recovery)
        kind = Pricer if isinstance(product.model, str) else OwnPricer
        fx = None
        if "fx_volatility" in book.fields:
            fx = take(book.field("fx_volatility"), rows), take(book.field("fx_correlation"), rows)
        pricer = kind(universe, recovery=recovery, fx=fx, progress=False, **inputs)
        return cls(pricer, book, universe.days.find(series[book.days.series], book.days.dates))

    def gains(self, name: str, rows: Ints, shock: Shock, labels: Ints | None = None) -> Floats:
        """By the model, from its own price. NaN where there is none."""
        own = self.book.instrument(name)
        shock = Shock(*(np.broadcast_to(np.asarray(move, float), len(rows)) for move in shock))
        if own.kind.name in SHARES:
            size = own.value if own.cost_per_bp is None else 1e4 * own.cost_per_bp
            return shock.stock * size[rows]
        if name == "fx":
            return np.zeros(len(rows))
        if own.kind.name == "government":
            assert labels is not None
            return self._government(rows, labels, shock.rate_bp)
        distinct, place = np.unique(rows, return_inverse=True)
        still = Shock(*np.zeros((len(shock), len(distinct))))
        return self._value(name, rows, shock) - self._value(name, distinct, still)[place]

    def at_default(self, name: str, rows: Ints, drop: float) -> Floats:
        """From the mark, if the issuer defaults and its stock loses `drop`. Nothing else moves."""
        own, days = self.book.instrument(name), self.bond_days[rows]
        recovery, mark = self.pricer.recovery[days], own.value[rows]
        universe = self.pricer.universe
        lost = np.where(universe.credit_apart[universe.bond[days]], 0.0, drop)
        if own.kind.name == "stock":
            return -lost * mark
        if name == "cds":
            return 1 - recovery - mark
        if name == "straight":
            return 100 * recovery - mark
        parity = universe.parity[days] * (1 - lost)
        paid = recovered(universe, days, recovery, parity)
        exchangeable = universe.of_contract(lambda contract: contract.kind == "exchangeable")[days]
        paid = np.where(exchangeable, paid, np.maximum(paid, parity))
        if name == "ascot":
            return -np.minimum(paid, self.book.field("recall_value", rows)) - mark
        return paid - mark if name == POSITION else np.zeros(len(rows))

    def swap(
        self, name: str, rows: Ints, spread_bp: Any = 0.0, rate_bp: Any = 0.0, days_on: int = 0
    ) -> CdsValue:
        """The contracts held on `rows`, which must have one, after these moves."""
        terms = ("years_left", "coupon_bp", "spread_bp", "recovery")
        years, coupon, spread, recovery = (self.book.field(f"{name}_{t}", rows) for t in terms)
        dates, zeros = self.book.days.dates[rows], np.zeros((len(rows), len(RATE_YEARS)))
        for own, rates in self.curves(rows):
            zeros[own] = rates.at(np.tile(RATE_YEARS, (len(own), 1)))
        curve = ZeroCurve(RATE_YEARS, zeros + np.reshape(rate_bp, (-1, 1)) / 1e4)
        maturity = dates + np.round(365 * years).astype(np.int64) * DAY
        moved = np.maximum(spread + spread_bp, 0.0)
        return price_cds(dates + days_on * DAY, maturity, coupon, moved, curve, recovery)

    def is_straight(self, rows: Ints) -> Flags:
        return self.pricer.universe.straight[self.bond_days[rows]]

    def curves(self, rows: Ints) -> list[tuple[Ints, Rates]]:
        """The places among `rows` of each currency, with its curve on each."""
        currencies = self.book.positions["currency"].to_numpy(str)[self.book.days.series[rows]]
        places = {name: np.flatnonzero(currencies == name) for name in np.unique(currencies)}
        rates, dates = self.pricer.universe.rates, self.book.days.dates[rows]
        return [(own, rates(name, dates[own])) for name, own in places.items()]

    def government(self, row: int, rate_bp: float = 0.0) -> tuple[Floats, ParBonds]:
        """The tenors and par bonds up to a row's date, then that date again at shifted rates."""
        universe, date = self.pricer.universe, self.book.days.dates[row]
        first = min(days_of(universe.market["rates"]["date"]).min(), date)
        dates = np.append(np.arange(first, date + DAY), date)
        rates = universe.rates(
            self.book.positions["currency"].iloc[self.book.days.series[row]], dates
        )
        values = rates.values.copy()
        values[-1] += rate_bp / 1e4
        frequency = universe.product.government_frequency
        return rates.tenors, par_bonds(replace(rates, values=values), dates, frequency)

    def _government(self, rows: Ints, labels: Ints, rate_bp: Floats) -> Floats:
        found, wanted = np.zeros(len(rows)), self.book.constants["rate_tenors"][labels]
        for row, move in {own for own in zip(rows, rate_bp, strict=True) if own[1]}:
            own = (rows == row) & (rate_bp == move)
            tenors, bonds = self.government(row, move)
            found[own] = (bonds.value[-1] - bonds.value[-2])[np.searchsorted(tenors, wanted[own])]
        return found

    def _value(self, name: str, rows: Ints, shock: Shock) -> Floats:
        needed = {POSITION: "model_price", "ascot": "ascot_model_price"}.get(name, f"{name}_cr01")
        known = np.isfinite(self.book.field(needed, rows))
        found = np.full(len(rows), np.nan)
        if known.any():
            rows, shock = rows[known], Shock(*(move[known] for move in shock))
            if name in SWAPS:
                found[known] = self.swap(name, rows, shock.spread_bp, shock.rate_bp).upfront
            else:
                found[known] = self._by_model(name, rows, shock)
        return found

    def _by_model(self, name: str, rows: Ints, shock: Shock) -> Floats:
        pricer, days = self.pricer, self.bond_days[rows]
        now, volatility = self.book.field("spread_bp", rows), pricer.volatility[days]
        spread = np.maximum(now + shock.spread_bp, np.minimum(now, 0.0))
        lowest = np.minimum(volatility, _LEAST_VOLATILITY)
        moved: dict[str, Any] = {
            "spot": pricer.universe.parity[days] * (1 + shock.stock),
            "volatility": np.maximum(volatility + shock.volatility, lowest),
            "rate": pricer.rate[days] + shock.rate_bp / 1e4,
        }
        if name == "straight":
            return straight_value(pricer, days, spread, rate=moved["rate"]).price
        plain, price = pricer.universe.straight[days], np.empty(len(rows))
        if plain.any():
            # A Z-spread is added to the zero rates, so a shift of all of them is the same move.
            own = np.flatnonzero(plain)[np.argsort(days[plain], kind="stable")]
            price[own] = price_at(pricer, days[own], (spread + shock.rate_bp)[own])
        if not plain.all():
            inputs: dict[str, Any] = {key: values[~plain] for key, values in moved.items()}
            price[~plain] = pricer.value(days[~plain], spread[~plain], **inputs)["price"]
        if name == POSITION:
            return price
        recall, hazard = self.book.field("recall_spread_bp", rows), pricer.hazard(spread, days)
        if pricer.contracts.general.any():
            pricer = replace(pricer, plain=True)
            price = pricer.value(days, spread, **moved)["price"]
        arguments = pricer.arguments(days, hazard=hazard, **moved)
        return ascot_batch(**arguments, recall_spread_bp=recall, risks=()).price - price
