"""A batched convertible valuation against QuantLib's 800-step tree, on one core each."""

import time
from dataclasses import replace

import numpy as np
import QuantLib as ql

from backtest.models.convertible import (
    BondState,
    Call,
    ConditionalPut,
    Convertible,
    Coupon,
    Issuer,
    IssuerReset,
    Put,
    value_batch,
)
from backtest.models.threads import thread_limit
from benchmarks.common import Figure, best_seconds, show
from tests.convertible_models.quantlib import quantlib_bond
from tests.convertible_models.sample import varied

ROWS, PEER_ROWS = 20_000, 50


def _peer_seconds() -> float:
    """Five years, half-yearly coupons, six calls and a put. Building the bond is not timed."""
    calls = [(months, 110.0) for months in range(24, 60, 6)]
    bond, quote = quantlib_bond(
        5, 0.08, calls, [(36, 105.0)], spot=100.0, volatility=0.2, rate=0.05, spread=0.02
    )

    def prices() -> None:
        for spot in np.linspace(60, 140, PEER_ROWS):
            quote.setValue(spot)
            bond.NPV()

    return best_seconds(prices) / PEER_ROWS


def _chinese(soft: Convertible, elapsed: np.ndarray, market: dict) -> Figure:
    """The soft call with every Chinese clause added, timed by turns with the soft call alone."""
    full = replace(soft, call_days=15, call_window=30, issuer_reset=IssuerReset(0.85, 15, 30))
    full = replace(full, conditional_put=ConditionalPut(4, 100, 0.7, 30))
    spot = market["spot"]
    state = BondState(
        call_count=np.clip(spot - 120, 0, 30) // 1,
        put_count=np.clip(3 * (72 - spot), 0, 30) // 1,
        reset_count=np.clip(2 * (92 - spot), 0, 30) // 1,
    )
    further = {"state": state, "issuer": Issuer(call_intensity=4, reset_intensity=0.5)}
    times = np.zeros((7, 2))
    with thread_limit(1):
        for turn, case in np.ndindex(times.shape):
            bond, inputs = ((soft, market), (full, market | further))[case]
            start = time.process_time()
            value_batch([bond], 0, elapsed, **inputs, risks=())
            times[turn, case] = (time.process_time() - start) / len(spot)
    plain, ours = times.min(axis=0)
    detail = f"{1e6 * ours:.1f} µs of CPU time a row, against {1e6 * plain:.1f} µs"
    name, ratio = "Convertible: every Chinese clause and both intensities", ours / plain
    return Figure(name, ratio, "times the soft call's time", "at most 2", ratio <= 2, detail)


def measure() -> list[Figure]:
    random = np.random.default_rng(0)
    bonds, elapsed, market = varied(500)
    which = np.arange(ROWS) % len(bonds)
    study = {name: values[which] for name, values in market.items()}
    study["spot"] = study["spot"] * random.uniform(0.95, 1.05, ROWS)
    callable_ = Convertible(5, calls=(Call(2, 5, 110),), puts=(Put(3, 105),)).with_coupon(0.08)
    steps = tuple(Coupon(i, i + 1, c) for i, c in enumerate([0.3, 0.5, 1.0, 1.5, 1.8, 2.0]))
    soft = Convertible(6, coupons=steps, redemption=110, calls=(Call(0.5, 6, 100, 1.3),))
    fixed = {"spot": np.linspace(60, 140, ROWS), "volatility": 0.2, "rate": 0.05, "hazard": 0.02}
    daily = {
        "spot": random.uniform(50, 130, ROWS),
        "volatility": random.uniform(0.2, 0.6, ROWS),
        "rate": 0.025,
        "hazard": random.uniform(0, 0.1, ROWS),
    }
    cases = {
        "the accuracy study's contracts": (bonds, which, elapsed[which], study),
        "QuantLib's bond, callable throughout years 2 to 5": ([callable_], 0, 0.0, fixed),
        "a six-year soft call through its life": ([soft], 0, random.uniform(0, 6, ROWS), daily),
    }
    peer, figures = _peer_seconds(), []
    for name, (*rows, inputs) in cases.items():

        def seconds(risks: tuple[str, ...], rows: list = rows, inputs: dict = inputs) -> float:
            with thread_limit(1):
                return best_seconds(lambda: value_batch(*rows, **inputs, risks=risks)) / ROWS

        ours = seconds(())
        detail = (
            f"{1e6 * ours:.1f} µs a row for price, delta, gamma and theta over {ROWS:,} rows, "
            f"{1e6 * seconds(('vega', 'cr01')):.1f} µs with vega and CR01; "
            f"QuantLib {ql.__version__} {1e3 * peer:.2f} ms for a price at 800 steps"
        )
        times, target = peer / ours, "at least 50, goal 300"
        figures.append(
            Figure(f"Convertible: {name}", times, "times QuantLib", target, times >= 50, detail)
        )
    return [*figures, _chinese(soft, random.uniform(0, 6, ROWS), daily)]


if __name__ == "__main__":
    show(measure())
