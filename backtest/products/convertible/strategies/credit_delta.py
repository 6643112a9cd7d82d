"""Credit hedged with more stock: equations 6.2.1 and 6.2.2 of Xu (2022)."""

from typing import Literal

import numpy as np

from backtest.products.convertible.strategies.rate_hedge import WithRates
from backtest.tools import (
    Floats,
    InputError,
    Lagged,
    LineFit,
    Note,
    Targets,
    TenorForm,
    View,
    at_tenor,
    counted,
    p_by_tenor,
    require,
)

MAX_P = 5.0
_VOLATILITY_WINDOW = 252


class _CreditDelta(WithRates):
    """Sell delta + dV/dspread * dspread/dS, where spread ~ stock**-p.

    p is fitted on the issuer's past CDS and read at the bond's remaining tenor.
    """

    needs = ("stock",)

    window: Literal["expanding", "static"] | int = "expanding"
    """The past to fit on: all of it, `static` (up to the position's start) or a rolling number of
    closes."""
    tenors: TenorForm = "each"
    """`each` fits every tenor apart, and `joint` fits p = a + b * tenor with an intercept for
    each. `shared-intercept` is the form of Xu (2022), which depends on the stock's price unit."""
    min_history: int = 60
    """The observations that a fit needs, or two thirds of a shorter window."""
    default_p: float = 1.0
    """The p that is used, and counted, where there is no CDS or no fit yet."""
    p: float | None = None
    """A fixed p in place of any fit."""
    vega: bool = False
    """Add vega times the response of volatility to the stock over the last 252 closes."""
    horizon: int = 21
    """The closes over which returns are taken."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "window", 3, 10_000)
        require(self, "min_history", 3)
        require(self, "horizon", 1, 252)
        if self.p is not None and (self.window, self.tenors) != ("expanding", "each"):
            raise InputError("A fixed p leaves nothing to fit. Drop p, or window and tenors.")

    def start(self, view: View) -> None:
        count, tenors = view.cds_curve.shape
        rolling = self.window if isinstance(self.window, int) else None
        # Holidays leave gaps, so a short window cannot be asked to be full.
        self._least = (
            min(self.min_history, max(rolling * 2 // 3, 3)) if rolling else self.min_history
        )
        self._fit = LineFit((count, tenors), rolling)
        self._volatility_fit = LineFit((count,), _VOLATILITY_WINDOW)
        shapes = {"stock": (count,), "volatility": (count,), "spread": (count, tenors)}
        self._past = {name: Lagged(self.horizon, shape) for name, shape in shapes.items()}
        self._fitted = np.full((count, tenors), np.nan)
        self._frozen = np.zeros(count, bool)
        self._defaulted, self._bounded, self._no_vega = np.zeros((3, count), int)

    def observe(self, stock: Floats, stock_return: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """Today's pair for the fit, from the logs of the stock and of the spread at each tenor."""
        raise NotImplementedError

    def hedge(self, view: View) -> Targets:
        self._closed = view.stock_fresh
        with np.errstate(divide="ignore", invalid="ignore"):
            stock = stock_return = np.zeros(0)  # With no CDS and no vega, nothing is fitted.
            if self._fitted.size or self.vega:
                stock = np.where(self._closed, np.log(view.stock_index), np.nan)
                stock_return = self._change("stock", stock)
            p = self._p(view, stock, stock_return) if self.p is None else self.p
            per_log_stock = -p * view.spread_bp * view.cr01
            if self.vega:
                per_log_stock += 100 * view.vega * self._volatility_response(view, stock_return)
            shares = -view.delta_shares - view.quantity * per_log_stock / view.stock
        return {"stock": np.where(view.has_stock, shares, 0.0)} | self.rate_targets(view)

    def _change(self, name: str, values: Floats) -> Floats:
        """The change over `horizon` of the stock's own closes."""
        return values - self._past[name].swap(values, self._closed)

    def _p(self, view: View, stock: Floats, stock_return: Floats) -> Floats | float:
        held = view.live & view.priced & view.dated & view.has_stock
        if not self._fitted.size:
            self._defaulted += held
            return self.default_p
        x, y = self.observe(stock, stock_return, np.log(view.cds_curve))
        self._fit.update(x[:, None], y, self._closed)
        tenors = view.cds_tenors
        fitted = p_by_tenor(self._fit, tenors, self.tenors, self._least)
        np.copyto(self._fitted, fitted, where=~self._frozen[:, None])
        p = at_tenor(tenors, self._fitted, view.years_left)
        if self.window == "static":
            self._frozen |= held & ~np.isnan(p)
        self._defaulted += held & np.isnan(p)
        self._bounded += held & (np.abs(p) > MAX_P)
        return np.where(np.isnan(p), self.default_p, p.clip(-MAX_P, MAX_P))

    def _volatility_response(self, view: View, stock_return: Floats) -> Floats:
        change = self._change("volatility", view.volatility)
        self._volatility_fit.update(stock_return, change, self._closed)
        response = self._volatility_fit.slope(min(self.min_history, _VOLATILITY_WINDOW // 2))
        self._no_vega += view.live & view.priced & view.dated & np.isnan(response)
        return np.nan_to_num(response)

    def notes(self, view: View) -> list[Note]:
        assumed = (
            "With no CDS history to fit, a 1% fall in the stock was taken to widen the spread by "
            f"{self.default_p:g}%. That is the setting default_p."
        )
        bounded = f"The spread's fitted move for 1% of the stock was held to ±{MAX_P:g}%."
        found = (
            ("p_default", assumed, self._defaulted),
            ("p_bounded", bounded, self._bounded),
            ("vega_unfitted", "Too little history for the vega term, so none.", self._no_vega),
        )
        return [
            note
            for code, message, counts in found
            for note in counted("fallback", code, message, view.positions, counts, "bond-days")
        ]


class CreditDeltaLevel(_CreditDelta):
    """Sell delta, plus shares for credit risk, from how past spread and stock levels related.

    p is from the regression of log spread on log stock.
    """

    def observe(self, stock: Floats, stock_return: Floats, spread: Floats) -> tuple[Floats, Floats]:
        return stock, spread


class CreditDeltaReturn(_CreditDelta):
    """Sell delta, plus shares for credit risk, from how past spread and stock moves related.

    p is from the regression of the spread's log return on the stock's, over `horizon` dates.
    """

    def observe(self, stock: Floats, stock_return: Floats, spread: Floats) -> tuple[Floats, Floats]:
        return stock_return, self._change("spread", spread)
