"""A book's risks and stresses on one date, in its own currency."""

import numpy as np
import pandas as pd

from backtest.arrays import Floats, Ints
from backtest.costs import Costs
from backtest.desk.lines import OF_ISSUER, each
from backtest.engine.book import POSITION
from backtest.engine.ledger import columns
from backtest.funds.exposures import unit_risks
from backtest.funds.universe import Universe
from backtest.instruments.stocks import Stocks
from backtest.models.curve import key_rates
from backtest.products.convertible.shocks import SHARES, SWAPS, Revaluer, Shock
from backtest.products.convertible.stress import SPREAD_MOVES_BP, STOCK_MOVES

GREEKS = ("delta", "gamma", "vega", "cr01", "dv01")
RISKS = ("value", *GREEKS, "carry", "jump_to_default", "jump_to_zero")
AFTER = "_after"
"""Ends the name of a column that holds a figure after the orders."""
VOLATILITY_MOVES = (-0.1, -0.05, 0.05, 0.1)
RATE_MOVES_BP = (-100.0, -50.0, 50.0, 100.0)
_STOCK_STEP = 0.04
"""Smaller steps show the solver's mesh in a second difference."""


def unit_figures(universe: Universe, revaluer: Revaluer, lines: pd.DataFrame) -> pd.DataFrame:
    """For one unit of each line: `RISKS` (`carry` before financing), key rates and currencies."""
    parts = [pd.DataFrame(columns=RISKS, dtype=float)]
    for name, own, rows, labels in each(lines):
        found = {"value": columns(universe.book.instrument(name).value)[rows, labels]}
        if name in universe.local.instruments:
            found |= _greeks(universe, revaluer, name, rows, labels)
            local = _key_rates(revaluer, name, rows, labels, found.get("dv01"), universe.fx[rows])
            local["carry"] = _carry(universe, revaluer, name, rows, labels)
            drops = revaluer.pricer.universe.product.stock_drop, 1.0
            for risk, drop in zip(("jump_to_default", "jump_to_zero"), drops, strict=True):
                local[risk] = revaluer.at_default(name, rows, drop)
            found |= {risk: values * universe.fx[rows] for risk, values in local.items()}
        else:
            found["carry"] = found["value"] * universe.local.cash_rate[rows]
        parts.append(pd.DataFrame(found, own))
    table = pd.concat(parts).reindex(lines.index).fillna(0.0)
    tenors = sorted(table.columns.difference(RISKS), key=lambda name: float(name[5:-1]))
    return table[[*RISKS, *tenors]].assign(**_currencies(universe, lines, table))


def _currencies(universe: Universe, lines: pd.DataFrame, units: pd.DataFrame) -> dict[str, Floats]:
    """`fx_EUR` and so on: the gain if that currency rises 1% against all others.

    A line's value is in its bond's currency, but for what follows a stock that trades in another.
    """
    bonds = universe.market["bonds"].set_index("bond").reindex(columns=["stock_currency"])
    names = universe.local.positions[POSITION].to_numpy(str)[lines["position"].to_numpy(int)]
    own = lines["price_currency"].to_numpy(str)
    stocks = bonds["stock_currency"].astype(object).reindex(names).fillna("").to_numpy(str)
    stocks = np.where(stocks == "", own, stocks)
    shares = units["delta"].where(lines["name"].isin(OF_ISSUER), 0.0)
    shares = shares.mask(lines["name"] == "fx", units["value"]).to_numpy(float)
    rest = units["value"].to_numpy(float) - shares
    return {
        f"fx_{name}": 0.01 * (rest * (own == name) + shares * (stocks == name))
        for name in sorted({*own, *stocks} - {universe.currency})
    }


def _greeks(
    universe: Universe, revaluer: Revaluer, name: str, rows: Ints, labels: Ints
) -> dict[str, Floats]:
    """The bonds' are those that the strategy saw. The book keeps few of a hedge's."""
    if universe.book.instruments[name].kind.name in SHARES:
        return {"delta": universe.size(name)[rows, labels]}
    kept = unit_risks(universe, name, rows, labels) if name in (POSITION, "ascot") else {}
    if name == POSITION:
        return {risk: kept[risk] for risk in GREEKS}

    def gain(**moves: float) -> Floats:
        return revaluer.gains(name, rows, Shock(**moves), labels) * universe.fx[rows]

    found = {"cr01": gain(spread_bp=1.0), "dv01": (gain(rate_bp=1.0) - gain(rate_bp=-1.0)) / 2}
    if name == "ascot":
        bend = gain(stock=_STOCK_STEP) + gain(stock=-_STOCK_STEP)
        vega = (gain(volatility=0.01) - gain(volatility=-0.01)) / 2
        found |= {"delta": kept["delta"], "gamma": bend / _STOCK_STEP**2 / 100, "vega": vega}
    return found


def _key_rates(
    revaluer: Revaluer, name: str, rows: Ints, labels: Ints, dv01: Floats | None, fx: Floats
) -> dict[str, Floats]:
    """In the lines' own currencies. What is priced at one rate has its risk at that maturity."""
    if dv01 is None:
        return {}
    book, found = revaluer.book, dict[str, Floats]()
    years = book.field(f"{name}_years_left" if name in SWAPS else "years_left", rows)
    for own, rates in revaluer.curves(rows):
        at, size = (np.nan_to_num(v[own, None]) for v in (years, dv01 / fx))
        shared = key_rates(rates.tenors, rates.quoted, at, size)
        if name == POSITION and (plain := revaluer.is_straight(rows[own])).any():
            places = np.searchsorted(book.constants["rate_tenors"], rates.tenors)
            shared[plain] = book.field("key_rate_dv01", rows[own][plain])[:, places]
        if book.instruments[name].kind.name == "government":
            tenors, bonds = revaluer.government(rows[own[0]])
            wanted = book.constants["rate_tenors"][labels[own]]
            shared = bonds.dv01[-1, np.searchsorted(tenors, wanted)]
        for tenor, values in zip(rates.tenors, shared.T, strict=True):
            found.setdefault(f"dv01_{tenor:g}y", np.zeros(len(rows)))[own] = values
    return found


def _carry(universe: Universe, revaluer: Revaluer, name: str, rows: Ints, labels: Ints) -> Floats:
    """What one unit earns a year while nothing moves, at today's pace."""
    book, own = universe.local, universe.local.instrument(name)
    value = columns(own.value)[rows, labels]
    if name == POSITION:
        return book.field("theta", rows)
    if name == "stock":
        return value * book.field("dividend_yield", rows)
    if own.kind.name in ("stock", "proxy"):
        stocks = Stocks(universe.market, own.names[:1])
        yearly = stocks.yearly_dividends()[1] / stocks.split_factor
        return stocks.on_dates(yearly, book.days.dates[rows], 0.0)[:, 0]
    found = np.zeros(len(rows))
    if name in SWAPS:
        rows = rows[alive := np.isfinite(value)]
        aged = revaluer.swap(name, rows, days_on=1).upfront - revaluer.swap(name, rows).upfront
        found[alive] = 365 * (aged - book.field(f"{name}_coupon_bp", rows) / 1e4 / 360)
    elif name == "fx":
        found = 365 * np.asarray(own.income)[rows] / np.maximum(book.days.step[rows], 1)
    elif name == "straight":
        found = value * (book.field("rate", rows) + book.field("spread_bp", rows) / 1e4)
    elif name == "ascot":
        # The swap pays the bond's interest away. The option's own time value is taken to last.
        recall = book.field("rate", rows) + book.field("recall_spread_bp", rows) / 1e4
        found = -book.field("recall_value", rows) * recall
    elif own.kind.name == "government":
        for places, rates in revaluer.curves(rows):
            found[places] = value[places] * rates.at(book.constants["rate_tenors"][labels[places]])
    return found


def by_issuer(
    universe: Universe, lines: pd.DataFrame, units: pd.DataFrame, costs: Costs
) -> pd.DataFrame:
    """A row for each issuer, index and proxy. `carry` is after financing and borrow."""
    borrow = np.zeros(len(lines))
    for name, own, rows, labels in each(lines) if costs.borrow else ():
        instrument = universe.book.instrument(name)
        rate = np.full(len(own), np.nan)
        if instrument.borrow_rate is not None:
            rate = columns(instrument.borrow_rate)[rows, labels]
        borrow[own] = np.nan_to_num(rate, nan=costs.amount(instrument.kind.borrow_rate))
    funding = universe.local.cash_rate[lines["row"]] * costs.financing
    sides = []
    for side, suffix in (("before", ""), ("after", AFTER)):
        table = units.mul(lines[side], axis=0)
        short = lines.groupby(["name", "instrument"])[side].transform("sum") < 0
        table["carry"] -= table["value"] * (funding - borrow * short)
        sides.append(table.groupby(lines["issuer"]).sum().add_suffix(suffix))
    return pd.concat(sides, axis=1).rename_axis("issuer").reset_index()


def totals(risk: pd.DataFrame) -> pd.DataFrame:
    """A row for each risk, summed over the issuers."""
    names = [name for name in risk.columns[1:] if not name.endswith(AFTER)]
    before, after = (risk[[n + end for n in names]].sum().to_numpy() for end in ("", AFTER))
    return pd.DataFrame({"risk": names, "before": before, "after": after})


def stress(universe: Universe, revaluer: Revaluer, lines: pd.DataFrame) -> pd.DataFrame:
    """The book's gain if every stock and spread, or every volatility, or every rate jumps."""
    grid = [(stock, spread) for stock in STOCK_MOVES for spread in SPREAD_MOVES_BP]
    scenarios = [
        *(("grid", stock, spread, 0.0, 0.0) for stock, spread in grid),
        *(("volatility", 0.0, 0.0, move, 0.0) for move in VOLATILITY_MOVES),
        *(("rates", 0.0, 0.0, 0.0, move) for move in RATE_MOVES_BP),
    ]
    names = ["scenario", "stock_move", "spread_move_bp", "volatility_move", "rate_move_bp"]
    table, count = pd.DataFrame(scenarios, columns=names), len(scenarios)
    gains = np.zeros((len(lines), count))
    for name, own, rows, labels in each(lines):
        if name in universe.local.instruments:
            shock = Shock(*(np.tile(table[move], len(own)) for move in names[1:]))
            found = revaluer.gains(name, rows.repeat(count), shock, labels.repeat(count))
            gains[own] = np.nan_to_num(found).reshape(-1, count) * universe.fx[rows, None]
    return with_pnl(table, gains.T, lines)


def with_pnl(table: pd.DataFrame, gains: Floats, lines: pd.DataFrame) -> pd.DataFrame:
    """`gains` are scenarios by lines, for one unit of each."""
    before, after = (gains @ lines[side].to_numpy(float) for side in ("before", "after"))
    return table.assign(pnl=before, pnl_after=after)
