"""Which of a cluster's workers can be used, as its scheduler knows them."""

import concurrent.futures
import contextlib
import importlib.util
import math
import platform
import sys
import time
import weakref
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import dask
import psutil
from dask.utils import parse_timedelta
from distributed import Client

from phasedask.engine.cluster.fused_worker import welcome
from phasedask.engine.cluster.internals import ask_scheduler, most_workers, start_call
from phasedask.engine.cluster.transport import POLL_SECONDS
from phasedask.errors import ClusterError, Mismatch

Workers = dict[str, dict[str, Any]]

_RECENT_SECONDS = 5
_MOST_DEMAND = 10_000  # tasks
_MISSING_SECONDS = 5  # after which a module that a worker lacked may have been installed


@dataclass
class _Known:
    """What a client has learnt of its cluster."""

    vouched: set[str] = field(default_factory=set)  # machines that have our version
    welcomed: set[str] = field(default_factory=set)  # workers that will take a channel
    reached: dict[str, bool] = field(default_factory=dict)  # whether the last channel opened
    found: dict[str, set[str]] = field(default_factory=dict)  # modules that each worker can import
    missing: set[str] = field(default_factory=set)  # and that some could not
    searched: float = -math.inf  # when
    workers: Workers = field(default_factory=dict)
    listed: float = -math.inf  # when


_known: weakref.WeakKeyDictionary[Client, _Known] = weakref.WeakKeyDictionary()


def timeout(name: str) -> float:
    """One of Dask's settings for the network, in seconds."""
    return float(parse_timedelta(dask.config.get(f"distributed.comm.timeouts.{name}")))


class Roster:
    def __init__(self, client: Client) -> None:
        self._client, self._known = client, _known.setdefault(client, _Known())
        self.silent: set[str] = set()  # when we last looked
        self._heard: dict[str, tuple[float, float]] = {}  # a heartbeat, and our time when it came

    def ask(self, question: str, **arguments: Any) -> Any:
        """Call the scheduler. `Client.scheduler_info` would answer from a cache if it were lost."""
        if self._client.status != "running" or self._client.scheduler is None:
            raise ClusterError(f"the Dask client is {self._client.status}")
        try:
            return ask_scheduler(self._client, question, timeout("connect"), **arguments)
        except (OSError, RuntimeError) as error:  # the second if its pool has been closed
            raise ClusterError(f"the scheduler cannot be reached ({error!r})") from error

    def call(
        self, look: Callable[[], Any], method: Callable[..., Any], *arguments: Any, **options: Any
    ) -> Any:
        """Call a method of the client. Meanwhile `look` is called now and then, and may raise."""
        called = start_call(self._client, method, *arguments, **options)
        try:
            while not concurrent.futures.wait([called], POLL_SECONDS).done:
                look()
            return called.result()
        finally:
            called.cancel()

    def workers(self) -> Workers:
        """One that sends no heartbeats gets the status "silent". Dask would wait five minutes."""
        workers: Workers = self.ask("identity", n_workers=-1)["workers"]
        now, newest = time.monotonic(), max((w["last_seen"] for w in workers.values()), default=0)
        for address, worker in workers.items():
            seen = worker["last_seen"]
            if self._heard.get(address, (None,))[0] != seen:
                self._heard[address] = seen, now - (newest - seen)  # the two clocks may differ
            if now - self._heard[address][1] > timeout("connect"):
                worker["status"] = "silent"
        self.silent = {key for key, worker in workers.items() if worker["status"] == "silent"}
        self._known.workers, self._known.listed = workers, now
        return workers

    def recent_workers(self) -> Workers:
        """Those of the last few seconds, without asking, or else none."""
        is_recent = time.monotonic() - self._known.listed < _RECENT_SECONDS
        return self._known.workers if is_recent and self._client.status == "running" else {}

    def running(self) -> Workers:
        return {key: info for key, info in self.workers().items() if info["status"] == "running"}

    def await_first(self, seconds: float) -> Workers:
        """The running workers, once there is one."""
        if workers := self.running():
            return workers
        deadline = time.monotonic() + seconds
        with self.asking_for(1):
            while time.monotonic() < deadline:
                time.sleep(0.1)
                if workers := self.running():
                    return workers
        raise ClusterError(
            f"the cluster has no running worker after {seconds:g} s; Runner(wait=...) waits longer"
        )

    @contextlib.contextmanager
    def asking_for(self, count: int) -> Iterator[bool]:
        """An adaptive cluster grows only for tasks, so it is shown some that no worker can take."""
        threads = max((worker["nthreads"] for worker in self.workers().values()), default=0)
        target, each = (
            parse_timedelta(dask.config.get(f"distributed.{name}"))
            for name in ("adaptive.target-duration", "scheduler.unknown-task-duration")
        )
        tasks = range(max(min(math.ceil(count * threads * target / each), _MOST_DEMAND), 1))
        demand = self._client.map(abs, tasks, pure=False, resources={"phasedask-demand": 1})
        try:
            yield 0 < count <= most_workers(self._client)
        finally:
            for future in demand:
                future.release()

    def check_versions(self, workers: Workers, call: Callable[..., Any]) -> None:
        """The scheduler unpickles our tasks, so it needs phasedask too. `call` runs a method."""

        def version() -> str | None:  # a local function travels whole, and so needs no phasedask
            try:
                return __import__("phasedask").__version__
            except ImportError:
                return None

        client, ours = self._client, sys.modules["phasedask"].__version__
        vouched, found = self._known.vouched, {}
        if "the scheduler" not in vouched:
            _check_python("the scheduler", call(client.run_on_scheduler, platform.python_version))
            found["the scheduler"] = call(client.run_on_scheduler, version)
        if new := [address for address in workers if f"worker {address}" not in vouched]:
            pythons = call(client.run, platform.python_version, workers=new, on_error="ignore")
            for address, python in pythons.items():
                _check_python(f"worker {address}", python)
            answers = call(client.run, version, workers=new, on_error="ignore")
            found |= {f"worker {address}": answer for address, answer in answers.items()}
        for who, theirs in found.items():
            if theirs != ours:
                has = "cannot import phasedask" if theirs is None else f"has phasedask {theirs}"
                raise Mismatch(f"{who} {has}; install version {ours} there, as on this client")
            vouched.add(who)

    def missing_modules(self, workers: Collection[str], call: Callable[..., Any]) -> set[str]:
        """The modules of this process that one of the workers cannot import."""
        known, names = self._known, _modules_among(tuple(sys.modules))
        if time.monotonic() - known.searched > _MISSING_SECONDS:
            known.missing = set()
        doubts = {
            worker: names - known.found.get(worker, set()) - known.missing for worker in workers
        }
        if asked := [worker for worker in workers if doubts[worker]]:
            wanted = set[str]().union(*doubts.values())
            answers = call(self._client.run, _importable, wanted, workers=asked, on_error="ignore")
            for worker, found in answers.items():
                known.found.setdefault(worker, set()).update(found)
                known.missing = known.missing | (wanted - found)
            known.searched = time.monotonic()
        return known.missing

    def welcome(self, workers: Collection[str], call: Callable[..., Any]) -> None:
        if new := [worker for worker in workers if worker not in self._known.welcomed]:
            done = call(self._client.run, welcome, self._client.id, workers=new, on_error="ignore")
            self._known.welcomed.update(done)

    def forget(self, worker: str) -> None:
        """Another has taken its address."""
        self._known.welcomed.discard(worker)

    def may_reach(self, worker: str) -> bool:
        """Whether a connection straight from the client is allowed, and did not fail last time."""
        return self._client.direct_to_workers is not False and self._known.reached.get(worker, True)

    def note_reach(self, worker: str, is_reached: bool) -> None:
        self._known.reached[worker] = is_reached

    def has_reached(self, workers: Collection[str]) -> bool:
        return all(self._known.reached.get(worker) for worker in workers)


def workers_here(workers: Workers) -> list[dict[str, Any]]:
    """Those that share this machine's cores."""
    ours = {found.address for card in psutil.net_if_addrs().values() for found in card}
    return [
        worker
        for worker in workers.values()
        if worker["host"] in ours or worker["host"].startswith(("127.", "localhost"))
    ]


def with_annotated_resources(workers: Workers) -> Workers:
    """Those that have what a caller's `dask.annotate(resources=...)` asks for."""
    wanted = dask.get_annotations().get("resources")
    amounts = wanted.items() if isinstance(wanted, dict) else ()
    able = {
        address: worker
        for address, worker in workers.items()
        if all(worker["resources"].get(name, 0) >= amount for name, amount in amounts)
    }
    if not able:
        raise ClusterError(f"no worker has the resources {wanted} that the call is annotated with")
    return able


@lru_cache(maxsize=1)
def _modules_among(loaded: tuple[str, ...]) -> set[str]:
    """Those at the top level that came from a file or a folder, and not with Python."""
    names = {name for name in loaded if "." not in name and not name.startswith("__")}
    return {
        name
        for name in names - sys.stdlib_module_names
        if not {"__file__", "__path__"}.isdisjoint(getattr(sys.modules.get(name), "__dict__", ()))
    }


def _importable(names: set[str]) -> set[str]:
    importlib.invalidate_caches()
    return {name for name in names if name in sys.modules or importlib.util.find_spec(name)}


def _check_python(who: str, theirs: str) -> None:
    """Functions travel as byte code, which changes with each minor version."""
    ours = ".".join(platform.python_version_tuple()[:2])
    if not theirs.startswith(f"{ours}."):
        raise Mismatch(f"{who} runs Python {theirs}, but this client {ours}; use one version")
