"""`backtest sweep`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest import settings
from backtest.cli import completion, options, terminal, topics
from backtest.errors import InputError, unknown_name

if TYPE_CHECKING:
    from backtest.research.sweep import Sweep

_SHOWN = 10


def _option(metavar: str, text: str, *names: str, complete: Any = None) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, show_default=False, autocompletion=complete
    )


def sweep(
    context: typer.Context,
    market: options.MarketOrFile,
    strategy: Annotated[
        str,
        _option("NAME", "A name, FILE.py or FILE.py:NAME.", complete=completion.strategy),
    ],
    grid: Annotated[
        list[str],
        _option(
            "PARAM=V1,V2,...",
            "The values of lag, or of a setting of the strategy, costs, rebalancing or model. With "
            "--samples, also PARAM=LOW..HIGH or PARAM=LOW..HIGH:log. Repeatable.",
            complete=completion.setting,
        ),
    ],
    out: options.Out,
    samples: Annotated[int | None, _option("N", "Draw N cells at random.")] = None,
    seed: Annotated[int | None, _option("N", "The seed of that draw (0).")] = None,
    workers: Annotated[int | None, _option("N", "Local processes (one a core).")] = None,
    scheduler: Annotated[str | None, _option("URL", "Run on this Dask cluster.")] = None,
    bond: options.Bonds = None,
    select: Annotated[
        str | None,
        _option(
            "NAME",
            "Sweep a fund with this selection, whose settings may vary.",
            complete=completion.selection,
        ),
    ] = None,
    capital: Annotated[float | None, _option("AMOUNT", "The fund's first NAV.")] = None,
    product: Annotated[
        str | None, _option("NAME", "convertible, cds, basket or barrier (with --names, basket).")
    ] = None,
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

    kinds = {kind.name: kind for kind in topics.products()}
    product = product or ("convertible" if names is None else "basket")
    if product not in kinds:
        raise unknown_name("product", product, kinds)
    taken = settings.names(kinds[product])
    for flag, value in {"names": names, "k": k, "years": years, "index": index}.items():
        if value is not None and flag not in taken:
            if product == "convertible" and names is None:
                raise InputError("--k and --years describe a basket. Add --names A,B,C.")
            raise InputError(f"A sweep of the product {product} has no --{flag}. Leave it out.")
    if product != "convertible":
        if select:
            raise InputError("--select is for bonds and --names for a basket. Give only one.")
        if bond:
            raise InputError("--bond is for convertibles and --names for a basket. Give only one.")
    setup = options.configure(context, kinds[product], *([bt.FundRules] if select else []))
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
        "progress": terminal.progress(),
    }
    asked = {"train": train, "test": test, "expanding": expanding or None, "objective": objective}
    windows: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
    walk, axes = None, _grid(context, grid)
    if walk_forward or windows:
        windows.setdefault("objective", "variance" if select is None else "sharpe")
        walk = bt.walk_forward(market, strategy, axes, **given, **windows)
    result = walk.sweep if walk else bt.sweep(market, strategy, axes, **given)
    empty = [note for note in walk.result.notes if note.code == "window_empty"] if walk else []
    terminal.print_notes([*result.notes, *empty], out / "sweep.json")
    _print_sweep(result)
    if walk:
        terminal.answer(walk_forward=terminal.described(walk.result) | {"windows": walk.windows})
        terminal.print_result(walk.result, "\nOut of sample: ")
    terminal.written(out, None if no_report else "report.html")


def _grid(context: typer.Context, pairs: list[str]) -> dict[str, Any]:
    """The run file's [grid], with each --grid in place of the entry of its name."""
    grid: dict[str, Any] = {}
    for pair in pairs if options.is_typed(context, "grid") else ():
        [(name, values)] = settings.parse_pairs([pair]).items()
        if name in grid:
            raise InputError(f"--grid names {name} twice. List all its values once.")
        grid[name] = values
    filed: dict[str, Any] = {}
    for name, values in (context.obj.tables["grid"] if context.obj else {}).items():
        # To TOML, a dotted name such as model.recovery is a table.
        inner = values.items() if isinstance(values, dict) else [("", values)]
        filed |= {f"{name}.{part}".strip(".").replace("-", "_"): own for part, own in inner}
    return filed | grid


def _print_sweep(result: "Sweep") -> None:
    from backtest.research.sweep import wording

    medians = "" if "fund" in result.about else "medians, "
    terminal.answer(heading=result.heading(), labels=result.labels, cells=result.cells)
    terminal.answer(overfitting=result.overfitting, about=result.about)
    terminal.say(f"{result.heading()}; {medians}F against {result.about['baseline']}")
    terminal.print_table(*wording.leaders(result, _SHOWN))
    for objective in result.overfitting.index:
        terminal.say(wording.verdict(result, objective))


def register(app: typer.Typer) -> None:
    options.add(app, sweep)
