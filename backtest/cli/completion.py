"""The names that the shell completes. They are cached, since loading the library takes a second."""

import contextlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import typer

from backtest import settings
from backtest.cli import topics

_PACKAGE = Path(__file__).parents[1]


def cache_folder(name: str) -> Path:
    """A folder beside the cached risks, found without loading the engine."""
    import platformdirs

    chosen = os.environ.get("BACKTEST_CACHE_DIR")
    home = Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("hedge-backtest")
    return home / name


def names() -> dict[str, list[str]]:
    """The settings of each topic of `backtest settings`."""
    file = cache_folder("names") / "names.json"
    stamp = f"{_PACKAGE} {max(path.stat().st_mtime_ns for path in _PACKAGE.rglob('[!.]*.py'))}"
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return json.loads(file.read_text(encoding="utf-8"))[stamp]
    kinds = topics.topics() | topics.selections()
    found = {topic: settings.names(kind) for topic, kind in kinds.items()}
    with contextlib.suppress(OSError):  # It is then only slower.
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps({stamp: found}), encoding="utf-8")
    return found


def strategy(ctx: typer.Context, incomplete: str) -> list[str]:
    files = [file.as_posix() for file in sorted(Path("strategies").glob("[!_.]*.py"))]
    return _completed(_under(_product_of(ctx)), incomplete, files)


def selection(incomplete: str) -> list[str]:
    return _completed(_under("selection"), incomplete)


def setting(ctx: typer.Context, incomplete: str) -> list[str]:
    known, owners = names(), [_product_of(ctx), "costs", "rebalance"]
    if ctx.info_name in ("fund", "orders") or ctx.params.get("select"):
        owners.append("fund")
    return _completed({}, incomplete, [f"{name}=" for owner in owners for name in known[owner]])


def topic(incomplete: str) -> list[str]:
    found = {*topics.GROUPS, *(topic.split("/")[-1] for topic in names())}
    return _completed({}, incomplete, sorted(found))


def _under(owner: str) -> dict[str, list[str]]:
    parts = {topic.partition("/"): own for topic, own in names().items()}
    return {name: own for (above, _, name), own in parts.items() if above == owner and name}


def _product_of(ctx: typer.Context) -> str:
    named = ctx.params.get("product") or ("basket" if ctx.params.get("names") else None)
    return next((str(own) for own in (ctx.info_name, named) if _under(str(own))), "convertible")


def _completed(
    known: Mapping[str, list[str]], incomplete: str, more: Iterable[str] = ()
) -> list[str]:
    """Names or, after a name and its colon, that one's settings."""
    name, colon, _ = incomplete.partition(":")
    found = [*known, *more]
    if colon and name in known:
        before = incomplete[: max(incomplete.rfind(","), len(name)) + 1]
        found = [f"{before}{setting}=" for setting in known[name]]
    return [text for text in found if text.startswith(incomplete)]
