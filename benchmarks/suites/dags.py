"""`run_dag` beside a task for each node on Dask's threaded scheduler."""

from functools import partial
from typing import Any

import baselines
import dask.threaded
import numpy as np
import workloads
from dask.task_spec import List, Task, TaskRef
from harness import Options, agree, median, once, peak_bytes, print_header, print_row

import phasedask as ph

COMPILED, PYTHON = baselines.depth, baselines.depth.py_func


def dask_rate(count: int) -> float:
    """Nodes a second, with the tasks made already."""
    ends, needs = workloads.random_dag(count), [[] for _ in range(count)]
    for source, target in ends.T.tolist():
        needs[target].append(TaskRef(f"node-{source}"))
    tasks = {f"node-{v}": Task(f"node-{v}", PYTHON, v, List(*own)) for v, own in enumerate(needs)}
    call = partial(dask.threaded.get, tasks, list(tasks))
    return count / median(call, lambda values: check(ends, np.array(values)), 3)


def check(ends: Any, values: Any) -> None:
    """Only the depths satisfy this recurrence."""
    expected = np.ones(len(values))
    np.maximum.at(expected, ends[1], values.astype(float)[ends[0]] + 1)
    agree(values, expected)


def measure(name: str, count: int, func: Any, repeats: int) -> tuple[float, float, float, int]:
    """Seconds to build, to run and to run again, and the bytes of all that together."""
    names = np.random.default_rng(0).permutation(count).astype(np.int32)
    is_chain = name.startswith("chain")
    ends = np.stack([names[:-1], names[1:]]) if is_chain else workloads.random_dag(count)
    build, built = partial(ph.Graph.from_edges, *ends, nodes=range(count)), []
    check_values = partial(check, ends)
    check_values(ph.run_dag(build(), func).values)
    peak = peak_bytes(lambda: ph.run_dag(build(), func).values, check_values) + ends.nbytes
    timings = []
    for _ in range(min(repeats, 3)):
        building = once(build, built.append)
        runs = [once(lambda: ph.run_dag(built[0], func).values, check_values) for _ in range(2)]
        timings.append([building, *runs])
        built.clear()
    building, first, again = np.median(timings, axis=0).tolist()
    return building, first, again, peak


def run(options: Options) -> list[str]:
    million = 10**4 if options.quick else 10**6
    rows = {
        "random, compiled": [(million, COMPILED, 500), (10 * million, COMPILED, 500)],
        "random, Python": [(million, PYTHON, 20)],
        "chain, compiled": [(million, COMPILED, 0)],
        "chain, Python": [(million, PYTHON, 0)],
    }
    baseline, short = dask_rate(million // 50), []
    print(f"\nDask runs {baseline:,.0f} nodes a second.")
    print_header(
        "Graph and function",
        "Nodes",
        "`from_edges`",
        "`run_dag`",
        "Again",
        "Against Dask",
        "Target",
        "Memory",
    )
    for name, sizes in options.chosen(rows).items():
        for count, func, target in sizes:
            building, seconds, again, peak = measure(name, count, func, options.repeats)
            ratio = count / seconds / baseline
            cells = (
                f"{count:,}",
                f"{building:.2f} s",
                f"{seconds:.2f} s",
                f"{again:.2f} s",
                f"{ratio:,.0f}×",
            )
            print_row(name, *cells, f"{target}×" if target else "", f"{peak / 1e6:,.0f} MB")
            short += [name] * (ratio < target)
    return short
