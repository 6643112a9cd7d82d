"""A sweep as it was asked for, checked before any work."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from backtest import api
from backtest.costs import Costs
from backtest.engine.cache import SOURCE_HASH
from backtest.engine.product import Product
from backtest.engine.rebalance import Rebalance
from backtest.errors import InputError, is_installed
from backtest.funds import lookup as selections
from backtest.funds.lookup import SelectionLike
from backtest.funds.rules import FundRules
from backtest.market.load import load_market
from backtest.market.market import Market
from backtest.research.sweep.fingerprint import Fingerprint
from backtest.research.sweep.grid import Parameter, Setup, Timing, Values, make_cells
from backtest.research.sweep.tasks import Failure, Job
from backtest.sources import Source
from backtest.strategies import loading, lookup
from backtest.strategies.lookup import StrategyLike


@dataclass(frozen=True)
class Plan:
    job: Job
    setup: Setup
    cells: list[Values]
    names: dict[Parameter, str]
    """What the user called each parameter."""
    sample: dict[str, int] | None
    invalid: dict[int, Failure]
    """The cells whose settings do not go together."""
    identity: dict[str, str]
    """A hash of each thing that the results depend on, by its name in an error message."""
    modules: dict[str, Source]
    """The user's own, which a worker may be unable to import."""

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.identity).encode()).hexdigest()

    def varies(self, owner: str) -> bool:
        return any(parameter.owner == owner for parameter in self.names)


def make_plan(
    market: Market | str | Path,
    strategy: StrategyLike,
    grid: Mapping[str, Any],
    samples: int | None,
    seed: int,
    product: Product | None,
    costs: Costs | None,
    rebalance: Rebalance | None,
    lag: int,
    select: SelectionLike | None = None,
    capital: float | None = None,
    rules: FundRules | None = None,
) -> Plan:
    product = api.checked_product(product)
    found = lookup.resolve(strategy, product)
    if len(found) > 1:
        names = ", ".join(one.name for one in found)
        raise InputError(f"{strategy} holds {names}, and a sweep takes one. Write FILE.py:NAME.")
    market = market if isinstance(market, Market) else load_market(market)
    product = product.for_market(market)
    setup = Setup(product, costs or Costs(), rebalance or Rebalance(), Timing(lag), found[0])
    if select is not None:
        if capital is None:
            raise InputError("A sweep of a fund needs its capital. Add it (--capital AMOUNT).")
        fund = {"selection": selections.resolve(select), "rules": rules or FundRules()}
        setup = replace(setup, **fund, capital=capital)  # type: ignore[arg-type]
        setup.mandate()
    elif capital is not None or rules is not None:
        raise InputError("capital and rules describe a fund. Add a selection (--select NAME).")
    cells = make_cells(setup, grid, samples, seed)
    needs: set[str] = set()
    invalid = {}
    for number, values in enumerate(cells):
        try:
            needs.update(setup.changed(values).strategy.needs)
        except Exception as error:
            invalid[number] = Failure.of(error)
    parts = {
        "strategy": Fingerprint(setup.strategy),
        "settings": Fingerprint(setup.model, setup.costs, setup.rebalance, setup.timing),
        "grid": Fingerprint([str(p) for p in cells[0]], [tuple(cell.values()) for cell in cells]),
    }
    if setup.selection is not None:
        parts["fund"] = Fingerprint(setup.selection, setup.rules, float(setup.capital))
    return Plan(
        job=Job(market, setup.strategy, tuple(sorted(needs)), setup.mandate()),
        setup=setup,
        cells=cells,
        names={setup.parameter(name): name.strip().replace("-", "_") for name in grid},
        sample=None if samples is None else {"samples": int(samples), "seed": int(seed)},
        invalid=invalid,
        identity={
            "market data": market.fingerprint(),
            "version of hedge-backtest": SOURCE_HASH,
            **{name: part.digest for name, part in parts.items()},
        },
        modules={
            name: source
            for part in parts.values()
            for name, source in part.sources.items()
            if name.startswith(loading.PREFIX) or not is_installed(source.path)
        },
    )
