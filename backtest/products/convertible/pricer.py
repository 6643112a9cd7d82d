"""The model's inputs for each bond-day, and the calls that value chosen bond-days."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backtest.arrays import Flags, Floats, Ints
from backtest.models.convertible import (
    MODELS,
    BondState,
    Convertible,
    ExchangeRate,
    Issuer,
    implied_spread_batch,
    value_batch,
)
from backtest.models.threads import thread_map
from backtest.notes import Note
from backtest.products.convertible import triggers
from backtest.products.convertible.endings import call_payment
from backtest.products.convertible.terms import (
    LIMITED_MODELS,
    further_clauses,
    left_unpriced,
    without_further_clauses,
)
from backtest.products.convertible.universe import Universe
from backtest.progress import progress_bar

RISKS = ("floor", "delta", "gamma", "theta", "vega", "cr01", "rho")
BUMPED = ("vega", "cr01", "rho")
"""Each costs another solve."""
COUNTED_CALL_INTENSITY = 2.0
"""The default for a quoted bond whose soft call counts closes."""
_WORTH_OF_A_COUNT = 0.1
"""A stock is about this far past a trigger by the time that enough closes have been counted."""
CHUNK = 8192
"""Bond-days that one thread, or one worker of a cluster, prices at a time."""
_QUOTED, _MODEL_MARKED, _CALLED = range(3)


@dataclass(frozen=True)
class Contracts:
    """What the bonds are priced as. Arrays have an entry for each contract, except `which`."""

    each: list[Convertible]
    which: Ints
    """The contract that holds on each bond-day."""
    call_intensity: Floats
    reset_intensity: Floats
    general: Flags
    """It may need the general solver, which is three times as slow."""
    by_ratio: Flags
    """Its value depends on today's conversion ratio, and not on parity alone."""
    cushioned: Flags
    unreset: Flags
    """Its issuer's resets cannot be priced beside its other terms."""


@dataclass(frozen=True)
class Pricer:
    """All that the model needs but the spread, as arrays of bond-days."""

    universe: Universe
    volatility: Floats
    rate: Floats
    recovery: Floats
    dividend_yield: Floats
    fx: tuple[Floats, Floats] | None
    """The exchange rate's volatility, and its correlation with the stock."""
    progress: bool
    plain: bool = False
    """Leave out the further clauses, as an ASCOT needs."""
    all_quoted: bool = False
    """Give model-marked bonds the issuer of a quoted one."""

    @property
    def model(self) -> str:
        """The built-in model, which also serves where a user's own cannot."""
        chosen = self.universe.product.model
        return str(chosen) if chosen in tuple(MODELS) else "afv"

    @property
    def knows_clauses(self) -> bool:
        model = self.universe.product.model
        return isinstance(model, str) and model not in LIMITED_MODELS and not self.plain

    @cached_property
    def contracts(self) -> Contracts:
        """A quoted bond's issuer is slow to act, and a called bond matures on the call's date."""
        universe, product = self.universe, self.universe.product
        payment = call_payment(universe)
        state = np.where(universe.called, _CALLED, universe.model_marked & (not self.all_quoted))
        which, kinds = pd.factorize(3 * universe.bond + state)
        each, lines = [], []
        for n, kind in zip(*np.divmod(kinds, 3), strict=True):
            if (key := (n, kind, self.knows_clauses)) not in universe.contracts:
                universe.contracts[key] = self._contract(n, kind, payment[n])
            own = universe.contracts[key]
            calling, resetting = np.inf, 0.0
            if kind == _QUOTED and self.knows_clauses:
                calling = COUNTED_CALL_INTENSITY if own.call_days else np.inf
                if own.calls and product.call_intensity is not None:
                    calling = product.call_intensity
                resetting = product.reset_intensity if own.issuer_reset else 0.0
            cover = own.dividend_protection
            by_ratio = any(reset.floor for reset in own.resets) or bool(cover and cover.threshold)
            unreset = resetting > 0 and (by_ratio or product.hazard_power > 0)
            general = bool(further_clauses(own)) or calling < np.inf
            each.append(own)
            resetting = 0.0 if unreset else resetting
            lines.append((calling, resetting, general, by_ratio, kind == _QUOTED, unreset))
        return Contracts(each, which, *map(np.array, zip(*lines, strict=True)))

    def _contract(self, n: int, kind: int, payment: float) -> Convertible:
        terms = self.universe.terms[n]
        own = terms.contract
        if kind == _QUOTED:
            cushion = 1 + self._cushion(counted=self.knows_clauses and own.call_days > 0)
            calls = tuple(replace(call, trigger=call.trigger * cushion) for call in own.calls)
            own = own if calls == own.calls else replace(own, calls=calls)
        elif kind == _CALLED:
            own = terms.as_called(self.universe.events.call[n], payment)
        return own if self.knows_clauses else without_further_clauses(own)

    def _cushion(self, counted: bool) -> float:
        stated = self.universe.product.call_cushion
        return max(stated - _WORTH_OF_A_COUNT, 0.0) if counted else stated

    def with_inputs(self, **arrays: Any) -> "Pricer":
        """The same with other volatilities or yields. What was made from the terms is kept."""
        other = replace(self, **arrays)
        made = ("contracts", "_counts")
        vars(other).update({name: own for name, own in vars(self).items() if name in made})
        return other

    @cached_property
    def _counts(self) -> dict[str, np.ndarray]:
        """The fields of `BondState`. A cushioned trigger has a count of its own."""
        universe, contracts = self.universe, self.contracts
        call, put, reset = (triggers.count(universe, name) for name in ("call", "put", "reset"))
        beyond = triggers.count(universe, "call", self._cushion(counted=True))
        cushioned = contracts.cushioned[contracts.which]
        # Each new count and age costs the solver a fit, and a slow issuer hardly tells ages apart.
        rough = np.isfinite(contracts.call_intensity)[contracts.which]
        age = np.where(cushioned, beyond.age, call.age)
        found = {
            "call_count": np.where(cushioned, beyond.closes, call.closes),
            "call_age": np.where(rough, (age + 4) // 8 * 8, age),
            "put_count": put.closes,
            "put_age": put.age,
            "reset_count": reset.closes,
        }
        return {name: np.maximum(values, 0) for name, values in found.items()}

    def inputs(self, rows: Ints, **changes: Any) -> dict[str, Any]:
        """The market's inputs on some bond-days, with any `changes`. The spot is parity."""
        return {
            "which": self.contracts.which[rows],
            "spot": self.universe.parity[rows],
            "volatility": self.volatility[rows],
            "rate": self.rate[rows],
            "recovery": self.recovery[rows],
            "dividend_yield": self.dividend_yield[rows],
        } | changes

    def arguments(
        self, rows: Ints, called: Mapping[str, Floats] | None = None, **changes: Any
    ) -> dict[str, Any]:
        """The keywords of the batch pricers. `called` has the `BondState` of a call announced."""
        universe, product, contracts = self.universe, self.universe.product, self.contracts
        found: dict[str, Any] = {
            "contracts": contracts.each,
            "elapsed": universe.elapsed[rows],
            "stock_drop": product.stock_drop,
            "hazard_power": product.hazard_power,
            "model": self.model,
        } | self.inputs(rows, **changes)
        which, bond = found["which"], universe.bond[rows]
        if self.fx is not None:
            found["fx"] = ExchangeRate(universe.fx[rows], *(own[rows] for own in self.fx))
            found["spot"] = found["spot"] / universe.fx[rows]
        # What is passed must not depend on the other rows, or an earlier solve is not recalled.
        if universe.credit_apart.any():
            # The issuer's default leaves these shares as they are, and their own does not.
            apart = universe.credit_apart[bond]
            exchangeable = np.array([own.kind == "exchangeable" for own in contracts.each])
            kinds = exchangeable[which]
            secured = np.array([own.secured for own in contracts.each])[which]
            found["stock_drop"] = np.where(apart & (secured | ~kinds), 0.0, product.stock_drop)
            found["hazard_power"] = np.where(apart, 0.0, product.hazard_power)
            if exchangeable.any():
                spread = np.where(kinds, universe.share_spread[rows], 0.0)
                found["share_hazard"] = self.hazard(spread, rows)
        if contracts.general.any():
            ratio = np.ones(len(rows))
            if (moves := contracts.by_ratio[which]).any():
                first = universe.conversion.at_issue(bond, universe.dates[rows])
                ratio[moves] = (universe.shares_per_100[rows] / first)[moves]
            state = {name: own[rows] for name, own in self._counts.items()} | dict(called or {})
            if called:
                state["extra_shares"] = called["extra_shares"] * ratio
            found["spot"] = found["spot"] / ratio
            found["state"] = BondState(conversion_ratio=ratio, **state)
            found["issuer"] = Issuer(
                call_intensity=contracts.call_intensity[which],
                reset_intensity=contracts.reset_intensity[which],
            )
        return found

    def hazard(self, spread_bp: Floats | float, rows: Ints) -> Floats:
        """The hazard rate that gives each bond-day's spread."""
        return spread_bp / 1e4 / (1 - self.recovery[rows])

    def value(
        self, rows: Ints, spread_bp: Floats | float, risks: Sequence[str] = (), **changes: Any
    ) -> dict[str, Floats]:
        """The `price` of some bond-days at a spread, with at least those of `RISKS` asked for."""
        bumped = [risk for risk in risks if risk in BUMPED]
        names = ["price", *(risk for risk in RISKS if risk not in BUMPED), *bumped]
        more = {"hazard": self.hazard(spread_bp, rows), "risks": bumped}
        return self.solve(value_batch, rows, names, **changes, **more)

    def implied_spread(self, rows: Ints) -> tuple[Floats, Ints]:
        """The spread in bp that gives each quote, and the `Fit` of each."""
        price = self.universe.stated_price[rows]
        fit = self.solve(implied_spread_batch, rows, ("value", "status"), price=price)
        return fit["value"], fit["status"].astype(np.int64)

    def solve(
        self, function: Callable[..., Any], rows: Ints, names: Sequence[str], **changes: Any
    ) -> dict[str, Floats]:
        """The fields `names` of a batch pricer's result, on some bond-days."""
        universe, arguments = self.universe, self.arguments(rows, **changes)
        return universe.batches.solve(function, arguments, universe.bond[rows], names)

    def threads(self) -> int | None:
        return self.universe.batches.cluster.calls_at_once()

    def notes(self, held: Flags, subject: str = "") -> list[Note]:
        """Warnings that name the clauses which this pricer leaves out on the `held` bond-days."""
        universe, model = self.universe, self.universe.product.model
        if not isinstance(model, str):
            return []
        if not self.knows_clauses:
            holds = universe.days.any(held)
            left = [further_clauses(own.contract) for own in universe.terms]
            left = [own if holds[n] else [] for n, own in enumerate(left)]
            opening = f"{subject or f'The {model} model'} is priced without these terms"
            return left_unpriced("clauses_not_priced", opening, universe.names, left)
        return universe.count(
            "warning",
            "issuer_reset_not_priced",
            "The issuer's resets (reset_trigger) are not priced beside hazard_power, a floor on "
            "automatic resets or a dividend_threshold.",
            held & self.contracts.unreset[self.contracts.which],
        )

    def each(
        self,
        label: str,
        days: Flags,
        names: tuple[str, ...],
        solve: Callable[[Ints], Mapping[str, Floats]],
        chunk: int = CHUNK,
    ) -> dict[str, Floats]:
        """`solve` over the flagged bond-days, as arrays that are NaN on the others."""
        rows = np.flatnonzero(days)
        results = {name: np.full(len(days), np.nan) for name in names}
        if not len(rows):
            return results
        # Even parts, and at least two, keep the threads busy until the end.
        parts = np.array_split(rows, 2 * -(-len(rows) // (2 * chunk)) if len(rows) > 512 else 1)
        with progress_bar(label, len(rows), self.progress) as advance:
            for part, solved in zip(parts, thread_map(solve, parts, self.threads()), strict=True):
                for name in names:
                    results[name][part] = solved[name]
                advance(len(part))
        return results
