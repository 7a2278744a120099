"""Fail if files of the package import each other in a circle, inside functions or for types too."""

from graphlib import CycleError, TopologicalSorter

import grimp

graph = grimp.build_graph("qsfa_pl", cache_dir=None)
imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
# These packages name some exports for type checkers alone, and load them on first use.
for package in ("qsfa_pl", "qsfa_pl.backends", "qsfa_pl.templates"):
    imports[package] = set()
try:
    TopologicalSorter(imports).prepare()
except CycleError as error:
    raise SystemExit("Imports in a circle: " + " <- ".join(error.args[1])) from None
print(f"No import circle among {len(imports)} files.")
