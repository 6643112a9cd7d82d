"""The model's hedge, corrected by what the bond and its peers have really done."""

import numpy as np

from backtest.tools import (
    Floats,
    HedgeRegression,
    QuoteSpans,
    Strategy,
    Targets,
    View,
    normalise,
    require,
)

# The regressors. The first three, one for each instrument, also get a coefficient for each bond.
_INSTRUMENTS = ("stock", "cds", "index")
_TRADES = np.array([0, 1, 2, 0, 0, 0, 0, 0])
"""The instrument that each regressor trades."""
_STOCK_RETURN = 3
_CREDIT_SCALE = 3.0
"""A credit hedge ratio is this much less certain beforehand than a delta."""
_MAX_ELASTICITY = 1.3


class MinVariance(Strategy):
    """Start from delta and CR01, and learn the correction that would have left the least variance.

    Stock, CDS and index are solved together, from one fresh quote to the next. The correction to
    delta depends on moneyness, and is shrunk toward the universe's while a bond's history is short.
    """

    half_life: float = 20.0
    """Of a bond's own past, in quotes."""
    peer_half_life: float = 120.0
    """Of the universe's past, in dates."""
    shrinkage: float = 250.0
    """How firmly a bond is held to its peers: 1 / the prior variance of its own shift in delta."""
    trust: float = 0.5
    """The part of the correction that is traded. It rises to 1 as the fit proves itself."""
    long_weight: float = 0.3
    """The weight on week-long returns against daily ones, for quotes that follow the stock late."""
    credit: bool = True
    """Use the issuer's CDS and the index where they exist."""

    def __post_init__(self) -> None:
        normalise(self)
        require(self, "half_life", 1)
        require(self, "peer_half_life", 1)
        require(self, "shrinkage", 1e-3)
        require(self, "trust", 0, 1)
        require(self, "long_weight", 0, 1)

    def start(self, view: View) -> None:
        shape = len(view.positions), len(_TRADES)
        learning = self.half_life, self.peer_half_life, self.shrinkage, self.long_weight
        self._fit = HedgeRegression(shape, len(_INSTRUMENTS), *learning)
        self._spans = QuoteSpans(view, len(_TRADES) + 1)
        self._used = [
            n for n in _INSTRUMENTS if n in view.instruments and (self.credit or n == "stock")
        ]
        # Yesterday's, in units of each instrument that mimic 100 of face.
        self._regressors = np.zeros(shape[::-1])
        self._model = np.zeros((len(_INSTRUMENTS), shape[0]))
        self._price = np.full(shape[0], np.nan)

    def hedge(self, view: View) -> Targets:
        with np.errstate(divide="ignore", invalid="ignore"):
            self._learn(view)
            self._describe(view)
            fit = self._fit
            terms = self._regressors * fit.pooled[:, None]
            terms[:3] += self._regressors[:3] * fit.own.T
            terms[0] += terms[3:].sum(axis=0)
            units = self._model + (1 - (1 - self.trust) * fit.unexplained()) * terms[:3]
            most = np.maximum(_MAX_ELASTICITY * self._regressors[_STOCK_RETURN], self._model[0])
            units[0] = np.clip(units[0], 0.0, most)
        return {name: -view.quantity * units[_INSTRUMENTS.index(name)] for name in self._used}

    def _learn(self, view: View) -> None:
        gains = np.zeros(self._model.shape)
        for name in self._used:
            gains[_INSTRUMENTS.index(name)] = view.gain(name)
        gains[np.isnan(gains)] = 0.0
        missed = view.gain("position") - (self._model * gains).sum(axis=0)
        amounts = np.vstack([self._regressors * gains[_TRADES], missed]) / self._price
        ended, rows, days = self._spans.add(view, amounts.T)
        self._fit.update(np.flatnonzero(ended), rows, days, _STOCK_RETURN)

    def _describe(self, view: View) -> None:
        """Today's model hedge and regressors. Those of the stock are built as elasticities."""
        price, cr01 = view.price, view.cr01
        moneyness = view.parity / price
        elasticity = view.delta * moneyness
        equity_like = np.minimum(moneyness, 1.1)
        cds, index = self._matched(view, "cds", cr01), self._matched(view, "index", cr01)
        self._regressors[:] = (
            equity_like,
            _CREDIT_SCALE * cds,
            _CREDIT_SCALE * index,
            np.ones(len(price)),
            elasticity,
            # Dear bonds trade like stock whatever the model says, and noisy ones more so.
            equity_like * np.clip(np.log(price / 110), -0.5, 0.3),
            elasticity * self._fit.noise_ratio(),
            # The paper's adjustment for a spread that follows the stock, where no CDS covers it.
            np.where(cds == 0, -_CREDIT_SCALE * cr01 * view.spread_bp / price, 0.0),
        )
        shares = price / view.stock
        self._regressors[_TRADES == 0] *= shares
        self._model[0], self._model[1], self._price = elasticity * shares, cds, price

    def _matched(self, view: View, name: str, cr01: Floats) -> Floats:
        """The notional with the CR01 of 100 of face, and zero where there is no contract."""
        if name not in self._used:
            return np.zeros(len(cr01))
        notional = cr01 / getattr(view, f"{name}_cr01")
        return np.where(np.isfinite(notional), notional, 0.0)
