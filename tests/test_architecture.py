"""The shape of the package. `make lint` holds the layers to their order."""

import ast
from graphlib import TopologicalSorter

from tests.support import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "hydroda").rglob("*.py")
}


def imports_of(path):
    """Wherever they stand: at the top, in a function, or under `TYPE_CHECKING`."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_files_import_each_other_in_a_circle():
    graph = {name: set(imports_of(path)) & set(MODULES) for name, path in MODULES.items()}
    assert "hydroda.core.catchment" in graph["hydroda.models.protocol"]
    TopologicalSorter(graph).prepare()  # raises with the circle
