"""The model's inputs for each bond-day, and the calls that value chosen bond-days."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from backtest.arrays import Flags, Floats, Ints
from backtest.models.convertible import MODELS, Convertible, implied_spread_batch, value_batch
from backtest.products.convertible.settlement import call_payment
from backtest.products.convertible.universe import Universe
from backtest.progress import progress_bar

RISKS = ("floor", "delta", "gamma", "theta", "vega", "cr01", "rho")
_CHUNK = 40_000


@dataclass(frozen=True)
class Pricer:
    """All that the model needs but the spread, as arrays of bond-days."""

    universe: Universe
    volatility: Floats
    rate: Floats
    recovery: Floats
    dividend_yield: Floats
    progress: bool

    @cached_property
    def contracts(self) -> tuple[list[Convertible], Ints]:
        """The contracts that the bonds are priced as, and which of them holds on each bond-day.

        A quoted bond has a cushion on its soft call, and a called one matures on the call's date.
        """
        universe, cushion = self.universe, 1 + self.universe.product.call_cushion
        payment = call_payment(universe)
        state = np.where(universe.called, 2, universe.model_marked)
        kinds, which = np.unique(3 * universe.bond + state, return_inverse=True)
        contracts = []
        for n, kind in zip(*np.divmod(kinds, 3), strict=True):
            terms = universe.terms[n]
            contract = terms.contract
            if kind == 0:
                calls = tuple(replace(c, trigger=c.trigger * cushion) for c in contract.calls)
                contract = replace(contract, calls=calls)
            elif kind == 2:
                contract = terms.as_called(universe.events.call[n], payment[n])
            contracts.append(contract)
        return contracts, which

    def arguments(self, rows: Ints, **changes: Any) -> dict[str, Any]:
        """The keywords of the batch pricers for some bond-days, with any `changes`."""
        universe, product = self.universe, self.universe.product
        contracts, which = self.contracts
        return {
            "contracts": contracts,
            "which": which[rows],
            "elapsed": universe.elapsed[rows],
            "spot": universe.parity[rows],
            "volatility": self.volatility[rows],
            "rate": self.rate[rows],
            "recovery": self.recovery[rows],
            "dividend_yield": self.dividend_yield[rows],
            "stock_drop": product.stock_drop,
            "hazard_power": product.hazard_power,
            "model": product.model if product.model in tuple(MODELS) else "afv",
        } | changes

    def hazard(self, spread_bp: Floats | float, rows: Ints) -> Floats:
        """The hazard rate that gives each bond-day's spread."""
        return spread_bp / 1e4 / (1 - self.recovery[rows])

    def value(
        self, rows: Ints, spread_bp: Floats | float, risks: Sequence[str] = (), **changes: Any
    ) -> dict[str, Floats]:
        """The `price` of some bond-days at a spread, with at least those of `RISKS` asked for."""
        bumped = [risk for risk in risks if risk in ("vega", "cr01", "rho")]
        hazard = self.hazard(spread_bp, rows)
        return vars(value_batch(**self.arguments(rows, **changes), hazard=hazard, risks=bumped))

    def implied_spread(self, rows: Ints) -> tuple[Floats, Ints]:
        """The spread in bp that gives each quote, and the `Fit` of each."""
        fit = implied_spread_batch(price=self.universe.stated_price[rows], **self.arguments(rows))
        return fit.value, fit.status

    def each(
        self,
        label: str,
        days: Flags,
        names: tuple[str, ...],
        solve: Callable[[Ints], Mapping[str, Floats]],
    ) -> dict[str, Floats]:
        """`solve` over the flagged bond-days, as arrays that are NaN on the others."""
        rows = np.flatnonzero(days)
        results = {name: np.full(len(days), np.nan) for name in names}
        with progress_bar(label, len(rows), self.progress and len(rows) > 0) as advance:
            for first in range(0, len(rows), _CHUNK):
                chunk = rows[first : first + _CHUNK]
                solved = solve(chunk)
                for name in names:
                    results[name][chunk] = solved[name]
                advance(len(chunk))
        return results
