"""The desk's hedge: each name's spread risk, with that name's CDS."""

import numpy as np

from backtest.tools import Floats, Strategy, Targets, View


def matching_cds(view: View, spread_delta: Floats) -> Floats:
    """The protection on each name that gains `spread_delta` from 1 bp. None once it has ended."""
    cr01 = view.cds_cr01
    return np.divide(spread_delta, cr01, out=np.zeros(cr01.shape), where=cr01 > 0)


class SpreadDelta(Strategy):
    """Trade each name's CDS to offset the basket's gain from a 1 bp rise in that name's spread."""

    needs = ("quoted_cds",)

    def hedge(self, view: View) -> Targets:
        return {"cds": -view.quantity[:, None] * matching_cds(view, view.spread_delta)}
