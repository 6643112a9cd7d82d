"""Which source files a piece of code can reach, by its import statements."""

import ast
import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple


class Source(NamedTuple):
    """A module's file, as it was when read. A package with no `__init__.py` has no text."""

    path: str
    text: bytes

    @classmethod
    def read(cls, path: Path | str) -> "Source":
        if not os.path.isfile(path):
            return cls(str(path), b"")
        with open(path, "rb") as file:
            return cls(str(path), file.read().replace(b"\r\n", b"\n"))

    @property
    def is_package(self) -> bool:
        return self.path.endswith("__init__.py")

    def imports(self, module: str) -> list[str]:
        """The full names that it may import, as `module`: `from a import b` gives `a.b`."""
        names = _imports(self.text, module if self.is_package else module.rpartition(".")[0])
        if _computes_imports(self.text):
            # A computed name could be any that it quotes, or any module beside it.
            folder = Path(self.path).parent
            beside = [*folder.glob("[!.]*.py"), *folder.glob("[!.]*/[!.]*.py")]
            dotted = [".".join(file.relative_to(folder).with_suffix("").parts) for file in beside]
            quoted = re.findall(r"""["'](\w+(?:\.\w+)*)["']""", self.text.decode(errors="replace"))
            return [*names, *quoted, *dotted]
        return names


def find(folder: Path, module: str) -> Source | None:
    """The source of a dotted name under `folder`, in Python's order of preference."""
    path = folder.joinpath(*module.split("."))
    for file in (path / "__init__.py", path.with_name(f"{path.name}.py")):
        if os.path.isfile(file):
            return Source.read(file)
    return Source.read(path / "__init__.py") if os.path.isdir(path) else None


def reached(
    names: Iterable[str], locate: Callable[[str], Source | None], packages: bool = True
) -> dict[str, Source]:
    """The modules that `locate` finds for `names` and, in turn, for all that those import.

    With `packages`, `a.b.c` also reaches `a.b` and `a`, which Python runs first.
    """
    found, seen, todo = {}, {""}, list(names)
    while todo:
        name = todo.pop()
        if name in seen:
            continue
        seen.add(name)
        source = locate(name)
        if source:
            found[name] = source
            todo += source.imports(name)
        if packages or not source:
            todo.append(name.rpartition(".")[0])
    return found


def digest(sources: Mapping[str, Source]) -> str:
    """Of the modules' names and text, wherever their files are."""
    texts = sorted((name, hashlib.sha256(one.text).hexdigest()) for name, one in sources.items())
    return hashlib.sha256(repr(texts).encode()).hexdigest()


@functools.lru_cache(1024)
def _computes_imports(text: bytes) -> bool:
    return re.search(rb"import_module\(|__import__\(", text) is not None


@functools.lru_cache(1024)
def _imports(text: bytes, package: str) -> list[str]:
    # Most files have their imports at the top, and parsing the rest would slow every start.
    end = text.find(b"\n\n", max(text.rfind(b"import"), 0))
    todo: list[ast.AST] = []
    for part in (text[:end] if end > 0 else text, text):
        with contextlib.suppress(SyntaxError, ValueError):  # Importing it will say what is wrong.
            todo = [ast.parse(part)]
            break
    names = []
    while todo:
        node = todo.pop()
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            above = package.split(".") if package and node.level else []
            home = [*above[: len(above) + 1 - node.level], node.module]
            names += [".".join(filter(None, [*home, one.name.strip("*")])) for one in node.names]
        elif not isinstance(node, ast.expr):
            todo += ast.iter_child_nodes(node)
    return names
