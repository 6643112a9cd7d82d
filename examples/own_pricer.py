"""Hedge with a pricer of your own. The risks that it does not return are found for you."""

import numpy as np
from scipy.stats import norm

import backtest as bt


class BondPlusCall:
    """A zero-coupon bond and a European call, as a dirty price per 100 face."""

    def value(self, bonds):  # A DataFrame with a row for each bond and date.
        years, parity = bonds["years_left"], bonds["parity"]
        width = bonds["volatility"] * np.sqrt(years)
        d1 = np.log(parity / 100) / width + width / 2
        floor = 100 * np.exp(-(bonds["rate"] + bonds["spread_bp"] / 1e4) * years)
        return floor + parity * norm.cdf(d1) - 100 * norm.cdf(d1 - width)


product = bt.Convertibles(model=BondPlusCall(), bonds=["SIM01-CB", "SIM02-CB"])
result = bt.run("data/sample", "delta-cds", product=product)
print(result)
print(result.risks[["date", "position", "model_price", "delta", "cr01"]].tail(3))
