from dataclasses import replace

import pandas as pd
import pytest

import backtest as bt


@pytest.fixture(scope="package")
def market():
    """With dividends, a split, gaps, a default, a proxy, and two bonds of one issuer."""
    tables = bt.simulate_market(seed=3, issuers=5, years=1).tables()
    bonds, prices, stocks = (tables[name] for name in ("bonds", "bond_prices", "stocks"))
    twin = bonds[bonds["bond"] == "SIM01-CB"].assign(bond="SIM01-B")
    twin["conversion_ratio"] *= 0.6
    twin["maturity"] -= pd.Timedelta(days=800)
    quotes = prices[prices["bond"] == "SIM01-CB"].iloc[10:].assign(bond="SIM01-B")
    quotes["clean_price"] = 55 + 0.4 * quotes["clean_price"]
    quotes = quotes.drop(columns="conversion_ratio", errors="ignore")
    steady = stocks[stocks["ticker"].isin(["SIM01", "SIM03"])]
    fund = steady.groupby("date", as_index=False)["close"].mean().assign(ticker="ETF")
    more = {"bonds": twin, "bond_prices": quotes, "stocks": fund}
    tables |= {
        name: pd.concat([tables[name], own], ignore_index=True) for name, own in more.items()
    }
    return bt.Market(name="simulated", simulated=True, **tables)


@pytest.fixture(scope="package", autouse=True)
def each_book_once():
    """Building takes most of the time, so a market's book serves all strategies."""
    built, needs = {}, frozenset({"government", "straight", "ascot", "merton", "fx"})

    def once(market, product, asked, progress):
        wanted = needs if product.proxies else asked & needs
        key = market.fingerprint(), repr(product), wanted
        if key not in built:
            built[key] = product.build(market, wanted, progress)
        return replace(built[key], notes=list(built[key].notes))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("backtest.api.cached_book", once)
        yield


def book(**quantities):
    """SIM01_CB=1e6 holds that much of SIM01-CB."""
    names = [name.replace("_", "-") for name in quantities]
    return pd.DataFrame({"instrument": names, "quantity": quantities.values()})
