"""A user's own pricing: an object that values bond-days, or columns of ready-made figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import DAY, Floats, Ints
from backtest.days import take
from backtest.errors import InputError, user_error
from backtest.models.convertible import Fit
from backtest.notes import Note
from backtest.products.convertible.pricer import RISKS, Pricer
from backtest.products.convertible.universe import Universe

_WIDEST_BP = 20_000.0
_HALVINGS = 24
_STOCK_BUMP = 0.01
# The input that each risk moves, by how much, and the part of a unit of the risk that this is.
_BUMPS = {"vega": ("volatility", 0.001, 0.1), "cr01": ("spread_bp", 1, 1), "rho": ("rate", 1e-4, 1)}


class OwnPricer(Pricer):
    """Asks `product.model` for prices, and bumps its inputs for any risk that it does not give."""

    def value(
        self, rows: Ints, spread_bp: Floats | float, risks: Sequence[str] = (), **changes: Any
    ) -> dict[str, Floats]:
        inputs = self._inputs(rows, spread_bp, changes)
        found = self._ask(inputs)
        price = found["price"]

        def moved(**new: Any) -> Floats:
            return self._ask(inputs.assign(**new))["price"]

        def scaled(factor: float) -> Floats:
            return moved(stock=inputs["stock"] * factor, parity=inputs["parity"] * factor)

        wanted = set(risks) - set(found)
        if wanted & {"delta", "gamma"}:
            up, down = scaled(1 + _STOCK_BUMP), scaled(1 - _STOCK_BUMP)
            step = _STOCK_BUMP * inputs["parity"].to_numpy()
            found = {
                "delta": (up - down) / (2 * step),
                "gamma": (up - 2 * price + down) / step**2,
            } | found
        for risk in wanted & set(_BUMPS):
            name, size, part = _BUMPS[risk]
            found[risk] = (moved(**{name: inputs[name] + size}) - price) / part
        if "theta" in wanted:
            earlier = moved(date=inputs["date"] - DAY, years_left=inputs["years_left"] + 1 / 365)
            found["theta"] = 365 * (price - earlier)
        if "floor" in wanted:
            found["floor"] = scaled(1e-6)
        return found

    def threads(self) -> int:
        """A user's pricer need not be safe to call from several."""
        return 1

    def implied_spread(self, rows: Ints) -> tuple[Floats, Ints]:
        price = self.universe.stated_price[rows]
        low, high = np.zeros(len(rows)), np.full(len(rows), _WIDEST_BP)
        most, least = (self.value(rows, ends)["price"] for ends in (low, high))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            wider = self.value(rows, middle)["price"] > price
            low, high = np.where(wider, middle, low), np.where(wider, high, middle)
        failures = [Fit.INSENSITIVE, Fit.PRICE_TOO_HIGH, Fit.PRICE_TOO_LOW]
        status = np.select([most - least < 0.01, price > most, price < least], failures, Fit.SOLVED)
        return (low + high) / 2, status

    def _inputs(self, rows: Ints, spread_bp: Any, changes: Mapping[str, Any]) -> pd.DataFrame:
        universe, given = self.universe, self.inputs(rows, **changes)
        terms = universe.bonds.iloc[universe.bond[rows]].reset_index(drop=True)
        return terms.assign(
            date=universe.dates[rows],
            years_left=universe.years_left[rows],
            called=universe.called[rows],
            accrued=universe.accrued[rows],
            conversion_ratio=universe.shares_per_100[rows] * terms["face"] / 100,
            stock=given["spot"] / universe.shares_per_100[rows],
            parity=given["spot"],
            spread_bp=spread_bp,
            **{name: given[name] for name in ("volatility", "rate", "recovery", "dividend_yield")},
        )

    def _ask(self, inputs: pd.DataFrame) -> dict[str, Floats]:
        model: Any = self.universe.product.model
        name = f"The model {type(model).__name__}"
        try:
            answer = model.value(inputs.copy())
        except Exception as error:
            raise user_error(f"{name} failed", error) from error
        if not isinstance(answer, Mapping | pd.DataFrame):
            answer = {"price": answer}
        found = {}
        for column in dict.fromkeys(["price", *answer]):
            try:
                values = answer[column]
                values = values.reindex(inputs.index) if isinstance(values, pd.Series) else values
                found[column] = np.broadcast_to(np.asarray(values, float), len(inputs))
                usable = column in ("price", *RISKS)
            except (KeyError, TypeError, ValueError):
                usable = False
            if not usable:
                raise InputError(
                    f"{name} gave no usable {column!r}. Return a price for each row, or a dict of "
                    f"price and any of {', '.join(RISKS)}."
                )
            for row in np.flatnonzero(~np.isfinite(found[column]))[:1]:
                bond, date = inputs.loc[row, ["bond", "date"]]
                raise InputError(
                    f"{name} gave a {column} of {found[column][row]} for {bond} on "
                    f"{date:%Y-%m-%d}. Return a number for every row."
                )
        return found


def ready_made(
    universe: Universe, risks: Mapping[str, Floats]
) -> tuple[dict[str, Floats], list[Note]]:
    """`risks` with the columns of `bond_prices` in their place, wherever those are recent."""
    prices, stale_days = universe.prices, universe.product.stale_days
    if "delta" not in prices:
        raise InputError(
            "model=data needs a column 'delta' in bond_prices, as a fraction of the conversion "
            "shares. Add it, or choose another model."
        )
    priced, found, notes = ~np.isnan(risks["model_price"]), dict(risks), []
    latest = prices.days.find(universe.bond, universe.dates)
    for name in (name for name in risks if name in prices):
        values = prices[name]
        row = take(prices.days.last_row(~np.isnan(values)), latest, -1)
        recent = (row >= 0) & (universe.dates - prices.days.dates[row] <= stale_days * DAY)
        found[name] = np.where(priced & recent, values[row], risks[name])
        message = f"bond_prices has no recent {name}, so the built-in model's was used."
        notes += universe.count("fallback", f"{name}_from_model", message, priced & ~recent)
    for row in np.flatnonzero(np.abs(found["delta"]) > 2)[:1]:
        raise InputError(
            f"bond_prices, column 'delta': {universe.names[universe.bond[row]]} has "
            f"{found['delta'][row]:g} on {universe.dates[row]}. Give a fraction: 0.65 for 65%."
        )
    if absent := [name for name in risks if name not in prices]:
        message = f"bond_prices has no {', '.join(absent)}, so these are the built-in model's."
        notes.append(Note("info", "risks_from_model", message))
    return found, notes
