"""A fault drill: in each seeded run, one of three workers is lost at a random moment.

A run may give the right answer, or ClusterError if it had left its result on that worker. A wrong
answer, any other error or a hang fails the drill.
"""

import asyncio
import contextlib
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

import click
import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, Worker
from harness import Options, local_cluster, print_header, print_row

import phasedask as ph

RUNS, WORKERS, PATIENCE = 300, 3, 120  # the last in seconds
FAULTS = ("killed", "frozen", "retired")
OUTCOMES = ("right", "right after a restart", "result lost", "wrong", "hung")
SETTINGS = {"distributed.comm.timeouts.connect": "2s"}  # after which a frozen worker is given up


def graph(t: Any) -> ph.Graph:
    return ph.Graph.from_edges(t.start, t.end, t.gain)


JOBS: dict[str, Callable[[Any, ph.Runner | None], Any]] = {
    "sssp": lambda t, r: ph.shortest_paths(graph(t), 0, predecessors=True, runner=r),
    "matrix": lambda t, r: ph.distance_matrix(graph(t), [0] * 6, cutoff=40, runner=r),
    "routes": lambda t, r: ph.routes(graph(t), [0, 10, 20], [90, 80, 70], paths=True, runner=r),
    "mis": lambda t, r: ph.maximal_independent_set(graph(t), runner=r),
    "color": lambda t, r: ph.greedy_coloring(graph(t), runner=r),
    "match": lambda t, r: ph.maximal_matching(graph(t), order="heaviest", runner=r),
    "dag": lambda t, r: ph.run_dag(graph(t), lambda _, inputs: sum(inputs) % 97 + 1, runner=r),
    "lis": lambda t, r: ph.lis(t.start, weights=t.gain, runner=r),
    "moles": lambda t, r: ph.whac_a_mole(t.start, t.gain, runner=r),
    "activities": lambda t, r: ph.select_activities(t.start, t.end, t.gain, runner=r),
    "knapsack": lambda t, r: ph.knapsack(t.end, t.gain, 900, runner=r),
    "huffman": lambda t, r: ph.huffman(t.end, runner=r),
    "list": lambda t, r: ph.list_rank(t.parent, runner=r),
    "tree": lambda t, r: ph.contract_tree(t.parent, t.gain, runner=r),
    "delaunay": lambda t, r: ph.delaunay(t[["end", "parent"]], runner=r),
    "hull": lambda t, r: ph.convex_hull(t[["end", "parent"]], runner=r),
    "shuffle": lambda t, r: ph.random_permutation(2000, runner=r),
}


def table(rng: np.random.Generator, count: int = 2000) -> pd.DataFrame:
    start = np.r_[0, rng.integers(0, 30, count - 1)] * 10
    columns = {"start": start, "end": start + 10 * rng.integers(1, 20, count)}
    parent = rng.integers(-1, np.arange(count))
    return pd.DataFrame({**columns, "gain": rng.integers(1, 30, count), "parent": parent})


def serve(scheduler: str) -> None:
    async def work() -> None:
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "nthreads": 1}
        async with Worker(scheduler, name=os.getpid(), **options) as worker:
            await worker.finished()

    logging.disable()
    with dask.config.set(SETTINGS):
        asyncio.run(work())


class Crew:
    """Workers without nannies, so that a lost one stays lost until the run has ended."""

    def __init__(self, client: Client) -> None:
        self.client, self.processes = client, dict[int, Any]()
        self.context = multiprocessing.get_context("forkserver")
        self.context.set_forkserver_preload(
            ["suites.faults", "phasedask.cli.warm_up", "scipy.linalg"]
        )

    def muster(self) -> dict[int, str]:
        """The address of each worker by its process, once all are there."""
        while len(self.processes) < WORKERS:
            process = self.context.Process(target=serve, args=[self.client.scheduler.address])
            process.start()
            self.processes[process.pid] = process
        while True:
            workers = self.client.scheduler_info(n_workers=-1)["workers"].items()
            found = {
                info["name"]: address for address, info in workers if info["status"] == "running"
            }
            if set(found) == set(self.processes):
                return found
            time.sleep(0.05)

    def dismiss(self, pid: int) -> None:
        self.processes[pid].kill()
        self.processes.pop(pid).join()


@contextlib.contextmanager
def crew() -> Iterator[Crew]:
    logging.disable()
    with dask.config.set(SETTINGS), local_cluster(0, default=False) as client:
        workers = Crew(client)
        try:
            yield workers
        finally:
            for pid in list(workers.processes):
                workers.dismiss(pid)
    logging.disable(logging.NOTSET)


def in_background(call: Callable[[], Any]) -> Future[Any]:
    """On a thread that cannot keep the process from ending."""
    future = Future[Any]()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def drill(workers: Crew, seed: int, seconds: dict[Any, float]) -> tuple[str, str]:
    """Returns the fault and the outcome. `seconds` learns how long undisturbed runs take."""
    rng, client = np.random.default_rng(seed), workers.client
    name, is_lazy = list(JOBS)[seed % len(JOBS)], seed // len(JOBS) % 2
    fault, plain, addresses = rng.choice(FAULTS), table(rng), workers.muster()
    given, victim = (
        dd.from_pandas(plain, 5) if is_lazy else plain,
        int(rng.choice(sorted(addresses))),
    )
    expected, runner = JOBS[name](plain, None).to_pandas(), ph.Runner(client, shards=WORKERS)

    def job() -> str:
        with ph.traces() as traces:
            result = JOBS[name](given, runner)
        try:
            is_right = result.to_pandas().equals(expected)
        except ph.ClusterError:
            return "result lost"
        return OUTCOMES[any(trace.restarts for trace in traces)] if is_right else "wrong"

    if (name, is_lazy) not in seconds:
        for _ in range(2 - is_lazy):  # the first may compile
            began = time.monotonic()
            job()
        seconds[name, is_lazy] = time.monotonic() - began
    running = in_background(job)
    time.sleep(rng.random() * seconds[name, is_lazy])
    if fault == "retired":
        in_background(lambda: client.retire_workers([addresses[victim]], close_workers=True))
    else:
        os.kill(victim, signal.SIGKILL if fault == "killed" else signal.SIGSTOP)
    try:
        return fault, running.result(PATIENCE)
    except TimeoutError:
        return fault, "hung"
    except Exception as error:
        print(f"seed {seed}, {name}, {fault}: {error!r}", flush=True)
        return fault, "wrong"
    finally:
        workers.dismiss(victim)


def run(options: Options) -> list[str]:
    """Rows are seeds: give some to repeat just those."""
    seeds = [*map(int, options.prefixes)] or ([6, 20, 24] if options.quick else range(RUNS))
    outcomes, seconds = dict[int, tuple[str, str]](), dict[Any, float]()
    with crew() as workers:
        for seed in seeds:
            outcomes[seed] = drill(workers, seed, seconds)
    counts = Counter(outcomes.values())
    print_header("The worker is", *(outcome.capitalize() for outcome in OUTCOMES))
    for fault in FAULTS:
        print_row(fault, *(counts[fault, outcome] for outcome in OUTCOMES))
    if failed := [
        f"seed {seed}" for seed, outcome in outcomes.items() if outcome[1] in OUTCOMES[-2:]
    ]:
        raise click.ClickException(f"the drill failed for {', '.join(failed)}")
    return []
