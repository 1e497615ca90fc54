"""Rehearse a real cluster on one Linux machine: separate hosts, one of which is cut off in mid-run.

    sudo .venv/bin/python cluster/rehearse.py [--delay MILLISECONDS]

A client, a scheduler and four workers each get a network namespace, joined by a bridge in another.
Nothing listens outside them, and they are removed at the end. It needs root and iproute2, and
for a delay on each host's link, vde2 and vde-wirefilter.
"""

import argparse
import bisect
import contextlib
import fcntl
import itertools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import scipy.sparse as sp
from distributed import Client
from scipy.sparse.csgraph import dijkstra

import phasedask as ph
from phasedask.algorithms.paths.settle import Relax

HOSTS = ["client", "scheduler", "worker1", "worker2", "worker3", "worker4"]
ADDRESSES = {host: f"10.77.0.{number}" for number, host in enumerate(HOSTS, 1)}
SCHEDULER = f"tcp://{ADDRESSES['scheduler']}:8786"
# Dask's defaults are 30 s each. It refuses less than 11 s for TCP.
TIMEOUTS = {
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "15s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "12s",
}


def ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


@contextlib.contextmanager
def slow_cable(one: tuple[str, str], other: tuple[str, str], delay: float) -> Iterator[None]:
    """Between two devices, each in a namespace. Not every kernel has netem, so a program delays."""
    ring = []
    for space, device in (one, other):
        ip(f"-n {space} tuntap add {device} mode tap")
        ip(f"-n {space} link set {device} txqueuelen 10000 up")
        ring.append(["ip", "netns", "exec", space, "vde_plug", f"tap://{device}"])
        ring.append(["wirefilter", "-d", str(delay)])
    with contextlib.ExitStack() as stack:
        pipes = [os.pipe() for _ in ring]
        for number, words in enumerate(ring):
            ends = {"stdin": pipes[number - 1][0], "stdout": pipes[number][1]}
            # Each writes before it reads again, so a ring of full pipes would stop for good.
            fcntl.fcntl(ends["stdout"], fcntl.F_SETPIPE_SZ, 1 << 20)
            process = subprocess.Popen(words, stderr=subprocess.DEVNULL, **ends)
            stack.enter_context(process)
            stack.callback(process.kill)
        yield


@contextlib.contextmanager
def network(delay: float) -> Iterator[dict[str, str]]:
    """Each host's namespace."""
    spaces = {host: f"phasedask-{os.getpid()}-{host}" for host in ["switch", *HOSTS]}
    with contextlib.ExitStack() as stack:
        for space in spaces.values():
            ip(f"netns add {space}")
            stack.callback(ip, f"netns delete {space}")
        switch = spaces["switch"]
        ip(f"-n {switch} link add name lan up type bridge")
        for host in HOSTS:
            if delay:
                # Small windows keep what is under way from filling the cable.
                for way in ("rmem", "wmem"):
                    setting = f"echo 4096 65536 131072 > /proc/sys/net/ipv4/tcp_{way}"
                    subprocess.run(
                        ["ip", "netns", "exec", spaces[host], "sh", "-c", setting], check=True
                    )
                stack.enter_context(slow_cable((switch, host), (spaces[host], "eth0"), delay))
            else:
                ip(f"-n {switch} link add {host} type veth peer name eth0 netns {spaces[host]}")
            ip(f"-n {switch} link set {host} master lan up")
            ip(f"-n {spaces[host]} address add {ADDRESSES[host]}/24 dev eth0")
            ip(f"-n {spaces[host]} link set eth0 up")
            ip(f"-n {spaces[host]} link set lo up")
        yield spaces


def start_hosts(delay: float) -> int:
    with (
        network(delay) as spaces,
        tempfile.TemporaryDirectory() as folder,
        contextlib.ExitStack() as stack,
    ):

        def start(host: str, *words: str, **options: Any) -> subprocess.Popen[bytes]:
            command = ["ip", "netns", "exec", spaces[host], sys.executable, *words]
            variables = os.environ | TIMEOUTS | {"DASK_TEMPORARY_DIRECTORY": folder}
            process = stack.enter_context(subprocess.Popen(command, env=variables, **options))
            stack.callback(process.kill)
            return process

        for host in HOSTS[1:]:
            role = ["scheduler"] if host == "scheduler" else ["worker", SCHEDULER, "--no-nanny"]
            threads = [] if host == "scheduler" else ["--nthreads", "1"]
            listen = ["--host", ADDRESSES[host], "--dashboard-address", "127.0.0.1:0"]
            start(host, "-m", "dask", *role, *threads, *listen, stderr=subprocess.DEVNULL)
        return start("client", __file__, "--as-client", folder).wait()


def cut_off_soon(dask_worker: Any) -> None:
    """One worker is to pull its own cable as it begins its third round of shortest paths."""
    prepare, rounds = Relax.prepare, itertools.count(1)

    def prepare_or_cut(step: Relax, shard: Any) -> None:
        if next(rounds) == 3:
            ip("link set eth0 down")
        prepare(step, shard)

    if f"//{ADDRESSES['worker2']}:" in dask_worker.address:
        Relax.prepare = prepare_or_cut


def hide_workers() -> None:
    """From the client alone, as when it is outside a Kubernetes cluster."""
    for host in HOSTS[2:]:
        ip(f"neighbour replace {ADDRESSES[host]} lladdr 02:00:00:00:00:01 dev eth0 nud permanent")


def make_jobs(folder: str, runner: ph.Runner) -> dict[str, tuple[Callable[[], Any], str, Any]]:
    """By name: the call, the result's array, and what a sequential program makes it."""
    rng, count = np.random.default_rng(0), 100_000
    ends = np.sort(rng.integers(0, count, (2, 8 * count)), axis=0)
    u, v = np.unique(
        np.c_[ends[:, ends[0] < ends[1]], [np.arange(count - 1), np.arange(1, count)]], axis=1
    )
    edges = pd.DataFrame({"u": u, "v": v, "w": rng.integers(1, 100, len(u))})
    dd.from_pandas(edges, 8).to_parquet(f"{folder}/edges", compute_kwargs={"scheduler": "sync"})
    graph = ph.Graph.from_frame(dd.read_parquet(f"{folder}/edges"), "u", "v", "w", directed=False)
    graph, matrix = graph.persist(runner), sp.csr_array((edges.w, (u, v)), shape=(count, count))

    selected = np.ones(count, bool)
    for vertex in range(count):
        if selected[vertex]:
            selected[matrix.indices[matrix.indptr[vertex] : matrix.indptr[vertex + 1]]] = False

    values, tops, ranks = da.random.default_rng(0).random(2_000_000, chunks=250_000), [], []
    for value in values.compute().tolist():
        ranks.append(bisect.bisect_left(tops, value) + 1)
        tops[ranks[-1] - 1 : ranks[-1]] = [value]

    return {
        "shortest paths": (
            lambda: ph.shortest_paths(graph, 0, runner=runner),
            "distances",
            dijkstra(matrix, directed=False, indices=0),
        ),
        "LIS": (lambda: ph.lis(values, runner=runner), "ranks", ranks),
        "independent set": (
            lambda: ph.maximal_independent_set(graph, order="natural", runner=runner),
            "selected",
            selected,
        ),
    }


def rehearse(folder: str) -> None:
    with Client(SCHEDULER, timeout=120) as client:
        client.wait_for_workers(4, timeout=120)
        jobs = make_jobs(folder, ph.Runner(client, shards=4, progress=False))
        for stage, hosts in (("whole", 4), ("cut", 3), ("hidden", 3)):
            if stage == "cut":
                print("Cutting one host off in the next run.", flush=True)
                client.run(cut_off_soon)
            elif stage == "hidden":
                print("The client can now reach only the scheduler.", flush=True)
                hide_workers()
            for name, (call, field, expected) in jobs.items():
                result = call()
                trace, is_cut = result.trace, stage == "cut" and name == "shortest paths"
                if not np.array_equal(getattr(result, field).compute(), expected):
                    raise SystemExit(f"{name}: the answer is wrong")
                if len(trace.workers) != hosts or bool(trace.restarts) != is_cut:
                    raise SystemExit(f"{name}: {trace.restarts} restarts, on {trace.workers}")
                if (trace.rounds[1].tasks[0].fused_task is None) != (stage == "hidden"):
                    raise SystemExit(f"{name}: the rounds did not go the way that was open")
                counts = f"{len(trace.rounds)} rounds and {trace.restarts} restarts"
                least = min(round_.seconds for round_ in trace.rounds)
                quickest = f"the quickest round took {least:.3f} s"
                print(f"{name}: right on {hosts} hosts, in {counts}; {quickest}", flush=True)
    print("The rehearsal passed.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--as-client"]:
        rehearse(sys.argv[2])
    else:
        parser = argparse.ArgumentParser(usage=__doc__)
        parser.add_argument("--delay", type=float, default=0, help="each way on each link")
        delay = parser.parse_args().delay
        tools = ["ip", *(["vde_plug", "wirefilter"] if delay else [])]
        if sys.platform != "linux" or os.geteuid() or not all(map(shutil.which, tools)):
            raise SystemExit(__doc__)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the namespaces go too
        raise SystemExit(start_hosts(delay))
