"""A finished sweep, as the user gets it."""

from pathlib import Path
from typing import TYPE_CHECKING

from backtest.locks import reads_folder
from backtest.research.sweep.folder import Folder
from backtest.research.sweep.saved import SavedSweep

if TYPE_CHECKING:
    from backtest.tearsheet.report import Report


class Sweep(SavedSweep):
    """The result of `sweep`. Returns, volatilities and costs in its tables are decimals a year.

    `notes` has all that was left out, fell back or failed. `about` is as a run's, with the
    settings that did not vary.
    """

    def report(self) -> "Report":
        """The tearsheet."""
        from backtest.research.sweep.page import sweep_report

        return sweep_report(self)


@reads_folder
def load_sweep(folder: str | Path) -> Sweep:
    """Open the finished sweep that was saved with `out=folder`.

    >>> import backtest as bt
    >>> market = bt.simulate_market(issuers=2, years=1)
    >>> _ = bt.sweep(market, "bs-delta", {"lag": [0]}, out="lags", report=False, workers=1)
    >>> bt.load_sweep("lags").best()
    {'lag': 0}
    """
    return Sweep(Folder(folder))
