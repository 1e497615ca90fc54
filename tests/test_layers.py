"""The shape of the package: which part may import which, and what each may use of another."""

import ast
import graphlib
import subprocess
import sys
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
    "programs",
    "viz",
    "framework",
    "graph",
    "scheduler",
    "engine",
    "moved",
    "structures",
    "inputs",
    "system",
    "errors",
]
MODULES = sorted(PACKAGE.rglob("*.py"))
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in MODULES}
each_module = pytest.mark.parametrize(
    "path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE))
)


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports_of(path):
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would slip past this test"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def nodes_of(layer, kind):
    trees = (TREES[path] for path in MODULES if layer_of(path) == layer)
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


@each_module
def test_imports_point_down(path):
    layer = layer_of(path)
    for top, *rest in imports_of(path):
        if top == "phasedask":
            imported = rest[0] if rest and rest[0] in LAYERS else "__init__"
            if imported == "viz" and layer != "viz":  # the one way in, which is taken only to draw
                assert path == PACKAGE / "engine" / "trace" / "__init__.py"
                continue
            if (layer, imported) == ("moved", "engine"):  # only once an old trace is opened
                continue
            assert LAYERS.index(imported) >= LAYERS.index(layer)
            if layer == "engine" and imported == "structures":
                assert rest[1] in ("jit", "compile_clock")
        elif top in ("dask", "distributed"):
            assert layer in ("engine", "scheduler", "cli")
            if (top, layer) == ("distributed", "engine") and path.parent.name != "cluster":
                assert (path.name, rest) == ("runner.py", ["Client"])  # as the type of a field
        elif top in ("numba", "llvmlite"):
            assert layer == "structures"
        elif top == "matplotlib":
            assert (
                path.name in ("figures.py", "traces.py", "result.py") or path.parent.name == "trace"
            )


def test_users_programs_and_the_built_in_algorithms_stand_apart():
    for path in MODULES:
        other = {"algorithms": "programs", "programs": "algorithms"}.get(layer_of(path))
        assert ["phasedask", other] not in [parts[:2] for parts in imports_of(path)]


def test_folders_show_the_design():
    assert len([*PACKAGE.glob("*.py")]) <= 5
    tests = Path(__file__).parent
    for folder in {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}:
        assert (PACKAGE / folder / "__init__.py").exists()


@pytest.mark.parametrize("layer", ["engine", "framework", "graph", "inputs", "scheduler"])
def test_no_files_import_each_other_in_a_circle(layer):
    names = {
        path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        )
        for path in MODULES
        if layer_of(path) == layer
    }
    needs = {
        name: {".".join(parts[:end]) for parts in imports_of(path) for end in (-1, None)}
        & set(names.values()) - {name}
        for path, name in names.items()
    }
    assert set(graphlib.TopologicalSorter(needs).static_order()) == set(needs)


def test_a_run_loads_nothing_that_draws():
    script = (
        "import sys, phasedask as ph; [getattr(ph, name) for name in ph.__all__]; ph.lis([2, 1]);"
        "print([name for name in sys.modules if name.startswith('phasedask.viz')])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("layer", sorted({layer_of(path) for path in MODULES} - {"structures"}))
def test_private_members_stay_in_their_package(layer):
    """`structures` is left out, since it reaches into numba."""
    used = [node for node in nodes_of(layer, ast.Attribute) if node.attr.startswith("_")]
    defined = {node.attr for node in used if isinstance(node.ctx, ast.Store)}
    defined |= {node.name for node in nodes_of(layer, ast.FunctionDef)}
    defined |= {node.id for node in nodes_of(layer, ast.Name) if isinstance(node.ctx, ast.Store)}
    of_others = {
        "_replace",
        "_make",
        "_asdict",
        "_meta",
        "_exit",
        "_graph",
        "_instances",
        "_adaptive",
        "_name",
        "_fields",
        "_broker",
        "_topics",
        "_threads",
        "_DaskPickler",
        "_event_handlers",
        "_graph_to_futures",
    }  # libraries' members
    foreign = {
        node.attr
        for node in used
        if ast.unparse(node.value) != "self" and not node.attr.startswith("__")
    }
    assert foreign - defined - of_others == set()


def test_algorithms_leave_most_rounds_to_the_framework():
    classes = nodes_of("algorithms", ast.ClassDef)
    assert (
        sum(ast.unparse(base).startswith("Step") for kind in classes for base in kind.bases) <= 20
    )
