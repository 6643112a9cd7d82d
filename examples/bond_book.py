"""Hold a book of straight bonds, and hedge its rates and then its credit with a CDS index."""

import numpy as np
import pandas as pd

import backtest as bt

sample = bt.load_market("data/sample")
bonds = pd.DataFrame(
    {
        "bond": ["SIM01-26", "SIM02-28", "SIM03-27"],
        "ticker": ["SIM01", "SIM02", "SIM03"],
        "maturity": ["2026-06-15", "2028-03-01", "2027-09-15"],
        "coupon": [0.04, 0.055, 0.05],
    }
).assign(kind="straight", face=1000, currency="USD")

# The sample's rates never move, so here is a made-up curve that does.
dates = sample["rates"]["date"].unique()
level = 0.03 + np.random.default_rng(0).normal(0, 0.0004, len(dates)).cumsum()
rates = pd.concat(
    pd.DataFrame({"date": dates, "tenor": years, "rate": level + years / 2000})
    for years in (2, 5, 10)
)

# With no bond_prices table, the model marks each bond from its issuer's CDS. Add yours here.
market = bt.Market(simulated=True, bonds=bonds, cds=sample["cds"], rates=rates)

# scope=book fits one beta to the whole book, in place of one for each bond.
hedges = ["rate-hedge", "index-hedge:scope=book"]
result = bt.fund(market, "equal", 1e7, hedges, product=bt.Convertibles(index="SIM.INDEX"))
print(result)
