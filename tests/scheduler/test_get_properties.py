"""`ph.get` against Dask's scheduler, on drawn graphs, values and annotations."""

import decimal
import os
import threading
from functools import partial

import dask.threaded
import numpy as np
import pandas as pd
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef
from distributed import get_worker
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph


def drawn_graph(name, count, seed, kinds, notes, workers):
    """Layers of tasks that would show any leak. Their values are of the `kinds`."""

    class Unloadable(Exception):
        def __init__(self, number, _):
            super().__init__(number)

    def make(kind, number):
        ring = [number]
        ring.append(ring)
        return {
            "number": lambda: [number],
            "array": lambda: np.full(number % 5 + 1, number),
            "large": lambda: np.full(300_000 if number % 50 == 0 else 1, number),
            "series": lambda: pd.Series([number]),
            "ring": lambda: ring,
            "lock": lambda: (number, threading.Lock()),
            "unloadable": lambda: (number, Unloadable(number, None)),
        }[kind]()

    def step(kind, where, seen, *inputs, named=()):
        """`seen` is one object in the graph, and the context is left changed."""
        assert where is None or get_worker().address == where
        seen.append(None)
        facts = np.geterr()["over"], decimal.getcontext().prec, len(seen) if workers else 0
        np.seterr(over="raise")
        decimal.setcontext(decimal.Context(prec=3))
        numbers = [int(value[0]) for value in (*inputs, *named)]
        return make(kind, sum(map(ord, repr((facts, numbers)))) % 997 + numbers[-1] % 1000)

    rng, seen, layers = np.random.default_rng(seed), [], {}
    keys = [(f"{name}-start", 0)]
    layers["start"] = MaterializedLayer({keys[0]: DataNode(keys[0], [1])})
    for depth, (kind, note) in enumerate(zip(kinds, notes, strict=False)):
        where = workers[depth % len(workers)] if workers and note == "workers" else None
        annotations = {"workers": [where]} if where else {note: 1} if note != "workers" else {}
        if kind in ("lock", "unloadable") and workers:  # Dask too has to be told where they stay
            where = workers[0]
            annotations = {"workers": [where]}
        tasks, earlier = {}, keys[-2 * count :]
        for i in range(count):
            first, second = (TaskRef(earlier[at]) for at in rng.integers(len(earlier), size=2))
            made, read = (f"{name}-made{depth}", i), (f"{name}-read{depth}", i)
            tasks[made] = Task(made, step, kind, where, seen, first, named=List(second))
            tasks[read] = Task(read, step, "array", where, seen, TaskRef(made))
            keys.append(read)
        layers[str(depth)] = MaterializedLayer(tasks, annotations)
    return HighLevelGraph(layers, {layer: set() for layer in layers}), keys[-count:]


drawn = st.tuples(
    st.sampled_from([1, 12, 40]),
    st.integers(0, 999),
    st.lists(
        st.sampled_from(["number", "array", "large", "series", "ring", "lock", "unloadable"]),
        min_size=1,
        max_size=3,
    ),
    st.lists(st.sampled_from(["label", "priority", "retries", "workers"]), min_size=3, max_size=3),
)


@given(drawn, runners)
def test_drawn_graphs_on_threads(draws, runner):
    graph, keys = drawn_graph("drawn", *draws, workers=[])
    np.testing.assert_equal(ph.get(graph, keys, runner=runner), dask.threaded.get(graph, keys))


@settings(max_examples=settings().max_examples // 4, suppress_health_check=list(HealthCheck))
@given(drawn, st.sampled_from([True, True, True, False]))
def test_drawn_graphs_on_a_cluster(shared_client, draws, fuse):
    workers, found = sorted(shared_client.nthreads()), []
    for get in (shared_client.get, partial(ph.get, runner=ph.Runner(shared_client, fuse=fuse))):
        # Dask would take a name that it is still forgetting for the same task.
        found.append(list(get(*drawn_graph(os.urandom(8).hex(), *draws, workers=workers))))
    np.testing.assert_equal(*found)
