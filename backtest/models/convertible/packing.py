"""The inputs of a batch, checked and packed into rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats, Ints
from backtest.errors import InputError
from backtest.models.convertible import rows as given, terms
from backtest.models.convertible.called import announce_calls
from backtest.models.convertible.clauses import MAX_WINDOW, SAME_TIME
from backtest.models.convertible.contract import Convertible
from backtest.models.convertible.periods import END, Dividends, periods
from backtest.models.convertible.rows import FIRST, LAST, NOW, PARITY, RateCurve, Rows
from backtest.models.convertible.state import BondState, ExchangeRate, Issuer
from backtest.models.jit import kernel

# Each input's column of `Rows.inputs`, if it has one, and its range.
_LIMITS = {
    "which": (None, 0.0, np.inf),
    "elapsed": (NOW, 0.0, np.inf),
    "spot": (PARITY, 0.0, 1e12),
    "volatility": (given.VOLATILITY, 1e-4, 10.0),
    "hazard": (given.HAZARD, 0.0, 1000.0),
    "recovery": (given.RECOVERY, 0.0, 1.0),
    "stock_drop": (given.DROP, 0.0, 1.0),
    "dividend_yield": (given.YIELD, -1.0, 2.0),
    "hazard_power": (given.POWER, 0.0, 10.0),
    "share_hazard": (given.SHARE_HAZARD, 0.0, 1000.0),
    "recall_spread_bp": (given.RECALL, 0.0, 1e5),
    "price": (None, 1e-9, np.inf),
    "guess": (None, 0.0, np.inf),
    "conversion_ratio": (None, 1e-12, np.inf),
    "call_count": (given.CALL_COUNT, 0, MAX_WINDOW),
    "call_age": (given.CALL_AGE, 0, np.inf),
    "put_count": (given.PUT_COUNT, 0, MAX_WINDOW),
    "put_age": (given.PUT_AGE, 0, np.inf),
    "reset_count": (given.RESET_COUNT, 0, MAX_WINDOW),
    "call_date": (None, 0.0, np.inf),
    "call_price": (None, 1e-6, np.inf),
    "extra_shares": (None, 0.0, np.inf),
    "call_intensity": (given.CALL_INTENSITY, 0.0, 1000.0),
    "reset_intensity": (given.RESET_INTENSITY, 0.0, 1000.0),
    "fx rate": (given.FX, 1e-12, np.inf),
    "fx volatility": (given.FX_VOLATILITY, 0.0, 10.0),
    "fx correlation": (given.FX_CORRELATION, -1.0, 1.0),
}
# What else an input may be: NaN for none, or infinity for an issuer who calls at once.
_ALSO = dict.fromkeys(("call_date", "call_price", "extra_shares"), np.isnan) | {
    "call_intensity": np.isposinf
}
_RATES = (-0.5, 1.0)


@dataclass(frozen=True)
class Batch:
    """The arguments of a batch function. `named` holds those that are plain arrays."""

    contracts: Sequence[Convertible]
    rate: ArrayLike | RateCurve
    dividends: Dividends
    state: BondState | None
    issuer: Issuer | None
    fx: ExchangeRate | None
    named: dict[str, ArrayLike]


def numbers(name: str, raw: ArrayLike, low: float, high: float, also: Any = None) -> Floats:
    """`raw` as floats, refusing any that is missing or outside `low` to `high`."""
    try:
        values = np.asarray(raw, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {raw!r}. Give a number or an array of numbers.") from None
    right = (values >= low) & (values <= high) & np.isfinite(values)
    wrong = np.flatnonzero(~(right | also(values) if also else right))
    if wrong.size:
        where = f" in row {wrong[0]}" if values.size > 1 else ""
        span = f"from {low:g} to {high:g}" if high < 1e12 else f"of at least {low:g}"
        hint = (
            " It is a decimal: 0.05 is 5%." if values.flat[wrong[0]] > high and high <= 10 else ""
        )
        raise InputError(f"{name} is {values.flat[wrong[0]]:g}{where}. Give a number {span}.{hint}")
    return values


def _curve(rate: ArrayLike | RateCurve) -> tuple[Floats, Floats]:
    if not isinstance(rate, RateCurve):
        return np.ones(1), numbers("rate", rate, *_RATES)[..., None]
    tenors = numbers("A tenor of the rate curve", rate.tenors, 0, np.inf)
    zeros = numbers("A rate of the curve", rate.rates, *_RATES)
    rising = tenors.ndim == 1 and tenors.size > 0 and (np.diff(tenors) > 0).all()
    if not rising or zeros.shape[-1:] != tenors.shape:
        raise InputError("A rate curve needs rising tenors, and one rate for each of them.")
    return tenors.copy(), zeros


def _dividends(dividends: Dividends) -> Dividends:
    pairs = numbers("A dividend's time or amount", dividends, 0, np.inf)
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise InputError("Give dividends as pairs of (time in years, cash per share).")
    return tuple((time, amount) for time, amount in pairs.reshape(-1, 2).tolist())


def _checked(batch: Batch) -> dict[str, Floats]:
    """Every input that may differ by row but the rate, by name."""
    named = dict(batch.named)
    for name, kind in {"state": BondState, "issuer": Issuer, "fx": ExchangeRate}.items():
        bundle = getattr(batch, name)
        if not isinstance(bundle, kind | None):
            raise InputError(f"{name} is {bundle!r}. Give a {kind.__name__}.")
        for part, raw in vars(bundle).items() if bundle else ():
            if raw is not None:
                named[f"fx {part}" if name == "fx" else part] = raw
    values = {
        name: numbers(name, raw, *_LIMITS[name][1:], _ALSO.get(name)) for name, raw in named.items()
    }
    count = len(batch.contracts)
    if _has_fraction(values["which"]) or (values["which"] >= count).any():
        raise InputError(f"which must hold places in the list of {count} contracts.")
    for name in values:
        if name.endswith(("_count", "_age")) and _has_fraction(values[name]):
            raise InputError(f"{name} counts closes. Give whole numbers.")
    return values


def _has_fraction(values: Floats) -> bool:
    return bool((values != np.floor(values)).any())


def pack(batch: Batch) -> tuple[Rows, tuple[int, ...], dict[str, Floats]]:
    """The rows, the shape to which the inputs broadcast, and the inputs that have no column."""
    values = _checked(batch)
    tenors, zeros = _curve(batch.rate)
    dividends = _dividends(batch.dividends)
    if dividends and values["dividend_yield"].any():
        raise InputError("Give cash dividends or a dividend yield: both would count them twice.")
    shapes = {"rate": zeros.shape[:-1]} | {name: value.shape for name, value in values.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {size}" for name, size in shapes.items() if size)
        raise InputError(f"The inputs' shapes do not match: {listed}.") from None

    inputs, others = np.zeros((*shape, given.COLUMNS)), {}
    inputs[..., [given.RATIO, given.BONUS, given.FX, given.CALL_INTENSITY]] = 1, 1, 1, np.inf
    for name, value in values.items():
        if (column := _LIMITS[name][0]) is None:
            others[name] = np.broadcast_to(value, shape).ravel()
        else:
            inputs[..., column] = value
    inputs = inputs.reshape(-1, given.COLUMNS)
    owner, contracts = others["which"].astype(np.int64), batch.contracts
    if not batch.fx and np.array([b.kind == "cross-currency" for b in contracts])[owner].any():
        raise InputError("A cross-currency bond needs an exchange rate. Give fx, or --fx-rate.")
    _check_alive(contracts, owner, inputs[:, NOW])
    if "conversion_ratio" in others:
        first = np.array([bond.conversion_ratio for bond in contracts])[owner]
        inputs[:, given.RATIO] = others["conversion_ratio"] / first
    if "call_date" in others:
        contracts, owner = announce_calls(contracts, owner, inputs, others)

    tables = [periods(bond, dividends) for bond in contracts]
    table = np.concatenate(tables) if tables else np.zeros((0, 1))
    edges = np.cumsum([0, *map(len, tables)])
    inputs[:, FIRST], inputs[:, LAST] = edges[owner], edges[owner + 1] - 1
    inputs[:, given.OWNER] = owner
    _drop_past(table, inputs)
    inputs[:, PARITY] *= np.array([100 * b.conversion_ratio / b.face for b in contracts])[owner]
    inputs[:, PARITY] *= inputs[:, given.RATIO] * inputs[:, given.BONUS] * inputs[:, given.FX]
    inputs[:, given.RECALL] *= 1e-4
    zeros = np.broadcast_to(zeros, (*shape, len(tenors))).reshape(-1, len(tenors)).copy()
    return Rows(table, inputs, tenors, zeros, *terms.tables(contracts)), shape, others


def _check_alive(contracts: Sequence[Convertible], owner: Ints, elapsed: Floats) -> None:
    maturity = np.array([bond.years for bond in contracts])[owner]
    late = np.flatnonzero(elapsed + SAME_TIME >= maturity)
    if late.size:
        raise InputError(
            f"elapsed is {elapsed[late[0]]:g} in row {late[0]}, and that bond matures at "
            f"{maturity[late[0]]:g}. Value it before maturity."
        )


@kernel()
def _drop_past(table: Floats, inputs: Floats) -> None:
    for row in range(len(inputs)):
        while table[int(inputs[row, FIRST]), END] <= inputs[row, NOW] + SAME_TIME:
            inputs[row, FIRST] += 1
