"""Fails if modules import each other in a circle, even for types or inside functions."""

import graphlib
import sys

import grimp

EXEMPT = (
    "backtest.products.barrier.",
    "backtest.products.basket.",
    "backtest.products.convertible.",
)
"""Beginnings of the names of modules whose circles have yet to be broken."""

graph = grimp.build_graph("backtest", cache_dir=None)
imports = {
    module: graph.find_modules_directly_imported_by(module) - {module}
    for module in sorted(graph.modules)
    if not module.startswith(EXEMPT)
}
try:
    graphlib.TopologicalSorter(imports).prepare()
except graphlib.CycleError as error:
    sys.exit("Imports run in a circle:\n" + " ->\n".join(reversed(error.args[1])))
