"""The `backtest` command. Each module parses, calls the library and prints.

Command modules import the library inside their functions, so that `--help` answers at once.
"""

import importlib
import sys
import traceback

import typer

from backtest.errors import InputError
from backtest.version import VERSION

_MODULES = ("run", "basket", "barrier", "sweep", "study", "report", "data", "price", "reproduce")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hedge-backtest {VERSION}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def options(
        version: bool = typer.Option(
            False, "--version", callback=_show_version, is_eager=True, help="Show the version."
        ),
        debug: bool = typer.Option(
            False, "--debug", help="Show an error's traceback. It may also follow the command."
        ),
    ) -> None:
        """Find out which hedge removes risk, and what it costs."""

    for name in _MODULES:
        importlib.import_module(f"backtest.cli.{name}").register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A fault in the user's input gives one message and exit status 2."""
    given = sys.argv[1:] if arguments is None else arguments
    # Taken out here, so that every command accepts it in any place.
    rest = [argument for argument in given if argument != "--debug"]
    try:
        build_app()(args=rest, prog_name="backtest")
    except InputError as error:
        if "--debug" in given:
            traceback.print_exc()
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
