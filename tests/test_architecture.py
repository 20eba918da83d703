import ast
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "bayesweight"
FLOORS = [
    "trials",
    "observer",
    "weighting",
    "tasks",
    "recipes",
    "modeling",
    "inference",
    "results",
    "evaluation",
    "plot",
    "report",
    "cli",
]


def imports():
    """Each module's imports from the package, late and type-only ones included."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        named = [
            f"{n.module}.{a.name}" if f"{n.module}.{a.name}" in paths else n.module for n in nodes for a in n.names
        ]
        graph[module] = set(named) & set(paths)
    return graph


def floor(module):
    name = module.split(".")[1]
    return FLOORS.index(name) if name in FLOORS else len(FLOORS) if name == "__main__" else -1


def test_each_floor_imports_only_from_below():
    upward = [(a, b) for a, found in imports().items() if "." in a for b in found if floor(b) > floor(a)]
    assert upward == []


def test_there_is_no_import_cycle():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)
