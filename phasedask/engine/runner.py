"""The user's choice of where and how to run, and the loop of attempts."""

import contextlib
import math
import time
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import dask.base

from phasedask.engine.cluster.clients import (
    active_client,
    checked_client,
    holder_of,
    is_any_client,
    is_client,
)
from phasedask.engine.place import Place, ThisProcess
from phasedask.engine.placement import cluster_pays, is_too_brief
from phasedask.engine.plan import Plan, Size, TooLarge, make_plan
from phasedask.engine.program import PlainProgram, Program
from phasedask.engine.progress import Progress
from phasedask.engine.run import Run, release_input
from phasedask.engine.shards import ShardLost
from phasedask.engine.trace import tracing
from phasedask.engine.trace.history import LostAttempt, RoundRecord
from phasedask.errors import ClusterError, InputError, type_name
from phasedask.inputs.checks import flag, length, whole_number

if TYPE_CHECKING:
    from distributed import Client

    from phasedask.engine.cluster.place import Cluster

Answer = TypeVar("Answer")

_STALE_SECONDS = 2  # for which a worker's heartbeats may still show memory that it has freed
_TINY_SECONDS = 0.004  # of work, about what handing its rounds to other threads would add

_compiled: set[str] = set()  # the programs that have run in this process


@dataclass(frozen=True)
class Runner:
    """Where and how an algorithm runs. The result is the same on every runner.

    Parameters
    ----------
    client
        A `distributed.Client`. By default the one that holds the input, or else the active one, or
        else threads in this process. A call on local data uses a merely active one only if that
        should be quicker than the threads here, or if it does not fit here.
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
        The seconds to wait for a cluster's first worker, or for more if the run cannot do
        without them. By default Dask's `distributed.comm.timeouts.connect`, which is 30,
        and for `get` no limit.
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
        if self.client is not None and not is_client(self.client):
            raise InputError(f"client must be a distributed.Client, not {type_name(self.client)}")


class _Unbound(Runner):
    """Its client is merely the active one, and the call's input is in this process."""


_DEFAULT = Runner()


def execute(program: Program[Answer], runner: Runner | None) -> Answer:
    """Drive a program to its answer, from the start again whenever a worker is lost."""
    runner = checked_runner(runner)
    with contextlib.closing(Progress(program.name, runner.progress)) as progress:
        return _attempts(program, runner, progress)


def _attempts(program: Program[Answer], runner: Runner, progress: Progress) -> Answer:
    lost_attempts = list[LostAttempt]()
    place, remark = _choose_place(program, runner)
    place.name_span(f"phasedask {program.name}")
    while True:
        rounds: list[RoundRecord] = []
        try:
            size = program.size
            plan = _plan(size, place, runner, len(lost_attempts))
            if remark:
                plan = replace(plan, reason=f"{plan.reason}: {remark}")
            run = Run(program.name, size, plan, place, progress)
            run.trace.lost_attempts, rounds = tuple(lost_attempts), run.trace.rounds
            try:
                answer = program.drive(run)
                tracing.note(run.trace)
                if isinstance(place, ThisProcess) and isinstance(program, PlainProgram):
                    _compiled.add(program.name)
                return answer
            except ShardLost:
                release_input(run)
                raise
            finally:
                run._close()
        except ShardLost as lost:
            if len(lost_attempts) == runner.retries:
                raise ClusterError(f"{lost}, and retries={runner.retries} is spent") from lost
            lost_attempts.append(LostAttempt(tuple(rounds), time.time(), str(lost)))
            progress.next_stage()


def _choose_place(program: Program[Any], runner: Runner) -> tuple[Place, str]:
    """With a remark for the plan, if the choice needs one."""
    place, size = place_of(runner), program.size
    code = program.code if isinstance(program, PlainProgram) else "python"
    # The calling thread has to be free for Ctrl-C, so it neither compiles nor runs a user's code.
    is_tiny = size.seconds < _TINY_SECONDS and code == "ours" and program.name in _compiled
    here = ThisProcess(is_inline=is_tiny and runner.fuse and not runner.shards)
    if isinstance(place, ThisProcess):
        return here, ""
    fits = size.nbytes + size.replicated_bytes < here.resources().memory
    may_stay = isinstance(runner, _Unbound) and fits
    if may_stay and (is_too_brief(size, code) or not cluster_pays(size, code, place.offer())):
        return here, "here, since the cluster would not pay"
    return place, ""


def _plan(size: Size, place: Place, runner: Runner, restarts: int) -> Plan:
    """Room may yet come: an earlier run's memory shows for a moment, a nanny restarts a worker,
    and an adaptive cluster grows.
    """
    began, is_worth_waiting = time.monotonic(), None
    with contextlib.ExitStack() as demand:
        while True:
            resources = place.resources()
            try:
                plan = make_plan(size, resources, runner.shards, runner.threads, runner.fuse)
                # Cutting a kept graph anew takes far longer than waiting for fresh figures.
                would_recut = runner.shards is None and size.shards not in (None, plan.shards)
                if not would_recut or time.monotonic() - began >= _STALE_SECONDS:
                    return replace(plan, detail=True) if runner.detail else plan
            except TooLarge as refusal:
                if is_worth_waiting is None:
                    may_grow = demand.enter_context(place.asking_for(refusal.workers))
                    is_worth_waiting = may_grow or restarts > 0 or runner.wait is not None
                patience = min(resources.wait, math.inf if is_worth_waiting else _STALE_SECONDS)
                if time.monotonic() - began >= patience:
                    raise ClusterError(str(refusal)) from None
            time.sleep(0.2)


def checked_runner(runner: Runner | None) -> Runner:
    if runner is not None and not isinstance(runner, Runner):
        raise InputError(f"runner must be a phasedask.Runner, not {type_name(runner)}")
    return runner or _DEFAULT


def with_client(runner: Runner | None, *inputs: object) -> Runner:
    """The same runner, by default with the client that holds the inputs or else the active one."""
    runner = checked_runner(runner)
    if not is_any_client():
        return runner
    if (is_spread := any(map(dask.base.is_dask_collection, inputs))) and runner.client:
        return bound(runner)
    if runner.client or (client := holder_of(*inputs) or active_client()) is None:
        return runner
    kind = Runner if is_spread or runner.shards else _Unbound
    return replace(kind(**vars(runner)), client=client)


def bound(runner: Runner) -> Runner:
    """The same runner, which now keeps to its client however small the call."""
    return Runner(**vars(runner))


def place_of(runner: Runner | None) -> "ThisProcess | Cluster":
    runner = with_client(runner)
    if (client := checked_client(runner.client)) is None:
        return ThisProcess()
    from phasedask.engine.cluster.place import Cluster

    return Cluster(client, runner.wait, runner.fuse)
