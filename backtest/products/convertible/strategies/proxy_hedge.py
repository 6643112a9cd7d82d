"""Proxies alone, for those who cannot short the shares."""

from typing import Any, Literal

import numpy as np

from backtest.products.convertible.strategies.mimic import RATES, Mimic, in_proxies
from backtest.products.convertible.strategies.rate_hedge import WithRates
from backtest.tools import Targets, View, require


class ProxyHedge(WithRates):
    """Sell the mix of indices or funds that has moved most like the bond, and nothing else.

    It starts from the bond's delta, shared equally between them, and learns from the bond's own
    past and from its peers'.
    """

    needs = ("proxies",)

    rates: bool | None = False
    """Add `rate-hedge`. None adds it for straight bonds, and not for convertibles."""
    scope: Literal["bond", "book"] = "bond"
    """Leave the least variance in each bond, or in all that is held in each currency."""
    half_life: float = 60.0
    """The half-life of the weights on a bond's own past, in quotes."""
    peer_half_life: float = 60.0
    """The half-life of the weights on all the bonds' past, in dates."""
    shrinkage: float = 30.0
    """How firmly a bond is held to its peers: 1 / the prior variance of its own shift in beta."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "half_life", 1)
        require(self, "peer_half_life", 1)
        require(self, "shrinkage", 1e-3)

    def start(self, view: View) -> None:
        names = ("half_life", "peer_half_life", "shrinkage")
        options: dict[str, Any] = {name: getattr(self, name) for name in names} | {
            "long_weight": 0.0
        }
        kinds = ~view.straight_bond, view.straight_bond
        self._mimics = [
            (own, Mimic(view, own, self.scope == "book", **options)) for own in kinds if own.any()
        ]

    def hedge(self, view: View) -> Targets:
        proxies = [str(ticker) for ticker in view.proxies]
        wanted = dict.fromkeys(proxies, np.zeros(len(view.live)))
        with np.errstate(divide="ignore", invalid="ignore"):
            price, straight = view.price, view.straight_bond
            elasticity = view.delta * view.parity / price
            equity_like = np.minimum(view.parity / price, 1.1)
            spread_risk = -view.cr01 * view.spread_bp / price
            priced = np.maximum(np.isfinite(view.proxy_price).sum(axis=1), 1)
            model = dict(in_proxies(view, elasticity / priced))
            model[RATES] = self.rate_hedged(view).astype(float)
            exposures = (
                np.where(straight, 3 * spread_risk, equity_like),
                np.ones(len(price)),
                elasticity,
                equity_like * np.clip(np.log(price / 110), -0.5, 0.3),
            )
            own, *pooled = (in_proxies(view, exposure) for exposure in exposures)
            terms = [*own, (RATES, 0.0 * price), *(term for more in pooled for term in more)]
            for members, mimic in self._mimics:
                mimic.learn(view, [*proxies, RATES])
                units = mimic.units(view, model, terms, trust=1.0)
                wanted = {
                    t: np.where(members, -view.quantity * units[t], wanted[t]) for t in proxies
                }
        return wanted | self.rate_targets(view)
