"""`backtest run` and `backtest demo`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli import options


def run(
    market: options.MarketFolder,
    out: options.Out,
    strategy: options.Strategies = None,
    bond: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Hold only this bond. Repeatable.")
    ] = None,
    start: options.Start = None,
    end: options.End = None,
    index: options.Index = None,
    proxy: options.Proxies = None,
    lag: options.Lag = 0,
    changes: options.Set = None,
    no_report: options.NoReport = False,
    full_report: options.FullReport = False,
) -> None:
    """Backtest hedges of a market's convertible and straight bonds."""
    from backtest.products.convertible.product import Convertibles

    flags = {"bonds": bond or None, "start": start, "end": end, "index": index}
    flags["proxies"] = proxy or None
    setup = options.configure(Convertibles, flags, changes)
    options.run_and_save(market, setup, strategy, lag, out, not no_report, full_report)


def demo(
    out: options.Out = Path("reports/demo"),
    no_report: options.NoReport = False,
    full_report: options.FullReport = False,
) -> None:
    """Backtest every convertible hedge on a simulated market."""
    from backtest.market.simulate import simulate_market
    from backtest.products.convertible.product import Convertibles

    setup = options.configure(Convertibles, {}, None)
    options.run_and_save(simulate_market(), setup, None, 0, out, not no_report, full_report)


def register(app: typer.Typer) -> None:
    app.command()(demo)
    app.command()(run)
