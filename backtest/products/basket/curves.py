"""Each name's hazard curve, bootstrapped from its CDS quotes with the ISDA model."""

from dataclasses import dataclass

import numpy as np

from backtest.arrays import DAY, Dates, Flags, Floats
from backtest.instruments.cds_quotes import STALE_DAYS, Quotes
from backtest.instruments.rates import Rates
from backtest.market.market import Market
from backtest.market.panels import cds_quotes, latest, stopped_notes
from backtest.models.basket.hazards import MAX_HAZARD, ParContracts
from backtest.models.cds import standard_maturity
from backtest.models.cds.standards import INDEX_NAME, before_the_jump, roll_dates
from backtest.models.interpolation import at_tenor
from backtest.models.running import previous
from backtest.notes import Note, counted
from backtest.products.basket.settings import Settings

# Fixed, since the tenors in the data include those that are first quoted later.
_TENORS = np.append(np.arange(1, 21) / 2, [12, 15, 20, 30, 50])


@dataclass(frozen=True)
class NameCurves:
    """Dates first, then names, then tenors."""

    tenors: Floats
    rates: Floats
    knots: Floats
    hazards: Floats
    widened: Floats
    """The hazards if every quote were 1 bp wider."""
    spread_bp: Floats
    recovery: Floats
    flags: dict[str, Flags]
    """Dates by names, under the codes of `notes`."""
    stopped: Flags
    """Dates by names: a tenor has stopped being quoted."""
    quoted: Flags
    """Dates by names: the tenor nearest the basket's remaining life had a real quote."""
    tradable: Flags
    """Dates by names: it had a new quote, at most a first repeat."""

    def notes(self, product: Settings, alive: Flags) -> list[Note]:
        messages = {
            "curve_stale": f"A curve was built from a CDS quote over {STALE_DAYS} days old.",
            "curve_unfit": "A CDS curve rose or fell too steeply for any hazard rate, so the "
            f"nearest from 0 to {MAX_HAZARD:g} a year was used.",
            "curve_recovery": f"The CDS quotes give no recovery, so the curves assume "
            f"{product.recovery:.0%}.",
            "curve_extended": "The basket runs over a year beyond the longest CDS tenor, so the "
            "spread was taken as flat from there.",
            "curve_roll_jump": "A CDS rolled with no quote as short as the basket, so that day's "
            "change was taken as the jump to the new contract, and kept out of the curve from then "
            "on. Quote a shorter tenor too.",
        }
        stopped = self.stopped & alive[: len(self.stopped)]
        return stopped_notes("cds", product.tickers, stopped.sum(axis=0)) + [
            note
            for code, flags in self.flags.items()
            for note in counted(
                "info" if code == "curve_recovery" else "fallback",
                code,
                messages[code],
                product.tickers,
                (flags & alive[: len(flags)]).sum(axis=0),
                "curves",
            )
        ]


def name_quotes(product: Settings, market: Market, dates: Dates) -> list[Quotes]:
    cds = cds_quotes(market, product.tickers, recovery=product.recovery)
    rows = dict(list(cds.groupby("ticker", observed=True)))
    return [Quotes.of(rows[name], dates, bool(INDEX_NAME.search(name))) for name in product.tickers]


def name_curves(
    product: Settings, market: Market, dates: Dates, rates: Rates, rows: slice
) -> NameCurves:
    """The curves on `dates[rows]`, of which the first is the start."""
    tenors = _TENORS[: np.searchsorted(_TENORS, product.years) + 1]
    zero_rates, dates = rates.at(np.tile(tenors, (len(dates), 1)))[rows], dates[rows]
    cds = market["cds"]
    cds = cds[cds["ticker"].isin(product.tickers)].sort_values("date", kind="stable")
    stated = latest(cds, "ticker", product.tickers, "recovery", dates).values
    recovery = np.nan_to_num(stated, nan=product.recovery)
    maturity = dates[0] + round(365.25 * product.years) * DAY
    remaining = (maturity - dates).astype(float) / 365
    ends = standard_maturity(roll_dates(dates, "", index=False)[:, None], tenors, quarterly=True)

    spread_bp, hazards, widened = np.zeros((3, *stated.shape, len(tenors)))
    stale, unfit, extended, jumped, stopped, quoted, tradable = np.zeros((7, *stated.shape), bool)
    for n, quotes in enumerate(name_quotes(product, market, dates)):
        longest = np.where(np.isnan(quotes.age), 0, quotes.tenors).max(axis=1)
        on_grid = _on_grid(quotes.tenors, quotes.spread_bp, longest, tenors)
        scale, jumped[:, n] = _without_jumps(quotes, maturity)
        spread_bp[:, n] = on_grid * scale[:, None]
        contracts = ParContracts(dates, ends, tenors, zero_rates, recovery[:, n])
        hazards[:, n], unfit[:, n] = contracts.hazards(spread_bp[:, n])
        widened[:, n], _ = contracts.hazards(spread_bp[:, n] + scale[:, None])
        stale[:, n] = np.fmin.reduce(quotes.age, axis=1) > STALE_DAYS
        extended[:, n], stopped[:, n] = remaining > longest + 1, quotes.stopped
        main = np.arange(len(dates)), quotes.nearest(remaining)
        quoted[:, n], tradable[:, n] = quotes.real[main], quotes.tradable[main]
    flags = {
        "curve_stale": stale,
        "curve_unfit": unfit,
        "curve_recovery": np.isnan(stated),
        "curve_extended": extended,
        "curve_roll_jump": jumped,
    }
    knots = (ends - dates[:, None]).astype(float) / 365
    model = tenors, zero_rates, knots, hazards, widened, spread_bp, recovery
    return NameCurves(*model, flags, stopped, quoted, tradable)


def _without_jumps(quotes: Quotes, maturity: np.datetime64) -> tuple[Floats, Flags]:
    """For each date, the factor that takes the rolls' jumps out of a curve, and whether it rolled.

    A basket keeps its maturity. Where the curve says nothing of the slope there, a quote's jump to
    a longer contract would pass whole into the basket's mark.
    """
    live = np.isfinite(quotes.spread_bp)
    shortest = np.arange(len(live)), live.argmax(axis=1)
    new_bp, last_bp = quotes.spread_bp[shortest], previous(quotes.spread_bp)[shortest]
    tenor = quotes.tenors[shortest[1]]
    months = quotes.series[shortest] + 3 + 12 * tenor
    unreached = (months > maturity.astype("datetime64[M]").astype(float)) | (live.sum(axis=1) == 1)
    old_bp = np.where(
        quotes.flagged, new_bp - quotes.jump_bp[shortest], before_the_jump(last_bp, new_bp, tenor)
    )
    jumped = quotes.rolled[shortest] & unreached & (last_bp > 0) & (new_bp > 0) & (old_bp > 0)
    return np.cumprod(np.divide(old_bp, new_bp, out=np.ones(len(live)), where=jumped)), jumped


def _on_grid(quoted_tenors: Floats, spread_bp: Floats, longest: Floats, tenors: Floats) -> Floats:
    """Quotes at every half-year, where standard contracts mature.

    They are linear in tenor, as the single names are marked, so that a roll moves a basket and its
    hedges alike. On an inverted curve that could need a negative hazard between two sound quotes,
    so there spread times tenor is linear.
    """
    linear = at_tenor(quoted_tenors, spread_bp[:, None], tenors)
    level = at_tenor(quoted_tenors, (spread_bp * quoted_tenors)[:, None], tenors) / tenors
    shortest = np.where(np.isnan(spread_bp), np.inf, quoted_tenors).min(axis=1)
    between = (tenors > shortest[:, None]) & (tenors < longest[:, None])
    return np.where(between, np.minimum(linear, level), linear)
