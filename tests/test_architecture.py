import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "bayesweight"
FLOORS = [
    "data",
    "execution",
    "parts",
    "tasks",
    "models",
    "inference",
    "results",
    "evaluation",
    "planning",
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


def nodes_by_floor():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            yield path.relative_to(PACKAGE), node


def test_no_private_name_is_used_across_floors():
    defined, used = set(), set()
    for path, node in nodes_by_floor():
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add((path.parts[0], node.name))
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            defined.add((path.parts[0], getattr(node, "id", None) or node.attr))
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self":
            used.add((path.parts[0], node.attr))
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("bayesweight"):
            used |= {(path.parts[0], alias.name) for alias in node.names}
    of_named_tuples = {"_replace", "_asdict", "_fields"}
    private = {pair for pair in used - defined if re.match("_[A-Za-z]", pair[1]) and pair[1] not in of_named_tuples}
    assert private == set()


def test_only_a_tasks_own_folder_tests_for_its_name():
    compared = {
        str(path)
        for path, node in nodes_by_floor()
        if isinstance(node, ast.Compare | ast.Dict | ast.Match)
        and any(getattr(part, "value", None) in ("estimation", "pricing", "choice") for part in ast.walk(node))
        and path.parts[0] != "tasks"
    }
    # These record facts: what a past release did with each task, and which tasks published files hold.
    assert compared <= {"results/stored/migrations.py", "data/layouts.py"}


def test_samplers_and_execution_know_no_model():
    allowed = ("arrays", "errors", "files", "progress", "execution", "inference.mcmc")
    own = {
        a: found
        for a, found in imports().items()
        if a.startswith(("bayesweight.inference.mcmc", "bayesweight.execution"))
    }
    assert len(own) > 6
    assert [
        (a, b) for a, found in own.items() for b in found if not b.removeprefix("bayesweight.").startswith(allowed)
    ] == []
