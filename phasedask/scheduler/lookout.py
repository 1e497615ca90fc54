"""Keeps an eye on a cluster while blocks run, and says why a call is waiting."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from distributed import Client

from phasedask.engine.cluster.internals import drop_idle_connections
from phasedask.engine.cluster.pickling import Pickled, refusal_of
from phasedask.engine.cluster.roster import Roster, Workers, timeout, with_annotated_resources
from phasedask.errors import ClusterError, InputError
from phasedask.scheduler.bundles import immovable_keys

_BRIEF_SECONDS = 2

_log = logging.getLogger("phasedask")


class Lookout:
    """With an endless `wait`, it puts up with no workers or a busy scheduler, as Dask does."""

    def __init__(self, client: Client, wait: float | None, is_brief: bool = False) -> None:
        """A call that `is_brief` would take a fifth longer if it asked for the workers."""
        self._client, self.roster = client, Roster(client)
        self._wait = timeout("connect") if wait is None else wait
        self._is_patient, self._said = wait == math.inf, set[str]()
        self.workers = self.roster.recent_workers() if is_brief and self._is_patient else {}
        self.missing_modules: set[str] = set()
        self.looked = time.monotonic()
        if not self.workers:
            self.look()
        if not self._is_patient:
            with_annotated_resources(self.workers)

    def look(self) -> None:
        with self._putting_up_with_silence():
            self.workers = self.roster.workers()
        if not self.workers and not self._is_patient:
            self.workers = self.roster.await_first(self._wait)
        self.looked = time.monotonic()

    def explain_wait(self, keys: Iterable[Any]) -> None:
        """For a call that has heard nothing of these tasks for long."""
        for worker in self.roster.silent:
            self._say(
                f"worker {worker} sends no heartbeats; Dask will run its tasks elsewhere once"
                " distributed.scheduler.worker-ttl has passed"
            )
        if not self.workers:
            self._say("waiting for the cluster to have a worker")
            return
        with self._putting_up_with_silence():
            if "no-worker" in self.roster.ask("get_task_status", keys=list(keys)).values():
                self._say("waiting for a worker with the name or resources that a task asks for")

    def is_any_stuck(self, inputs_of: Callable[[Any], Iterable[Any]]) -> bool:
        """Whether a task waits for an input that cannot leave another worker."""
        with self._putting_up_with_silence(), contextlib.suppress(OSError):
            tasks = self.roster.ask("processing").items()
            needs = {(key, at) for at, keys in tasks for task in keys for key in inputs_of(task)}
            holders = self.roster.ask("who_has", keys=[key for key, _ in needs]) if needs else {}
            if awaited := list({key for key, at in needs if at not in holders.get(key, ())}):
                return any(self.immovable_among(awaited).values())
        return False

    def immovable_among(self, keys: list[Any]) -> dict[str, list[Any]]:
        """By the worker that has them. It may raise `TimeoutError`."""
        return self.call_briefly(self._client.run, immovable_keys, keys)

    def check_versions(self) -> None:
        """Raises `Mismatch` for a machine that lacks our version, if it answers in time."""
        with contextlib.suppress(OSError):
            self.roster.check_versions(self._awake(), self.call_briefly)
            self.missing_modules = self.roster.missing_modules(self._awake(), self.call_briefly)

    def check_loading(self, function: Any) -> None:
        """A worker would close if it met a task with a function that it cannot load."""
        self.check_versions()
        parcel, workers = Pickled.of(function, self.missing_modules), [*self._awake()]
        with contextlib.suppress(OSError):
            found = self.call_briefly(
                self._client.run, refusal_of, parcel, workers=workers, on_error="ignore"
            )
            for refusal in filter(None, found.values()):
                raise InputError(refusal)

    def renew_connections(self) -> None:
        with contextlib.suppress(OSError):
            self.call_briefly(self._client.run, drop_idle_connections, on_error="ignore")

    def _awake(self) -> Workers:
        return {
            key: worker for key, worker in self.workers.items() if key not in self.roster.silent
        }

    def call_briefly(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Raises `TimeoutError` after a few seconds, since a frozen worker would never answer."""
        deadline = time.monotonic() + _BRIEF_SECONDS

        def give_up() -> None:
            if time.monotonic() > deadline:
                raise TimeoutError

        return self.roster.call(give_up, method, *arguments, **options)

    @contextlib.contextmanager
    def _putting_up_with_silence(self) -> Iterator[None]:
        """A client that has really lost its scheduler is no longer running."""
        try:
            yield
        except ClusterError:
            if not self._is_patient or self._client.status != "running":
                raise
            self._say("waiting for the scheduler, which does not answer")

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            _log.warning("phasedask: %s", message)
