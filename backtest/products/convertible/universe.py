"""The chosen bonds with their stocks, quotes and rates, as arrays of bond-days."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.arrays import DAY, NO_DATE, Dates, Flags, Floats, Ints
from backtest.days import Days, merged, take
from backtest.instruments.rates import Rates, rates_for
from backtest.market.clauses import is_straight
from backtest.market.market import Market
from backtest.market.panels import cds_curves, days_of
from backtest.market.ratings import notches
from backtest.market.series import Series
from backtest.memory import require_memory
from backtest.models.cds import standard_maturity
from backtest.models.cds.standards import roll_dates
from backtest.models.convertible import Convertible
from backtest.models.interpolation import at_tenor
from backtest.models.schedule import Schedule
from backtest.notes import Note, NoteKind, counted
from backtest.products.convertible.batches import Batches
from backtest.products.convertible.calendar import (
    bond_days,
    credit_tickers,
    events_of,
    patience_days,
    straight_dates,
)
from backtest.products.convertible.conversion import Conversion
from backtest.products.convertible.listings import Listings
from backtest.products.convertible.ratings import rating_spread_bp
from backtest.products.convertible.settings import Settings
from backtest.products.convertible.terms import DAYS_A_YEAR, read_terms

NO_CURRENCY = "unstated"
_BYTES_A_DAY = 1000
"""What building a book takes for each bond-day, at its peak."""


class Universe:
    """Arrays run over `days`, each bond's own dates. Prices are per 100 face."""

    def __init__(
        self, market: Market, bonds: pd.DataFrame, product: Settings, today: np.datetime64
    ):
        self.market, self.bonds, self.product = market, bonds, product
        self.names: list[str] = list(bonds["bond"])
        self.stocks = Listings(market, bonds)
        self.issuers: Ints = self.stocks.of_bond
        """For each bond, its place in `tickers`."""
        self.tickers: list[str] = self.stocks.tickers
        self.credit_tickers: list[str] = credit_tickers(bonds)
        """For each bond, whose credit it carries."""
        self.foreign: Flags = np.array(self.stocks.currency)[self.issuers] != ""
        """For each bond, whether its stock is in another currency."""
        self.is_straight: Flags = is_straight(bonds)
        """For each bond, whether it does not convert."""
        self.prices = Series(market["bond_prices"], "bond", self.names)
        self.events = events_of(market, bonds)
        optional = bonds.reindex(columns=["currency", "issue_date"])
        self.currencies: pd.Series = optional["currency"].astype(object).fillna(NO_CURRENCY)
        self.issue = days_of(pd.to_datetime(optional["issue_date"]))

        clean = self.prices["clean_price"]
        self._stated = np.where(np.isnan(clean), self.prices["dirty_price"], clean)
        quotes, closes = self.prices.days[~np.isnan(self._stated)], self.stocks.days
        priced = [
            merged(quotes.dates[quotes.rows(n)], closes.dates[closes.rows(issuer)])
            for n, issuer in enumerate(self.issuers)
        ]
        self._quote_days = quotes
        for n in np.flatnonzero(self.is_straight):
            more = straight_dates(quotes, int(n), self._patience, self._spread_dates(int(n)))
            priced[n] = merged(priced[n], more)
        self.terms = read_terms(market, bonds, [own[0] if len(own) else today for own in priced])
        face, puts = bonds["face"].to_numpy(float), [terms.put_dates for terms in self.terms]
        self.conversion = Conversion(self.terms, face, self.stocks, self.prices, product.stale_days)
        self.days: Days = bond_days(priced, puts, self.issue, self.events, product, today)
        require_memory(
            len(self.days) * _BYTES_A_DAY,
            f"{len(bonds):,} bonds with {len(self.days):,} bond-days",
            "Hold fewer bonds (--bond), or a shorter window (--start, --end).",
        )
        self._rates: dict[str, tuple[Rates, Dates]] = {}
        self.counts: dict[tuple[str, float], Any] = {}
        """What `triggers.count` has found so far."""
        self.contracts: dict[tuple[int, int, bool], Convertible] = {}
        """Those that pricers have made, each of which keeps its tables."""
        self.bond, self.dates = self.days.series, self.days.dates
        self._stock_row = closes.find(self.issuers[self.bond], self.dates)
        self._price_row = self.prices.days.find(self.bond, self.dates)

    @cached_property
    def batches(self) -> Batches:
        return Batches(self.names)

    @cached_property
    def _patience(self) -> Ints:
        return patience_days(self._quote_days, self.product)

    def _spread_dates(self, n: int) -> Dates:
        """The dates of the quotes that a straight bond with no prices is marked by."""
        dates = self.prices.days.dates[self.prices.days.rows(n)]
        if own := self.credit.get(self.credit_tickers[n]):
            dates = merged(dates, days_of(own["cds"]["date"]))
        if self.product.spread_source == "flat":
            dates = merged(dates, days_of(self.market["rates"]["date"]))
        return dates

    @cached_property
    def straight(self) -> Flags:
        return self.is_straight[self.bond]

    @cached_property
    def overdue(self) -> Flags:
        """The last price, be it a repeat, is older than a straight bond's may be."""
        row = self._quote_days.find(self.bond, self.dates)
        until = take(self._quote_days.dates + self._patience * DAY, row, NO_DATE)
        return self.dates > until

    @cached_property
    def markable(self) -> Flags:
        """The model's price is of that date: the stock traded, or the bond needs none."""
        return self.stock_trades | self.straight

    def of_stock(self, values: Floats) -> Floats:
        """An array over the stocks' days, as of each bond-day."""
        return take(values, self._stock_row)

    def stock_today(self, flags: Flags) -> Flags:
        """Flags over the stocks' days, on the bond-days of the very same dates."""
        same = take(self.stocks.days.dates, self._stock_row, NO_DATE) == self.dates
        return same & take(flags, self._stock_row, False)

    def of_issuer(self, column: str) -> Floats:
        """A column of `stocks`."""
        return self.stocks.table.latest(column, self.issuers[self.bond], self.dates)

    def of_bond(self, column: str) -> Floats:
        """A column of `bond_prices`."""
        return self.prices.latest(column, self.bond, self.dates)

    def by_schedule(self, read: Callable[[Schedule, Dates], Floats], dates: Dates) -> Floats:
        """`read` each bond's coupon schedule on its part of `dates`."""
        parts = [read(own.schedule, dates[self.days.rows(n)]) for n, own in enumerate(self.terms)]
        return np.concatenate(parts)

    def of_contract(self, read: Callable[[Convertible], Any]) -> NDArray[Any]:
        """`read` each bond's contract, for all its bond-days."""
        return np.array([read(terms.contract) for terms in self.terms])[self.bond]

    @cached_property
    def may_convert(self) -> Flags:
        return ~self.straight & (self.elapsed >= self.of_contract(lambda c: c.conversion_start))

    @cached_property
    def pays_accrued(self) -> Flags:
        """A holder who converts is paid accrued interest."""
        return self.of_contract(lambda contract: contract.accrued_on_conversion)

    @cached_property
    def credit_apart(self) -> Flags:
        """For each bond, whether it converts into the shares of another company than its issuer."""
        named = np.array(self.credit_tickers) != np.array(self.tickers)[self.issuers]
        return named | np.array([terms.contract.kind == "exchangeable" for terms in self.terms])

    def reached(self, dates: Dates) -> Flags:
        """Whether each bond-day is on or after its bond's date. NaT is never reached."""
        return self.dates >= dates[self.bond]

    @cached_property
    def origin(self) -> Dates:
        """Time zero of each bond's contract."""
        return np.array([terms.origin for terms in self.terms])

    @cached_property
    def elapsed(self) -> Floats:
        return (self.dates - self.origin[self.bond]).astype(float) / DAYS_A_YEAR

    @cached_property
    def called(self) -> Flags:
        """A call has been announced."""
        return self.reached(self.events.call_known)

    @cached_property
    def years_left(self) -> Floats:
        """To maturity or, once a call is announced, to its date."""
        end = np.where(self.called, self.events.call[self.bond], self.events.maturity[self.bond])
        return (end - self.dates).astype(float) / DAYS_A_YEAR

    @cached_property
    def accrued(self) -> Floats:
        return self.by_schedule(Schedule.accrued, self.dates)

    @cached_property
    def coupons_paid(self) -> Floats:
        return self.by_schedule(Schedule.paid, self.dates)

    def carried(self, dirty: Floats) -> Floats:
        """Dirty prices with their holes filled: the clean price holds, and interest accrues."""
        held = self.days.carry(dirty - self.accrued) + self.accrued
        return np.where(np.isnan(dirty), held, dirty)

    @cached_property
    def stock(self) -> Floats:
        """The close, in the bond's currency."""
        return self.of_stock(self.stocks.worth)

    @cached_property
    def fx(self) -> Floats:
        """One unit of the stock's currency in the bond's."""
        if not self.foreign.any():
            return np.broadcast_to(1.0, len(self.days))
        return np.nan_to_num(self.of_stock(self.stocks.fx), nan=1.0)

    @cached_property
    def split_factor(self) -> Floats:
        return np.nan_to_num(self.of_stock(self.stocks.split_factor), nan=1.0)

    @cached_property
    def stock_trades(self) -> Flags:
        return self.stock_today(self.stocks.tradable)

    @cached_property
    def stock_age(self) -> Floats:
        """Days since the last close."""
        closed = take(self.stocks.close_date, self._stock_row, NO_DATE)
        return (self.dates - closed) / np.timedelta64(1, "D")

    @cached_property
    def stated_price(self) -> Floats:
        """The dirty price that the data gives for that very date, repeats included."""
        clean, dirty = (
            take(self.prices[c], self._price_row) for c in ("clean_price", "dirty_price")
        )
        today = take(self.prices.days.dates, self._price_row, NO_DATE) == self.dates
        return np.where(today, np.where(np.isnan(dirty), clean + self.accrued, dirty), np.nan)

    @cached_property
    def quoted(self) -> Flags:
        """The bond has a price of that date, and it is not the last one again."""
        repeats = take(self.prices.days.repeats(self._stated), self._price_row, 0)
        return ~np.isnan(self.stated_price) & (repeats == 0)

    @cached_property
    def never_priced(self) -> Flags:
        """The data has given no price of the bond up to that date."""
        return ~take(self.prices.days.ever(~np.isnan(self._stated)), self._price_row, False)

    @cached_property
    def model_marked(self) -> Flags:
        """The model's price stands in, since the bond has had no other so far."""
        if self.product.marks == "market":
            return np.zeros(len(self.days), bool)
        # Beside a table of prices, only an issue date shows that an unquoted bond exists yet.
        exists = ~np.isnat(self.issue) | ("bond_prices" not in self.market.tables())
        return self.never_priced & exists[self.bond]

    def held_between_quotes(self, values: NDArray[Any]) -> NDArray[Any]:
        """An estimate as it stood at the last quote, so that it cannot move the carried mark."""
        row = self.days.last_row(self.quoted)
        return np.where(row < 0, values, values[row])

    @cached_property
    def cds_spread(self) -> tuple[Floats, Floats]:
        """The issuer's CDS spread in bp for the bond's maturity, and its age in days."""
        return self._cds({n: self.credit_tickers[n] for n in self.bonds_with_cds})

    @cached_property
    def share_spread(self) -> Floats:
        """The CDS spread in bp of the company whose shares an exchangeable gives, else 0."""
        own = {n: self.tickers[self.issuers[n]] for n in np.flatnonzero(np.diff(self.days.bounds))}
        apart = {n: own[n] for n in own if self.credit_tickers[n] != own[n] in self.credit}
        return np.nan_to_num(self._cds(apart)[0])

    def _cds(self, tickers: dict[Any, str]) -> tuple[Floats, Floats]:
        spread, age = np.full((2, len(self.days)), np.nan)
        for n, ticker in tickers.items():
            rows = self.days.rows(n)
            dates = self.dates[rows]
            curve = cds_curves(self.credit[ticker], [ticker], dates)
            age[rows] = np.fmin.reduce(curve.age[:, 0], axis=1, initial=np.nan)
            # A tenor names a contract with a fixed maturity, which moves out at each roll. Read as
            # years from today, a sloping curve would make the bond's spread jump then.
            quoted = dates - np.nan_to_num(age[rows]).astype(np.int64) * DAY
            one_year = standard_maturity(roll_dates(quoted, ticker, False), 1.0, quarterly=True)
            tenor = self.years_left[rows] + 1 - (one_year - dates).astype(float) / DAYS_A_YEAR
            spread[rows] = at_tenor(curve.tenors, curve.values[:, 0], tenor)
        return spread, age

    @cached_property
    def credit(self) -> dict[str, Market]:
        """For each issuer with CDS quotes, the market with no other CDS, which is quick to read."""
        cds = self.market["cds"]
        own = cds[cds["ticker"].isin(self.tickers + self.credit_tickers)].groupby(
            "ticker", observed=True
        )
        return {str(ticker): self.market.narrowed(cds=rows) for ticker, rows in own}

    @cached_property
    def cds_tenors(self) -> Floats:
        return np.unique([t for own in self.credit.values() for t in own["cds"]["tenor"].unique()])

    @cached_property
    def bonds_with_cds(self) -> Ints:
        quoted = np.array([ticker in self.credit for ticker in self.credit_tickers])
        return np.flatnonzero(quoted & (np.diff(self.days.bounds) > 0))

    @cached_property
    def cds_recovery(self) -> Floats:
        series, tickers = pd.factorize(np.array(self.credit_tickers))
        cds = Series(self.market["cds"], "ticker", list(tickers))
        return cds.latest("recovery", series[self.bond], self.dates)

    @cached_property
    def rating_spread(self) -> Floats:
        """In bp, for the bond's latest rating."""
        steps = np.full(len(self.days), np.nan)
        if "rating" in self.bonds:
            steps = notches(self.bonds["rating"].to_numpy(object))[self.bond]
        if "rating" in self.prices:
            codes, ratings = pd.factorize(self.prices.raw("rating"))
            dated = take(notches(np.asarray(ratings, object)), codes)
            dated = take(self.prices.days.carry(dated), self._price_row)
            steps = np.where(np.isnan(dated), steps, dated)
        chinese = (self.currencies == "CNY").to_numpy()[self.bond]
        return rating_spread_bp(steps, chinese, self.product.rating_spreads_bp)

    @property
    def amount_outstanding(self) -> Floats:
        """The latest stated, else the face issued."""
        issued = self.bonds.reindex(columns=["issue_size"])["issue_size"].to_numpy(float)
        stated = self.of_bond("amount_outstanding")
        return np.where(np.isnan(stated), issued[self.bond], stated)

    def rates(self, currency: str, dates: Dates) -> Rates:
        """A currency's curve on some dates, up to the last bond-day."""
        if currency not in self._rates:
            quoted = days_of(self.market["rates"]["date"])
            every = np.arange(np.append(quoted, dates).min(), self.dates.max() + DAY)
            own = None if currency == NO_CURRENCY else currency
            par = self.product.par_yields, self.product.government_frequency
            self._rates[currency] = (
                rates_for(self.market, own, np.append(every[0] - DAY, every), *par),
                every,
            )
        rates, every = self._rates[currency]
        return rates.on(np.searchsorted(every, dates, side="right"))

    @cached_property
    def rate_tenors(self) -> Floats:
        """Of the curves of all the bonds' currencies."""
        curves = (self.rates(currency, self.dates[:1]) for currency in self.currencies.unique())
        return np.unique(np.concatenate([rates.tenors for rates in curves]))

    def on_rate_tenors(self, rates: Rates, values: NDArray[Any], blank: Any = 0) -> NDArray[Any]:
        """`values`, which have a column for each tenor of one curve, on `rate_tenors`."""
        found = np.full((len(values), len(self.rate_tenors)), blank, values.dtype)
        found[:, np.searchsorted(self.rate_tenors, rates.tenors)] = values
        return found

    def by_currency(self) -> Iterator[tuple[Ints, Rates]]:
        """The bond-days in each currency, with its curve on each of them."""
        for currency in self.currencies.unique():
            rows = np.flatnonzero((self.currencies == currency).to_numpy()[self.bond])
            yield rows, self.rates(currency, self.dates[rows])

    def rate(self, years: Floats) -> Floats:
        """The zero rate of each bond's currency at `years`."""
        result = np.empty(len(years))
        for rows, rates in self.by_currency():
            result[rows] = rates.at(years[rows])
        return result

    @cached_property
    def given_volatility(self) -> Floats:
        """An analyst's estimate, else the stock's own column."""
        analyst = self.of_bond("volatility")
        return np.where(np.isnan(analyst), self.of_issuer("volatility"), analyst)

    @cached_property
    def shares_per_100(self) -> Floats:
        """Shares for 100 of face, with those of a make-whole once the bond is called."""
        shares = self.conversion.shares(self.bond, self.dates)
        for n in np.flatnonzero(self.days.any(self.called)):
            if self.terms[n].contract.make_whole:
                rows, notice = self.called & (self.bond == n), self.events.call_known[n]
                shares[rows] = self.conversion.when_called(int(n), notice, self.dates[rows])
        return np.where(self.straight, 0.0, shares)

    @cached_property
    def parity(self) -> Floats:
        return np.where(self.straight, 0.0, self.stock * self.shares_per_100)

    @cached_property
    def parity_at_closes(self) -> tuple[Days, Floats, Ints]:
        """For bonds with triggers: the closes' days, parity on them, and each bond-day's latest."""
        stocks = self.stocks
        closed = np.flatnonzero(stocks.close_date == stocks.days.dates)
        bounds = np.searchsorted(closed, stocks.days.bounds)
        rows = [
            closed[slice(*bounds[issuer : issuer + 2]) if terms.has_trigger else slice(0)]
            for issuer, terms in zip(self.issuers, self.terms, strict=True)
        ]
        days = Days.of([stocks.days.dates[own] for own in rows])
        shares = self.conversion.shares(days.series, days.dates)
        return days, stocks.worth[np.concatenate(rows)] * shares, days.find(self.bond, self.dates)

    def count(
        self, kind: NoteKind, code: str, message: str, days: Flags, unit: str = "bond-days"
    ) -> list[Note]:
        """A note of the flagged bond-days, if there are any."""
        return counted(kind, code, message, self.names, self.days.total(days), unit)
