"""Settings are described once, in a docstring under each field. This reads those descriptions."""

import ast
import dataclasses
import inspect
import itertools
import textwrap
from typing import Any, NamedTuple, TypeVar

Settings = TypeVar("Settings", bound=type)


class Setting(NamedTuple):
    name: str
    default: str
    meaning: str


def described(kind: type) -> list[Setting]:
    """The fields of a dataclass. One with no docstring, or no source to read, has no meaning."""
    meanings: dict[str, str] = {}
    for owner in filter(dataclasses.is_dataclass, reversed(kind.__mro__)):
        try:
            body = ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0].body  # type: ignore[attr-defined]
        except (OSError, TypeError):
            continue
        for line, below in itertools.pairwise(body):
            text = getattr(getattr(below, "value", None), "value", None)
            if isinstance(line, ast.AnnAssign) and isinstance(below, ast.Expr) and text:
                meanings[ast.unparse(line.target)] = " ".join(str(text).split())
    fields = dataclasses.fields(kind)
    return [Setting(f.name, _shown(f), meanings.get(f.name, "")) for f in fields if f.init]


def as_text(kind: type) -> str:
    lines = (
        f"{name} = {default}\n{textwrap.indent(textwrap.fill(meaning, 88), '    ')}"
        for name, default, meaning in described(kind)
    )
    return "\n".join(line.rstrip() for line in lines)


def documented(kind: Settings) -> Settings:
    """Make `help()` list a dataclass's fields after its docstring."""
    kind.__doc__ = _Help(kind, kind.__doc__ or "")  # type: ignore[assignment]
    return kind


def summary(kind: type) -> str:
    """The first paragraph of a class's own docstring, on one line. Empty if it has none."""
    text = vars(kind).get("__doc__") or ""
    text = inspect.cleandoc(text.text if isinstance(text, _Help) else text)
    # A dataclass with no docstring is given its signature for one.
    return "" if text.startswith(f"{kind.__name__}(") else " ".join(text.split("\n\n")[0].split())


class _Help:
    """A docstring that is completed when it is read, since reading source would slow start-up."""

    def __init__(self, kind: type, text: str):
        self._kind, self.text = kind, text

    def __get__(self, instance: Any, owner: type | None = None) -> str:
        return f"{inspect.cleandoc(self.text)}\n\n{as_text(self._kind)}".rstrip()


def _shown(field: dataclasses.Field[Any]) -> str:
    """A default as `--set` takes it."""
    value = field.default
    if value is dataclasses.MISSING:
        return "(required)" if field.default_factory is dataclasses.MISSING else "(empty)"
    if isinstance(value, tuple):
        return ",".join(map(str, value)) or "(empty)"
    return f"{value:.10g}" if isinstance(value, float) else str(value).lower()
