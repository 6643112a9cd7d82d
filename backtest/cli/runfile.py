"""A TOML file in place of a command's market. Its keys are that command's flags."""

import contextlib
import datetime
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args, get_type_hints

from backtest.cli import completion, topics
from backtest.errors import InputError, unknown_name

COMMANDS = ("run", "fund", "cds", "basket", "barrier", "sweep", "orders", "demo")
_TABLES = ("set", "grid", "missing")
_CODE = ("strategy", "select")
_RIVALS = ({"quiet", "verbose"}, {"workers", "scheduler"})
"""A flag of a pair takes the place of both in the file."""
_WANTED = {bool: "true or false", int: "a whole number", float: "a number"}


@dataclass
class RunFile:
    path: Path = Path()
    command: str = ""
    defaults: dict[str, Any] = field(default_factory=dict)
    """By the names of the command's parameters."""
    tables: dict[str, dict[str, Any]] = field(default_factory=lambda: {n: {} for n in _TABLES})


def find(arguments: list[str], commands: dict[str, Any]) -> int | None:
    """The place of a run file among the arguments of one of `COMMANDS`."""
    options = [one for name in COMMANDS for one in commands[name].params]
    switches = {
        flag
        for one in options
        if getattr(one, "is_flag", False)
        for flag in (*one.opts, *one.secondary_opts)
    }
    for place, text in enumerate(arguments[1:], 1):
        before = arguments[place - 1]
        is_value = before.startswith("--") and "=" not in before and before not in switches
        is_toml = text.lower().endswith(".toml") and not os.path.isdir(text)
        if is_toml and not is_value and not text.startswith("--"):
            return place
    return None


def read(path: Path, arguments: list[str], commands: dict[str, Any]) -> RunFile:
    """`run` runs whichever command the file names."""
    import tomllib

    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}. Mend it there.") from None
    named = content.pop("command", "run")
    if named not in COMMANDS:
        raise unknown_name(f"command in {path}:", str(named), COMMANDS)
    file = RunFile(path, named if arguments[0] == "run" else arguments[0])
    command = commands[file.command]
    known = {key_of(one): one for one in command.params}
    hints = get_type_hints(command.callback)
    typed = {text[2:].partition("=")[0] for text in arguments if text.startswith("--")}
    beaten = {key for pair in _RIVALS if pair & typed for key in pair}
    for written, value in content.items():
        key = written.replace("-", "_")
        if key not in known and key != "missing":
            unknown = unknown_name(f"key of {file.command} in {path}:", written, known)
            raise InputError(f"{unknown} A setting goes under [set].")
        if key in _TABLES:
            if not isinstance(value, dict):
                raise InputError(f"{path}: {key} is {value!r}. Write [{key}], then NAME = VALUE.")
            file.tables[key] = value
        elif key not in beaten:
            own = known[key]
            items = _items(f"{path}: {written}", value, own, hints[own.name])
            if key in _CODE and key not in typed:
                items = [_code(item, key, path.parent) for item in items]
            file.defaults[own.name] = items if own.multiple else items[0]
            if Path in _kinds(hints[own.name]):
                file.defaults[own.name] = str(path.parent / os.path.expanduser(items[0]))
    # What a table holds, or is said to lack, must not be asked for as a flag.
    for key in {*file.tables["missing"], *(["grid"] if file.tables["grid"] else [])}:
        if key in known and known[key].required:
            file.defaults.setdefault(known[key].name, [key] if known[key].multiple else key)
    if "names" in file.tables["set"] and "names" in known and known["names"].required:
        file.defaults.setdefault("names", "names")
    return file


def key_of(parameter: Any) -> str:
    return str(parameter.opts[0]).lstrip("-").replace("-", "_")


def _kinds(hint: Any) -> set[Any]:
    return {hint}.union(*map(_kinds, get_args(hint)))


def _items(where: str, value: Any, parameter: Any, hint: Any) -> list[Any]:
    """The values of one key. Unlike a flag's text, each must already be of the right type."""
    kind = next((kind for kind in _WANTED if kind in _kinds(hint)), str)
    form = parameter.metavar or ""
    allowed: list[type] = [kind, int] if kind is float else [kind]
    allowed += [datetime.date] if "YYYY" in form else [int, float] if "NUMBER" in form else []
    items = value if isinstance(value, list) else [value]
    several = parameter.multiple or form == "A,B,C"
    if any(type(item) not in allowed for item in items) or not (several or len(items) == 1):
        wanted = _WANTED.get(kind, "a date as YYYY-MM-DD" if "YYYY" in form else "text in quotes")
        shown = str(value).lower() if isinstance(value, bool) else repr(value)
        raise InputError(f"{where} is {shown}. Give {wanted}{', or a list' if several else ''}.")
    items = [str(item) if kind is str else item for item in items]
    if any("\0" in item for item in items if kind is str):
        raise InputError(f"{where} is not valid text. Take out the null character.")
    return [",".join(items)] if form == "A,B,C" else items


def _code(text: str, key: str, folder: Path) -> str:
    """A strategy or a selection, with its file found from `folder`."""
    from backtest.engine.strategy import Strategy
    from backtest.funds.selection import Selection
    from backtest.strategies import loading, lookup

    name = lookup.with_settings(text)[0]
    archive, zipped, inside = text.partition(".zip/")
    if zipped and (folder / f"{archive}.zip").is_file():
        return os.path.join(_unpacked(folder / f"{archive}.zip"), inside)
    if "." in name:
        return os.path.join(folder, os.path.expanduser(text))
    if not (folder / lookup.USER_FOLDER).is_dir():
        return text
    base, is_selection = (Selection, True) if key == "select" else (Strategy, False)
    ours = [t for t in completion.names() if "/" in t and ("selection/" in t) == is_selection]
    if name in (topic.partition("/")[2] for topic in ours):
        return text
    with contextlib.chdir(folder):
        known = topics.topics() | topics.selections()
        [kind] = lookup.classes_named(name, base, lambda: [known[topic] for topic in ours])
    return f"{loading.SERVED[kind.__module__].path}:{text}"


def _unpacked(archive: Path) -> Path:
    """Always in one place, since a sweep resumes only with the same files at the same path."""
    import hashlib
    import tempfile
    import zipfile

    home = completion.cache_folder("strategies") / hashlib.sha256(archive.read_bytes()).hexdigest()
    home.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=home.parent) as scratch:
        try:
            with zipfile.ZipFile(archive) as packed:
                packed.extractall(Path(scratch, "new"))
        except zipfile.BadZipFile as error:
            raise InputError(f"{archive} is damaged ({error}). Restore it.") from None
        with contextlib.suppress(OSError):  # It is there already.
            Path(scratch, "new").rename(home)
    return home
