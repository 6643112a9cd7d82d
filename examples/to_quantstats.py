"""Hand a fund's daily returns to quantstats, which you install with `pip install quantstats`."""

import quantstats as qs

import backtest as bt

result = bt.fund("data/sample", "double-low:n=3", 1e7, "bs-delta", benchmark="SIM01")
returns = result.returns["bs-delta"]  # A Series by date, as result.benchmark is.

drawdown = qs.stats.max_drawdown(returns)
beta = qs.stats.greeks(returns, result.benchmark)["beta"]
print(f"On simulated data, the deepest drawdown is {drawdown:.2%} and the beta is {beta:.3f}.")

# For its whole report: qs.reports.html(returns, result.benchmark, output="quantstats.html")
