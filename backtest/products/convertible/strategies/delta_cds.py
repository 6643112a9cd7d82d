"""Delta and the issuer's CDS."""

from backtest.tools import Strategy, Targets, View


class DeltaCds(Strategy):
    """Sell delta, and buy the protection whose CR01 offsets the bond's."""

    needs = ("cds",)

    def hedge(self, view: View) -> Targets:
        return {"stock": -view.delta_shares, "cds": -view.quantity * view.cr01 / view.cds_cr01}
