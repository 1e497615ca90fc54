"""The user's choice of where and how to run, and the loop of attempts."""

import sys
import time
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import dask.base

from phasedask.checks import flag, length, whole_number
from phasedask.engine import tracing
from phasedask.engine.collections import holder_of
from phasedask.engine.place import Place, ThisProcess
from phasedask.engine.plan import Plan, Size, TooLarge, make_plan
from phasedask.engine.program import Program
from phasedask.engine.progress import Progress
from phasedask.engine.run import Run
from phasedask.engine.shards import ShardLost
from phasedask.errors import ClusterError, InputError, type_name
from phasedask.history import LostAttempt, RoundRecord

if TYPE_CHECKING:
    from distributed import Client

Answer = TypeVar("Answer")

_STALE_SECONDS = 2  # for which a worker's heartbeats may still show memory that it has freed

_ASYNCHRONOUS = "the Dask client is asynchronous; phasedask needs a blocking one"


@dataclass(frozen=True)
class Runner:
    """Where and how an algorithm runs. The result is the same on every runner.

    Parameters
    ----------
    client
        A `distributed.Client`. By default the one that holds the input, or else the active one, or
        else threads in this process.
    shards
        Use exactly this many shards (fewer only if there are fewer objects), in-process too. By
        default a run uses no more shards and tasks than its input pays for.
    threads
        The most partitions on each shard. By default the threads that its worker has.
    fuse
        False gives the paper's schedule, a round for each phase. It is far slower, and meant for
        study.
    progress
        Whether to show a bar. By default one appears on a terminal or in a notebook once a run
        passes a second.
    retries
        How often a run starts again after losing a worker.
    wait
        The seconds to wait for a cluster's first worker, or for lost ones that the run cannot do
        without. By default Dask's `distributed.comm.timeouts.connect`, which is 30.
    detail
        Also record the objects' dependence graph, for `Trace.dependences`. A run of more than 500
        objects is then refused.

    Examples
    --------
    >>> import phasedask as ph
    >>> result = ph.lis([3, 1, 4, 1, 5, 9, 2, 6], runner=ph.Runner(shards=3))
    >>> result.length, result.trace.plan.shards
    (4, 3)
    """

    client: "Client | None" = None
    _: KW_ONLY
    shards: int | None = None
    threads: int | None = None
    fuse: bool = True
    progress: bool | None = None
    retries: int = 2
    wait: float | None = None
    detail: bool = False

    def __post_init__(self) -> None:
        for name in ("shards", "threads"):
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(count, name, least=1))
        whole_number(self.retries, "retries", least=0)
        if self.wait is not None:
            length(self.wait, "wait")
        flag(self.fuse, "fuse")
        flag(self.detail, "detail")
        if self.progress is not None:
            flag(self.progress, "progress")
        if self.client is not None:
            from distributed import Client

            if not isinstance(self.client, Client):
                kind = type_name(self.client)
                raise InputError(f"client must be a distributed.Client, not {kind}")


def execute(program: Program[Answer], runner: Runner | None) -> Answer:
    """Drive a program to its answer, from the start again whenever a worker is lost."""
    runner, lost_attempts = checked_runner(runner), list[LostAttempt]()
    place = place_of(runner)
    place.name_span(f"phasedask {program.name}")
    while True:
        rounds: list[RoundRecord] = []
        try:
            size = program.size
            plan = _plan(size, place, runner, len(lost_attempts))
            run = Run(program.name, size, plan, place, Progress(program.name, runner.progress))
            run.trace.lost_attempts, rounds = tuple(lost_attempts), run.trace.rounds
            try:
                answer = program.drive(run)
                tracing.note(run.trace)
                return answer
            finally:
                run._close()
        except ShardLost as lost:
            if len(lost_attempts) == runner.retries:
                raise ClusterError(f"{lost}, and retries={runner.retries} is spent") from lost
            lost_attempts.append(LostAttempt(tuple(rounds), time.time(), str(lost)))


def _plan(size: Size, place: Place, runner: Runner, restarts: int) -> Plan:
    """Room may yet come: an earlier run's memory shows for a moment, and a nanny restarts."""
    began = time.monotonic()
    while True:
        resources = place.resources()
        try:
            plan = make_plan(size, resources, runner.shards, runner.threads, runner.fuse)
            return replace(plan, detail=runner.detail)
        except TooLarge as refusal:
            patience = resources.wait if restarts else min(resources.wait, _STALE_SECONDS)
            if time.monotonic() - began >= patience:
                raise ClusterError(str(refusal)) from None
        time.sleep(0.2)


def checked_runner(runner: Runner | None) -> Runner:
    if runner is not None and not isinstance(runner, Runner):
        raise InputError(f"runner must be a phasedask.Runner, not {type_name(runner)}")
    return runner or Runner()


def with_client(runner: Runner | None, *inputs: object) -> Runner:
    """The same runner, by default with the client that holds the inputs or else the active one."""
    runner = checked_runner(runner)
    return (
        runner if runner.client else replace(runner, client=holder_of(*inputs) or _active_client())
    )


def blocking_client(runner: Runner) -> "Client | None":
    if runner.client is not None and runner.client.asynchronous:
        raise InputError(_ASYNCHRONOUS)
    return runner.client


def place_of(runner: Runner | None) -> Place:
    runner = with_client(runner)
    if (client := blocking_client(runner)) is None:
        return ThisProcess()
    from phasedask.engine.cluster import Cluster

    return Cluster(client, runner.wait)


def _active_client() -> "Client | None":
    if "distributed" not in sys.modules:  # then there is none, and importing it is slow
        return None
    from distributed import Client, get_client
    from distributed.utils import thread_state

    if hasattr(thread_state, "key"):
        return None  # inside a task, whose thread our pinned tasks might wait for
    if getattr(dask.config.get("scheduler", None), "__module__", "").startswith("phasedask."):
        try:  # our own scheduler runs on the active client, and so does not hide it
            return get_client()
        except ValueError:
            return None
    try:
        owner = getattr(dask.base.get_scheduler(), "__self__", None)
    except RuntimeError as error:
        if "asynchronous" not in str(error):
            raise
        raise InputError(_ASYNCHRONOUS) from None
    return owner if isinstance(owner, Client) else None
