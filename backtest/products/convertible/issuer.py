"""When the issuer of a model-marked bond calls: as soon as that lowers the bond's value."""

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Dates, Flags, Floats, Ints
from backtest.engine.book import Book
from backtest.market.market import Market
from backtest.models.schedule import Schedule
from backtest.products.convertible.endings import AT_A_BOUND, raised_by_call
from backtest.products.convertible.opening import Opening
from backtest.products.convertible.triggers import open_calls
from backtest.products.convertible.universe import Universe
from backtest.products.convertible.valuation import Valued


def model_calls(valued: Valued, opening: Opening) -> tuple[Floats, pd.DataFrame]:
    """The dirty price of each call that takes effect at once, and NaN on other bond-days.

    The calls that need notice come second, as rows of `bond_events`.
    """
    pricer, universe = valued.pricer, valued.pricer.universe
    days, price = universe.days, np.full(len(universe.days), np.nan)
    watched = days.previous(opening.current & days.ever(opening.opens), False)
    may = watched & opening.current & universe.model_marked & ~universe.called
    if not may.any():
        return price, pd.DataFrame()
    clean, notice = open_calls(universe), universe.of_contract(lambda c: c.call_notice_days)
    effective = universe.dates + np.ceil(notice).astype(np.int64) * DAY
    may &= ~np.isnan(clean) & (effective < universe.events.maturity[universe.bond])
    strike, converted = clean + universe.accrued, universe.parity
    if pricer.knows_clauses:
        raised = raised_by_call(universe, may)
        converted = converted * raised + np.where(universe.pays_accrued, universe.accrued, 0.0)
    ceiling = np.maximum(strike, converted)
    if pricer.knows_clauses and (may & (notice > 0)).any():
        later = clean + universe.by_schedule(Schedule.accrued, effective)

        def as_called(rows: Ints) -> dict[str, Floats]:
            call = {"call_date": universe.elapsed[rows] + notice[rows] / 365}
            call |= {"call_price": later[rows], "extra_shares": raised[rows] - 1}
            return pricer.value(rows, valued.spreads.bp[rows], called=call)

        worth = pricer.each("Pricing calls", may & (notice > 0), ("price",), as_called)["price"]
        ceiling = np.where(notice > 0, worth, ceiling)
    calls = days.first_time(may & (valued.carrying_price >= ceiling - AT_A_BOUND))
    price[calls & (notice == 0)] = strike[calls & (notice == 0)]
    return price, _notices(universe, calls & (notice > 0), effective, clean)


def _notices(universe: Universe, calls: Flags, effective: Dates, clean: Floats) -> pd.DataFrame:
    rows = np.flatnonzero(calls)
    interest = [universe.terms[universe.bond[row]].interest(effective[[row]])[0] for row in rows]
    names = [universe.names[n] for n in universe.bond[rows]]
    return _events(names, universe.dates[rows], effective[rows], clean[rows] + interest)


def booked_notices(book: Book) -> pd.DataFrame:
    """The notices on a finished book's model-marked bonds, at the price of the call in force."""
    rows = np.flatnonzero(book.days.first_time(book.field("called") & book.field("model_marked")))
    dates, left = book.days.dates[rows], np.round(365 * book.field("years_left", rows))
    names = [book.names[n] for n in book.days.series[rows]]
    return _events(names, dates, dates + left.astype(np.int64) * DAY, np.nan)


def with_notices(market: Market, notices: pd.DataFrame) -> Market:
    if notices.empty:
        return market
    return market.narrowed(
        bond_events=pd.concat([market["bond_events"], notices], ignore_index=True)
    )


def _events(
    names: list[str], known: Dates, effective: Dates, price: Floats | float
) -> pd.DataFrame:
    dates = {"date": known, "effective_date": effective}
    columns = {name: own.astype("datetime64[us]") for name, own in dates.items()}
    return pd.DataFrame(columns).assign(bond=names, event="call", price=price)
