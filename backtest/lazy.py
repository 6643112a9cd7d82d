"""Public names that load on first use, and yet are listed only once."""

import ast
import importlib
import sys
from collections.abc import Callable
from typing import Any


def lazy_names(module: str) -> tuple[list[str], Callable[[str], Any]]:
    """The names that `module` imports under `if TYPE_CHECKING`, and a `__getattr__` for them."""
    loader: Any = sys.modules[module].__loader__
    homes = {
        name.name: str(line.module)
        for block in ast.parse(loader.get_source(module)).body
        if isinstance(block, ast.If)
        for line in block.body
        if isinstance(line, ast.ImportFrom)
        for name in line.names
    }

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(homes[name]), name)

    return sorted(homes), load
