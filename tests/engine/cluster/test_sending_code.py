"""Code that the workers cannot import, or cannot load at all."""

import importlib
import os
import sys
import threading

import cloudpickle
import dask.array as da
import networkx as nx
import numpy as np
import pytest
from ring import Driven

import phasedask as ph

SOURCE = """
import numba, numpy as np, phasedask as ph
from {name} import helpers

def depth(node, inputs):
    return helpers.one() + sum(inputs)

def boxed(node, inputs):
    return helpers.Box(1 + sum(box.value for box in inputs))

def shifted(values):
    return values + helpers.one()

@numba.njit
def paths(i, j, up, left, diagonal):
    return up + left if i or j else 1

class Count(ph.FrontierProgram):
    def next_frontier(self, phase):
        return [phase - 1]

    def process(self, objects):
        return objects + helpers.one()
"""
HELPERS = """
import dataclasses

def one():
    return 1

@dataclasses.dataclass
class Box:
    value: int
"""


@pytest.fixture
def client(client):
    """No worker may die of any of this."""
    processes = client.run(os.getpid)
    yield client
    assert client.run(os.getpid) == processes


@pytest.fixture
def mine(client, tmp_path, monkeypatch):
    """A package that appears once the cluster is up, and only here."""
    (folder := tmp_path / (name := f"only_here_{tmp_path.name}")).mkdir()
    (folder / "__init__.py").touch()
    (folder / "helpers.py").write_text(HELPERS)
    (folder / "code.py").write_text(SOURCE.format(name=name))
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module(f"{name}.code")
    for loaded in [loaded for loaded in sys.modules if loaded.startswith(name)]:
        del sys.modules[loaded]


@pytest.mark.parametrize(
    ("count", "options"),
    [(9, {}), (900, {}), (9, {"shards": 3}), (9, {"shards": 3, "fuse": False})],
)
def test_run_dag(client, mine, count, options):
    dag, runner = nx.path_graph(count, nx.DiGraph), ph.Runner(client, **options)
    assert ph.run_dag(dag, mine.depth, runner=runner).values.tolist() == [*range(1, count + 1)]
    boxes = ph.run_dag(dag, mine.boxed, runner=runner)
    assert (boxes.values[-1], boxes.trace.restarts) == (mine.helpers.Box(count), 0)


def test_a_compiled_function_and_a_program(client, mine):
    runner = ph.Runner(client, shards=2)
    assert ph.wavefront(mine.paths, (3, 3), dtype=int, runner=runner).last_row.tolist() == [1, 3, 6]
    assert ph.run(mine.Count(4), runner=runner).values.tolist() == [1, 2, 3, 4]


def test_lazy_input(client, mine):
    values = client.persist(da.arange(40, chunks=10)).map_blocks(mine.shifted)
    assert ph.lis(values, weights=values, runner=ph.Runner(client, shards=2)).weight == 820


@pytest.mark.parametrize("count", [3, 2000])
def test_a_graph_of_tasks(client, mine, count):
    graph = {("value", i): (mine.shifted, i) for i in range(count)}
    assert list(ph.get(graph, list(graph), runner=ph.Runner(client))) == [*range(1, count + 1)]


def test_cloudpickle_is_left_as_it_was(client, mine):
    ph.run(mine.Count(4), runner=ph.Runner(client, shards=2))
    assert mine.__package__ not in cloudpickle.list_registry_pickle_by_value()


class Unloadable:
    def __reduce__(self):
        return importlib.import_module, ("not_installed_anywhere",)

    def __call__(self, node, inputs):
        return 0


@pytest.mark.parametrize("options", [{}, {"shards": 2}, {"shards": 2, "fuse": False}])
def test_a_function_that_cannot_be_loaded(client, options):
    with pytest.raises(ph.InputError, match=r"cannot be loaded.*not_installed_anywhere"):
        ph.run_dag(nx.path_graph(3, nx.DiGraph), Unloadable(), runner=ph.Runner(client, **options))


@pytest.mark.parametrize("fuse", [True, False])
@pytest.mark.parametrize(
    ("make", "problem"), [(threading.Lock, "cannot be sent"), (Unloadable, "cannot be loaded")]
)
@pytest.mark.parametrize("what", ["piece", "step", "message", "summary"])
def test_anything_else_that_cannot_travel(client, what, make, problem, fuse):
    def drive(run):
        run.load(np.size, [make() if what == "piece" else 0] * 2)
        carried = make() if what == "step" else None
        run.exchange(
            lambda _: dict.fromkeys([0, 1], make() if what == "message" else carried),
            lambda *_: make() if what == "summary" else None,
        )

    with pytest.raises(ph.InputError, match=problem):
        ph.run(Driven(drive), runner=ph.Runner(client, shards=2, fuse=fuse))
