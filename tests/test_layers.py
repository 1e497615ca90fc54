"""Imports point down the list of layers only."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "phasedask"
LAYERS = [
    "__main__",
    "cli",
    "nx_backend",
    "__init__",
    "blocks",
    "io",
    "algorithms",
    "graph",
    "engine",
    "viz",
    "history",
    "structures",
    "arrays",
    "checks",
    "writing",
    "errors",
]
MODULES = sorted(PACKAGE.rglob("*.py"))


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would slip past this test"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_imports(path):
    layer = layer_of(path)
    for top, *rest in imports_of(path):
        if top == "phasedask":
            imported = rest[0] if rest and rest[0] in LAYERS else "__init__"
            assert LAYERS.index(imported) >= LAYERS.index(layer)
            assert not (layer == "engine" and imported == "structures" and rest[1] != "jit")
        elif top in ("dask", "distributed"):
            assert layer in ("engine", "cli")
        elif top in ("numba", "llvmlite"):
            assert layer == "structures"
        elif top == "matplotlib":
            assert path.name in ("figures.py", "trace.py", "result.py")
