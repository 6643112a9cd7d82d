"""Options that several commands share, and the path from them to a saved run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest import settings
from backtest.errors import unknown_name

if TYPE_CHECKING:
    from backtest.costs import Costs
    from backtest.engine.product import Product
    from backtest.engine.rebalance import Rebalance
    from backtest.engine.result import Result
    from backtest.market.market import Market

MarketFolder = Annotated[Path, typer.Argument(metavar="MARKET", help="A market folder.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
Strategies = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy",
        metavar="NAME",
        help="A name, FILE.py or FILE.py:NAME, then optionally :setting=value,... Repeatable.",
    ),
]
Start = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The first date.")]
End = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The last date.")]
Index = Annotated[str | None, typer.Option(metavar="TICKER", help="The CDS index to hedge with.")]
Proxies = Annotated[
    list[str] | None,
    typer.Option(
        "--proxy",
        metavar="TICKER",
        help="An index, fund or future of stocks to hedge with. Repeatable.",
    ),
]
Lag = Annotated[int, typer.Option(metavar="N", help="Fill each order N closes after its decision.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the HTML and PDF tearsheets.")]
FullReport = Annotated[
    bool,
    typer.Option("--full-report", help="Also draw the notable positions, and print every row."),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Any setting of the product, costs or rebalancing: every=weekly, band=0.05, "
        "bid_ask=false. `backtest settings` lists them. Repeatable.",
    ),
]


def configure(
    kind: type, flags: dict[str, Any], changes: list[str] | None, *more: type
) -> tuple[Any, ...]:
    """The product, costs and rule from a command's flags (None: not given) and its `--set`s.

    An instance of each of `more` classes of settings follows them.
    """
    from backtest.costs import Costs
    from backtest.engine.rebalance import Rebalance

    given = {name: value for name, value in flags.items() if value is not None}
    given |= settings.parse_pairs(changes or [])
    kinds = (kind, Costs, Rebalance, *more)
    known = [name for owner in kinds for name in settings.names(owner)]
    for name in given:
        if name not in known:
            raise unknown_name("setting", name, known)
    return tuple(
        owner(**settings.typed(owner, {n: given[n] for n in settings.names(owner) if n in given}))
        for owner in kinds
    )


def run_and_save(
    market: "Market | Path",
    setup: "tuple[Product, Costs, Rebalance]",
    strategies: list[str] | None,
    lag: int,
    out: Path,
    report: bool,
    full_report: bool = False,
) -> "Result":
    """Run what `configure` returned, write the folder and print the comparison."""
    from backtest import api

    api.check_run_folder(out, report)
    product, costs, rebalance = setup
    result = api.run(
        market,
        strategies,
        product=product,
        costs=costs,
        rebalance=rebalance,
        lag=lag,
        progress=True,
    )
    save_and_print(result, out, report, full_report)
    return result


def save_and_print(result: "Result", out: Path, report: bool, full_report: bool = False) -> None:
    from backtest import api
    from backtest.cli import terminal

    terminal.print_notes(result.notes)
    api.save_run(result, out, report=report, full_report=full_report)
    terminal.print_result(result)
    print(f"Written to {out}" + (f". Open {out / 'report.html'}" if report else ""))
