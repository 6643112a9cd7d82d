"""The findings of docs/proxies.md, docs/straight-bonds.md and docs/credit-swaps.md.

Name `proxies`, `bonds` or `swaps` to compute one page's.
"""

import sys

import numpy as np
import pandas as pd

import backtest as bt
from backtest.models.index_hedge import variance_left
from backtest.research.diversification import by_names
from benchmarks.common import MARKETS
from benchmarks.findings import LATER_YEARS, ratios

THREE = ("CSI.CONVERTIBLE", "CSI1000.TR", "CSI300.TR")
CAPITAL = 1e9


def left(returns: pd.DataFrame) -> pd.Series:
    return returns.var() / returns["unhedged"].var()


def proxies() -> None:
    market, rows = bt.load_market(MARKETS / "cn-convertibles"), {}
    for tickers, strategies in (
        ((), ["min-variance"]),
        (("CSI1000.TR",), ["proxy-hedge", "min-variance"]),
        (THREE, ["proxy-hedge", "min-variance", "min-variance:scope=book"]),
    ):
        product = bt.Convertibles(proxies=tickers)
        result = bt.run(market, strategies, product=product)
        fund = bt.fund(market, "equal", CAPITAL, strategies, product=product).returns
        timeline = result.returns("unhedged")[1]
        even, later = timeline.position % 2 == 0, timeline.dates >= LATER_YEARS
        parts = {"chosen on": even & ~later, "other bonds": ~even, "from 2024": ~even & later}
        medians, books = result.medians(), left(fund)
        for name in strategies:
            rows[f"{name} {' '.join(tickers)}"] = {
                "median": medians["variance_vs_unhedged"][name],
                **{
                    label: np.nanmedian(ratios(result, (name, "unhedged"), own)[0])
                    for label, own in parts.items()
                },
                "fund": books[name],
                "fund before 2024": left(fund[:"2023"])[name],
                "fund from 2024": left(fund["2024":])[name],
                "cost": medians["annual_cost"][name],
                "return": medians["annual_return"][name],
            }
    print(pd.DataFrame(rows).T.round(4).to_string())


def growing_book(result: bt.Result, plain: str, hedged: str, start: str) -> pd.DataFrame:
    """What the index leaves of the `plain` strategy's variance, by the number of names.

    Gains are taken per unit of CR01, so that a position's risk does not fade as it ages.
    """
    daily = result.daily.merge(result.risks[["date", "position", "cr01"]])
    by_position = daily.groupby(["strategy", "position"], observed=True)
    held = by_position["index_notional"].shift()
    daily["index"] = daily["pnl_cds"] / held.where(held.abs() > 1)
    daily["gain"] = daily["pnl"] / by_position["cr01"].shift().abs()
    real = daily["fresh"] & by_position["fresh"].shift(fill_value=False)
    daily = daily[real & (daily["date"] >= start)]
    before, after = (
        daily[daily["strategy"] == name].pivot(index="date", columns="position", values="gain")
        for name in (plain, hedged)
    )
    index = -daily.groupby("date")["index"].median().reindex(before.index)
    table = by_names(before.to_numpy(), index.to_numpy(), after.reindex_like(before).to_numpy())
    # Its last row has only the dates on which nearly every name is quoted. This one has them all.
    whole, count = (before / before.std()).mean(axis=1), before.shape[1]
    correlation = table["correlation"].iloc[0]
    kept = (after / before.std()).mean(axis=1).var() / whole.var()
    predicted = float(variance_left(correlation, count))
    table.iloc[-1] = [count, correlation, predicted, 1 - whole.corr(index) ** 2, kept]
    return table


def bonds() -> None:
    market, product = bt.load_market(MARKETS / "us-bonds"), bt.Convertibles(par_yields=True)
    matched = "index-hedge:straight_history=1000"
    strategies = [matched, "index-hedge", "index-hedge:scope=book", "min-variance"]
    result = bt.run(market, strategies, product=product)
    print(result.medians().round(4).to_string())
    names = market["bonds"]["bond"]
    funds = {"all": product, "other bonds": bt.Convertibles(par_yields=True, bonds=names[1::2])}
    for label, own in funds.items():
        nav = bt.fund(market, "equal", CAPITAL, strategies, product=own).nav
        returns = nav.loc[nav.index.isin(market["bond_prices"]["date"])].pct_change()
        spans = {
            "from November 2013": returns["2013-11":],
            "before March 2020": returns["2013-11":"2020-02"],
            "2011 to 2013": returns["2011-11":"2013-10"],
        }
        print(
            label,
            pd.DataFrame({k: left(v) for k, v in spans.items()}).round(3).to_string(),
            sep="\n",
        )
    print(growing_book(result, "rate-hedge", "index-hedge", "2011-11").round(3).to_string())

    quotes = market["bond_prices"].rename(columns={"bond": "position"})
    both = result.risks.merge(quotes).dropna(subset=["vendor_yield", "yield_to_maturity"])
    # The vendor's yield is on the bid, and is compounded twice a year or once.
    at_bid = both["yield_to_maturity"] + both["half_spread_bp"] / 1e4 / both["modified_duration"]
    yields = at_bid, (1 + at_bid / 2) ** 2 - 1
    twice, once = (1e4 * (own - both["vendor_yield"]).abs() for own in yields)
    print(f"Yields are a median of {twice.median():.2f} bp off, {(twice < 5).mean():.0%} within 5")
    print(f"{(np.minimum(twice, once) < 1).mean():.0%} are within 1 bp at either compounding")


def swaps() -> None:
    product = bt.CreditSwaps(index="ITRAXX.MAIN", start="2016-01-04", end="2020-06-19")
    strategies = ["index-hedge:beta=1", "index-hedge", "index-hedge:scope=book"]
    result = bt.run(MARKETS / "eu-credit", strategies, product=product)
    whole = left(result.daily.pivot_table("pnl", "date", "strategy", "sum"))
    print(result.medians().assign(book=whole).round(4).to_string())
    print(growing_book(result, "unhedged", "index-hedge", "2016").round(3).to_string())


if __name__ == "__main__":
    pages = {"bonds": bonds, "swaps": swaps, "proxies": proxies}
    for page in sys.argv[1:] or pages:
        pages[page]()
