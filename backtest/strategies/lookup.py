"""Finding a strategy from what the user wrote: a name, a file, a class or an instance."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from backtest import settings
from backtest.engine.product import Product
from backtest.engine.strategy import Strategy, Unhedged
from backtest.errors import InputError, unknown_name, user_error
from backtest.strategies.loading import load

StrategyLike = str | Path | Strategy | type[Strategy]
USER_FOLDER = Path("strategies")


def built_in(product: Product | type[Product]) -> list[type[Strategy]]:
    """The strategies that run on a product when none is named."""
    return list(dict.fromkeys([Unhedged, product.baseline, *product.strategies]))


def resolve(wanted: StrategyLike, product: Product) -> list[Strategy]:
    """The strategies meant by `NAME`, `FILE.py` (all in it) or `FILE.py:NAME`.

    Text may end in `:setting=value,setting=value`.
    """
    if isinstance(wanted, Strategy):
        return [wanted]
    if isinstance(wanted, type) and issubclass(wanted, Strategy):
        return [create(wanted, {})]
    if not isinstance(wanted, str | Path):
        raise InputError(f"{wanted!r} is not a strategy. Give a name, a file or a Strategy class.")
    text, changes = with_settings(str(wanted))
    found = classes_named(text, Strategy, lambda: [*built_in(product), *product.on_request])
    return [create(kind, changes) for kind in found]


def with_settings(text: str) -> tuple[str, dict[str, str]]:
    """`NAME:setting=value,...` taken apart."""
    head, colon, tail = text.rpartition(":")
    return (head, settings.parse_pairs(tail.split(","))) if colon and "=" in tail else (text, {})


def classes_named(text: str, base: type, ours: Callable[[], list[Any]]) -> list[Any]:
    """The subclasses of `base` that a name or a file means: of `ours`, or else the user's."""
    what = base.__name__.lower()
    if text.endswith(".py"):
        classes = _classes_in(Path(text), base)
        if not classes:
            raise InputError(
                f"{text} defines no {what}. Add a subclass of backtest.{base.__name__}."
            )
    elif ".py:" in text:
        file, _, name = text.rpartition(":")
        classes = [_pick(name, _classes_in(Path(file), base), what)]
    else:
        known = ours()
        if text not in {kind.name for kind in known}:
            files = sorted(USER_FOLDER.glob("[!_.]*.py"))
            # A file named after the strategy spares the others, one of which may be unfinished.
            own = [
                kind
                for f in files
                if f.stem == text.replace("-", "_")
                for kind in _classes_in(f, base)
            ]
            if not any(kind.name == text for kind in own):
                own = [kind for file in files for kind in _classes_in(file, base)]
            known = [*known, *own]
        classes = [_pick(text, known, what)]
    return classes


def label(strategy: Any) -> str:
    """Its name, followed by the settings that differ from the defaults."""
    defaults = {name: getattr(type(strategy), name, None) for name in settings.names(strategy)}
    changed = [
        f"{name}={value}"
        for name, value in settings.describe(strategy).items()
        if repr(getattr(strategy, name)) != repr(defaults[name]) and value != defaults[name]
    ]
    return f"{strategy.name}:{','.join(changed)}" if changed else strategy.name


def create(kind: Any, changes: dict[str, str]) -> Any:
    """A strategy or a selection, with settings that were given as text."""
    try:
        values = settings.typed(kind, changes)
        if lacking := [name for name in settings.required(kind) if name not in values]:
            raise InputError(
                f"Cannot set up {kind.name}: {lacking[0]} has no default. Add :{lacking[0]}=VALUE."
            )
        return kind(**values)
    except InputError:
        raise
    except Exception as error:
        raise user_error(f"Setting up {kind.name} failed", error) from error


def _pick(name: str, classes: list[Any], what: str) -> Any:
    found = [kind for kind in classes if name in (kind.name, kind.__name__)]
    if not found:
        raise unknown_name(what, name, {kind.name for kind in classes})
    if len(found) > 1:
        several = "strategies" if what == "strategy" else f"{what}s"
        raise InputError(f"Two {several} are named {name!r}. Rename one, or give FILE.py:NAME.")
    return found[0]


def _classes_in(path: Path, base: type) -> list[Any]:
    module = load(path)
    kinds = [value for value in vars(module).values() if isinstance(value, type)]
    return [k for k in kinds if issubclass(k, base) and k.__module__ == module.__name__]
