"""Published figures beside the ones that this package computes."""

from collections.abc import Sequence
from dataclasses import dataclass

from backtest.tearsheet.document import Chart


@dataclass(frozen=True)
class Row:
    """One figure. `tolerance` is absolute, in the figure's own unit."""

    label: str
    published: float
    computed: float
    tolerance: float
    reason: str = ""
    """Why it does not reproduce. Shown only when it does not."""

    @property
    def difference(self) -> float:
        return float(self.computed - self.published)

    @property
    def reproduces(self) -> bool:
        return bool(abs(self.difference) <= self.tolerance)


@dataclass(frozen=True)
class Comparison:
    """One table of a paper. `source` names it by author and title."""

    title: str
    source: str
    rows: Sequence[Row]
    note: str = ""
    charts: Sequence[Chart] = ()
    published: bool = True
    """False where no figure is printed, and the rows check one method of ours against another."""
