"""A batch as kernels read it. A row is one valuation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from backtest.arrays import Flags, Floats, Ints
from backtest.models.convertible.simd import inner

# The columns of `Rows.inputs`. FIRST and LAST are the row's remaining lines in `Rows.periods`.
# SHIFT is added to the whole rate curve; RECALL is an ASCOT's recall spread, as a decimal.
FIRST, LAST, NOW, PARITY, VOLATILITY, HAZARD, RECOVERY, DROP, YIELD, POWER, SHIFT = range(11)
# OWNER is the row's line of `Rows.terms`, and GENERAL whether it needs the general solver. RATIO is
# today's conversion ratio over the first. PARITY includes the factor BONUS, for the make-whole
# shares of a called bond.
RECALL, OWNER, GENERAL, RATIO, BONUS, FX, FX_VOLATILITY, FX_CORRELATION = range(11, 19)
SHARE_HAZARD, CALL_INTENSITY, RESET_INTENSITY = range(19, 22)
CALL_COUNT, CALL_AGE, PUT_COUNT, PUT_AGE, RESET_COUNT = range(22, 27)
COLUMNS = 27


@dataclass(frozen=True, eq=False)
class RateCurve:
    """Continuously compounded zero `rates` at rising `tenors`, in years from the valuation date.

    Linear between tenors and flat outside. `rates` is one curve, or one for each row.

    >>> RateCurve(tenors=[1, 5], rates=[0.02, 0.04]).rates
    [0.02, 0.04]
    """

    tenors: ArrayLike
    rates: ArrayLike


class Rows(NamedTuple):
    """Valuations to be made. `zeros` holds each row's zero rates at `tenors`.

    `terms` and `make_whole` hold what does not change with time: see the module `terms`.
    """

    periods: Floats
    inputs: Floats
    tenors: Floats
    zeros: Floats
    terms: Floats
    make_whole: Floats

    def take(self, index: Ints | Flags | slice) -> "Rows":
        return self._replace(inputs=self.inputs[index], zeros=self.zeros[index])

    def today(self, column: int) -> Floats:
        """One column of `periods`, for each row's valuation date."""
        return self.periods[:, column].take(self.inputs[:, FIRST].astype(np.int64))

    def term(self, column: int) -> Floats:
        """One column of `terms`, for each row."""
        values = self.terms[:, column]
        if not values.any():  # Most contracts lack most terms.
            return np.zeros(len(self.inputs))
        return values.take(self.inputs[:, OWNER].astype(np.int64))

    def changed(self, column: int, values: Floats | float) -> "Rows":
        inputs = self.inputs.copy()
        inputs[:, column] = values
        return self._replace(inputs=inputs)


@inner
def zero_rate(rows: Rows, row: int, years: float) -> float:
    """The row's zero rate for `years` after its valuation date."""
    rate = rows.zeros[row, 0]
    for k in range(1, len(rows.tenors)):
        share = (years - rows.tenors[k - 1]) / (rows.tenors[k] - rows.tenors[k - 1])
        rate += min(max(share, 0.0), 1.0) * (rows.zeros[row, k] - rows.zeros[row, k - 1])
    return rate + rows.inputs[row, SHIFT]


@inner
def forward_rate(rows: Rows, row: int, start: float, end: float) -> float:
    """The row's mean short rate between two times after its valuation date."""
    near, far = zero_rate(rows, row, start), zero_rate(rows, row, end)
    return far + (far - near) * start / (end - start)
