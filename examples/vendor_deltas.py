"""Hedge with a vendor's deltas, and see whether they beat the model's own."""

import backtest as bt

market = bt.load_market("data/sample")
ours = bt.run(market, "bs-delta")

# These rounded deltas stand in for the vendor's file, which you would read with pandas.
# A delta is for one point of parity, so it lies between about 0 and 1.
deltas = ours.risks[["date", "position", "delta"]].rename(columns={"position": "bond"})
deltas["delta"] = deltas["delta"].round(1)

prices = market["bond_prices"].merge(deltas, on=["date", "bond"], how="left")
with_deltas = bt.Market(simulated=True, **market.tables() | {"bond_prices": prices})
theirs = bt.run(with_deltas, "bs-delta", product=bt.Convertibles(model="data"))

for source, result in (("model's", ours), ("vendor's", theirs)):
    left = result.medians().loc["bs-delta", "variance_vs_unhedged"]
    print(f"On simulated data, the {source} deltas leave {left:.1%} of the variance.")
