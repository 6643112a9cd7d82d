"""Fails if modules import each other in a circle, even for types or inside functions."""

import graphlib
import sys

import grimp

graph = grimp.build_graph("backtest", cache_dir=None)
imports = {
    module: graph.find_modules_directly_imported_by(module) - {module}
    for module in sorted(graph.modules)
}
try:
    graphlib.TopologicalSorter(imports).prepare()
except graphlib.CycleError as error:
    sys.exit("Imports run in a circle:\n" + " ->\n".join(reversed(error.args[1])))
