"""Time `run_dag` beside a task for each node on Dask's threaded scheduler.

python benchmarks/dags.py [--quick]
"""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import click
import dask.threaded
import numba
import numpy as np
import workloads
from dask.task_spec import List, Task, TaskRef

import phasedask as ph


def depth(node: Any, inputs: Any) -> float:
    deepest = 0.0
    for value in inputs:
        if value > deepest:
            deepest = value
    return deepest + 1.0


def timed(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median seconds of all calls but the first, and the last answer."""
    seconds = []
    for _ in range(1 + repeats):
        answer, began = None, time.perf_counter()
        answer = call()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[1:]), answer


def dask_rate(count: int) -> float:
    """Nodes a second, with the tasks made already."""
    ends, needs = workloads.random_dag(count), [[] for _ in range(count)]
    for source, target in ends.T.tolist():
        needs[target].append(TaskRef(f"node-{source}"))
    tasks = {f"node-{v}": Task(f"node-{v}", depth, v, List(*own)) for v, own in enumerate(needs)}
    seconds, values = timed(lambda: dask.threaded.get(tasks, list(tasks)), 3)
    ours = ph.run_dag(ph.Graph.from_edges(*ends, nodes=range(count)), depth).values
    if list(values) != ours.tolist():
        raise click.ClickException("the answers differ")
    return count / seconds


def check(ends: Any, values: Any) -> None:
    """Only the depths satisfy this recurrence."""
    expected = np.ones(len(values))
    np.maximum.at(expected, ends[1], values.astype(float)[ends[0]] + 1)
    if not np.array_equal(expected, values):
        raise click.ClickException("the answers differ")


def peak_bytes(ends: Any, count: int, func: Any) -> int:
    """Of the edge arrays, the `Graph` and the run together."""
    tracemalloc.start()
    try:
        ph.run_dag(ph.Graph.from_edges(*ends, nodes=range(count)), func)
        return tracemalloc.get_traced_memory()[1] + ends.nbytes
    finally:
        tracemalloc.stop()


def row(name: str, count: int, func: Any, baseline: float, target: int | None) -> bool:
    """Returns whether the target is met."""
    is_chain = name.startswith("chain")
    names = np.random.default_rng(0).permutation(count).astype(np.int32)
    ends = np.stack([names[:-1], names[1:]]) if is_chain else workloads.random_dag(count)
    building, dag = timed(lambda: ph.Graph.from_edges(*ends, nodes=range(count)), 1)
    seconds, result = timed(lambda dag=dag: ph.run_dag(dag, func), 3)
    check(ends, result.values)
    del dag, result
    ratio = count / seconds / baseline
    print(
        f"| {name} | {count:,} | {building:.2f} s | {seconds:.2f} s | {ratio:,.0f}× "
        f"| {f'{target}×' if target else ''} | {peak_bytes(ends, count, func) / 1e6:,.0f} MB |",
        flush=True,
    )
    return ratio >= (target or 0)


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Small inputs, which check the answers but no target.")
def main(quick: bool) -> None:
    million, compiled = 10**4 if quick else 10**6, numba.njit(depth)
    baseline = dask_rate(million // 50)
    print(f"Dask runs {baseline:,.0f} nodes a second.\n")
    print(
        "| Graph and function | Nodes | `from_edges` | `run_dag` | Against Dask | Target | Memory |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    met = [
        row("random, compiled", million, compiled, baseline, 500),
        row("random, compiled", 10 * million, compiled, baseline, 500),
        row("random, Python", million, depth, baseline, 20),
        row("chain, compiled", million, compiled, baseline, None),
        row("chain, Python", million, depth, baseline, None),
    ]
    if not quick and not all(met):
        raise click.ClickException("short of a target")


if __name__ == "__main__":
    main()
