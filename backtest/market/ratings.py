"""Credit ratings as numbers."""

import re
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.arrays import Floats

_STEPS = {"+": -1, "1": -1, "": 0, "2": 0, "-": 1, "−": 1, "3": 1}
_GRADES = {"AAA": 0, "AA": 2, "A": 5, "BBB": 8, "BAA": 8, "BB": 11, "BA": 11, "B": 14}
_GRADES |= {"CCC": 17, "CAA": 17, "CC": 19, "CA": 19, "C": 20, "SD": 21, "RD": 21, "D": 21}
_RATING = re.compile(rf"({'|'.join(_GRADES)})([-+−123]?)(?:STI|SF|U)?(?:$|[\s/(*])")


@cache
def notch(rating: str) -> float:
    """Steps below AAA on the scales of S&P, Fitch and Moody's. NaN for anything else."""
    found = _RATING.match(rating.strip().upper())
    return np.nan if found is None else float(_GRADES[found[1]] + _STEPS[found[2]])


def notches(ratings: NDArray[Any]) -> Floats:
    return np.array([notch(str(rating)) for rating in ratings])
