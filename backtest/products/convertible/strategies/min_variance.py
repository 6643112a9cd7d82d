"""The model's hedge, corrected by what the bond and its peers have really done."""

from typing import Any, Literal

import numpy as np

from backtest.products.convertible.strategies.mimic import (
    RATES,
    Mimic,
    in_proxies,
    matched,
    per_unit,
)
from backtest.products.convertible.strategies.rate_hedge import WithRates
from backtest.tools import Floats, Targets, View, require

_CREDIT_SCALE = 3.0
"""A credit hedge ratio is this much less certain beforehand than a delta."""
_MAX_ELASTICITY = 1.3
_PROXY_SCALE = 2.0
"""The same for a bond's own beta to a proxy."""


class MinVariance(WithRates):
    """Start from the model's hedges, and learn from past returns the mix of least variance.

    Stock, proxies, CDS, index and rates are solved together, from one fresh quote to the next. The
    correction depends on moneyness and spread, and is shrunk toward the universe's while a bond's
    history is short.
    """

    half_life: float = 20.0
    """The half-life of the weights on a bond's own past, in quotes."""
    peer_half_life: float = 120.0
    """The half-life of the weights on all the bonds' past, in dates."""
    shrinkage: float = 250.0
    """How firmly a bond is held to its peers: 1 / the prior variance of its own shift in delta."""
    trust: float = 0.5
    """The part of the correction that is traded. It rises to 1 as the fit proves itself."""
    proxy_trust: float = 1.0
    """The same for convertibles that have proxies, for which the model offers no hedge to keep."""
    long_weight: float = 0.3
    """The weight on week-long returns against daily ones, for quotes that follow the stock late."""
    credit: bool = True
    """Use the issuer's CDS and the index where they exist."""
    scope: Literal["bond", "book"] = "bond"
    """Leave the least variance in each bond, or in all that is held in each currency."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "half_life", 1)
        require(self, "peer_half_life", 1)
        require(self, "shrinkage", 1e-3)
        require(self, "trust", 0, 1)
        require(self, "proxy_trust", 0, 1)
        require(self, "long_weight", 0, 1)

    def start(self, view: View) -> None:
        names = ("half_life", "peer_half_life", "shrinkage", "long_weight")
        options: dict[str, Any] = {name: getattr(self, name) for name in names}
        straight, book = view.straight_bond, self.scope == "book"
        self._names = ["stock", "cds", "index", *map(str, view.proxies)]
        if RATES in view.instruments and self.rate_hedged(view).any():
            self._names.append(RATES)
        self._is_straight, self._rates = straight, self.rate_hedged(view).astype(float)
        self._has_proxies = len(view.proxies) > 0
        self._convertibles = Mimic(view, ~straight, book, len(self._names), **options)
        options.update(long_weight=0.0, as_one=True)
        self._straight = Mimic(view, straight, book, **options)

    def hedge(self, view: View) -> Targets:
        straight = self._is_straight
        with np.errstate(divide="ignore", invalid="ignore"):
            none = np.zeros(len(straight))
            cds, index = (matched(view, n) if self.credit else none for n in ("cds", "index"))
            units = {} if straight.all() else self._for_convertibles(view, cds, index)
            if straight.any():
                plain = self._for_straight(view, cds, index)
                units = {n: np.where(straight, v, units.get(n, 0.0)) for n, v in plain.items()}
        unused = () if self.credit else ("cds", "index")
        quantity, offered = view.quantity, view.instruments
        wanted = {
            n: -quantity * own for n, own in units.items() if n in offered and n not in unused
        }
        if RATES in wanted:
            wanted[RATES] = units[RATES][:, None] * view.rate_hedge
        return wanted

    def _for_convertibles(self, view: View, cds: Floats, index: Floats) -> dict[str, Floats]:
        mimic, price = self._convertibles, view.price
        mimic.learn(view, self._names)
        moneyness, shares, ones = view.parity / price, price / view.stock, np.ones(len(price))
        elasticity = view.delta * moneyness
        equity_like = np.minimum(moneyness, 1.1)
        # Dear bonds trade like stock whatever the model says, and noisy ones more so.
        dear = equity_like * np.clip(np.log(price / 110), -0.5, 0.3)
        noise = mimic.fit.noise_ratio() if mimic.fit else 0.5 * ones
        # Xu's adjustment for a spread that follows the stock, where no CDS covers it.
        credit = np.where(cds == 0, -_CREDIT_SCALE * view.cr01 * view.spread_bp / price, 0.0)
        rates = self._rates
        terms = [
            ("stock", equity_like * shares),
            ("cds", _CREDIT_SCALE * cds),
            ("index", _CREDIT_SCALE * index),
            *in_proxies(view, _PROXY_SCALE * equity_like),
            *([(RATES, rates)] if RATES in self._names else []),
            *(("stock", e * shares) for e in (ones, elasticity, dear, elasticity * noise, credit)),
        ]
        if self._has_proxies:
            # What is common to the bonds moves their time value, and most of all near the money.
            time_value = 3 * np.clip(1 - np.maximum(view.parity, view.floor) / price, 0.0, 0.4)
            level = 3 * np.clip(np.log(price / 110), -0.2, 0.2)
            for exposure in (ones, time_value, level):
                terms += in_proxies(view, exposure)
            terms += [("stock", e * shares) for e in (time_value, np.clip(view.vega, 0.0, 1.0))]
        model = {"stock": elasticity * shares, "cds": cds, RATES: rates}
        units = mimic.units(
            view, model, terms, self.proxy_trust if self._has_proxies else self.trust
        )
        most = np.maximum(_MAX_ELASTICITY * shares, model["stock"])
        return units | {"stock": np.clip(units["stock"], 0.0, most)}

    def _for_straight(self, view: View, cds: Floats, index: Floats) -> dict[str, Floats]:
        mimic, price = self._straight, view.price
        mimic.learn(view, self._names)
        rates = self._rates
        # Wide spreads move more with the index, and against rates.
        wide = np.log(np.clip(view.spread_bp, 50, 1000) / 150)
        spread_risk = -_CREDIT_SCALE * view.cr01 * np.maximum(view.spread_bp, 0.0) / price
        shares = per_unit(price * view.has_stock, view.stock)
        terms = [
            ("stock", spread_risk * shares),
            ("cds", cds),
            ("index", index),
            *in_proxies(view, spread_risk),
        ]
        if RATES in self._names:
            terms += [(RATES, rates), (RATES, rates * wide)]
        terms.append(("index", index * wide * (cds == 0)))
        model = {"cds": cds, "index": np.where(cds == 0, index, 0.0), RATES: rates}
        units = mimic.units(view, model, terms, self.trust)
        return units | {"stock": np.clip(units["stock"], 0.0, shares)}
