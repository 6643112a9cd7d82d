"""The `backtest` command. Each module parses, calls the library and prints.

Command modules import the library inside their functions, so that `--help` answers at once.
"""

import atexit
import gc
import importlib
import io
import logging
import re
import sys
import traceback
from pathlib import Path
from typing import Any

import typer

from backtest.cli import options, runfile
from backtest.errors import InputError
from backtest.memory import reuse_freed
from backtest.version import VERSION

_MODULES: tuple[str, ...] = (
    "init",
    "run",
    "fund",
    "cds",
    "orders",
    "basket",
    "barrier",
    "sweep",
    "study",
    "report",
    "saved",
    "data",
    "price",
    "reproduce",
    "reference",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hedge-backtest {VERSION}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
        epilog=options.MORE,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def common(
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
    if arguments is None:
        # Imports make many objects and no garbage. Searching them takes a tenth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        reuse_freed()
    # Taken out here, so that every command accepts it in any place.
    rest = [argument for argument in given if argument != "--debug"]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # The terminal may lack a name's letters.
            stream.reconfigure(errors="backslashreplace")
    log, handler = logging.getLogger("backtest"), logging.StreamHandler()
    if "--debug" in given:  # A sweep logs the tracebacks of its failed cells, and goes on.
        log.setLevel(logging.DEBUG)
        log.addHandler(handler)
    try:
        _require_text(rest)
        _run(rest)
    except (InputError, MemoryError, OSError) as error:
        if isinstance(error, OSError) and error.filename is None:
            raise  # Not about a path, so not the user's to mend.
        if "--debug" in given:
            traceback.print_exc()
        print(f"Error: {_message(error)}", file=sys.stderr)
        sys.exit(2)
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def _run(arguments: list[str]) -> None:
    """A run file chooses the command, and stands in for the defaults of its flags."""
    app, more = build_app(), {}
    if arguments and not any(text.lower().endswith(".toml") for text in arguments):
        # Reading the flags of every other command would be a sixth of the time of `--help`.
        for one in app.registered_commands:
            if one.callback and (name := one.name or one.callback.__name__) not in arguments:
                one.name, one.help, one.callback = name, one.callback.__doc__, lambda: None
    group: Any = typer.main.get_command(app)
    takes_file = arguments and arguments[0] in runfile.COMMANDS and "--help" not in arguments
    if takes_file and (place := runfile.find(arguments, group.commands)):
        file = runfile.read(Path(arguments.pop(place)), arguments, group.commands)
        arguments[0] = file.command
        more = {"obj": file, "default_map": {file.command: file.defaults}}
    group(args=arguments, prog_name="backtest", **more)


def _require_text(arguments: list[str]) -> None:
    """Python passes on bytes that it cannot decode, which no table or report could then hold."""
    for argument in arguments:
        if re.search("[\0\ud800-\udfff]", argument):
            raise InputError(f"{argument!a} is not valid text. Type or rename it in UTF-8.")


def _message(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"Cannot use {error.filename}: {error.strerror}. Check the path."
    if isinstance(error, MemoryError):
        return (
            "There is not enough memory for this job. Give fewer positions, dates or paths. "
            f"{error}"
        ).strip()
    return str(error)
