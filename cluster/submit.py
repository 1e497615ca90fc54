"""Start a cluster with one of Dask's deployers, run a command or a script on it, and close it.

python cluster/submit.py ssh HEAD HOST... -- sssp /shared/edges --source 1 -o /shared/out.parquet
python cluster/submit.py slurm --interface ib0 --workers 8 --cores 32 --memory 120GB -- lis ...
python cluster/submit.py kubernetes --image REGISTRY/phasedask --workers 8 -- color s3://...
python cluster/submit.py running tcp://HEAD:8786 --workers 8 -- mis ...
python cluster/submit.py ssh HEAD HOST... -- my_script.py its arguments
"""

import argparse
import contextlib
import json
import os
import runpy
import subprocess
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from distributed import Client

from phasedask.cli.compile import NAMES

LOOPBACK = "127.0.0.1:0"  # a dashboard would otherwise listen on every interface


def running(options: argparse.Namespace) -> Any:
    return contextlib.nullcontext(options.address)


def ssh(options: argparse.Namespace) -> Any:
    from distributed import SSHCluster

    options.workers = len(options.hosts)
    return SSHCluster(
        [options.head, *options.hosts],
        connect_options={"port": options.port},
        scheduler_options={"host": options.head, "port": 0, "dashboard_address": LOOPBACK},
        worker_options={"dashboard_address": LOOPBACK},
        remote_python=options.python,
    )


@contextlib.contextmanager
def slurm(options: argparse.Namespace) -> Iterator[Any]:
    from dask_jobqueue import SLURMCluster

    with SLURMCluster(
        cores=options.cores,
        processes=1,  # so that a job's threads share one shard
        memory=options.memory,
        queue=options.queue,
        walltime=options.walltime,
        interface=options.interface,
        scheduler_options={"dashboard_address": LOOPBACK},
        worker_extra_args=["--dashboard-address", LOOPBACK],
    ) as cluster:
        if options.show:
            raise SystemExit(print(cluster.job_script()))
        cluster.scale(options.workers)
        yield cluster


def kubernetes(options: argparse.Namespace) -> Any:
    from dask_kubernetes.operator import KubeCluster, make_cluster_spec

    memory = options.memory.removesuffix("B")  # Kubernetes takes 64Gi and 64G, but not 64GB
    limits = {"cpu": str(options.cores), "memory": memory}
    spec = make_cluster_spec(options.name, options.image, options.workers, {"limits": limits}, [])
    scheduler, worker = (
        spec["spec"][role]["spec"]["containers"][0] for role in ("scheduler", "worker")
    )
    # The default commands, dask-worker and dask-scheduler, are gone from recent versions of Dask.
    size = ["--nthreads", str(options.cores), "--memory-limit", f"{memory}B"]
    worker["args"] = ["dask", "worker", "--name", "$(DASK_WORKER_NAME)", *size]
    worker["args"] += ["--dashboard-address", "127.0.0.1:8788"]
    # A pod reserves its limits, and a scheduler has no use for a worker's many cores.
    scheduler["resources"] = {"limits": limits | {"cpu": str(min(options.cores, 2))}}
    # Kubernetes' probes and the operator use the dashboard's port, so it is open like the other.
    scheduler["args"] = ["dask", "scheduler", "--dashboard-address", ":8787"]
    if options.show:
        raise SystemExit(print(json.dumps(spec, indent=2)))
    return KubeCluster(custom_cluster_spec=spec, namespace=options.namespace)


def parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    kinds = parser.add_subparsers(required=True)
    parsers = {
        start: kinds.add_parser(start.__name__) for start in (running, ssh, slurm, kubernetes)
    }
    for start, kind in parsers.items():
        kind.set_defaults(start=start, show=False)
        kind.add_argument("--wait", type=float, default=3600, help="seconds, for the workers")
    parsers[running].add_argument("address")
    parsers[ssh].add_argument("head", help="the scheduler's host, by its private address")
    parsers[ssh].add_argument("hosts", nargs="+", help="each gets a worker")
    parsers[ssh].add_argument("--port", type=int, default=22)
    parsers[ssh].add_argument("--python", help="on the hosts, if its path is not the same as here")
    parsers[slurm].add_argument("--interface", required=True, help="of the private network")
    parsers[slurm].add_argument("--queue")
    parsers[slurm].add_argument("--walltime", default="01:00:00")
    parsers[kubernetes].add_argument("--image", required=True)
    new_name = f"phasedask-{uuid.uuid4().hex[:8]}"  # jobs with one name would share a cluster
    parsers[kubernetes].add_argument("--name", default=new_name, help="by default a new one")
    parsers[kubernetes].add_argument("--namespace")
    for start in (running, slurm, kubernetes):
        parsers[start].add_argument("--workers", type=int, default=1)
    for start, memory in ((slurm, "16GB"), (kubernetes, "16Gi")):
        parsers[start].add_argument("--cores", type=int, default=4, help="of each worker")
        parsers[start].add_argument("--memory", default=memory, help="of each worker")
        parsers[start].add_argument(
            "--show", action="store_true", help="print what would be submitted"
        )
    cut = words.index("--") if "--" in words else len(words)
    options = parser.parse_args(words[:cut], argparse.Namespace(job=words[cut + 1 :]))
    if not options.job and not options.show:
        parser.error("give a phasedask command or a Python script after --")
    options.is_script = bool(options.job) and options.job[0].endswith(".py")
    if options.is_script:  # before any machine is started for it
        try:
            compile(Path(options.job[0]).read_bytes(), options.job[0], "exec")
        except (OSError, SyntaxError, ValueError) as error:
            parser.error(f"the script cannot be run: {error}")
    return options


def run_command(words: list[str], address: str) -> int:
    command, where = [sys.executable, "-m", "phasedask"], ["--cluster", address]
    if (algorithm := words[0].replace("matrix", "sssp")) in NAMES:
        done = subprocess.run([*command, "compile", algorithm, *where], stdout=sys.stderr)
        if done.returncode:
            return done.returncode
    return subprocess.run([*command, *words, *where]).returncode


def run_script(words: list[str], address: str) -> int:
    """As `python` would, but here, where the client is active. A bare `Client()` joins too."""
    os.environ["DASK_SCHEDULER_ADDRESS"] = address
    sys.argv, sys.path[0] = words, str(Path(words[0]).resolve().parent)
    with dask.config.set({"scheduler-address": address}):
        runpy.run_path(words[0], run_name="__main__")
    return 0


def main() -> int:
    options = parse(sys.argv[1:])
    with options.start(options) as cluster, Client(cluster) as client:
        try:
            client.wait_for_workers(options.workers, timeout=options.wait)
        except TimeoutError as error:
            raise SystemExit(f"The workers did not come: {error}") from None
        run = run_script if options.is_script else run_command
        return run(options.job, client.scheduler.address)


if __name__ == "__main__":
    sys.exit(main())
