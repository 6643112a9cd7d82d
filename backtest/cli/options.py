"""Options that several commands share, and the path from them to a saved run."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest import settings
from backtest.cli import completion, terminal
from backtest.cli.runfile import RunFile, key_of
from backtest.errors import InputError, unknown_name

if TYPE_CHECKING:
    from backtest.engine.product import Product
    from backtest.engine.result import Result

MarketFolder = Annotated[Path, typer.Argument(metavar="MARKET", help="A market folder.")]
MarketOrFile = Annotated[
    Path,
    typer.Argument(
        metavar="MARKET",
        help="A market folder, or a TOML run file whose keys are these flags. Flags override it.",
    ),
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
Strategies = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy",
        metavar="NAME",
        help="A name, FILE.py or FILE.py:NAME, then optionally :setting=value,... Repeatable.",
        autocompletion=completion.strategy,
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
Bonds = Annotated[
    list[str] | None, typer.Option(metavar="ID", help="Use only this bond. Repeatable.")
]
Lag = Annotated[int, typer.Option(metavar="N", help="Fill each order N closes after its decision.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="URL", help="Spread the pricing over this Dask cluster.")
]
NoReport = Annotated[
    bool,
    typer.Option(
        "--no-report/--report", help="Skip the HTML and PDF tearsheets.", show_default=False
    ),
]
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
        autocompletion=completion.setting,
    ),
]
_SETTING_OF = {"bond": "bonds", "proxy": "proxies", "seed": None}
"""A flag gives the product's setting of the same name, but for these."""
MORE = """\b
To see what can be chosen, with the defaults:
  backtest settings strategies
  backtest settings selections
  backtest settings NAME    (convertible, costs, rebalance, fund, a strategy...)
"""


def add(app: typer.Typer, *commands: Callable[..., None]) -> None:
    """Register commands that take strategies and settings."""
    for command in commands:
        app.command(epilog=MORE)(terminal.with_output_flags(command))


def is_typed(context: typer.Context, name: str) -> bool:
    """Whether a parameter was given on the command line."""
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def configure(context: typer.Context, kind: type, *more: type) -> tuple[Any, ...]:
    """The product, costs and rule of a command, and an instance of each of `more` after them.

    Each of these overrides the one before: the run file's keys, its [set], the flags, and --set.
    """
    from backtest.costs import Costs
    from backtest.engine.rebalance import Rebalance

    file = context.obj or RunFile()
    typed = {key_of(one) for one in context.command.params if is_typed(context, str(one.name))}
    if missing := {k: why for k, why in file.tables["missing"].items() if k not in typed}:
        raise InputError(
            f"{file.path} cannot repeat its result. {' '.join(map(str, missing.values()))} Then "
            f"give the {' and '.join(missing)} with the command, or in place of [missing]."
        )
    kinds = (kind, Costs, Rebalance, *more)
    given = _from_file(file, kinds)
    for flag, value in context.params.items():
        name = _SETTING_OF.get(flag, flag)
        is_setting = name in settings.names(kind) and value not in (None, (), [])
        if is_setting and (flag in typed or name not in given):
            given[str(name)] = value
    given |= settings.parse_pairs(context.params.get("changes") or [])
    for name in settings.required(kind):
        if name not in given:
            raise InputError(f"{name} has no default. Add --{name}.")
    return tuple(owner(**values) for owner, values in _by_owner(given, kinds))


def _by_owner(given: dict[str, Any], kinds: tuple[type, ...]) -> list[tuple[type, dict[str, Any]]]:
    known = [name for owner in kinds for name in settings.names(owner)]
    for name in given:
        if name not in known:
            raise unknown_name("setting", name, known)
    return [
        (owner, settings.typed(owner, {n: given[n] for n in settings.names(owner) if n in given}))
        for owner in kinds
    ]


def _from_file(file: RunFile, kinds: tuple[type, ...]) -> dict[str, Any]:
    given = {name.replace("-", "_"): value for name, value in file.tables["set"].items()}
    try:
        read = {name: value for _, own in _by_owner(given, kinds) for name, value in own.items()}
    except InputError as error:
        raise InputError(f"{file.path}, under [set]: {error}") from None
    for name, value in given.items():
        if isinstance(value, bool) and not isinstance(read[name], bool):  # Python takes it for 1.
            raise InputError(f"{file.path}, under [set]: {name} is true or false. Give a number.")
    return given


def run_and_save(context: typer.Context, kind: "type[Product]") -> "Result":
    """Run a product as the command's parameters say, write the folder and print the comparison."""
    from backtest import api

    given = context.params
    product, costs, rebalance = configure(context, kind)
    out, report = Path(given["out"]), not given["no_report"]
    api.check_run_folder(out, report)
    chosen = given["market"], given["strategy"] or None, product, costs, rebalance, given["lag"]
    with api.run_writer(out) as writer:
        result = api.run_for(writer, *chosen, given.get("scheduler"), terminal.progress())
        print_notes(result, out)
        api.write_run(result, writer, report, given.get("full_report", False))
    _print_saved(result, out, report)
    return result


def print_notes(result: "Result", out: Path) -> None:
    terminal.print_notes(result.notes, out / "run.json")


def save_and_print(result: "Result", out: Path, report: bool, full_report: bool = False) -> None:
    from backtest import api

    api.save_run(result, out, report=report, full_report=full_report)
    _print_saved(result, out, report)


def _print_saved(result: "Result", out: Path, report: bool) -> None:
    terminal.answer(**terminal.described(result))
    terminal.print_result(result)
    terminal.written(out, "report.html" if report else None)
