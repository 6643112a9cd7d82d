"""Names for the array types that pass between layers, and the units that dates move by."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Dates = NDArray[np.datetime64]
"""Always `datetime64[D]`."""

# NumPy deprecates adding a bare integer to a date.
DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
NO_DATE = np.datetime64("NaT", "D")
