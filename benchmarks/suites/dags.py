"""`run_dag` beside loops that call the same function, and a Python one beside Dask's tasks too.

A first call is set against a loop that finds an order. A second one on the same `Graph` is set
against a loop that has kept the order. Dask has a fiftieth of the nodes, as we then do.
"""

import gc
from functools import partial
from itertools import pairwise
from typing import Any

import dask.threaded
import numpy as np
import scipy.sparse as sp
import workloads
from baselines.dags import dag_values, depth, values_in_order
from dask.task_spec import List, Task, TaskRef
from harness import Call, Options, agree, medians, once, peak_bytes, print_header, print_row, times

import phasedask as ph

COMPILED, PYTHON = depth, depth.py_func


def edges(name: str, count: int) -> Any:
    if name.startswith("random"):
        return workloads.random_dag(count)
    names = np.random.default_rng(0).permutation(count).astype(np.int32)
    return np.stack([names[:-1], names[1:]])


def matrix_of(ends: Any, count: int) -> Any:
    return sp.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(count, count))


def lists_of(matrix: Any) -> list[list[int]]:
    targets = matrix.indices.tolist()
    return [targets[first:end] for first, end in pairwise(matrix.indptr.tolist())]


def python_order(needs: list[list[int]], users: list[list[int]]) -> list[int]:
    waiting = list(map(len, needs))
    order = [node for node, count in enumerate(waiting) if not count]
    for node in order:
        for user in users[node]:
            waiting[user] -= 1
            if not waiting[user]:
                order.append(user)
    return order


def python_values(needs: list[list[int]], order: list[int]) -> list[float]:
    values = [0.0] * len(needs)
    for node in order:
        values[node] = PYTHON(node, [values[need] for need in needs[node]])
    return values


def loops(ends: Any, count: int, func: Any) -> tuple[Call, Call]:
    """One that finds an order, and one that knows it. Their rows or lists are made already."""
    matrix = matrix_of(ends, count)
    if func is PYTHON:
        needs, users = lists_of(matrix.T.tocsr()), lists_of(matrix)
        again = partial(python_values, needs, python_order(needs, users))
        return lambda: python_values(needs, python_order(needs, users)), again
    first = partial(dag_values, matrix.indptr, matrix.indices)
    order, places = first().argsort(kind="stable").astype(np.int32), np.empty(count, np.int32)
    places[order] = np.arange(count)
    rows = matrix_of(places[ends[::-1]], count)
    return first, partial(values_in_order, order, rows.indptr, rows.indices)


def against_dask(ends: Any, count: int, repeats: int) -> float:
    """The time of its threaded scheduler over ours, with the tasks and the `Graph` made already."""
    tasks = {
        f"node-{v}": Task(f"node-{v}", PYTHON, v, List(*(TaskRef(f"node-{u}") for u in sources)))
        for v, sources in enumerate(lists_of(matrix_of(ends[::-1], count)))
    }
    graphs = [ph.Graph.from_edges(*ends, nodes=range(count)) for _ in range(repeats)]
    calls = [
        partial(dask.threaded.get, tasks, list(tasks)),
        lambda: ph.run_dag(graphs.pop(), PYTHON).values,
    ]
    theirs, ours = medians(calls, partial(check, ends), repeats)
    return theirs / ours


def check(ends: Any, values: Any) -> None:
    """Only the depths satisfy this recurrence."""
    expected = np.ones(len(values))
    np.maximum.at(expected, ends[1], np.asarray(values, float)[ends[0]] + 1)
    agree(values, expected)


def measure(ends: Any, count: int, func: Any, repeats: int) -> tuple[list[float], int]:
    """Seconds to build, to run, to run again and for the two loops, and our bytes in all."""
    build, built = partial(ph.Graph.from_edges, *ends, nodes=range(count)), []
    check_values = partial(check, ends)
    check_values(ph.run_dag(build(), func).values)
    peak = peak_bytes(lambda: ph.run_dag(build(), func).values, check_values) + ends.nbytes
    calls = [lambda: ph.run_dag(built[0], func).values] * 2 + [*loops(ends, count, func)]
    check_values(calls[-1]())  # to compile
    gc.collect()
    gc.freeze()  # or each side would pay for collections that visit the loops' lists
    timings = []
    for _ in range(repeats):
        timings.append([once(build, built.append), *(once(call, check_values) for call in calls)])
        built.clear()
    gc.unfreeze()
    return np.median(timings, axis=0).tolist(), peak


def run(options: Options) -> list[str]:
    million, repeats, short = 10**4 if options.quick else 10**6, min(options.repeats, 3), []
    rows = {  # the target is against Dask
        "random, compiled": ([million, 10 * million], COMPILED, None),
        "random, Python": ([million], PYTHON, 20),
        "chain, compiled": ([million], COMPILED, None),
        "chain, Python": ([million], PYTHON, None),
    }
    print_header(
        "Graph and function",
        "Nodes",
        "`from_edges`",
        "`run_dag`",
        "Against a loop",
        "Again",
        "Against a loop in order",
        "Against Dask, at 1/50",
        "Target",
        "Memory",
    )
    for name, (sizes, func, target) in options.chosen(rows).items():
        for count in sizes:
            seconds, peak = measure(edges(name, count), count, func, repeats)
            (building, first, again, loop, in_order), ratio = seconds, None
            if func is PYTHON:
                ratio = against_dask(edges(name, count // 50), count // 50, repeats)
                short += [name] * (ratio < (target or 0))
            cells = f"{first:.2f} s", times(loop / first), f"{again:.2f} s", times(in_order / again)
            dask_cells, memory = (times(ratio), times(target)), f"{peak / 1e6:,.0f} MB"
            print_row(name, f"{count:,}", f"{building:.2f} s", *cells, *dask_cells, memory)
    return short
