"""One liquid instrument in place of all the single names."""

import numpy as np

from backtest.tools import LineFit, Note, Strategy, Targets, View, counted, normalise, require

_FEWEST_MOVES = 20


class IndexHedge(Strategy):
    """Offset each name's spread risk with a CDS index, by how that name has followed the index.

    That is its spread delta, times the trailing beta of its spread to the index's.
    """

    needs = ("index",)
    window: int = 252
    """The dates in each regression of daily moves."""

    def __post_init__(self) -> None:
        normalise(self)
        require(self, "window", _FEWEST_MOVES, 10_000)

    def start(self, view: View) -> None:
        self._fit = LineFit(view.cds_cr01.shape, self.window)
        self._guessed = np.zeros(len(view.cds_labels), int)

    def hedge(self, view: View) -> Targets:
        self._fit.update(view.index_move_bp[:, None], view.cds_move_bp)
        if not (view.running & (view.index_cr01 > 0)).all():
            return {"index": np.nan}
        beta = self._fit.slope(_FEWEST_MOVES)
        exposed = view.cds_running & (view.spread_delta != 0)
        self._guessed += (np.isnan(beta) & exposed)[0]
        in_proportion = view.cds_spread_bp / np.maximum(view.index_spread_bp, 1.0)[:, None]
        beta = np.where(np.isnan(beta), in_proportion, beta)
        return {"index": -view.quantity * np.nansum(beta * view.spread_delta, 1) / view.index_cr01}

    def notes(self, view: View) -> list[Note]:
        message = (
            f"Under {_FEWEST_MOVES} moves were known, so the spread was taken to move in "
            "proportion to the index's."
        )
        return counted(
            "fallback", "beta_unknown", message, view.cds_labels, self._guessed, "name-days"
        )
