"""A standard CDS as an instrument of the ledger: marks, coupons, rolls and default."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import DAY, Dates, Flags, Floats, Ints
from backtest.engine.instrument import Instrument, Kind
from backtest.instruments import kinds
from backtest.instruments.cds_quotes import STALE_DAYS, Quotes, is_new
from backtest.instruments.rates import Rates
from backtest.market.market import Market
from backtest.market.panels import RATE_YEARS, cds_quotes, default_events, stopped_notes
from backtest.models.cds import ZeroCurve, price_cds, standard_maturity
from backtest.models.cds.dates import last_coupon_date
from backtest.models.cds.standards import INDEX_NAME, before_the_jump
from backtest.models.interpolation import at_tenor
from backtest.models.running import last_row, previous
from backtest.notes import Note, counted

WIDE_SPREAD_BP = 300.0
"""With no coupon of its own, a contract entered above this pays 500 bp, and others 100 bp."""
USUAL_YEARS = 5.0
"""The tenor where none is asked for (NaN)."""

_TERMS = ("years_left", "coupon_bp", "priced_recovery")
_UNQUOTED: dict[str, Any] = dict.fromkeys(
    ("value", "spread_bp", "cr01", "age", "half_spread_bp", *_TERMS), np.nan
)
_UNQUOTED |= {"income": 0.0, "split": 1.0}
_UNQUOTED |= dict.fromkeys(("tradable", "quoted", "rolled"), False)
_FLAGS = (
    "assumed_recovery",
    "unflagged_roll",
    "replaced",
    "stopped",
    "off_curve",
    "lost_name",
    "assumed_auction",
)
_UNQUOTED |= dict.fromkeys(_FLAGS, False)


@dataclass(frozen=True)
class CdsHedge:
    """Arrays of dates by tickers, for protection bought on a notional of 1. NaN: no contract."""

    leg: Instrument
    spread_bp: Floats
    """The quoted spread of the contract held after that close."""
    cr01: Floats
    """Its gain when that spread rises by 1 bp."""
    age: Floats
    """Days since the quote that it is marked at."""
    recovery: float
    assumed_recovery: Flags
    """The data gave no recovery, so `recovery` was used."""
    unflagged_roll: Flags
    """The contract rolled with no flag and no quote for the old one, so the jump was inferred."""
    replaced: Flags
    """`spread_bp` is for another contract or tenor than the date before, so it did not move."""
    stopped: Flags
    """A tenor of the name has stopped being quoted."""
    off_curve: Flags
    """The contract stands beyond the quoted tenors, and is marked at the nearest."""
    lost_name: Flags
    """The index's factor fell since the date before."""
    assumed_auction: Flags
    """And no `auction_recovery` came with that."""
    years_left: Floats
    """To the maturity of the contract held after that close, in days over 365."""
    coupon_bp: Floats
    priced_recovery: Floats
    """The recovery that it is marked with."""

    def notes(self, names: list[str], days: Callable[[Flags], Floats]) -> list[Note]:
        """What had to be assumed. `days` counts the flagged live days of each of `names`."""
        kind = self.leg.kind.name
        what = "CDS index" if kind == "index" else "CDS"
        recovery = f"The {what} quotes give no recovery, so marks assume {self.recovery:.0%}."
        stale = f"The {what} was marked at a quote over {STALE_DAYS} days old, and not traded."
        jump = (
            f"The {what} rolled with no quote for the old contract, so that day's change was taken "
            "as the jump to the new one, not as P&L. Quote a shorter tenor too"
        ) + (", or flag each new series in the roll column of cds." if kind == "index" else ".")
        code = "index_roll_unflagged" if kind == "index" else "cds_roll_jump"
        lost = f"The {what} lost a name: it paid on that, and ran on at the lower factor."
        auction = (
            f"The {what} lost a name with no auction_recovery, so it paid at the recovery that it "
            "is marked with. Add that to the row of cds on which the factor fell."
        )
        return [
            *counted("info", f"{kind}_lost_name", lost, names, days(self.lost_name), "times"),
            *counted(
                "fallback", f"{kind}_auction", auction, names, days(self.assumed_auction), "times"
            ),
            *counted(
                "info", f"{kind}_recovery", recovery, names, days(self.assumed_recovery), "days"
            ),
            *counted("warning", f"{kind}_stale", stale, names, days(self.age > STALE_DAYS), "days"),
            *counted("fallback", code, jump, names, days(self.unflagged_roll), "rolls"),
            *stopped_notes(kind, names, days(self.stopped)),
        ]


def cds_leg(
    market: Market,
    tickers: Sequence[str],
    dates: Dates,
    years: Floats | float,
    rates: Rates,
    *,
    kind: Kind = kinds.CDS,
    recovery: float = 0.4,
    fixed: bool = False,
) -> CdsHedge:
    """Protection on each ticker, in the on-the-run contract at the quoted tenor nearest `years`.

    Tenor and coupon are fixed on entry. The contract rolls at the first real quote from each of
    `roll_dates`. It ends at default, or at maturity if the quotes have stopped. A quote that
    repeats the one before is not `quoted`, nor, from its second repeat, `tradable`.

    A `fixed` contract has exactly `years` on its first date, and never rolls. When an index loses a
    name, a unit pays on that name's share and shrinks by it.
    """
    shape = len(dates), len(tickers)
    wanted = np.broadcast_to(np.nan_to_num(years, nan=USUAL_YEARS), shape)
    columns = {name: np.full(shape, blank) for name, blank in _UNQUOTED.items()}
    zero_rates = rates.at(np.tile(RATE_YEARS, (len(dates), 1)))

    def rates_on(days: Dates) -> Floats:
        """Of the row that first uses a quote, so that its mark there is the quoted price."""
        return zero_rates[np.minimum(np.searchsorted(dates, days), len(dates) - 1)]

    index = kind == kinds.INDEX
    cds = cds_quotes(market, tickers, index=index, recovery=recovery, zero_rates=rates_on)
    defaults, recovered = default_events(market, tickers)
    names = np.asarray(tickers, object)
    for ticker, rows in cds.groupby("ticker", observed=True):
        quotes = Quotes.of(rows, dates, index or bool(INDEX_NAME.search(str(ticker))), recovery)
        places = np.flatnonzero(names == ticker)
        default = defaults[places[0]], recovered[places[0]]
        # Columns that want the same tenors are worked out once.
        alike: dict[bytes, list[int]] = {}
        for place in places:
            key = wanted[:, place].tobytes() if fixed or len(quotes.tenors) > 1 else b""
            alike.setdefault(key, []).append(int(place))
        for group in alike.values():
            held = _hold(quotes, dates, wanted[:, group[0]], zero_rates, recovery, *default, fixed)
            for name, values in held.items():
                columns[name][:, group] = values[:, None]
    leg = Instrument(
        kind,
        value=columns["value"],
        tradable=columns["tradable"],
        quoted=columns["quoted"],
        income=columns["income"],
        split=columns["split"],
        cost_per_bp=columns["cr01"],
        half_spread_bp=columns["half_spread_bp"] if "half_spread_bp" in cds else None,
        rolled=columns["rolled"],
    )
    marks = columns["spread_bp"], columns["cr01"], columns["age"]
    return CdsHedge(leg, *marks, recovery, *(columns[name] for name in (*_FLAGS, *_TERMS)))


def end_to_end(parts: list[CdsHedge], **described: Any) -> CdsHedge:
    """Contracts with one column each, joined into flat arrays."""

    def joined(owners: list[Any]) -> dict[str, Any]:
        arrays = [name for name, own in vars(owners[0]).items() if isinstance(own, np.ndarray)]
        return {name: np.concatenate([vars(own)[name] for own in owners])[:, 0] for name in arrays}

    leg = replace(parts[0].leg, **joined([own.leg for own in parts]), **described)
    return replace(parts[0], leg=leg, **joined(parts))


def _hold(
    quotes: Quotes,
    dates: Dates,
    wanted: Floats,
    zero_rates: Floats,
    assumed_recovery: float,
    default_date: np.datetime64,
    recovered: float,
    fixed: bool,
) -> dict[str, NDArray[Any]]:
    """One name's columns, under the names in `_UNQUOTED`."""
    rows, nearest = np.arange(len(dates)), quotes.nearest(wanted)
    quoted = np.isfinite(quotes.spread_bp).sum(axis=1) > 0
    can_enter = quotes.real[rows, nearest] | (quoted & ~previous(quoted, False))
    series = np.maximum.accumulate(np.where(can_enter, quotes.series[rows, nearest], -np.inf))
    if fixed:
        series = np.where(np.isinf(series), series, series[np.isfinite(series).argmax()])
    entered = series > previous(series, -np.inf)
    entry = np.maximum(last_row(entered), 0)
    column = nearest[entry]
    tenor = wanted[entry] if fixed else quotes.tenors[column]
    usual_bp = np.where(quotes.spread_bp[entry, column] > WIDE_SPREAD_BP, 500.0, 100.0)
    stated_bp = quotes.coupon_bp[entry, column]
    coupon_bp = np.where(np.isnan(stated_bp), usual_bp, stated_bp)
    month = np.where(quoted, series, 0).astype(np.int64).astype("datetime64[M]")
    maturity = standard_maturity(month.astype("datetime64[D]") + 19 * DAY, tenor, quarterly=True)
    defaulted = dates >= default_date
    alive = quoted & (dates < maturity) & ~defaulted

    def point_of(contract: Ints) -> Floats:
        """Where a contract stands on each date's curve: further down it for each roll since."""
        own = quotes.series[rows, column[contract]]
        current = np.where(np.isnan(own), np.fmax.reduce(quotes.series, axis=1), own)
        return tenor[contract] - (current - series[contract]) / 12

    point = point_of(rows)
    recovery = at_tenor(quotes.tenors, quotes.recovery, point)
    paid_to = last_coupon_date(dates)

    def mark(at: Flags, contract: Ints, spread_bp: Floats) -> Floats:
        """The dirty value of the contract held after row `contract`, less any coupon due."""
        value, coupon = np.full(len(dates), np.nan), coupon_bp[contract][at]
        curve = ZeroCurve(RATE_YEARS, zero_rates[at])
        kept = np.nan_to_num(recovery[at], nan=assumed_recovery)
        clean = price_cds(dates[at], maturity[contract][at], coupon, spread_bp[at], curve, kept)
        value[at] = clean.upfront - coupon / 1e4 * (dates + DAY - paid_to)[at].astype(float) / 360
        return value

    spread_bp = at_tenor(quotes.tenors, quotes.spread_bp, point)
    value = mark(alive, rows, spread_bp)

    # What becomes of the contract that was held overnight.
    old, held = previous(rows, 0), previous(alive, False)
    protected = held & defaulted & (default_date <= maturity[old])
    ended = held & (defaulted | (dates >= maturity[old]))
    accrued_to = np.where(ended, np.where(protected, default_date, maturity[old]) + DAY, paid_to)
    coupons = coupon_bp[old] / 1e4 * (accrued_to - paid_to[old]).astype(float) / 360
    income = np.where(protected, 1 - recovered, 0.0) - np.where(held, coupons, 0.0)
    old_point = np.where(quotes.flagged, point[old], point_of(old))
    old_bp, inferred, moved_on = _old_spread(quotes, spread_bp, column, old_point, entered)
    # A fixed contract is held to the end, so every change in its mark is P&L.
    replaced = held & ~ended & (entered | quotes.flagged | moved_on) & (not fixed)
    old_value = mark(replaced, old, old_bp)
    left = np.where(held & ~ended, quotes.losses.left, 1.0)
    income += np.where(replaced, left * (old_value - np.nan_to_num(value)), 0.0)
    # The buyer owes the coupon that has accrued on the name that is lost.
    accrued = coupon_bp[old] / 1e4 * (dates + DAY - paid_to).astype(float) / 360
    income += np.where(left < 1, quotes.losses.paid - (1 - left) * accrued, 0.0)
    rolled = replaced & entered & alive
    age = np.where(alive, np.ceil(quotes.read(quotes.age, point)), np.nan)
    repeats = quotes.read(quotes.repeats, point)
    return {
        "tradable": is_new(age, dates) & (repeats < 2),
        "quoted": is_new(age, dates) & (repeats < 1),
        "value": value,
        "income": income,
        "split": np.where(held & (ended | ~alive), 0.0, left),
        "rolled": rolled,
        "spread_bp": np.where(alive, spread_bp, np.nan),
        "cr01": mark(alive, rows, spread_bp + 1) - value,
        "age": age,
        "years_left": np.where(alive, (maturity - dates).astype(float) / 365, np.nan),
        "coupon_bp": np.where(alive, coupon_bp, np.nan),
        "priced_recovery": np.where(alive, np.nan_to_num(recovery, nan=assumed_recovery), np.nan),
        "half_spread_bp": at_tenor(quotes.tenors, quotes.half_spread_bp, point),
        "assumed_recovery": alive & np.isnan(recovery),
        "unflagged_roll": rolled & inferred,
        "replaced": replaced,
        "off_curve": alive & quotes.outside(point),
        "lost_name": left < 1,
        "assumed_auction": (left < 1) & quotes.losses.assumed,
        "stopped": alive & quotes.stopped,
    }


def _old_spread(
    quotes: Quotes, spread_bp: Floats, column: Ints, point: Floats, entered: Flags
) -> tuple[Floats, Flags, Flags]:
    """Today's spread of the contract held overnight, which stands at `point` on the curve.

    Also whether a roll's jump had to be inferred, and whether the contract's tenor (`column`)
    stopped or came back today. Neither change of quote is a move in the market.
    """
    rows, last_bp, column = np.arange(len(point)), previous(spread_bp), previous(column, 0)
    live = np.isfinite(quotes.spread_bp)
    found = quotes.read(np.maximum(quotes.spread_bp - quotes.jump_bp, 0.0), point)

    # It then follows the tenors that were quoted throughout, from its own last quote.
    moved_on = live[rows, column] != previous(live, False)[rows, column]
    since = np.maximum(previous(last_row(quotes.new), 0)[rows, column], 0)
    then = quotes.spread_bp[np.where(live[rows, column], previous(rows, 0), since)]
    start, end = (
        quotes.read(np.where(np.isnan(then), np.nan, curve), point)
        for curve in (then, quotes.spread_bp)
    )
    followed = last_bp * np.divide(end, start, out=np.ones(len(rows)), where=start > 0)

    inferred = entered & ~quotes.flagged & quotes.outside(point)
    found = np.where(moved_on & ~quotes.flagged, followed, found)
    found = np.where(inferred, before_the_jump(last_bp, found, quotes.tenors[column]), found)
    return found, inferred, moved_on
