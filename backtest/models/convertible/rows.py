"""The inputs of a batch, checked and packed as kernels read them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Floats, Ints
from backtest.errors import InputError
from backtest.models.convertible.contract import SAME_TIME, Convertible
from backtest.models.convertible.periods import END, Dividends, periods
from backtest.models.jit import kernel

# The columns of `Rows.inputs`. FIRST and LAST are the row's remaining lines in `Rows.periods`.
# SHIFT is added to the whole rate curve; RECALL is an ASCOT's recall spread, as a decimal.
FIRST, LAST, NOW, PARITY, VOLATILITY, HAZARD, RECOVERY, DROP, YIELD, POWER, SHIFT, RECALL = range(
    12
)
_COLUMNS = 12

_LIMITS = {
    "elapsed": (NOW, 0.0, np.inf),
    "spot": (PARITY, 0.0, 1e12),
    "volatility": (VOLATILITY, 1e-4, 10.0),
    "hazard": (HAZARD, 0.0, 1000.0),
    "recovery": (RECOVERY, 0.0, 1.0),
    "stock_drop": (DROP, 0.0, 1.0),
    "dividend_yield": (YIELD, -1.0, 2.0),
    "hazard_power": (POWER, 0.0, 10.0),
    "recall_spread_bp": (RECALL, 0.0, 1e5),
}
_RATES = (-0.5, 1.0)


@dataclass(frozen=True, eq=False)
class RateCurve:
    """Continuously compounded zero `rates` at rising `tenors`, in years from the valuation date.

    Linear between tenors and flat outside. `rates` is one curve, or one for each row.
    """

    tenors: ArrayLike
    rates: ArrayLike


class Rows(NamedTuple):
    """Valuations to be made. `zeros` holds each row's zero rates at `tenors`."""

    periods: Floats
    inputs: Floats
    tenors: Floats
    zeros: Floats

    def take(self, index: Ints | slice) -> "Rows":
        return self._replace(inputs=self.inputs[index], zeros=self.zeros[index])

    def today(self) -> Floats:
        """Each row's line of `periods` for its valuation date."""
        return self.periods[self.inputs[:, FIRST].astype(np.int64)]

    def changed(self, column: int, values: Floats | float) -> "Rows":
        inputs = self.inputs.copy()
        inputs[:, column] = values
        return self._replace(inputs=inputs)


def numbers(name: str, given: ArrayLike, low: float, high: float) -> Floats:
    """`given` as floats, refusing any that is missing or outside `low` to `high`."""
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {given!r}. Give a number or an array of numbers.") from None
    wrong = np.flatnonzero(~((values >= low) & (values <= high) & np.isfinite(values)))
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


def pack(
    contracts: Sequence[Convertible],
    which: ArrayLike,
    rate: ArrayLike | RateCurve,
    dividends: Dividends,
    other_shapes: dict[str, tuple[int, ...]] | None = None,
    **named: ArrayLike,
) -> tuple[Rows, tuple[int, ...]]:
    """The rows, and the shape to which the inputs broadcast."""
    values = {name: numbers(name, given, *_LIMITS[name][1:]) for name, given in named.items()}
    chosen = numbers("which", which, 0, np.inf)
    if (chosen % 1).any() or (chosen >= len(contracts)).any():
        raise InputError(f"which must hold places in the list of {len(contracts)} contracts.")
    tenors, zeros = _curve(rate)
    dividends = _dividends(dividends)
    if dividends and values["dividend_yield"].any():
        raise InputError("Give cash dividends or a dividend yield: both would count them twice.")
    shapes = {"which": chosen.shape, "rate": zeros.shape[:-1]} | (other_shapes or {})
    shapes |= {name: value.shape for name, value in values.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {size}" for name, size in shapes.items() if size)
        raise InputError(f"The inputs' shapes do not match: {listed}.") from None

    inputs = np.zeros((*shape, _COLUMNS))
    for name, value in values.items():
        inputs[..., _LIMITS[name][0]] = value
    inputs = inputs.reshape(-1, _COLUMNS)
    owner = np.broadcast_to(chosen, shape).ravel().astype(np.int64)
    tables = [periods(bond, dividends) for bond in contracts]
    table = np.concatenate(tables) if tables else np.zeros((0, 1))
    edges = np.cumsum([0, *map(len, tables)])
    late = np.flatnonzero(inputs[:, NOW] + SAME_TIME >= table[edges[owner + 1] - 1, END])
    if late.size:
        raise InputError(
            f"elapsed is {inputs[late[0], NOW]:g} in row {late[0]}, and that bond matures at "
            f"{contracts[owner[late[0]]].years:g}. Value it before maturity."
        )
    inputs[:, FIRST], inputs[:, LAST] = edges[owner], edges[owner + 1] - 1
    _drop_past(table, inputs)
    inputs[:, PARITY] *= np.array([100 * b.conversion_ratio / b.face for b in contracts])[owner]
    inputs[:, RECALL] *= 1e-4
    zeros = np.broadcast_to(zeros, (*shape, len(tenors))).reshape(-1, len(tenors)).copy()
    return Rows(table, inputs, tenors, zeros), shape


@kernel()
def _drop_past(table: Floats, inputs: Floats) -> None:
    for row in range(len(inputs)):
        while table[int(inputs[row, FIRST]), END] <= inputs[row, NOW] + SAME_TIME:
            inputs[row, FIRST] += 1


@kernel(_nrt=False)
def zero_rate(rows: Rows, row: int, years: float) -> float:
    """The row's zero rate for `years` after its valuation date."""
    rate = rows.zeros[row, 0]
    for k in range(1, len(rows.tenors)):
        share = (years - rows.tenors[k - 1]) / (rows.tenors[k] - rows.tenors[k - 1])
        rate += min(max(share, 0.0), 1.0) * (rows.zeros[row, k] - rows.zeros[row, k - 1])
    return rate + rows.inputs[row, SHIFT]


@kernel(_nrt=False)
def forward_rate(rows: Rows, row: int, start: float, end: float) -> float:
    """The row's mean short rate between two times after its valuation date."""
    near, far = zero_rate(rows, row, start), zero_rate(rows, row, end)
    return far + (far - near) * start / (end - start)
