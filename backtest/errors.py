"""Errors that a user can mend."""

import sys
import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

_NEVER_THE_USERS = {"backtest", "numba", "numpy", "pandas", "scipy", *sys.stdlib_module_names}


class InputError(ValueError):
    """A fault in the user's files, settings or strategy. The message says where, and the remedy.

    The command line prints the message alone and exits with status 2.

    `unknown_name` has an example.
    """


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that matches nothing, offering the nearest one that does.

    `what` says what sort of thing `name` should be. The `InputError` is returned, for you to raise.

    >>> raise unknown_name("ticker", "ACNE", ["ACME", "ZETA"])
    Traceback (most recent call last):
    backtest.errors.InputError: Unknown ticker 'ACNE'. Did you mean 'ACME'? Choose from: ACME, ZETA.
    """
    names = sorted(known)
    nearest = get_close_matches(name, names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(names[:40]) + (f" and {len(names) - 40} more" if len(names) > 40 else "")
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {listed or 'none available'}.")


def user_error(what: str, error: BaseException) -> InputError:
    """The error for an exception in the user's code: "`what` at FILE, line N: Type: text".

    The line is the innermost of the user's own. Raise it `from error`, for `--debug` to show.
    """
    place, text = _users_line(error), str(error)
    if isinstance(error, SyntaxError) and error.filename and Path(error.filename).is_file():
        place, text = f" at {error.filename}, line {error.lineno}", error.msg
    return InputError(f"{what}{place}: {type(error).__name__}" + (f": {text}" if text else ""))


def is_installed(file: str) -> bool:
    """Whether a module's file was put there by a package manager."""
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)


def _users_line(error: BaseException) -> str:
    place, called = "", None
    for frame, line in traceback.walk_tb(error.__traceback__):
        code, space = frame.f_code, frame.f_globals
        package = str(space.get("__name__")).partition(".")[0]
        # A dataclass's generated methods have the user's globals, but no line to show.
        if package in _NEVER_THE_USERS or "__create_fn__" in code.co_qualname:
            continue
        # The package that we called into is the user's even where it is installed.
        called = called or package
        if package == called or not is_installed(space.get("__file__") or code.co_filename):
            place = f" at {code.co_filename}, line {line}"
    return place
