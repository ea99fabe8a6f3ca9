"""Imports go one way, and no two classes share a name."""

import ast
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parent.parent
#: Each may import those before it.
LAYERS = [
    "formulations", "extras", "extensions", "phrases", "options", "results", "rules", "nlp", "solvers",
    "engine", "plans", "solvers.proving", "solving", "io", "analysis", "shop",
    "solvers.exporting", "solvers.comparison", "cli",
]  # fmt: skip
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_bytes()
    )
    for package in ("formulations", "runners")
    for path in (ROOT / package).rglob("*.py")
}


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{each.name}" for each in node.names)
            yield from (name if name in TREES else node.module for name in inner)


def layer(module):
    name = module.removeprefix("runners.") + "."
    return LAYERS.index(max((each for each in LAYERS if name.startswith(each + ".")), key=len))


def test_no_module_imports_a_later_layer():
    upwards = [
        (module, other)
        for module, tree in TREES.items()
        for other in imported(ast.walk(tree))
        if other in TREES and "runners" not in (module, other) and layer(other) > layer(module)
    ]
    assert upwards == []


def test_the_core_never_imports_the_shop():
    importers = {
        module
        for module, tree in TREES.items()
        for other in imported(ast.walk(tree))
        if other.startswith("runners.shop") and not module.startswith(("runners.shop", "runners.cli"))
    }
    assert importers == {"runners"}


def test_no_modules_import_each_other():
    graph = {module: set(imported(tree.body)) & TREES.keys() for module, tree in TREES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def test_the_formulations_have_no_circle_even_of_late_imports():
    trees = {module: tree for module, tree in TREES.items() if module.partition(".")[0] == "formulations"}
    graph = {}
    for module, tree in trees.items():
        by_name = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)} - {"formulations"}
        graph[module] = (set(imported(ast.walk(tree))) | by_name) & trees.keys() - {module}
    assert len(list(TopologicalSorter(graph).static_order())) == len(trees)


def test_formulations_need_only_numpy_and_pyomo():
    trees = [tree for module, tree in TREES.items() if module.startswith("formulations.")]
    packages = {name.partition(".")[0] for tree in trees for name in imported(ast.walk(tree))}
    assert packages - sys.stdlib_module_names == {"formulations", "numpy", "pyomo"}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


def test_the_engine_has_one_entry():
    imported_from_outside = {
        other
        for module, tree in TREES.items()
        for other in imported(ast.walk(tree))
        if other.startswith("runners.engine") and not module.startswith("runners.engine")
    }
    assert imported_from_outside == {"runners.engine.problem"}
