"""`backtest run` and `backtest demo`."""

from pathlib import Path

import typer

from backtest.cli import options, terminal


def run(
    context: typer.Context,
    market: options.MarketOrFile,
    out: options.Out,
    strategy: options.Strategies = None,
    bond: options.Bonds = None,
    start: options.Start = None,
    end: options.End = None,
    index: options.Index = None,
    proxy: options.Proxies = None,
    lag: options.Lag = 0,
    changes: options.Set = None,
    scheduler: options.Scheduler = None,
    no_report: options.NoReport = False,
    full_report: options.FullReport = False,
) -> None:
    """Backtest hedges of a market's convertible and straight bonds."""
    from backtest.products.convertible.product import Convertibles

    options.run_and_save(context, Convertibles)


def demo(
    out: options.Out = Path("reports/demo"),
    no_report: options.NoReport = False,
    full_report: options.FullReport = False,
) -> None:
    """On a simulated market, compare every convertible hedge and then run a fund."""
    from backtest import api
    from backtest.engine.store import REPEAT
    from backtest.market.simulate import simulate_market

    market, report, progress = simulate_market(), not no_report, terminal.progress()
    api.check_run_folder(out, report)
    api.check_run_folder(out / "fund", report, api.FUND_FILES)
    hedges = api.run(market, progress=progress)
    fund = api.fund(market, "double-low:n=4", 1e7, ["bs-delta", "delta-cds"], progress=progress)
    for result in (hedges, fund):
        result.repeat[REPEAT] = b'command = "demo"\nout = "repeated"\n'
    options.print_notes(hedges, out)
    options.save_and_print(hedges, out, report, full_report)
    terminal.say("")
    more = [note for note in fund.notes if note not in hedges.notes]
    terminal.print_notes(more, out / "fund" / "run.json")
    options.save_and_print(fund, out / "fund", report)
    terminal.answer(**terminal.described(hedges), notes=hedges.notes, out=out)
    terminal.answer(fund=terminal.described(fund) | {"notes": fund.notes})


def register(app: typer.Typer) -> None:
    options.add(app, demo, run)
