"""Delta and the issuer's CDS."""

from backtest.products.convertible.strategies.rate_hedge import WithRates
from backtest.tools import Targets, View


class DeltaCds(WithRates):
    """Sell delta, and buy the issuer's CDS protection that offsets the bond's spread risk."""

    needs = ("cds",)

    def hedge(self, view: View) -> Targets:
        cds = -view.quantity * view.cr01 / view.cds_cr01
        return {"stock": -view.delta_shares, "cds": cds} | self.rate_targets(view)
