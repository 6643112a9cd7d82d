"""`backtest sweep`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest import settings
from backtest.cli import options
from backtest.errors import InputError

if TYPE_CHECKING:
    from backtest.research.sweep import Sweep

_SHOWN = 10


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def sweep(
    market: options.MarketFolder,
    strategy: Annotated[str, _option("NAME", "A name, FILE.py or FILE.py:NAME.")],
    grid: Annotated[
        list[str],
        _option(
            "PARAM=V1,V2,...",
            "The values of lag, or of a setting of the strategy, costs, rebalancing or model. With "
            "--samples, also PARAM=LOW..HIGH or PARAM=LOW..HIGH:log. Repeatable.",
        ),
    ],
    out: options.Out,
    samples: Annotated[int | None, _option("N", "Draw N cells at random.")] = None,
    seed: Annotated[int | None, _option("N", "The seed of that draw (0).")] = None,
    workers: Annotated[int | None, _option("N", "Local processes (one a core).")] = None,
    scheduler: Annotated[str | None, _option("URL", "Run on this Dask cluster.")] = None,
    bond: Annotated[list[str] | None, _option("ID", "Sweep only this bond. Repeatable.")] = None,
    select: Annotated[
        str | None, _option("NAME", "Sweep a fund with this selection, whose settings may vary.")
    ] = None,
    capital: Annotated[float | None, _option("AMOUNT", "The fund's first NAV.")] = None,
    names: Annotated[str | None, _option("A,B,C", "Sweep a basket of these issuers.")] = None,
    k: Annotated[int | None, _option("K", "The default that the basket pays on.", "--k")] = None,
    years: Annotated[float | None, _option("Y", "The basket's term.")] = None,
    start: options.Start = None,
    end: options.End = None,
    index: options.Index = None,
    proxy: options.Proxies = None,
    lag: options.Lag = 0,
    changes: options.Set = None,
    walk_forward: Annotated[
        bool, typer.Option("--walk-forward", help="Also test the choice out of sample.")
    ] = False,
    train: Annotated[int | None, _option("MONTHS", "Walk forward, choosing on these (12).")] = None,
    test: Annotated[int | None, _option("MONTHS", "Hold each choice for these (3).")] = None,
    expanding: Annotated[
        bool, typer.Option("--expanding", help="Choose on all the months so far.")
    ] = False,
    objective: Annotated[
        str | None, _option("variance|sharpe", "What to choose by (variance; for a fund, sharpe).")
    ] = None,
    no_report: options.NoReport = False,
) -> None:
    """Backtest one strategy under many settings. Run it again to complete a stopped sweep."""
    import backtest as bt
    from backtest.cli import terminal

    flags: dict[str, Any] = {"start": start, "end": end, "index": index}
    flags["proxies"] = proxy or None
    if names is None:
        if k is not None or years is not None:
            raise InputError("--k and --years describe a basket. Add --names A,B,C.")
        more = () if select is None else (bt.FundRules,)
        setup = options.configure(bt.Convertibles, flags | {"bonds": bond or None}, changes, *more)
    else:
        if select:
            raise InputError("--select is for bonds and --names for a basket. Give only one.")
        if bond:
            raise InputError("--bond is for convertibles and --names for a basket. Give only one.")
        setup = options.configure(
            bt.Basket, flags | {"names": names, "k": k, "years": years}, changes
        )
    if seed is not None and samples is None:
        raise InputError("--seed is for a random sample. Add --samples N.")
    given: dict[str, Any] = {
        **dict(zip(("product", "costs", "rebalance", "rules"), setup, strict=False)),
        "select": select,
        "capital": capital,
        "samples": samples,
        "seed": seed or 0,
        "lag": lag,
        "out": out,
        "report": not no_report,
        "workers": workers,
        "scheduler": scheduler,
        "progress": True,
    }
    asked = {"train": train, "test": test, "expanding": expanding or None, "objective": objective}
    windows: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
    walk = None
    if walk_forward or windows:
        windows.setdefault("objective", "variance" if select is None else "sharpe")
        walk = bt.walk_forward(market, strategy, _grid(grid), **given, **windows)
    result = walk.sweep if walk else bt.sweep(market, strategy, _grid(grid), **given)
    terminal.print_notes(result.notes)
    _print_sweep(result)
    if walk:
        terminal.print_notes(note for note in walk.result.notes if note.code == "window_empty")
        print("\nOut of sample: ", end="")
        terminal.print_result(walk.result)
    print(f"Written to {out}" + ("" if no_report else f". Open {out / 'report.html'}"))


def _grid(pairs: list[str]) -> dict[str, str]:
    grid: dict[str, str] = {}
    for pair in pairs:
        [(name, values)] = settings.parse_pairs([pair]).items()
        if name in grid:
            raise InputError(f"--grid names {name} twice. List all its values once.")
        grid[name] = values
    return grid


def _print_sweep(result: "Sweep") -> None:
    from backtest.cli import terminal
    from backtest.research.sweep import wording

    medians = "" if "fund" in result.about else "medians, "
    print(f"{result.heading()}; {medians}F against {result.about['baseline']}")
    terminal.print_table(*wording.leaders(result, _SHOWN))
    for objective in result.overfitting.index:
        print(wording.verdict(result, objective))


def register(app: typer.Typer) -> None:
    app.command()(sweep)
