"""Importing a strategy file together with the helpers beside it.

They become a private package, named by their folder and text. So two folders may each have a helper
of one name, and an edited file is never served from an earlier import.
"""

import ast
import hashlib
import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import os
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from backtest import sources
from backtest.errors import InputError, user_error
from backtest.sources import Source

PREFIX = "backtest_user_"
SERVED: dict[str, Source] = {}
"""Modules that are imported from the text that was read, whatever is now on disk."""


def load(path: Path) -> types.ModuleType:
    """The module of a strategy file."""
    if not os.path.isfile(path):
        raise InputError(f"There is no strategy file {path}. Check the path.")
    folder, stem = path.resolve().parent, path.stem.replace(".", "_")

    def locate(name: str) -> Source | None:
        if name == stem:
            return Source.read(path.absolute())
        return sources.find(folder, name) if _is_helper(folder, name.partition(".")[0]) else None

    try:
        found = sources.reached([stem], locate)
        version = repr((folder, stem, sources.digest(found)))
        package = PREFIX + hashlib.sha256(version.encode()).hexdigest()[:16]
        root = Source(str(folder / "__init__.py"), b"")
        serve({package: root} | {f"{package}.{name}": one for name, one in found.items()})
        return importlib.import_module(f"{package}.{stem}")
    except (Exception, SystemExit) as error:
        raise user_error(f"Loading {path} failed", error) from error


def serve(modules: Mapping[str, Source]) -> None:
    """Make `modules` importable here, in place of any earlier text of theirs."""
    if any(SERVED.get(name, source).text != source.text for name, source in modules.items()):
        for name in SERVED.keys() & modules.keys():
            sys.modules.pop(name, None)
    SERVED.update(modules)
    if _IMPORTER not in sys.meta_path:
        sys.meta_path.insert(0, _IMPORTER)


def homes(top: str) -> list[Path]:
    """The folders in which Python's own `import top` would find it."""
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return []
    if spec and spec.has_location and not spec.submodule_search_locations:
        return [Path(str(spec.origin)).parent]
    return [Path(place).parent for place in (spec and spec.submodule_search_locations) or ()]


def _is_helper(folder: Path, top: str) -> bool:
    """One that Python finds there anyway stays the module that the user's script shares."""
    if top == "backtest" or top in sys.stdlib_module_names:
        return False
    source = sources.find(folder, top)
    if source is None:
        return False
    elsewhere = [home.resolve() for home in homes(top)]
    # A bare folder, such as data/, gives way to any module of its name.
    return folder not in elsewhere and (os.path.isfile(source.path) or not elsewhere)


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
        if name not in SERVED:
            return None
        source = SERVED[name]
        inside = [os.path.dirname(source.path)] if source.is_package else None
        return importlib.util.spec_from_file_location(
            name, source.path, loader=self, submodule_search_locations=inside
        )

    def exec_module(self, module: types.ModuleType) -> None:
        path, text = SERVED[module.__name__]
        tree = ast.parse(text, path)
        if module.__name__.startswith(PREFIX):
            tree = ast.fix_missing_locations(_Redirect(module.__name__).visit(tree))
        exec(compile(tree, path, "exec"), vars(module))


class _Redirect(ast.NodeTransformer):
    """Points import statements at the private package. Unlike a hook, this goes with the code."""

    def __init__(self, module: str):
        self._module, self._package = module, module.partition(".")[0]

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | list[ast.AST]:
        if node.level == self._module.count(".") + SERVED[self._module].is_package:
            if not node.module:  # `from . import helper`
                return self.visit_Import(ast.copy_location(ast.Import(node.names), node))
            node.level = 0
        if not node.level and self._is_private(node.module or ""):
            node.module = f"{self._package}.{node.module}"
        return node

    def visit_Import(self, node: ast.Import) -> list[ast.AST]:
        statements: list[ast.AST] = []
        for alias in node.names:
            private, top = f"{self._package}.{alias.name}", alias.name.partition(".")[0]
            if not self._is_private(alias.name):
                statements.append(ast.Import([alias]))
                continue
            statements.append(ast.Import([ast.alias(private, alias.asname or top)]))
            if not alias.asname:  # `import a.b` binds a.
                statements.append(ast.ImportFrom(self._package, [ast.alias(top)], 0))
        return [ast.copy_location(statement, node) for statement in statements]

    def _is_private(self, name: str) -> bool:
        top = name.partition(".")[0]
        private = f"{self._package}.{top}"
        # A strategy file may bear the name of a library that it uses.
        taken = top == "backtest" or top in sys.stdlib_module_names
        itself = private == self._module and not SERVED[private].is_package
        return private in SERVED and not taken and not itself


_IMPORTER = _Importer()
